//! Vendors' routes that do not mean what they seem to, and the outputs that stand in for the usual ones.

use super::folder::{Imported, import};

const LEGEND: &str = "Codes: L - local, C - connected, S - static\n";

/// The log of an IOS router with `routes`, and an interface for each address, whose subnet ends in `.0/24`.
fn ios(addresses: &[&str], routes: &str) -> String {
    let own = addresses.iter().enumerate().map(|(port, address)| {
        let subnet = address.rsplit_once('.').unwrap().0;
        format!(
            "C  {subnet}.0/24 is directly connected, Ethernet{port}\nL  {address}/32 is directly connected, Ethernet{port}\n"
        )
    });
    format!("r#show ip route\n{LEGEND}{}{routes}\n", own.collect::<String>())
}

/// Router `a` on 10.0.0.0/24, beside `b` at .2 and `c` at .3, which discard everything.
fn beside_two(a: &str) -> Imported {
    let [b, c] = ["10.0.0.2", "10.0.0.3"]
        .map(|own| ios(&[own], "S  0.0.0.0/0 is directly connected, Null0"));
    import(&[("a.txt", a), ("b.txt", &b), ("c.txt", &c)]).unwrap()
}

fn has_fork(net: &Imported) -> bool {
    net.network.rules().any(|rule| rule.node().is_fork())
}

#[test]
fn a_candidate_default_network_takes_what_has_no_route() {
    let log = ios(&["10.0.0.1"], "S*  198.18.7.0/24 [1/0] via 10.0.0.3").replace(
        LEGEND,
        &format!("{LEGEND}Gateway of last resort is 10.0.0.3 to network 198.18.7.0\n"),
    );
    assert_eq!(beside_two(&log).exact().next("a", "8.8.8.8"), "c");
}

#[test]
fn a_table_that_is_shorter_than_its_heading_is_a_doubt() {
    for (text, cause) in [
        (ios(&["10.0.0.1"], "  20.0.0.0/8 is subnetted, 2 subnets\nS  20.0.0.0 [1/0] via 10.0.0.2"), "counts 2"),
        (ios(&["10.0.0.1"], "Gateway of last resort is 10.0.0.2 to network 0.0.0.0"), "a default route"),
        (format!("IPv6 Routing Table - default - 3 entries\n{LEGEND}S  ::/0 [1/0]\n  via Null0"), "counts 3"),
        ("Displaying 4 of 9 IPv6 routing table entries\n S  ::/0 [1/0]\n  via Null0".into(), "counts 4"),
        ("inet.0: 7 destinations, 7 routes (5 active, 0 holddown, 2 hidden)\n1.0.0.0/8 *[Static/5] 1d\n  Discard".into(), "counts 5"),
        ("1.0.0.0/8, ubest/mbest: 2/0\n  *via Null0, [1/0], 1d02h, static".into(), "counts 2"),
        ("IPv4 CEF is enabled and running\n 6 prefixes (6/0 fwd/non-fwd)\n1.0.0.0/8, epoch 0\n  drop".into(), "counts 6"),
    ] {
        import(&[("a.txt", text)]).unwrap().doubts(&["not whole", cause]);
    }
}

#[test]
fn an_override_replaces_the_next_hop_and_a_repair_path_waits() {
    let route = "D  %  20.0.0.0/8 [90/1] via 10.0.0.2, 1d02h, Ethernet0";
    let with = |route: &str, mark: &str| {
        beside_two(&ios(
            &["10.0.0.1"],
            &format!("{route}\n    {mark}[90/9] via 10.0.0.3, 1d02h, Ethernet0"),
        ))
    };
    assert_eq!(with(route, "[NHO]").exact().next("a", "20.0.0.1"), "c");
    assert_eq!(with(&route.replace('%', " "), "[RPR]").exact().next("a", "20.0.0.1"), "b");
    assert!(has_fork(&beside_two(&ios(&["10.0.0.1"], route))), "the override is not shown");
}

#[test]
fn only_its_weight_tells_a_backup_of_junos() {
    let text = "inet.0: 1 destinations, 1 routes (1 active, 0 holddown, 0 hidden)
10.0.0.0/24 *[Direct/0] 1d\n  > via ge-0/0/0.0\n10.0.0.1/32 *[Local/0] 1d\n  Local via ge-0/0/0.0
20.0.0.0/8 *[IS-IS/18] 1d\n  > to 10.0.0.2 via ge-0/0/0.0\n    to 10.0.0.3 via ge-0/0/0.0\n";
    assert!(has_fork(&beside_two(text)));
    // Without a policy that balances the load, even equals are not all installed.
    assert!(has_fork(&beside_two(&text.replace("IS-IS", "Static"))));
    let next = |to: &str, weight: &str| {
        format!(
            r#"{{"to":[{{"data":"{to}"}}],"via":[{{"data":"ge-0/0/0.0"}}],"weight":[{{"data":"{weight}"}}]}}"#
        )
    };
    let json = format!(
        r#"{{"route-information":[{{"route-table":[{{"table-name":[{{"data":"inet.0"}}],"rt":[{{
            "rt-destination":[{{"data":"20.0.0.0/8"}}],
            "rt-entry":[{{"active-tag":[{{"data":"*"}}],"protocol-name":[{{"data":"IS-IS"}}],"nh":[{},{}]}}]}}]}}]}}]}}
Interface Admin Link Proto Local\nge-0/0/0.0 up up inet 10.0.0.1/24\n"#,
        next("10.0.0.2", "0xf000"),
        next("10.0.0.3", "0x1")
    );
    assert_eq!(beside_two(&json).next("a", "20.0.0.1"), "c");
}

#[test]
fn a_core_without_bgp_loops_only_if_it_has_no_labels() {
    let loops = |labels: &str| {
        let routes = "O  10.0.1.3/32 [110/2] via 10.0.0.2, 1d02h, Ethernet0\nB  20.0.0.0/8 [200/0] via 10.0.1.3, 1d02h";
        let net = import(&[
            ("a.txt", ios(&["10.0.0.1"], routes) + labels),
            (
                "b.txt",
                ios(
                    &["10.0.0.2", "10.0.1.2"],
                    "O*E2  0.0.0.0/0 [110/1] via 10.0.0.1, 1d02h, Ethernet0",
                ),
            ),
            ("c.txt", ios(&["10.0.1.3"], "S  20.0.0.0/8 is directly connected, Null0")),
        ]);
        Vec::from_iter(net.unwrap().network.loops().iter().map(|found| found.is_possible()))
    };
    let heading =
        "r#show mpls forwarding-table\nLocal  Outgoing  Prefix  Bytes Label  Outgoing  Next Hop\n";
    assert_eq!(loops(""), [true]);
    assert_eq!(loops(&format!("{heading}17  18  10.0.1.3/32  0  Et0  10.0.0.2\n")), [false; 0]);
    assert_eq!(loops(&format!("{heading}17  No Label  10.0.1.3/32  0  Et0  10.0.0.2\n")), [false]);
}

#[test]
fn a_static_gateway_may_be_in_the_global_table() {
    let with = |own: &str| {
        let vrf = ios(&["10.9.0.1"], &format!("{own}S  20.0.0.0/8 [1/0] via 10.0.0.2"))
            .replace("Ethernet0", "Ethernet7");
        beside_two(
            &(ios(&["10.0.0.1"], "") + &vrf.replace("show ip route", "show ip route vrf red")),
        )
    };
    assert_eq!(with("").exact().next("a:vrf=red", "20.0.0.1"), "b");
    assert!(
        has_fork(&with("S  10.0.0.0/24 [1/0] via 10.9.0.5\n")),
        "both tables have the gateway's subnet"
    );
}

#[test]
fn the_active_router_holds_a_virtual_gateway() {
    for list in [
        "Ethernet0 - Group 1\n  State is Active\n  Virtual IP address is 10.0.0.254\n  Standby router is 10.0.0.3",
        "Ethernet0 - Group 1\n  State is Master\n  Virtual IP address is 10.0.0.253\n    Secondary Virtual IP address is 10.0.0.254",
        "Ethernet0 - Group 1 (HSRP-V2) (IPv4)\n  Local state is Active, priority 110\n  Virtual IP address is 10.0.0.254 (Cfged)",
        "Interface   Grp  Pri P State   Active  Standby  Virtual IP\nEt0\n  1  110 P Active  local  10.0.0.3\n    10.0.0.254",
        "interface Ethernet0\n ip address 10.0.0.2 255.255.255.0\n standby 1 ip 10.0.0.254",
        "interface Ethernet0\n  ip address 10.0.0.2/24\n  hsrp 1\n    ip 10.0.0.254",
    ] {
        let standby = "r#show standby\nEthernet0 - Group 1\n  State is Standby\n  Virtual IP address is 10.0.0.254\n";
        let net = import(&[
            ("a.txt", ios(&["10.0.0.1"], "S  20.0.0.0/8 [1/0] via 10.0.0.254")),
            ("b.txt", ios(&["10.0.0.2"], "r#show it") + list),
            ("c.txt", ios(&["10.0.0.3"], "") + standby),
        ]);
        assert_eq!(net.unwrap().exact().next("a", "20.0.0.1"), "b", "{list}");
    }
}

#[test]
fn a_configuration_gives_the_interfaces() {
    let log = format!(
        "r#show ip route vrf *\n{LEGEND}C  10.0.0.0/24 is directly connected, Ethernet0
C  10.5.0.0/24 is directly connected, Ethernet0
Routing Table: red\n{LEGEND}C  10.1.0.0/24 is directly connected, Ethernet1
r#show running-config\nBuilding configuration...\nhostname a\n!
interface Ethernet0\n description ip address 9.9.9.9\n ip address 10.5.0.1 255.255.255.0 secondary\n ip address 10.0.0.1 255.255.255.0\n!
interface Ethernet1\n vrf forwarding red\n ip address 10.1.0.1 255.255.255.0\n!
interface Ethernet2\n ip address 10.2.0.1 255.255.255.0\n shutdown\n!
interface Ethernet3\n ip address 10.3.0.1 255.255.255.0\n!\nip route 30.0.0.0 255.0.0.0 10.0.0.2\nend\n"
    );
    let net = beside_two(&log).exact();
    assert_eq!(net.fate("a", "10.5.0.1", ""), "accepted at a");
    assert_eq!(net.fate("a:vrf=red", "10.1.0.1", ""), "accepted at a");
    for address in ["10.1.0.1", "10.2.0.1", "10.3.0.1", "30.0.0.1"] {
        assert_eq!(net.next("a", address), "no route", "{address}");
    }
}

#[test]
fn routes_without_local_ones_leave_the_addresses_in_doubt() {
    beside_two("C  10.0.0.0/24 is directly connected, Ethernet0\n")
        .doubts(&["address of a:Ethernet0"]);
}

#[test]
fn answers_about_single_prefixes_add_up() {
    let answer = |prefix: &str, gateway: &str| {
        format!(
            "r#sir {prefix}\nRouting entry for {prefix}/8\n  Known via \"static\"\n  * {gateway}, via Ethernet0\n"
        )
    };
    let interfaces = "r#show interfaces\nEthernet0 is up\n  Internet address is 10.0.0.1/24\n";
    let net = beside_two(
        &(answer("20.0.0.0", "10.0.0.2") + &answer("21.0.0.0", "10.0.0.3") + interfaces),
    );
    let net = net.doubts(&["only single routes"]);
    assert_eq!(["20.0.0.1", "21.0.0.1"].map(|to| net.next("a", to)), ["b", "c"]);
}

#[test]
fn a_table_reads_the_same_when_the_terminal_wraps_it() {
    let tables = [
        "C  10.0.0.0/24 is directly connected, Ethernet0\nO E2  20.0.0.0/8 [110/20] via 10.0.0.2, 1d02h, TenGigabitEthernet0/0/1.100",
        "20.0.0.0/8, ubest/mbest: 1/0\n    *via 10.0.0.2, Eth1/1, [200/0], 1d02h, bgp-4200000001, internal, tag 4200000002",
        "inet.0: 1 destinations, 1 routes (1 active, 0 holddown, 0 hidden)\n20.0.0.0/8 *[BGP/170] 1d 02:00:00, MED 5, localpref 100, from 10.0.0.2\n  > to 10.0.0.2 via ge-0/0/0.0",
    ];
    for table in tables {
        let whole = import(&[("a.txt", table)]).unwrap().rules();
        let longest = table.lines().max_by_key(|line| line.len()).unwrap();
        // Blanks move each of the last characters to the edge in turn.
        for rest in 1..24 {
            let blanks = " ".repeat(80 + rest - longest.len().min(80 + rest));
            let wide = longest.replacen(" [", &format!("{blanks} ["), 1).replacen(
                " *[",
                &format!("{blanks} *["),
                1,
            );
            let broken = format!("{}\n{}", &wide[..80], &wide[80..]);
            let net = import(&[("a.txt", table.replace(longest, &broken))]);
            assert_eq!(net.unwrap().rules(), whole, "{broken}");
        }
    }
}

#[test]
fn forwarding_tables_serve_as_routes() {
    let junos = "Routing table: default.inet\nInternet:\nDestination  Type RtRef Next hop  Type Index NhRef Netif
default    user  0 10.0.0.3  ucst 581 3 ge-0/0/0.0\ndefault    perm  0  rjct 36 1\n10.0.0/24  intf  0  rslv 580 1 ge-0/0/0.0
20/8       user  0  indr 9 2\n             10.0.0.2  ucst 582 3 ge-0/0/0.0
Routing table: default.mpls\nMPLS:\n16  user 0  recv 49 1\nInterface Admin Link Proto Local\nge-0/0/0.0 up up inet 10.0.0.1/24\n";
    let cef = "0.0.0.0/0\n  nexthop 10.0.0.3 Ethernet0\n20.0.0.0/8\n  nexthop 10.0.0.2 Ethernet0
    repair: attached-nexthop 10.0.0.3 Ethernet0\nEthernet0 is up\n  Internet address is 10.0.0.1/24\n";
    for text in [junos, cef] {
        let net = beside_two(text).exact();
        assert_eq!(["20.0.0.1", "21.0.0.1"].map(|to| net.next("a", to)), ["b", "c"], "{text}");
    }
}
