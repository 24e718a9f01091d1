//! Actions mean on the wire what they do in a dump.

use deltanet_formats::live::{Flow, Update};

use super::messages::{add, extension, item, output};
use crate::wire::{Decoder, Message};

/// Actions as `ovs-ofctl -O OpenFlow13 parse-flow` encodes them, and in its words.
pub const WORDS: [(&str, &str); 26] = [
    ("0000001000000003 0000000000000000", "output:3"),
    ("00000010fffffff8 0000000000000000", "IN_PORT"),
    ("00000010fffffffd ffff000000000000", "CONTROLLER:65535"),
    (
        "0011000881000000 0019001080000c02 1005000000000000 0012000800000000",
        "push_vlan:0x8100,set_field:4101->vlan_vid,pop_vlan",
    ),
    (
        "0013000888470000 000f000809000000 0010000800000000 0014000808000000",
        "push_mpls:0x8847,set_mpls_ttl(9),dec_mpls_ttl,pop_mpls:0x0800",
    ),
    (
        "0015000800000002 ffff001000002320 0005000000000000 0016000800000007",
        "set_queue:2,pop_queue,group:7",
    ),
    ("0017000801000000 0018000800000000", "mod_nw_ttl:1,dec_ttl"),
    (
        "0019001080000606 0200000000010000 0019001080001604 0a00000100000000 0019001080001c02 \
        0050000000000000",
        "set_field:02:00:00:00:00:01->eth_dst,set_field:10.0.0.1->ip_src,set_field:80->tcp_dst",
    ),
    (
        "ffff001800002320 0007010300010604 0000000000000001 ffff001800002320 0007010300010204 \
        0000000000000005",
        "load:1->NXM_NX_REG3[4..7],load:0x5->NXM_NX_REG1[4..7]",
    ),
    (
        "ffff001800002320 0006003000000000 0000040600000206 ffff001800002320 0006002000600000 \
        0001e01000001004",
        "move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],move:NXM_NX_XXREG1[96..127]->NXM_OF_IP_DST[]",
    ),
    (
        "ffff001000002320 000e0002ff000000 ffff001000002320 000efff804000000 ffff001000002320 \
        000e000305000000",
        "resubmit:2,resubmit(,4),resubmit(3,5)",
    ),
    (
        "0019001080004c08 0000000000000005 0019001000014004 c000020100000000",
        "set_field:0x5->tun_id,set_field:192.0.2.1->tun_dst",
    ),
    (
        "ffff002000002320 000a000100320000 0002000300000000 0000000100010004",
        "multipath(symmetric_l4,50,hrw,4,0,NXM_NX_REG0[0..1])",
    ),
    (
        "ffff002800002320 000c000000000000 0000000200020000 0000000000000000 0001000200000000",
        "bundle(eth_src,0,active_backup,ofport,members:1,2)",
    ),
    (
        "ffff002800002320 000d000100000000 000000020002000f 0001000400000000 0001000200000000",
        "bundle_load(eth_src,0,hrw,ofport,NXM_NX_REG0[0..15],members:1,2)",
    ),
    (
        "ffff001800002320 000f000f00010004 ffff000000000000 ffff001000002320 0027000200000064",
        "output:NXM_NX_REG0[0..15],output(port=2,max_len=100)",
    ),
    (
        "ffff001800002320 001b000000010004 0020000000000000 ffff001800002320 001c000000010204 \
        0020000000000000",
        "push:NXM_NX_REG0[],pop:NXM_NX_REG1[]",
    ),
    (
        "ffff002800002320 0025000000000000 0001000800030000 0003000601020000 0004000400000000",
        "controller(id=3,userdata=01.02,pause)",
    ),
    (
        "ffff005800002320 00100000003c8000 0000000000000000 0000010000000000 000c000008020000 \
        0000080200002010 0800000006020000 0030000004060000 0000020600002801 0001000100040000 \
        1010000000020000",
        "learn(table=1,priority=32768,hard_timeout=60,vlan_tci[0..11]=vlan_tci[0..11],eth_type[0..15]=0x800,\
        eth_dst[0..47]=eth_src[0..47],load:0x1->reg0[0..0],output:in_port[0..15])",
    ),
    (
        "ffff003000002320 002d000000008000 0000000000000000 0006010000000000 0000000500030000 \
        0001000400000000",
        "learn(table=1,priority=32768,delete_learned,limit=5,result_dst=reg0[3])",
    ),
    (
        "ffff004800002320 0023000300010004 000f020000000015 ffff002000002320 0024000000120013 \
        0a0000010a000009 0050000000000000 001900100001d604 0000000100000000",
        "ct(commit,force,table=2,zone=reg0[0..15],alg=ftp,nat(dst=10.0.0.1-10.0.0.9:80,random),\
        exec(set_field:0x1->ct_mark))",
    ),
    (
        "ffff002800002320 0023000000000000 0007020000000000 ffff001000002320 0024000000000000 \
        ffff001000002320 002b000000000000",
        "ct(table=2,zone=7,nat),ct_clear",
    ),
    (
        "ffff003000002320 002a000000000000 0000001000000001 0000000000000000 ffff001000002320 \
        0011000000000000 ffff001000002320 0008010200000000",
        "clone(output:1,exit),note:01.02",
    ),
    ("ffff001000002320 0022010300000009", "conjunction(9,2/3)"),
    (
        "ffff001800002320 003105dc00020001 0004000000000000",
        "check_pkt_larger(1500)->NXM_NX_REG0[2]",
    ),
    (
        "ffff001800002320 001d000900000001 0000000000000000 ffff001000002320 0013000100020000",
        "sample(probability=9,collector_set_id=1),fin_timeout(idle_timeout=1,hard_timeout=2)",
    ),
];

fn decoded(fields: &str, actions: &str) -> String {
    let bytes = add(5, fields, actions);
    let request = Decoder::default().request(Message::whole(&bytes), std::time::Instant::now());
    request.unwrap().unwrap().0.to_string()
}

fn parsed(fields: &str, actions: &str) -> String {
    Update::add_flow(Flow::parse(&format!("priority=5,{fields} actions={actions}")).unwrap())
        .to_string()
}

#[test]
fn each_action_reads_as_its_words_do() {
    let differing = Vec::from_iter(
        WORDS
            .map(|(bytes, words)| [decoded("", bytes), parsed("", words)])
            .into_iter()
            .filter(|[a, b]| a != b),
    );
    assert!(differing.is_empty(), "{differing:#?}");
}

#[test]
fn each_condition_reads_as_its_words_do() {
    for (bytes, words) in [
        (
            "80000004 00000003 8000070c 010000000000 010000000000",
            "in_port=3,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00",
        ),
        ("00000002 fffe 80000c02 1005", "in_port=LOCAL,dl_vlan=5"),
        (
            "80000a02 0800 80001401 06 80001c02 0050 ffff5508 4f4e4600 00020012",
            "tcp,tp_dst=80,tcp_flags=+syn-ack",
        ),
        ("80000a02 0806 80002a02 0001 80002e04 0a000001", "arp,arp_op=1,arp_tpa=10.0.0.1"),
        ("0001d308 00000021 00000021 80010208 0000000100000002", "ct_state=+new+trk,reg2=1,reg3=2"),
        ("80005804 00000000 00014804 00000000", ""),
        ("8000fe02 0102", "oxm_8000_127=0x102"),
    ] {
        assert_eq!(decoded(bytes, &output(1)), parsed(words, "output:1"));
    }
}

#[test]
fn what_has_no_words_is_unknown_and_keeps_its_bytes() {
    for action in [
        item(99, "01020304"),
        item(0xffff, "000000070001"),
        extension("00c8"),
        // A flag of `ct` and a property of `controller` that have no name.
        extension("0023 0100 00000000 0000 ff 0000000000"),
        extension("0025 000000000000 00630004"),
        // Bits past the end of a register, and a port that a dump would take for `LOCAL`.
        extension("0007 0787 00010004 0000000000000001"),
        output(0xfffe),
    ] {
        let text = decoded("", &action);
        assert!(
            text.contains("actions=unknown(") && text.contains(&action.replace(' ', "")),
            "{text}"
        );
    }
}
