use deltanet_formats::{ErrorKind, Options};

use super::folder::{Imported, OVS_EXAMPLE, assert_fails, import, import_with};

/// Switch `s`, with `t` on port 1 and `u` on port 2.
fn star(flows: &str) -> [(&str, &str); 4] {
    [
        ("s.flows", flows),
        ("t.flows", "actions=LOCAL"),
        ("u.flows", "actions=LOCAL"),
        ("cables.txt", "s 1 t 1\nu:1 s:2"),
    ]
}

/// The next hops of a packet that starts at `s`, and of one that arrives on each cable.
fn next(imported: &Imported, address: &str) -> [String; 3] {
    ["s", "s:1", "s:2"].map(|node| imported.next(node, address))
}

#[test]
fn example_has_one_loop_around_the_ring() {
    let imported = import(&OVS_EXAMPLE).unwrap();
    let loops: Vec<_> = imported
        .network
        .loops()
        .iter()
        .map(|found| format!("{found}: {}", found.packets))
        .collect();
    assert_eq!(loops, ["s1:3 -> s2:3 -> s3:3 -> s1:3: 10.0.0.0/16"]);
    assert_eq!(imported.notices, [""; 0]);
}

#[test]
fn only_in_port_sends_a_packet_back() {
    for (actions, expected) in [
        ("output:1", ["t:1", "@drop", "t:1"]),
        ("output:1,output:2", ["t:1|u:1", "u:1", "t:1"]),
        ("IN_PORT", ["@local", "t:1", "u:1"]),
        ("output:1,output:7", ["s:@local|t:1", "@local", "s:@local|t:1"]),
        ("FLOOD", ["s:@local|t:1|u:1", "s:@local|u:1", "s:@local|t:1"]),
        (
            "mod_dl_dst:02:00:00:00:00:01,load:0x1->NXM_OF_ETH_SRC[],dec_ttl,enqueue:2:5",
            ["u:1", "u:1", "@drop"],
        ),
        ("CONTROLLER:65535", ["@drop"; 3]),
    ] {
        let imported = import(&star(&format!("actions={actions}"))).unwrap();
        assert_eq!(next(&imported, "10.0.0.1"), expected, "{actions}");
        assert_eq!(next(&imported, "3000::1"), expected, "{actions}");
    }
}

#[test]
fn priority_beats_prefix_length_and_defaults_to_32768() {
    let imported = import(&star(
        "OFPST_FLOW reply (OF1.3) (xid=0x2):
         cookie=0x0, duration=0.2s, table=0, n_packets=0, n_bytes=0, send_flow_rem ip,nw_dst=10.0.0.0/8 actions=output:9
         priority=32767,ip,nw_dst=10.1.0.0/16 actions=drop
         priority=32769,ip,in_port=2,nw_dst=10.1.0.0/255.255.0.0 actions=output:1
         priority=65535,arp,arp_tpa=10.1.0.1 actions=NORMAL
         priority=65535,dl_dst=01:80:c2:00:00:0e,dl_type=0x88cc actions=CONTROLLER:65535",
    ))
    .unwrap();
    assert_eq!(next(&imported, "10.1.0.1"), ["@local", "@local", "t:1"]);
    assert_eq!(next(&imported, "11.0.0.1"), ["no route"; 3]);
}

#[test]
fn replay_meets_no_loop_that_the_whole_table_lacks() {
    let flows = "priority=1 actions=IN_PORT\npriority=2 actions=drop";
    let imported =
        import(&[("a.flows", flows), ("b.flows", flows), ("cables.txt", "a 1 b 1")]).unwrap();
    assert_eq!(imported.looping_changes, 0);
}

#[test]
fn overlap_at_equal_priority_is_a_fork_unless_the_outputs_agree() {
    for (first, second, overlap) in [
        ("ip,nw_dst=10.1.0.0/16", "ip,nw_dst=10.0.0.0/8", true),
        ("in_port=1", "ipv6,ipv6_dst=3000::/16", true),
        ("ip", "ip,in_port=3,nw_dst=10.0.0.1", true),
        ("ip,in_port=1", "ip,in_port=2", false),
        ("ip", "ipv6", false),
        ("ip,nw_dst=10.1.0.0/16", "ip,nw_dst=10.2.0.0/16", false),
    ] {
        for (a, b) in [(first, second), (second, first)] {
            let forks = |actions: &str| {
                let net = import(&star(&format!("{a} actions=output:1\n{b} actions={actions}")));
                net.unwrap().exact().network.nodes().iter().any(|node| node.is_fork())
            };
            assert_eq!([forks("output:2"), forks("dec_ttl,output:1")], [overlap, false], "{a} {b}");
        }
    }
}

#[test]
fn a_fork_names_its_flow_and_what_is_not_known() {
    for (flow, cause) in [
        ("ip,ct_nw_proto=6 actions=drop", "ct_nw_proto=6"),
        ("tun_id=0x5 actions=drop", "bits of tun_id"),
        ("ip actions=learn(table=0,priority=2,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[])", "learned"),
        ("ip actions=move:NXM_OF_IP_SRC[]->NXM_OF_IP_DST[],output:1", "dst is not known"),
        ("ip actions=move:NXM_OF_IP_SRC[]->NXM_NX_REG0[],output:NXM_NX_REG0[0..15]", "its port"),
        ("ip actions=controller(pause)", "pause"),
        ("ip actions=group:1", "dump-groups"),
    ] {
        let net = import(&star(&format!("priority=1 actions=output:1\n{flow}"))).unwrap().exact();
        let nodes = net.network.nodes();
        let all = Vec::from_iter(
            nodes.iter().filter_map(|node| net.devices.unknown(node)).map(ToString::to_string),
        );
        assert!(all.iter().any(|own| own.contains("s.flows:2") && own.contains(cause)), "{all:?}");
    }
}

#[test]
fn malformed_flow_is_an_error() {
    for flow in [
        "ovs-ofctl: s is not a bridge or a socket",
        "priority=65536 actions=drop",
        "priority=1,priority=2 actions=drop",
        "ip,nw_dst=10.0.0.0/33 actions=drop",
        "nw_dst=10.0.0.0/8 actions=drop",
        "ip,ipv6_dst=::1 actions=drop",
        "ip actions=",
        "ip actions=output:",
        "ip actions=output:\"eth",
        "ip actions=resubmit(,1",
    ] {
        let error = import(&star(flow)).unwrap_err();
        assert_eq!((error.kind(), error.place().line()), (ErrorKind::Invalid, Some(1)), "{error}");
    }
}

#[test]
fn cable_list_must_agree_with_the_dumps() {
    let with = |cables| {
        [
            ("a.flows", r#"in_port=p1 actions=output:"a-eth2""#),
            ("b.flows", "actions=output:2"),
            ("cables.txt", cables),
        ]
    };
    assert_eq!(import(&with("a a-eth2 b 1")).unwrap().next("a:p1", "10.0.0.1"), "b:1");
    assert_fails(&with("a 2 b 1"), &["cables.txt:1", "by name"]);
    assert_fails(&with("a p1 b eth1"), &["cables.txt:1", "by number"]);
    assert_fails(&with("a p1 b 01"), &["cables.txt:1", "b:01"]);
    assert_fails(&with("a p1 c 1"), &["cables.txt:1", "no dump"]);
    assert_fails(&with("a p1 b 1\na p1 b 2"), &["cables.txt:2", "two cables"]);
    assert_fails(&with("a p1 b"), &["cables.txt:1", "expected"]);
    import(&with("")[..2]).unwrap().doubts(&["cables.txt is missing"]);
    import(&with("")).unwrap().doubts(&["cables.txt is missing or empty"]);
}

#[test]
fn until_stops_before_a_bad_line() {
    let files = star("priority=1 actions=output:1\nactions=(");
    let imported = import_with(&files, &Options::new().until(Some(1))).unwrap();
    assert_eq!(imported.next("s", "10.0.0.1"), "t:1");
}
