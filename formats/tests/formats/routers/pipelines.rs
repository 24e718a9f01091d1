//! Ports, groups and what else stands beside a switch's flows.

use deltanet_engine::{Reaction, Scenario, Sweep};

use super::folder::{Imported, import};

const HEADER: &str = "OFPST_FLOW reply (OF1.3) (xid=0x2):\n";

fn ports(flags: [&str; 4]) -> String {
    let port = |(at, flags): (usize, &str)| {
        format!(
            " {0}(a-long-port-{0}-xy): addr:02:00:00:00:00:01\n     config:     {flags}\n",
            at + 1
        )
        .replace("-xy", "-x")
    };
    flags.into_iter().enumerate().map(port).collect()
}

/// Switch `s`, with `t` on port 1 and `u` on port 2.
fn star(text: &str) -> Imported {
    import(&[
        ("s.flows", text),
        ("t.flows", "actions=LOCAL"),
        ("u.flows", "actions=LOCAL"),
        ("cables.txt", "s 1 t 1\ns 2 u 1"),
    ])
    .unwrap()
}

#[test]
fn ports_decide_where_a_flood_and_an_output_go() {
    for (flags, action, expected) in [
        ("0", "FLOOD", "accepted at t, accepted at u, exits_network at s"),
        ("NO_FLOOD", "FLOOD", "accepted at u, exits_network at s"),
        ("NO_FLOOD", "ALL", "accepted at t, accepted at u, exits_network at s"),
        ("STP_BLOCK", "NORMAL", "accepted at u, exits_network at s"),
        ("NO_FWD", "output:1", "denied at s"),
        ("PORT_DOWN", "output:1", "neighbor_unreachable at s"),
        ("0", "output:9", "neighbor_unreachable at s"),
        ("0", "output:\"a-long-port-1-x\"", "accepted at t"),
    ] {
        let net = star(&format!("{}actions={action}", ports([flags, "0", "0", "0"]))).exact();
        assert_eq!(net.fate("s:3", "10.0.0.1", ""), expected, "{flags} {action}");
    }
}

#[test]
fn normal_keeps_to_the_vlans_of_its_ports() {
    let show = "Bridge s\n Port p1\n  tag: 5\n  Interface a-long-port-1-xy\n Port p2\n  trunks: [6]\n  Interface a-long-port-2-xy\n Port p3\n  tag: 5\n  Interface a-long-port-3-xy\n";
    let net = star(&format!("{show}{}actions=NORMAL", ports(["0"; 4]))).exact();
    assert_eq!(net.fate("s:3", "10.0.0.1", "vlan=0"), "accepted at t, exits_network at s");
    assert_eq!(net.fate("s:3", "10.0.0.1", "vlan=5"), "denied at s");
    assert_eq!(net.fate("s:4", "10.0.0.1", "vlan=6"), "accepted at u");
}

#[test]
fn a_failover_group_falls_back_whatever_the_reaction() {
    for first in ["output:1", "set_field:10.9.9.9->ip_dst,output:1", "output:3"] {
        let net = star(&format!(
            "group_id=1,type=ff,bucket=watch_port:1,actions={first},bucket=watch_port:2,actions=output:2\nip,nw_dst=10.0.0.0/8,in_port=4 actions=group:1"
        ));
        let (failures, query) = (net.devices.failures(&net.network), net.network.query());
        for (names, is_lost) in [(&["t"][..], false), (&["t", "u"], true)] {
            let start =
                Scenario::new().reaction(Reaction::None).falling_back_at(net.devices.failovers());
            let impact =
                query
                    .what_if(&names.iter().fold(start, |all, name| {
                        all.fail(failures.link("s", name, false).unwrap())
                    }))
                    .unwrap();
            let lost = impact.lost.iter().any(|loss| loss.node.as_str() == "s:4");
            assert_eq!(
                (impact.affected.to_string(), lost),
                ("10.0.0.0/8".into(), is_lost),
                "{first} {names:?}"
            );
        }
        let (sweep, mut stranded) =
            (Sweep::new(failures.every_link(false)).reaction(Reaction::None), Vec::new());
        let sweep = sweep.falling_back_at(net.devices.failovers());
        let note = |result: deltanet_engine::SweepResult| {
            stranded.push(result.stranded.count.ipv4() > 0);
            std::ops::ControlFlow::Continue(())
        };
        query.sweep(&sweep, note).unwrap();
        assert_eq!(stranded, [false; 2], "{first}");
    }
}

#[test]
fn what_is_not_known_changes_nothing_where_no_packet_gets_or_nothing_reads_it() {
    let answer = "arp,in_port=3 actions=move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],IN_PORT\ndl_dst=02:00:00:00:00:01,ip actions=output:1";
    for flows in [
        "table=1, actions=learn(table=2)",
        "priority=9,ip actions=drop\npriority=1,tcp actions=push_mpls:0x8847",
        "actions=load:1->NXM_NX_REG0[],goto_table:1\ntable=1,reg0=2,nw_ttl=1,ip actions=drop",
        "tcp actions=goto_table:1\ntable=1,udp actions=set_tunnel:1,output:1",
        answer,
    ] {
        let net = star(flows).exact();
        let from = net.devices.sources("s", &net.network).unwrap_or_default();
        assert_eq!(net.network.query().uncertainty_of_paths(&from, &[]).unwrap(), None, "{flows}");
    }
}

#[test]
fn frames_that_are_not_ip_are_told_from_ipv6() {
    let net = star("priority=2,ipv6 actions=output:1\npriority=1,arp actions=output:2");
    assert_eq!(
        [
            net.fate("s", "::", "eth_type=0x806"),
            net.fate("s", "::", "eth_type=0x88cc"),
            net.fate("s", "::1", "")
        ],
        ["accepted at u", "no_route at s", "accepted at t"]
    );
}

#[test]
fn a_log_may_hold_several_switches() {
    let (flow, cables) = (" ip actions=IN_PORT\n", ("cables.txt", "a 1 b 1".to_owned()));
    let expected =
        import(&[("a.flows", flow.to_owned()), ("b.flows", flow.to_owned()), cables.clone()])
            .unwrap()
            .rules();
    let coloured = " ip \x1b[31mactions=\x1b[m\x1b[KIN_PORT\n";
    for log in [
        format!(
            "*** Starting CLI:\nmininet> pingall\nh1 -> h2\nmininet> dpctl dump-flows -O OpenFlow13\n*** a ------\n{flow}*** b ------\n{coloured}mininet> "
        ),
        format!(
            "Welcome\nme@host:~$ sudo ovs-ofctl -O OpenFlow13 dump-flows a\n actions=drop\n$ ls\nx\nme@host:~$ ovs-ofctl dump-flows a\n{flow}root@host:~# ovs-ofctl dump-flows b\n{HEADER}{flow}"
        ),
    ] {
        assert_eq!(
            import(&[("session.log", log), cables.clone()]).unwrap().exact().rules(),
            expected
        );
    }
}

#[test]
fn a_dump_that_may_hide_something_says_so() {
    star("OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]\n actions=drop")
        .doubts(&["s.flows:1", "cut off"]);
    star("NXST_FLOW reply (xid=0x4):\n ip actions=drop").doubts(&["OpenFlow13"]);
    star(HEADER).doubts(&["ovs-vsctl show"]);
    let with = |settings: &str| {
        star(&format!("Bridge s\n Controller \"tcp:127.0.0.1:6653\"\n{settings}{HEADER}"))
            .exact()
            .next("s:1", "10.0.0.1")
    };
    assert_eq!(
        [with(""), with("fail_mode: secure\n"), with("is_connected: true\n")],
        ["s:@local|u:1", "no route", "no route"]
    );
}
