use serde_json::{Value, json};

use super::folder::{Imported, LINUX_EXAMPLE, assert_fails, import};
use super::kernel::unknowns;

/// A capture with the local routes that the addresses bring. `more` is further lists.
pub fn router(interfaces: &[(&str, &[&str])], more: &str) -> String {
    let mut local = Vec::new();
    let mut interface = |&(name, addresses): &(&str, &[&str])| {
        let mut address = |text: &&str| {
            let (address, length) = text.split_once('/').unwrap();
            local.push(json!({"type": "local", "dst": address, "dev": name, "table": "local"}));
            let family = if address.contains(':') { "inet6" } else { "inet" };
            json!({"family": family, "local": address, "prefixlen": length.parse::<u8>().unwrap()})
        };
        let kind = match name {
            "lo" => "LOOPBACK",
            "tun0" => "POINTOPOINT",
            _ => "BROADCAST",
        };
        json!({"ifname": name, "flags": [kind, "UP"], "addr_info": Value::from_iter(addresses.iter().map(&mut address))})
    };
    let interfaces = Value::from_iter(interfaces.iter().map(&mut interface));
    format!("{interfaces}\n{}\n{more}", Value::from(local))
}

/// Router `a`, with `b` on eth0 and `c` on eth1. Both neighbours hold `fe80::1`.
pub fn star(more: &str) -> [(&'static str, String); 3] {
    let a: [(&str, &[&str]); 3] =
        [("lo", &[]), ("eth0", &["10.0.1.1/24", "2001:db8:1::1/64"]), ("eth1", &["10.0.2.1/24"])];
    [
        ("a.json", router(&a, more)),
        (
            "b.json",
            router(
                &[
                    ("lo", &["10.9.0.2/32"]),
                    ("eth0", &["10.0.1.2/24", "2001:db8:1::2/64", "fe80::1/64"]),
                ],
                "",
            ),
        ),
        ("c.json", router(&[("eth0", &["10.0.2.2/24", "fe80::1/64"])], "")),
    ]
}

fn routes(list: &str) -> Imported {
    import(&star(&format!("[{list}]"))).unwrap()
}

#[test]
fn example_has_one_loop_on_the_unused_half_of_the_branch_prefix() {
    let loops = import(&LINUX_EXAMPLE).unwrap().network.loops();
    let loops: Vec<_> = loops.iter().map(|found| format!("{found}: {}", found.packets)).collect();
    assert_eq!(loops, ["branch -> core -> branch: 10.20.128.0/17"]);
}

#[test]
fn longest_prefix_wins_then_lowest_metric_then_first_listed() {
    let a = routes(
        r#"{"dst":"20.0.0.0/8","gateway":"10.0.1.2","dev":"eth0","metric":7},
           {"dst":"20.0.0.0/8","gateway":"10.0.2.2","dev":"eth1","metric":5},
           {"dst":"20.1.0.0/16","gateway":"10.0.1.2","dev":"eth0","metric":4294967295},
           {"dst":"20.1.0.0/16","gateway":"10.0.2.2","dev":"eth1","metric":4294967295}"#,
    );
    assert_eq!([a.next("a", "20.0.0.1"), a.next("a", "20.1.0.1")], ["c", "b"]);
    assert!(a.rules().contains(&"20.0.0.0/8,a,b,8996".into()), "the backup route is kept");
}

#[test]
fn local_table_comes_first_for_ipv6_but_shares_a_trie_for_ipv4() {
    let a = routes(
        r#"{"type":"local","dst":"20.0.0.0/8","dev":"lo","table":"local"},
           {"dst":"20.0.0.0/8","gateway":"10.0.1.2","dev":"eth0"},
           {"dst":"20.1.0.0/16","gateway":"10.0.1.2","dev":"eth0"},
           {"type":"local","dst":"3000::/16","dev":"lo","table":"local","pref":"medium"},
           {"dst":"3000::/32","gateway":"2001:db8:1::2","dev":"eth0","pref":"medium"}"#,
    );
    assert_eq!(
        ["20.0.0.1", "20.1.0.1", "3000::1"].map(|to| a.next("a", to)),
        ["@local", "b", "@local"]
    );
}

#[test]
fn default_route_gets_its_family_and_spares_unroutable_addresses() {
    let a = routes(
        r#"{"dst":"default","via":{"family":"inet6","host":"fe80::1"},"dev":"eth1"},
           {"type":"blackhole","dst":"default","dev":"lo","pref":"medium"}"#,
    );
    assert_eq!(["8.8.8.8", "240.0.0.1", "3000::1"].map(|to| a.next("a", to)), ["c", "c", "@drop"]);
    assert_eq!(
        ["127.0.0.5", "224.0.0.5", "255.255.255.255", "ff02::5"].map(|to| a.next("a", to)),
        ["@local"; 4]
    );
}

#[test]
fn linkdown_hop_drops_its_share_and_dead_hop_is_passed_over() {
    let a = routes(
        r#"{"dst":"default","gateway":"10.0.2.2","dev":"eth1"},
           {"dst":"20.0.0.0/8","gateway":"10.0.1.2","dev":"eth0","flags":["linkdown"]},
           {"dst":"21.0.0.0/8","gateway":"10.0.1.2","dev":"eth0","flags":["dead","linkdown"]},
           {"dst":"22.0.0.0/8","nexthops":[{"gateway":"10.0.1.2","dev":"eth0","flags":["linkdown"]},{"gateway":"10.0.2.2","dev":"eth1"}]}"#,
    );
    assert_eq!(
        ["20.0.0.1", "21.0.0.1", "22.0.0.1"].map(|to| a.next("a", to)),
        ["@lost", "c", "a:@lost|c"]
    );
    assert_eq!(a.next("a:@lost", "22.0.0.1"), "@lost");
}

#[test]
fn connected_route_leads_to_the_routers_on_its_link() {
    let a = routes(
        r#"{"dst":"10.0.1.0/24","dev":"eth0"}, {"dst":"10.9.0.0/16","dev":"eth0"}, {"dst":"2001:db8:1::/64","dev":"eth0"}"#,
    );
    assert_eq!(["10.0.1.2", "10.9.0.2", "2001:db8:1::2"].map(|to| a.next("a", to)), ["b"; 3]);
    assert_eq!(["10.0.1.1", "10.0.1.3", "10.9.0.3"].map(|to| a.next("a", to)), ["@local"; 3]);
    assert!(
        a.rules().contains(&"10.0.1.2/32,a,@lost,24998".into()),
        "a failed link must not deliver"
    );
}

#[test]
fn unknown_gateway_leaves_the_network_with_a_notice() {
    let a = routes(r#"{"dst":"default","gateway":"10.0.1.254","dev":"eth0"}"#);
    assert_eq!(a.next("a", "8.8.8.8"), "@local");
    assert!(matches!(&a.notices[..], [notice] if notice.contains("10.0.1.254")), "{:?}", a.notices);
}

#[test]
fn nexthop_objects_stand_in_where_the_route_lists_no_hop() {
    let route = r#"[{"dst":"20.0.0.0/8","nhid":3}]"#;
    assert!(unknowns(&import(&star(route)).unwrap()).contains("ip -j nexthop"));
    let objects = r#"[{"id":1,"gateway":"10.0.1.2","dev":"eth0"},{"id":2,"gateway":"10.0.2.2","dev":"eth1"},
                      {"id":3,"group":[{"id":1},{"id":2,"weight":3}]}]"#;
    assert_eq!(import(&star(&format!("{route}{objects}"))).unwrap().next("a", "20.0.0.1"), "b|c");
}

#[test]
fn repeated_link_local_gateway_is_told_apart_by_subnet() {
    let a = routes(
        r#"{"dst":"3000::/16","gateway":"fe80::1","dev":"eth0"}, {"dst":"3001::/16","gateway":"fe80::1","dev":"eth1"}"#,
    );
    assert_eq!([a.next("a", "3000::1"), a.next("a", "3001::1")], ["b", "c"]);
}

#[test]
fn repeated_gateway_on_an_unnumbered_link_needs_a_cable() {
    let a = router(
        &[("eth0", &["fe80::2/64"])],
        r#"[{"dst":"default","gateway":"fe80::1","dev":"eth0"}]"#,
    );
    let other = router(&[("eth0", &["fe80::1/64"])], "");
    let files =
        [("a.json", &*a), ("b.json", &other), ("c.json", &other), ("cables.txt", "c:eth0 a:eth0")];
    let open =
        import(&files[..3]).unwrap().forks(&["fe80::1", "b:eth0 or c:eth0", "`a eth0 b eth0`"]);
    assert_eq!(open.next(&open.next("a", "3000::1"), "3000::1"), "b|c");
    assert_eq!(import(&files).unwrap().exact().next("a", "3000::1"), "c");
    assert_fails(
        &[files[0], files[1], ("cables.txt", "\na eth0 b eth7")],
        &["cables.txt:2", "b:eth7"],
    );
}

#[test]
fn same_bridge_address_on_two_machines_joins_nothing() {
    let host =
        router(&[("docker0", &["172.17.0.1/16"])], r#"[{"dst":"172.17.0.0/16","dev":"docker0"}]"#);
    assert_eq!(import(&[("a.json", &host), ("b.json", &host)]).unwrap().network.links(), []);
}

#[test]
fn point_to_point_link_hands_everything_to_the_other_end() {
    let end = |address| router(&[("tun0", &[address])], r#"[{"dst":"10.0.0.0/24","dev":"tun0"}]"#);
    let files = [
        ("a.json", end("10.0.0.1/24")),
        ("b.json", end("10.0.0.2/24")),
        ("c.json", end("10.0.0.3/24")),
    ];
    let loops = import(&files[..2]).unwrap().network.loops();
    assert_eq!(loops[0].packets.count().ipv4(), 254);
    import(&files).unwrap().forks(&["tun0", "picks its peer", "cables.txt"]);
    let cables = "a tun0 b tun0 10.0.0.2/32\na tun0 c tun0 10.0.0.3/32 10.0.0.64/26\na tun0 - 10.0.0.9/32\n\
                  b tun0 a tun0 10.0.0.0/29\nc:tun0 a:tun0 10.0.0.0/29";
    let hub = import(&[&files[..], &[("cables.txt", cables.into())]].concat()).unwrap().exact();
    let from_hub = ["10.0.0.2", "10.0.0.65", "10.0.0.9", "10.0.0.7"].map(|to| hub.next("a", to));
    assert_eq!(
        (from_hub, hub.next("b", "10.0.0.3")),
        (["b", "c", "@local", "@lost"].map(String::from), "a".into())
    );
}

#[test]
fn parallel_cables_get_a_node_at_each_end() {
    let connected = r#"[{"dst":"10.0.1.0/24","dev":"eth0"}, {"dst":"10.0.2.0/24","dev":"eth1"}]"#;
    let a = router(&[("eth0", &["10.0.1.1/24"]), ("eth1", &["10.0.2.1/24"])], connected);
    let b = router(&[("eth0", &["10.0.1.2/24"]), ("eth1", &["10.0.2.2/24"])], connected);
    let both = import(&[("a.json", a), ("b.json", b)]).unwrap();
    assert_eq!([both.next("a", "10.0.1.2"), both.next("a:eth0", "10.0.2.2")], ["b:eth0", "b:eth1"]);
}

#[test]
fn what_cannot_be_modelled_is_unknown() {
    let cases = [
        (
            r#"{"dst":"20.0.0.0/8","encap":"ip","id":3,"dst":"1.1.1.1","tos":0,"dev":"eth0"}"#,
            "it encapsulates",
        ),
        (
            r#"{"dst":"20.0.0.0/8","nexthops":[{"encap":"mpls","dst":"100","dev":"eth0"}]}"#,
            "encapsulates",
        ),
        (
            r#"{"id":1,"encap":"ip","id":9,"dst":"1.1.1.1","dev":"eth0"}, {"dst":"20.0.0.0/8","nhid":1}"#,
            "encapsulates",
        ),
        (r#"{"dst":"20.0.0.0/8","dev":"eth0","novelty":1}"#, "novelty"),
        (r#"{"type":"nat","dst":"20.0.0.0/8"}"#, "type nat"),
        (r#"{"dst":"20.0.0.0/8","gateway":"169.254.0.1","dev":"eth9"}"#, "no interface eth9"),
        (
            r#"{"priority":0,"src":"all","table":"local"},{"priority":9,"src":"all","tun_id":5,"action":"prohibit"}"#,
            "policy rule 9",
        ),
    ];
    for (entry, cause) in cases {
        let net = routes(entry);
        assert!(unknowns(&net).contains("a.json") && unknowns(&net).contains(cause), "{entry}");
        assert!(net.fate("a", "20.0.0.1", "").contains(", "), "{entry}");
    }
}

#[test]
fn neighbour_that_does_not_forward_loses_what_is_not_its_own() {
    let mut files = star(r#"[{"dst":"default","gateway":"10.0.1.2","dev":"eth0"}]"#);
    files[1].1 += r#"[{"dst":"default","gateway":"10.0.1.1","dev":"eth0"}][{"family":"inet","interface":"eth0","forwarding":false}]"#;
    let net = import(&files).unwrap().exact();
    assert_eq!(
        [net.fate("a", "10.9.0.2", ""), net.fate("a", "8.8.8.8", "")],
        ["accepted at b", "neighbor_unreachable at b"]
    );
    assert_eq!(net.network.loops(), []);
}

#[test]
fn proxy_answers_for_what_it_routes_out_of_another_interface() {
    let mut files = star(
        r#"[{"dst":"10.0.1.0/24","dev":"eth0"},{"dst":"default","gateway":"10.0.1.130","dev":"eth0"}]"#,
    );
    files[1].1 = router(
        &[("eth0", &["10.0.1.2/24"]), ("eth1", &[])],
        r#"[{"dst":"10.0.1.0/24","dev":"eth0"},{"dst":"10.0.1.128/25","dev":"eth1"}]"#,
    );
    let next = |files: &[(&str, String)]| {
        ["10.0.1.7", "10.0.1.200", "8.8.8.8"].map(|to| import(files).unwrap().next("a", to))
    };
    assert_eq!(next(&files), ["@local"; 3]);
    files[1].1 += r#"[{"family":"inet","interface":"all","proxy_neigh":true}]"#;
    assert_eq!(next(&files), ["@local", "b", "b"]);
}

#[test]
fn evidence_tells_a_reused_gateway_from_a_shared_one() {
    let with_mac = |text: String, mac: &str| {
        text.replace(r#""ifname":"eth0""#, &format!(r#""ifname":"eth0","address":"{mac}""#))
    };
    let host = router(
        &[("eth0", &["192.168.1.9/24"])],
        r#"[{"dst":"default","gateway":"192.168.1.1","dev":"eth0"}]"#,
    );
    let gateway = |own: &[&str], mac: &str| with_mac(router(&[("eth0", own)], ""), mac);
    let folder = |b: &[&str], c: &[&str], more: &str| {
        import(&[
            ("a.json", format!("{host}{more}")),
            ("b.json", gateway(b, "02:00:00:00:00:0b")),
            ("c.json", gateway(c, "02:00:00:00:00:0c")),
        ])
        .unwrap()
    };
    let (reused, seen) = (&["192.168.1.1/24"][..], |at: &str| {
        format!(r#"[{{"dst":"192.168.1.1","dev":"eth0",{at}}}]"#)
    });
    folder(reused, reused, "").forks(&["192.168.1.1", "`a eth0 -`"]);
    for (entry, next) in
        [(r#""lladdr":"02:00:00:00:00:0c""#, "c"), (r#""lladdr":"02:00:00:00:00:99""#, "@local")]
    {
        assert_eq!(folder(reused, reused, &seen(entry)).exact().next("a", "8.8.8.8"), next);
    }
    let shared =
        folder(&["192.168.1.1/24", "192.168.1.2/24"], &["192.168.1.1/24", "192.168.1.3/24"], "");
    assert_eq!(shared.exact().next("a", "8.8.8.8"), "b|c");
    let absent = folder(&["192.168.1.2/24"], &["192.168.1.3/24"], &seen(r#""state":["FAILED"]"#));
    assert_eq!(absent.fate("a", "8.8.8.8", ""), "neighbor_unreachable at a");
    let nobody =
        import(&[("a.json", &*host), ("b.json", &gateway(reused, "")), ("cables.txt", "a eth0 -")])
            .unwrap();
    assert_eq!(
        [nobody.fate("a", "8.8.8.8", ""), nobody.fate("a", "192.168.1.1", "")],
        ["exits_network at a", "insufficient_info at a"]
    );
}

#[test]
fn text_of_any_age_reads_as_its_json_does() {
    let json = star(
        r#"[{"dst":"10.0.1.0/24","dev":"eth0"},{"dst":"default","gateway":"10.0.1.2","dev":"eth0","metric":5},
        {"dst":"20.0.0.0/8","nexthops":[{"gateway":"10.0.1.2","dev":"eth0"},{"gateway":"10.0.2.2","dev":"eth1","flags":["linkdown"]}]},
        {"type":"throw","dst":"21.0.0.0/8","table":"7"},{"dst":"default","via":{"host":"fe80::1"},"dev":"eth1","table":"7"},
        {"dst":"3000::/16","nexthops":[{"gateway":"fe80::1","dev":"eth0"},{"gateway":"fe80::1","dev":"eth1"}],"metric":1024},
        {"dst":"default","dev":"eth0","metric":1024,"pref":"medium"}]
        [{"priority":0,"src":"all","table":"local"},{"priority":5,"not":null,"src":"10.0.0.0","srclen":8,"fwmark":"0x1","fwmask":"0xf","table":"7"},
         {"priority":32766,"src":"all","table":"main"}]"#,
    );
    let text = "root@a:~# ip addr\n1: lo: <LOOPBACK,UP> mtu 65536\n2: eth0: <BROADCAST,UP> mtu 1500\n    inet 10.0.1.1/24 brd 10.0.1.255 scope global eth0\n\
        \x20      valid_lft forever\n    inet6 2001:db8:1::1/64 scope global\n3: eth1: <BROADCAST,UP> mtu 1500\n    inet 10.0.2.1/24 scope global eth1\n\
        root@a:~# ip route show table all\nthrow 21.0.0.0/8 table 7\ndefault via inet6 fe80::1 dev eth1 table 7\ndefault via 10.0.1.2 dev eth0  metric 5 mtu lock 1400\n\
        10.0.1.0/24 dev eth0  proto kernel  scope link  src 10.0.1.1\n20.0.0.0/8\n\tnexthop via 10.0.1.2  dev eth0 weight 1\n\tnexthop via 10.0.2.2 dev eth1 weight 1 linkdown\n\
        local 10.0.1.1 dev eth0 table local\nlocal 10.0.2.1 dev eth1 table local\n3000::/16 via fe80::1 dev eth0 metric 1024\n3000::/16 via fe80::1 dev eth1 metric 1024\n\
        3000::9 via fe80::1 dev eth0 metric 0\n    cache\ndefault dev eth0 metric 1024\nunreachable default dev lo table unspec metric 4294967295 error -101\n\
        local 2001:db8:1::1 dev eth0 table local\nroot@a:~# ip rule\n0:\tfrom all lookup local\n5:\tnot from 10.0.0.0/8 fwmark 0x1/0xf lookup 7\n32766:\tfrom all lookup main\n";
    let with = |text: String| [("a.txt", text), json[1].clone(), json[2].clone()];
    assert_eq!(import(&with(text.into())).unwrap().exact().rules(), import(&json).unwrap().rules());
    let misspelt = unknowns(&import(&with(text.replace("mtu lock", "mtv lock"))).unwrap());
    assert!(misspelt.contains("a.txt:12") && misspelt.contains("\"mtv\""), "{misspelt}");
    assert_fails(&with(text.replace("throw 21.0.0.0/8", "thr0w 21.0.0.0/8")), &["a.txt:10"]);
}

#[test]
fn a_table_without_its_rules_is_a_doubt() {
    routes(r#"{"dst":"20.0.0.0/8","dev":"eth0","table":"blue"}"#)
        .doubts(&["table blue", "`ip -j rule`"]);
}

#[test]
fn incomplete_capture_is_an_error() {
    let capture = router(&[("eth0", &["10.0.1.1/24"])], "");
    let (addresses, routes) = capture.split_once('\n').unwrap();
    assert_fails(&[("a.json", addresses)], &["a.json", "ip -j route show table all"]);
    assert_fails(&[("a.json", routes)], &["a.json", "ip -j addr"]);
    assert_fails(&[("a.json", "")], &["a.json", "ip -j addr"]);
    import(&[("a.json", format!("{addresses}[]"))]).unwrap().doubts(&["without the local table"]);
    assert_fails(&[("a.json", &capture[..capture.len() - 5])], &["a.json:2", "EOF"]);
    assert_fails(&[("a.json", "default via 10.0.1.2 dev eth0")], &["a.json", "ip -j addr"]);
    assert_fails(
        &[("a.json", format!(r#"{capture}[{{"dst":"10.0.0.0/33"}}]"#))],
        &["a.json:3", "10.0.0.0/33"],
    );
    assert_fails(
        &[("a.json", format!("[{{\"dst\":{}", "[".repeat(100_000)))],
        &["recursion limit"],
    );
}

#[test]
fn parts_may_be_separate_files() {
    let [a, b, c] = LINUX_EXAMPLE.map(|(_, text)| text.split_once('\n').unwrap());
    let files = [
        ("branch.addr.json", a.0),
        ("branch.route.json", a.1),
        ("core/addr.json", b.0),
        ("core/routes.json", b.1),
        ("edge-addr.txt", c.0),
        ("edge_routes.json", c.1),
        ("spare.jsn", ""),
    ];
    let parts = import(&files).unwrap();
    assert_eq!(parts.rules(), import(&LINUX_EXAMPLE).unwrap().rules());
    parts.doubts(&["spare.jsn"]);
}

#[test]
fn unnumbered_link_is_resolved_or_doubted_but_never_guessed() {
    let with = |route: &str| {
        let a = router(&[("eth0", &["10.9.0.1/32"])], &format!("[{route}]"));
        let b = router(&[("lo", &["10.9.0.2/32"]), ("eth0", &[])], "");
        [("a.json", a), ("b.json", b), ("cables.txt", "a eth0 b eth0".into())]
    };
    let host = with(r#"{"dst":"10.9.0.2","dev":"eth0"}"#);
    assert_eq!(import(&host[..2]).unwrap().next("a", "10.9.0.2"), "b");
    for route in [
        r#"{"dst":"10.9.0.0/24","dev":"eth0"}"#,
        r#"{"dst":"default","gateway":"169.254.0.1","dev":"eth0"}"#,
    ] {
        import(&with(route)[..2]).unwrap().doubts(&["cables.txt"]);
        assert_eq!(import(&with(route)).unwrap().next("a", "10.9.0.2"), "b");
    }
}
