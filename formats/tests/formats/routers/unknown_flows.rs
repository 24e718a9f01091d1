//! What the dumps of switches leave open, and the finer points of Open vSwitch's pipeline.

use deltanet_formats::{ErrorKind, Options};

use super::folder::{Imported, import, import_with};

const HEADER: &str = "OFPST_FLOW reply (OF1.3) (xid=0x2):\n";

/// Switch `s`, with `t` on port 1 and `u` on port 2. `t` takes only packets to 10.9.0.0/16.
fn star(flows: &str) -> Imported {
    import(&[
        ("s.flows", flows),
        ("t.flows", "ip,nw_dst=10.9.0.0/16 actions=LOCAL"),
        ("u.flows", "actions=LOCAL"),
        ("cables.txt", "s 1 t 1\ns 2 u 1"),
    ])
    .unwrap()
}

fn fate(flows: &str, conditions: &str) -> String {
    star(flows).exact().fate("s", "10.0.0.1", conditions)
}

/// Each loop's packets, and what it depends on, where `b` sends everything back to `a`.
fn loops(flows: &str) -> Vec<String> {
    let net =
        import(&[("a.flows", flows), ("b.flows", "actions=IN_PORT"), ("cables.txt", "a 1 b 1")])
            .unwrap()
            .exact();
    let text = |found: deltanet_engine::Loop| {
        let forks = found.uncertainty.iter().flat_map(|own| &own.depends_on);
        let lines = forks.map(|fork| net.devices.unknown(fork).unwrap().place().line().unwrap());
        format!("{} {:?}", found.packets, std::collections::BTreeSet::from_iter(lines))
    };
    net.network.loops().into_iter().map(text).collect()
}

#[test]
fn an_unknown_condition_may_match_or_miss() {
    let flows = "priority=2,ip,colour=red actions=output:2\npriority=1,ip actions=output:1";
    assert_eq!(fate(flows, ""), "accepted at u, no_route at t");
    let back = "priority=1,ip,nw_dst=10.0.0.0/8 actions=IN_PORT";
    assert_eq!(loops(&format!("{back}\nip,colour=red actions=drop")), ["10.0.0.0/8 {2}"]);
    assert_eq!(
        loops(&format!("{back}\nip,nw_dst=10.0.0.0/8,colour=red actions=IN_PORT")),
        ["10.0.0.0/8 {}"]
    );
    assert_eq!(loops("ip,colour=red actions=LOCAL"), [""; 0]);
}

#[test]
fn of_tied_flows_any_may_win() {
    for (first, second, conditions) in [
        ("ip,nw_dst=10.0.0.0/24", "ip", ""),
        ("ip,nw_dst=10.0.0.0/24", "ip,nw_dst=10.0.0.0/8", ""),
        ("tcp", "ip", "proto=6"),
        ("ip", "", ""),
        ("dl_vlan=5", "ip,nw_dst=10.0.0.1", "vlan=5"),
    ] {
        for (a, b) in [(first, second), (second, first)] {
            let flows = format!("{a} actions=output:1\n{b} actions=output:2");
            assert_eq!(fate(&flows, conditions), "accepted at u, no_route at t", "{flows}");
        }
    }
    let frames = star("arp actions=output:1\nactions=output:2");
    assert_eq!(frames.fate("s", "::", "eth_type=0x806"), "accepted at u, no_route at t");
    assert_eq!(loops("ip,nw_dst=10.0.0.0/8 actions=IN_PORT\nip actions=drop"), ["10.0.0.0/8 {1}"]);
}

#[test]
fn an_unknown_action_may_do_anything_and_an_unknown_value_may_be_any() {
    assert_eq!(
        fate("ip actions=frobnicate(1),set_field:10.9.0.1->ip_dst,output:1", ""),
        "accepted at s, accepted at t, accepted at u, denied at s, exits_network at s, no_route at t"
    );
    for write in [
        "move:ip_src->ip_dst",
        "set_field:somewhere->ip_dst",
        "ct(commit,nat(dst=10.8.0.0-10.9.0.9))",
    ] {
        assert_eq!(
            fate(&format!("ip actions={write},output:1"), ""),
            "accepted at t, no_route at t",
            "{write}"
        );
    }
    assert_eq!(
        fate("ip actions=ct(commit,nat(dst=10.9.0.1-10.9.0.3)),output:1", ""),
        "accepted at t"
    );
}

#[test]
fn registers_hold_constants_and_copies_of_the_header() {
    let test =
        "table=1,priority=2,reg0=0xa000001 actions=output:2\ntable=1,priority=1 actions=LOCAL";
    let (either, kept) = ("accepted at s, accepted at u", "accepted at u");
    for (actions, expected) in [
        ("move:ip_dst->reg0", kept),
        ("move:ip_src->reg0", "accepted at s"),
        ("push:ip_dst,pop:reg1,move:reg1->reg0", kept),
        ("move:ip_dst->xxreg0[96..127],push:xxreg0,load:0->reg0,pop:xxreg0", kept),
        ("load:0xa000001->reg0,push:reg0,load:0->reg0,pop:reg0", kept),
        ("move:ip_dst->reg0,load:2->reg0[0..7]", "accepted at s"),
        ("move:ip_dst->reg0,set_field:10.9.0.1->ip_dst", either),
        ("load:0xa000000->reg0,multipath(eth_src,0,hrw,2,0,reg0[0])", either),
    ] {
        assert_eq!(
            fate(&format!("ip actions={actions},goto_table:1\n{test}"), "src=10.0.0.2"),
            expected,
            "{actions}"
        );
    }
}

#[test]
fn learn_leaves_open_only_what_its_template_allows() {
    let flows = |template: &str| {
        format!(
            "ip actions=learn(table=1,{template}),goto_table:1\ntable=1,priority=1 actions=goto_table:2\ntable=2,reg0=0 actions=output:2"
        )
    };
    assert_eq!(fate(&flows("eth_dst=eth_src,load:1->reg0"), ""), "accepted at u, denied at s");
    assert_eq!(fate(&flows("priority=0,eth_dst=eth_src"), ""), "accepted at u");
    assert_eq!(fate(&flows("eth_type=0x800,ip_dst=10.0.0.2"), ""), "accepted at u");
    // A learned port is never the one that the packet came in by.
    assert_eq!(
        loops("actions=learn(table=1,eth_dst=eth_src,output:in_port),goto_table:1"),
        [""; 0]
    );
}

#[test]
fn a_lookup_sees_a_translation_only_after_recirculation() {
    let test =
        "table=1,ip,nw_dst=10.0.0.1 actions=output:1\ntable=1,ip,nw_dst=10.9.0.1 actions=output:2";
    for (actions, expected) in [
        ("ct(commit,nat(dst=10.9.0.1)),goto_table:1", "accepted at t"),
        ("ct(commit,table=1,nat(dst=10.9.0.1))", "accepted at u"),
        ("ct(commit,nat(dst=10.9.0.1)),ct(table=1)", "accepted at u"),
        ("ct(commit),ct(commit,table=1,nat(dst=10.9.0.1))", "no_route at t"),
        ("ct(commit,zone=1),ct(commit,table=1,nat(dst=10.9.0.1))", "accepted at u"),
        ("clone(ct(commit,nat(dst=10.9.0.1))),ct(table=1,nat)", "accepted at u, no_route at t"),
    ] {
        assert_eq!(fate(&format!("ip actions={actions}\n{test}"), ""), expected, "{actions}");
    }
}

#[test]
fn a_time_to_live_that_is_written_too_low_ends_the_packet() {
    let flows = |ttl: u8| {
        format!("ip actions=mod_nw_ttl:{ttl},goto_table:1\ntable=1,ip actions=dec_ttl,output:2")
    };
    assert_eq!([fate(&flows(1), ""), fate(&flows(9), "")], ["denied at s", "accepted at u"]);
    let flows = "priority=2,ip,nw_ttl=1 actions=drop\npriority=1,ip actions=dec_ttl,output:2";
    assert_eq!([fate(flows, "ttl=1"), fate(flows, "ttl=2")], ["denied at s", "accepted at u"]);
}

#[test]
fn a_translation_ends_past_the_limits_on_resubmits() {
    let wide = |count: usize| {
        let (first, second) =
            ("clone(resubmit(,1)),".repeat(64), "clone(resubmit(,2)),".repeat(63));
        let more = "clone(resubmit(,2)),".repeat(count - 64 * 64);
        format!("actions={first}{more}output:2\ntable=1 actions={second}\ntable=2 actions=drop")
    };
    assert_eq!(
        [fate(&wide(4096), ""), fate(&wide(4097), "")],
        ["accepted at u, denied at s", "denied at s"]
    );
    let deep = |count: usize| {
        let each =
            (0..count).map(|at| format!("reg0={at} actions=load:{}->reg0,resubmit(,0)\n", at + 1));
        format!("{}reg0={count} actions=output:2", each.collect::<String>())
    };
    assert_eq!([fate(&deep(64), ""), fate(&deep(65), "")], ["accepted at u", "denied at s"]);
    assert!(fate("ip actions=resubmit(,0),output:2", "").contains("loop"));
}

#[test]
fn register_bits_that_no_later_table_reads_make_no_nodes() {
    let stage = |at: usize| {
        let (first, second) = (2 * at, 2 * at + 1);
        format!(
            "table={first},ip,nw_src=10.{at}.0.0/16 actions=load:1->reg0[{at}],goto_table:{second}\n\
            table={first},priority=0 actions=goto_table:{second}\ntable={second},reg0={0}/{0},tcp actions=drop\n\
            table={second},priority=0 actions=goto_table:{1}\n",
            1 << at,
            second + 1
        )
    };
    assert!(star(&(0..20).map(stage).collect::<String>()).exact().network.nodes().len() < 200);
}

#[test]
fn what_cannot_be_followed_down_a_cable_is_a_doubt_where_a_packet_gets_there() {
    let push = "push_vlan:0x8100,set_field:4101->vlan_vid";
    star(&format!("actions={push},output:2")).doubts(&["s.flows:1", "two VLAN tags"]);
    star("ip actions=push_mpls:0x8847,output:2").doubts(&["s.flows:1", "MPLS"]);
    for flows in [
        format!("vlan_tci=0 actions={push},output:2"),
        format!("actions={push},output:9"),
        format!("dl_vlan=7 actions={push},pop_vlan,output:2"),
        "ip actions=push_mpls:0x8847,output:9".into(),
    ] {
        star(&flows).exact();
    }
}

#[test]
fn what_may_be_missing_from_a_folder_is_a_doubt() {
    let flow = " cookie=0x0, table=0, ip actions=output:2\n";
    for (text, cause) in [
        (format!("$ ovs-ofctl dump-flows s | grep ip\n{flow}"), "filter"),
        (format!("$ ovs-ofctl dump-flows s | sed 1d\n{flow}"), "filter"),
        (format!("$ ovs-ofctl dump-flows s table=0\n{flow}"), "filter"),
        (format!("{HEADER}{flow}...\n"), "left out"),
        (format!("{HEADER}{flow}$ cat other\n{flow}"), "not read"),
        (format!("{HEADER}{flow}Bridge v\n"), "no dump"),
    ] {
        star(&text).doubts(&["s.flows", cause]);
    }
    star(&format!("$ ovs-ofctl dump-flows s | sort\n{flow}$ ovs-ofctl dump-flows s | head -0\n"))
        .exact();
    for (name, text) in
        [("t.flows.bak", flow), ("old/t.flows", flow), ("t.log", "ovs-ofctl: t is not a bridge")]
    {
        import(&[("s.flows", flow), (name, text)]).unwrap().doubts(&["not read"]);
    }
    import(&[("s.flows", flow), ("notes.log", "nothing here")]).unwrap().exact();
    import(&[("s.flows", flow), ("t.flows", flow)]).unwrap().doubts(&["cables.txt"]);
}

#[test]
fn a_malformed_line_is_skipped_only_on_request() {
    let files = [("s.flows", "ip actions=LOCAL\nip,nw_dst=10.0.0.0/33 actions=drop\nnonsense")];
    assert_eq!(import(&files).unwrap_err().kind(), ErrorKind::Invalid);
    let skipped = import_with(&files, &Options::new().skip_unsupported(true)).unwrap();
    assert!(skipped.approximate && skipped.next("s", "10.0.0.1") == "@local");
}

#[test]
fn a_wrapped_dump_reads_as_the_whole_one() {
    let lines = [
        " cookie=0x0, duration=1.5s, table=0, n_packets=0, n_bytes=0, priority=7,ip,nw_dst=10.1.0.0/16 actions=set_field:10.9.0.1->ip_dst,load:0x1->NXM_NX_REG0[],write_actions(output:2),goto_table:12",
        " cookie=0x0, duration=1.5s, table=12, n_packets=0, n_bytes=0, reg0=0x1 actions=group:15",
        " group_id=15,type=select,bucket=weight:100,actions=set_field:10.9.0.2->ip_dst,output:1,bucket=weight:100,actions=output:2",
    ];
    let expected = star(&format!("{HEADER}{}\n", lines.join("\n"))).exact().rules();
    for (width, trims) in (40..=140).flat_map(|width| [(width, false), (width, true)]) {
        let parts = lines
            .iter()
            .flat_map(|line| line.as_bytes().chunks(width))
            .map(|part| str::from_utf8(part).unwrap());
        let text: String =
            parts.flat_map(|part| [if trims { part.trim_end() } else { part }, "\n"]).collect();
        let files = [
            ("s.flows", format!("{HEADER}{text}")),
            ("t.flows", "ip,nw_dst=10.9.0.0/16 actions=LOCAL".into()),
            ("u.flows", "actions=LOCAL".into()),
            ("cables.txt", "s 1 t 1\ns 2 u 1".into()),
        ];
        // At an unusual width, one full line may be just the longest. Then the rest of it is an error.
        match import(&files) {
            Ok(net) => assert_eq!(net.exact().rules(), expected, "{text}"),
            Err(error) => {
                assert!(width > 95 && ![100, 120, 132].contains(&width), "{error}\n{text}")
            }
        }
    }
}

const SETTINGS: &str = r#"OFPT_FEATURES_REPLY (xid=0x2): dpid:000072e3b59cc34e
n_tables:254, n_buffers:0
capabilities: FLOW_STATS ARP_MATCH_IP
actions: output enqueue
 1(p1): addr:b6:44:61:32:0e:d0
     config:     NO_FLOOD
     state:      0
     current:    10GB-FD COPPER
     speed: 10000 Mbps now, 0 Mbps max
OFPT_GET_CONFIG_REPLY (xid=0x4): frags=normal miss_send_len=0
OFPST_TABLE reply (OF1.2) (xid=0x2):
  table 0:
    config=continue
  table 1:
    (same features)
  tables 2...3: ditto
b83d4dc2-cf26-4078-82a3-9eb83a20ead7
    Manager "ptcp:6640"
    Bridge s
        Controller "tcp:127.0.0.1:6653"
            is_connected: true
        fail_mode: secure
        datapath_type: system
        Port p1
            tag: 5
            trunks: [6, 7]
            Interface p1
                type: vxlan
                options: {key=flow, remote_ip="192.0.2.1"}
    ovs_version: "3.1.0"
_uuid               : 9cb5e372-5625-4ec3-9c77-7cc4e92ec5af
name                : s
ports               : [03f54fb3-1b34-4709-a5f6-4b0caf14fa34]
mirrors             : [88626188-bdfd-49b8-a3bc-1180ad1de9dc]
_uuid               : 03f54fb3-1b34-4709-a5f6-4b0caf14fa34
name                : p1
vlan_mode           : native-tagged
protected           : false
_uuid               : 88626188-bdfd-49b8-a3bc-1180ad1de9dc
name                : m
select_all          : false
select_src_port     : []
select_dst_port     : [03f54fb3-1b34-4709-a5f6-4b0caf14fa34]
select_vlan         : [5]
output_port         : []
output_vlan         : 9
OFPST_FLOW reply (OF1.3) (xid=0x2):
"#;

#[test]
fn an_unknown_word_is_noticed_at_each_place_of_the_ports_and_the_settings() {
    let is_noticed = |settings: &str| {
        import(&[("s.flows", format!("{settings}table=4 actions=output:1"))]).map_or(true, |net| {
            net.approximate || net.network.nodes().iter().any(|node| node.is_fork())
        })
    };
    assert!(!is_noticed(SETTINGS));
    let is_blank = |at: usize| SETTINGS.as_bytes()[at].is_ascii_whitespace();
    for at in (1..SETTINGS.len()).filter(|&at| is_blank(at) != is_blank(at - 1)) {
        let ends_line = SETTINGS.as_bytes()[at] == b'\n';
        for word in [" zzz "].into_iter().chain(ends_line.then_some("\nzzz: 1")) {
            let changed = format!("{}{word}{}", &SETTINGS[..at], &SETTINGS[at..]);
            assert!(is_noticed(&changed), "{word} is passed over in\n{changed}");
        }
    }
}
