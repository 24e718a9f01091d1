//! Links and gateways that no address gives away.

use super::folder::{Imported, import};
use super::logs::ios;

/// Each loop's prefixes, with a `?` if it depends on an unknown.
fn loops(net: &Imported) -> Vec<String> {
    let show = |own: &deltanet_engine::Loop| {
        let prefixes: Vec<String> =
            own.packets.prefixes().map(|prefix| prefix.to_string()).collect();
        prefixes.join(" ") + if own.is_possible() { "?" } else { "" }
    };
    net.network.loops().iter().map(show).collect()
}

/// Two routers that each send 10.70.0.0/16 out of `port`.
fn pair(port: &str) -> Imported {
    let log = |name: &str, own: u8| {
        let log =
            ios(name, own, 9).replace("[1/0] via 10.0.0.9", "is directly connected, Ethernet0");
        log.replace("Ethernet0", port).replace("/29", "/30")
    };
    import(&[("a.txt", log("a", 1)), ("b.txt", log("b", 2))]).unwrap().exact()
}

#[test]
fn a_route_to_a_serial_line_or_a_tunnel_reaches_the_far_end() {
    for port in ["Serial0/0", "Tunnel0"] {
        let net = pair(port);
        assert_eq!(loops(&net), ["10.70.0.0/16"]);
        assert_eq!(net.fate("a", "10.0.0.2", ""), "accepted at b");
    }
}

#[test]
fn a_route_to_a_broadcast_link_depends_on_proxy_arp() {
    let a = ios("a", 1, 2).replace("[1/0] via 10.0.0.2", "is directly connected, Ethernet0");
    let b = ios("b", 2, 1).replace("[1/0] via 10.0.0.1", "is directly connected, Ethernet1");
    for (setting, fate) in [
        ("", "exits_network at a, exits_network at b"),
        ("  Proxy ARP is enabled\n", "exits_network at b"),
        ("  Proxy ARP is disabled\n", "exits_network at a"),
    ] {
        let net = import(&[
            ("a.txt", a.clone()),
            ("b.txt", b.replace("/29\n", &format!("/29\n{setting}"))),
        ]);
        assert_eq!(net.unwrap().exact().fate("a", "10.70.0.1", ""), fate);
    }
}

#[test]
fn an_unlisted_gateway_may_be_a_neighbour_that_does_not_use_it() {
    let with_b =
        |log: String| import(&[("a.txt", ios("a", 1, 6)), ("b.txt", log)]).unwrap().exact();
    let open = with_b(ios("b", 2, 1));
    assert_eq!(loops(&open), ["10.70.0.0/16?"]);
    assert_eq!(open.fate("a", "10.70.0.1", ""), "exits_network at a, loop");
    assert_eq!(with_b(ios("b", 2, 6)).fate("a", "10.70.0.1", ""), "exits_network at a");
    let listed = |address: &str| {
        let heading = "Interface   Grp  Pri P State   Active          Standby         Virtual IP";
        with_b(format!(
            "{}b#show standby brief\n{heading}\nEt0  1  110 P Active  local  unknown  {address}\n",
            ios("b", 2, 1)
        ))
    };
    assert_eq!(loops(&listed("10.0.0.6")), ["10.70.0.0/16"]);
    assert_eq!(loops(&listed("10.0.0.5")), ["10.70.0.0/16?"]);
}

#[test]
fn a_loop_through_one_of_two_holders_of_a_gateway_is_only_possible() {
    let with_c = |gateway: u8| {
        import(&[
            ("a.txt", ios("a", 1, 2)),
            ("b.txt", ios("b", 2, 1)),
            ("c.txt", ios("c", 2, gateway)),
        ])
        .unwrap()
        .exact()
    };
    assert_eq!(with_c(6).fate("a", "10.70.0.1", "").matches("exits_network at c").count(), 1);
    assert!(with_c(6).network.loops().iter().all(|own| own.is_possible()));
}

#[test]
fn an_unnumbered_line_needs_a_cable_if_it_may_end_at_a_captured_router() {
    let log = |name: &str, own: u8| {
        let log = ios(name, own, 9).replace("[1/0] via 10.0.0.9", "is directly connected, Serial0");
        log.replace("Ethernet0 is up", "Serial0 is up, line protocol is up\nEthernet0 is up")
    };
    let files = [
        ("a.txt", log("a", 1)),
        ("b.txt", log("b", 2)),
        ("cables.txt", "a Serial0 b Serial0".into()),
    ];
    import(&files[..2]).unwrap().doubts(&["`a Serial0 b Serial0`"]);
    assert_eq!(loops(&import(&files).unwrap().exact()), ["10.70.0.0/16"]);
}

#[test]
fn a_linux_router_answers_for_the_anycast_address_of_its_subnet() {
    let router = |own: u8, routes: &str| {
        format!(
            "2: eth0: <BROADCAST,UP,LOWER_UP> mtu 1500\n    inet6 2001:db8::{own}/64 scope global\n$ ip -6 route show table all\n\
            2001:db8::/64 dev eth0\nlocal 2001:db8::{own} dev eth0 table local\n{routes}"
        )
    };
    let net = import(&[
        (
            "a.txt",
            router(
                1,
                "anycast 2001:db8:: dev eth0 table local\n2001:db8:9::/64 via 2001:db8::2 dev eth0\n",
            ),
        ),
        ("b.txt", router(2, "2001:db8:9::/64 via 2001:db8:: dev eth0\n")),
    ]);
    assert_eq!(loops(&net.unwrap().exact()), ["2001:db8:9::/64"]);
}
