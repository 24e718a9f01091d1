//! Vendors' routers whose packets do not simply go as the routes read.

use serde_json::{Value, json};

use crate::program::Scratch;

/// An IOS log. A port is a name, an address, and further lines of `show interfaces`.
fn ios(name: &str, routes: &str, ports: &[(&str, &str, &str)]) -> String {
    let mut text = format!(
        "{name}#show ip route vrf *\nCodes: L - local, C - connected, S - static\n\nGateway of last resort is not set\n\n{routes}\n{name}#show interfaces\n"
    );
    for (port, address, more) in ports {
        text += &format!(
            "{port} is up, line protocol is up\n  Internet address is {address}\n{more}\n"
        );
    }
    text
}

fn connected(subnet: &str, port: &str) -> String {
    format!("C  {subnet} is directly connected, {port}\n")
}

/// Sends 10.9/16 to 10.1.0.2.
fn sender(more: &str) -> String {
    let routes = connected("10.1.0.0/24", "Ethernet0") + "S  10.9.0.0/16 [1/0] via 10.1.0.2";
    ios("a", &routes, &[("Ethernet0", "10.1.0.1/24", more)])
}

/// The dispositions of a packet from `a` to 10.9.0.1, and whether they are approximate.
fn fate(logs: &[&str], flags: &str) -> (Vec<String>, bool) {
    let files = logs.iter().zip(["a", "b", "c"]);
    let scratch =
        files.fold(Scratch::new(), |all, (log, name)| all.with(&format!("net/{name}.txt"), log));
    let trace: Value =
        scratch.run(&format!("trace net --from a --dst 10.9.0.1 --json{flags}")).last();
    let mut ends: Vec<String> = serde_json::from_value(trace["dispositions"].clone()).unwrap();
    ends.sort();
    (ends, trace["approximate"] == json!(true))
}

#[track_caller]
fn surely((ends, is_approximate): (Vec<String>, bool), end: &str) {
    assert_eq!((ends, is_approximate), (vec![end.to_owned()], false));
}

#[track_caller]
fn perhaps((ends, is_approximate): (Vec<String>, bool), end: &str) {
    assert!(is_approximate && ends.iter().any(|own| own == end), "{ends:?} {is_approximate}");
}

fn junos(port: &str, hops: &str) -> String {
    format!(
        "u@b> show route\ninet.0: 3 destinations, 3 routes (3 active, 0 holddown, 0 hidden)\n\
         10.1.0.0/24 *[Direct/0] 00:01:00\n          > via xe-0/0/0.0\n\
         10.2.0.0/24 *[Direct/0] 00:01:00\n          > via {port}\n\
         10.9.0.0/16 *[Static/5] 00:01:00\n{hops}\n\
         u@b> show interfaces terse\nInterface Admin Link Proto Local Remote\n\
         xe-0/0/0.0 up up inet 10.1.0.2/24\n{port} up up inet 10.2.0.2/24\n"
    )
}

#[test]
fn a_management_port_may_carry_no_transit() {
    let by = |port: &str| {
        fate(&[&sender(""), &junos(port, &format!("          > to 10.2.0.7 via {port}"))], "")
    };
    perhaps(by("me0.0"), "neighbor_unreachable");
    surely(by("xe-0/0/1.0"), "exits_network");
}

#[test]
fn junos_may_install_just_one_next_hop() {
    let with = |other: &str| {
        let hops = format!("          > to 10.2.0.7 via xe-0/0/1.0\n            to {other}");
        fate(&[&sender(""), &junos("xe-0/0/1.0", &hops)], "")
    };
    perhaps(with("10.1.0.1 via xe-0/0/0.0"), "loop");
    surely(with("10.2.0.8 via xe-0/0/1.0"), "exits_network");
}

fn frr(in_vrf: &str) -> String {
    format!(
        "b# show ip route vrf all\nCodes: K - kernel route, C - connected, S - static\n\n\
         VRF blue:\nC>* 10.1.0.0/24 is directly connected, e0, 00:01:00\n{in_vrf}\n\
         VRF green:\nK>* 0.0.0.0/0 [0/0] unreachable (blackhole), 00:01:00\n\
         VRF default:\nC>* 10.2.0.0/24 is directly connected, e1, 00:01:00\n\
         S>* 10.9.0.0/16 [1/0] via 10.2.0.7, e1, 00:01:00\n\
         b# show interface vrf all\nInterface e0 is up, line protocol is up\n  vrf: blue\n  inet 10.1.0.2/24\n\
         Interface e1 is up, line protocol is up\n  vrf: default\n  inet 10.2.0.2/24\n"
    )
}

#[test]
fn a_miss_in_a_vrf_of_frr_may_go_on_to_the_main_table() {
    perhaps(fate(&[&sender(""), &frr("")], ""), "exits_network");
    let closed = frr("K>* 0.0.0.0/0 [255/8192] unreachable (ICMP unreachable), 00:01:00");
    surely(fate(&[&sender(""), &closed], ""), "null_routed");
}

#[test]
fn frr_leaks_by_the_device_of_a_vrf() {
    let leak = frr("B>* 10.9.0.0/16 [20/0] is directly connected, green (vrf green), 00:01:00");
    surely(fate(&[&sender(""), &leak], ""), "null_routed");
}

#[test]
fn a_tunnel_interface_needs_its_underlay_and_matching_ends() {
    let end = |name: &str, own: u8, peer: &str, more: &str| {
        let routes =
            connected("10.1.0.0/24", "Ethernet0") + &connected("10.9.0.0/24", "Tunnel1") + more;
        let ends = format!("  Tunnel source 10.1.0.{own} (Ethernet0), destination {peer}");
        let (outer, inner) = (format!("10.1.0.{own}/24"), format!("10.9.0.1{own}/24"));
        ios(name, &routes, &[("Ethernet0", &outer, ""), ("Tunnel1", &inner, &ends)])
    };
    let (a, b) = (end("a", 1, "10.1.0.2", ""), end("b", 2, "10.1.0.1", ""));
    surely(fate(&[&a, &b], ""), "loop");
    let blocked = end("a", 1, "10.1.0.2", "S  10.1.0.2/32 is directly connected, Null0");
    for pair in
        [[&blocked, &b], [&end("a", 1, "10.7.0.2", ""), &b], [&a, &end("b", 2, "10.1.0.5", "")]]
    {
        surely(fate(&[pair[0], pair[1]], ""), "neighbor_unreachable");
    }
}

fn holder(more: &str) -> String {
    let routes = connected("10.1.0.0/24", "Ethernet0") + &connected("10.9.0.1/32", "Loopback0");
    ios("b", &routes, &[("Ethernet0", "10.1.0.2/24", more), ("Loopback0", "10.9.0.1/32", "")])
}

#[test]
fn proxy_arp_answers_for_the_addresses_of_other_interfaces() {
    let wide = ios("a", &connected("10.0.0.0/8", "Ethernet0"), &[("Ethernet0", "10.1.0.1/8", "")]);
    surely(fate(&[&wide, &holder("  Proxy ARP is enabled")], ""), "accepted");
    perhaps(fate(&[&wide, &holder("")], ""), "accepted");
}

#[test]
fn different_tags_may_not_meet() {
    let tag = |id: u16| format!("  Encapsulation 802.1Q Virtual LAN, Vlan ID  {id}.");
    surely(fate(&[&sender(&tag(7)), &holder(&tag(7))], ""), "accepted");
    perhaps(fate(&[&sender(&tag(7)), &holder(&tag(8))], ""), "accepted");
}

/// The two ends of a VPN, each with a row of labels. `b` has a route that `a` lacks.
fn vpn(near: &str, far: &str) -> (Vec<String>, bool) {
    let labels = |name: &str, row: &str| {
        format!(
            "{name}#show mpls forwarding-table\nLocal Outgoing Prefix Bytes Label Outgoing Next Hop\n{row}\n"
        )
    };
    let core = connected("10.1.0.0/24", "Ethernet0");
    let a = format!(
        "{core}O  10.0.0.2/32 [110/2] via 10.1.0.2, Ethernet0\nRouting Table: V\nB  10.9.0.0/16 [200/0] via 10.0.0.2"
    );
    let b = format!(
        "{core}{}Routing Table: V\n{}S  10.9.0.0/16 [1/0] via 10.2.0.7\nS  10.9.0.0/24 is directly connected, Null0",
        connected("10.0.0.2/32", "Loopback0"),
        connected("10.2.0.0/24", "Ethernet1")
    );
    let ports = [
        ("Ethernet0", "10.1.0.2/24", ""),
        ("Ethernet1", "10.2.0.2/24", ""),
        ("Loopback0", "10.0.0.2/32", ""),
    ];
    let a = ios("a", &a, &[("Ethernet0", "10.1.0.1/24", "")]) + &labels("a", near);
    fate(&[&a, &(ios("b", &b, &ports) + &labels("b", far))], " --vrf V")
}

#[test]
fn labels_decide_whether_and_where_a_vpn_comes_out() {
    let (whole, by_vrf) =
        ("30 Pop Label 10.0.0.2/32 0 Et0 10.1.0.2", "40 No Label IPv4 VRF[V] 0 aggregate/V");
    surely(vpn(whole, by_vrf), "null_routed");
    surely(vpn(whole, "40 No Label 10.9.0.0/16[V] 0 Et1 10.2.0.7"), "exits_network");
    perhaps(vpn("30 No Label 10.0.0.2/32 0 Et0 10.1.0.2", by_vrf), "neighbor_unreachable");
}

#[test]
fn a_vni_may_lead_into_a_vrf_of_another_name() {
    let leaf = |name: &str, own: u8, vrfs: String| {
        format!(
            "{name}#show ip route vrf all\nVRF: default\nCodes: C - connected, S - static, K - kernel,\n\n \
             C  10.1.0.0/24 is directly connected, Ethernet1\n{vrfs}\n{name}#show interfaces\n\
             Ethernet1 is up, line protocol is up\n  Internet address is 10.1.0.{own}/24\n"
        )
    };
    let route = |prefix: &str, end: u8, vni: u32| {
        format!("VRF: V\n B E  {prefix} [200/0] via VTEP 10.1.0.{end} VNI {vni}\n")
    };
    let with = |vni: u32| {
        let far =
            route("10.8.0.0/16", 1, 70) + "VRF: W\n S  10.9.0.0/16 is directly connected, Null0";
        fate(&[&leaf("a", 1, route("10.9.0.0/16", 2, vni)), &leaf("b", 2, far)], " --vrf V")
    };
    perhaps(with(71), "null_routed");
    surely(with(70), "no_route");
}

#[test]
fn the_global_table_may_be_empty() {
    let lite = holder("").replace("not set\n", "not set\n\nRouting Table: V\n");
    surely(fate(&[&sender(""), &lite], ""), "accepted");
}

#[test]
fn a_brief_list_of_gateways_leaves_out_secondary_addresses() {
    let with = |state: &str, more: &str| {
        let b = holder("").replace("10.1.0.2/", "10.1.0.3/")
            + "b#show standby brief\nInterface Grp Pri P State Active Standby Virtual IP\n"
            + &format!("Et0 4 100 P {state} local unknown 10.1.0.9\n{more}");
        fate(&[&sender(""), &b], "")
    };
    let configured = |group: u8| {
        format!(
            "b#show run\ninterface Ethernet0\n standby 4 ip 10.1.0.9\n standby {group} ip 10.1.0.2 secondary\n"
        )
    };
    perhaps(with("Active", ""), "accepted");
    surely(with("Listen", ""), "insufficient_info");
    surely(with("Active", &configured(4)), "accepted");
    surely(with("Listen", &configured(4)), "insufficient_info");
    surely(with("Listen", &configured(5)), "accepted");
    let full = "b#show standby\nEthernet0 - Group 4\n  State is Active\n  Virtual IP address is 10.1.0.9\n";
    surely(with("Active", full), "insufficient_info");
}

#[test]
fn a_repeated_answer_may_be_of_another_device_or_context() {
    let later =
        holder("").replace("C  10.9", "S  10.8.0.0/16 is directly connected, Null0\nC  10.9");
    let with =
        |between: &str, later: &str| fate(&[&sender(""), &(holder("") + between + later)], "");
    surely(with("b#conf t\nb(config)#exit\n", &later), "accepted");
    surely(with("b#exit\n", &holder("")), "accepted");
    for between in ["b#exit\n", "b#telnet 10.1.0.7\n", "Connection to b closed.\n", "jump$ ls\n"] {
        perhaps(with(between, &later), "accepted");
    }
    assert!(with("", &holder("").replace("10.1.0.2/", "10.1.0.3/")).1);
    let whole = junos("xe-0/0/1.0", "          > to 10.2.0.7 via xe-0/0/1.0");
    let part = junos("xe-0/0/1.0", "            Discard").replace("u@b>", "u@b:inner>");
    assert!(fate(&[&sender(""), &(whole + &part)], "").1);
}

#[test]
fn a_hostname_may_be_cut_short_while_configuring() {
    let cut = |log: String, name: &str| {
        let log = log.replace(&format!("{name}#"), "a-very-long-hostname(config)#do ");
        format!("a-very-long-hostname-{name}#conf t\n{log}")
    };
    let scratch =
        Scratch::new().with("net/log.txt", &(cut(sender(""), "a") + &cut(holder(""), "b")));
    let trace: Value =
        scratch.run("trace net --from a-very-long-hostname-a --dst 10.9.0.1 --json").last();
    assert_eq!(trace["dispositions"], json!(["accepted"]));
    assert_ne!(trace["approximate"], json!(true));
}

#[test]
fn a_prompt_may_name_a_vrf() {
    for prompt in ["b%V", "b(vrf:V)"] {
        let log = |command: &str, route: &str| {
            format!("{command}#show ip route\nCodes: L - local, C - connected\n{route}")
        };
        let b = holder("").replace(" vrf *", "")
            + &log(prompt, "S  10.9.0.1/32 is directly connected, Null0\n");
        surely(fate(&[&sender(""), &b], ""), "accepted");
    }
}

#[test]
fn a_router_that_may_hide_an_address_bears_on_paths_that_pass_it_by() {
    let with = |more: &str| {
        let routes = connected("10.2.0.0/24", "Ethernet0") + more;
        fate(&[&sender(""), &ios("b", &routes, &[("Ethernet0", "10.2.0.2/24", "")])], "")
    };
    surely(with(""), "exits_network");
    perhaps(with(&connected("10.1.0.0/24", "Ethernet0")), "exits_network");
    perhaps(with("   10.0.0.0/8 is variably subnetted, 5 subnets, 2 masks"), "exits_network");
    surely(
        with(
            "b#show ipv6 route\nIPv6 Routing Table - default - 1 entries\nC   2001:DB8::/64 [0/0]\n     via Ethernet0, directly connected",
        ),
        "exits_network",
    );
}

/// FRR with one VRF, which sends 10.9/16 on.
fn plain_frr(routes: &str, more: &str) -> (Vec<String>, bool) {
    let b = format!(
        "b# show ip route\nCodes: K - kernel route, C - connected, S - static\n\n\
         C>* 10.1.0.0/24 is directly connected, e0, 00:01:00\nS>* 10.9.0.0/16 [1/0] via 10.1.0.7, e0, 00:01:00\n{routes}\n\
         b# show interface\nInterface e0 is up, line protocol is up\n  inet 10.1.0.2/24\n{more}\n"
    );
    fate(&[&sender(""), &b], "")
}

#[test]
fn frr_accepts_what_linux_takes_for_its_own() {
    let port = |state: &str| plain_frr("", &format!("Interface e1 is {state}\n  inet 10.9.0.1/24"));
    surely(port("up, line protocol is down"), "accepted");
    assert_ne!(port("down").0, ["accepted"]);
    let subnet = "C>* 10.9.0.0/24 is directly connected, lo, 00:01:00\n";
    let loopback = "Interface lo is up, line protocol is up\n  inet 10.9.0.77/24";
    surely(plain_frr(subnet, loopback), "accepted");
    let longer = format!("{subnet}S>* 10.9.0.0/28 [1/0] unreachable (blackhole), 00:01:00");
    perhaps(plain_frr(&longer, loopback), "accepted");
    perhaps(plain_frr(&longer, loopback), "null_routed");
}

#[test]
fn frr_may_have_forwarding_off() {
    let with = |answer: &str| plain_frr("", &format!("b# show ip forwarding\n{answer}"));
    let on = with("IP forwarding is on");
    assert_eq!(with("ipv6 forwarding is off"), on);
    let (ends, is_approximate) = with("IP forwarding is off");
    assert!(ends != on.0 && ends.len() == 1 && !is_approximate, "{ends:?}");
}

#[test]
fn a_route_that_is_held_down_is_still_used() {
    let a = sender("").replace(
        "S  10.9.0.0/16 [1/0] via 10.1.0.2",
        "R  10.9.0.0/16 is possibly down,\n      routing via 10.1.0.2, Ethernet0",
    );
    surely(fate(&[&a, &holder("")], ""), "accepted");
}

#[test]
fn a_route_for_multicast_alone_does_not_count() {
    let a = "a# show ip route\nIP Route Table for VRF \"default\"\n\
        10.9.0.0/16, ubest/mbest: 1/0\n    *via Null0, [1/0], 1d02h, static\n\
        10.9.0.0/24, ubest/mbest: 0/1\n    **via 10.1.0.2, Eth1/1, [1/0], 1d02h, mstatic\n";
    surely(fate(&[a], ""), "null_routed");
}

#[test]
fn a_network_without_a_length_after_a_heading_is_classful() {
    let routes = connected("192.0.2.0/24", "Ethernet0")
        + "     172.16.0.0/24 is subnetted, 1 subnets\nS       172.16.1.0 [1/0] via 192.0.2.2\nS    10.0.0.0 is directly connected, Null0";
    surely(fate(&[&ios("a", &routes, &[("Ethernet0", "192.0.2.1/24", "")])], ""), "null_routed");
}

#[test]
fn classful_forwarding_is_a_doubt() {
    let log =
        sender("") + "a#show running-config\nBuilding configuration...\n!\nno ip classless\nend\n";
    perhaps(fate(&[&log], ""), "exits_network");
}
