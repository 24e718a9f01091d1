//! No word of a flow or a group is passed over, and what the model prints reads back.

use super::super::model::action::for_each;
use super::super::model::{Action, Bits, Flow, Slot, Switch};
use super::flow::{flow, group};
use super::names::Names;

const FLOWS: [&str; 12] = [
    "cookie=0x1f, duration=3.25s, table=1, n_packets=4, n_bytes=9, idle_timeout=60, send_flow_rem idle_age=3, priority=5,tcp,in_port=1,dl_vlan=5,nw_dst=10.0.0.0/8,tp_dst=80,tcp_flags=+syn-ack actions=output:2",
    "ct_state=+trk+new,ct_mark=0x1,reg0=0x1/0x3,tun_id=0x5,pkt_mark=0x2,ip,nw_ttl=1,nw_frag=no actions=drop",
    "arp,arp_op=1 actions=move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],set_field:2->arp_op,load:0x1->NXM_NX_REG0[0..3],IN_PORT",
    "ip actions=push_vlan:0x8100,set_field:4101->vlan_vid,mod_vlan_vid:6,mod_nw_ttl:4,dec_ttl(1,2),pop_vlan,strip_vlan,set_tunnel:0x4,FLOOD",
    "tcp actions=ct(commit,force,table=2,zone=NXM_NX_REG1[0..15],nat(src=10.0.0.1-10.0.0.3:5-9,persistent,random),exec(set_field:0x1->ct_mark),alg=ftp),ct_clear",
    "actions=controller(reason=no_match,max_len=5,id=3,userdata=01.02),CONTROLLER:65535,output(port=2,max_len=100),enqueue:2:3,output:NXM_NX_REG0[0..15]",
    "actions=sample(probability=1,collector_set_id=2,obs_domain_id=0,egress),fin_timeout(idle_timeout=1),note:01.02,meter:1,set_queue:3,pop_queue,dec_mpls_ttl,set_mpls_ttl(9)",
    "actions=multipath(eth_src,50,hrw,12,0,NXM_NX_REG0[0..3]),bundle_load(eth_src,0,hrw,ofport,NXM_NX_REG0[0..15],members:1,2),check_pkt_larger(100)->NXM_NX_REG0[0]",
    "actions=clone(resubmit(1,2),exit),resubmit(,3),push:NXM_NX_REG0[],pop:NXM_NX_REG1[],clear_actions,write_actions(group:1),write_metadata:0x1/0x1,goto_table:4",
    "ip actions=learn(table=3,idle_timeout=2,priority=5,delete_learned,result_dst=NXM_NX_REG0[1],NXM_OF_VLAN_TCI[0..11],in_port=1,eth_type=0x800,ip_dst=10.0.0.1,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],load:0x1->NXM_NX_REG2[0],output:NXM_OF_IN_PORT[])",
    "ipv6 actions=ct(commit,nat(dst=[3000::1]:80)),ct(table=1,nat)",
    "dl_src=02:00:00:00:00:01 actions=conjunction(7,1/2)",
];

const GROUPS: [&str; 2] = [
    "group_id=1,type=select,selection_method=hash,selection_method_param=3,fields(eth_dst=ff:00:00:00:00:00,ip_src),bucket=bucket_id:0,weight:5,actions=output:2",
    "group_id=2,type=ff,bucket=watch_port:1,watch_group:1,actions=set_field:0x1->reg0,output:1,bucket=watch_port:2,actions=output:2",
];

/// With its ports listed, so that no word can be the name of one.
fn names() -> Names {
    let mut switch = Switch::default();
    switch.knows_ports = true;
    Names::new(switch, None)
}

fn count_unknowns(actions: &[Action]) -> usize {
    let is_other = |bits: &Bits| usize::from(bits.slot == Slot::Other);
    let mut count = 0;
    for_each(actions, &mut |action| {
        count += match action {
            Action::Unknown(_) => 100,
            Action::Forget(_) => 1,
            Action::Push(bits) | Action::OutputFrom(bits) => is_other(bits),
            Action::Track(track) => track.zone_from.iter().map(is_other).sum(),
            Action::Learn(learn) => count_unknowns(&learn.actions),
            _ => 0,
        }
    });
    count
}

/// How much of a line is unknown. `None` if it is refused, or names a table, which any word may.
fn unknowns(line: &str) -> Option<usize> {
    let mut names = names();
    let count = if line.starts_with("group_id=") {
        group(line, &mut names).ok()?.1.buckets.iter().map(|own| count_unknowns(&own.actions)).sum()
    } else {
        let Flow { matched, actions, .. } = flow(line, &mut names).ok()?;
        matched.others.len() + count_unknowns(&actions)
    };
    names.switch.table_names.is_empty().then_some(count)
}

#[test]
fn an_unknown_word_is_noticed_at_each_place_of_a_flow_or_a_group() {
    let (mut followed, mut refused) = (0, 0);
    for line in FLOWS.into_iter().chain(GROUPS) {
        let known = unknowns(line).filter(|&count| count < 100).unwrap_or_else(|| panic!("{line}"));
        let is_sign = |byte: Option<&u8>| {
            byte.is_none_or(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_')
        };
        let bytes = line.as_bytes();
        for at in (0..=line.len())
            .filter(|&at| at == 0 || is_sign(bytes.get(at)) || is_sign(bytes.get(at - 1)))
        {
            for word in ["zzz", ",zzz", "zzz,", " zzz ", ",zzz=1,", ":zzz", "=zzz", "(zzz)"] {
                let changed = format!("{}{word}{}", &line[..at], &line[at..]);
                match unknowns(&changed) {
                    None => refused += 1,
                    Some(count) if count > known => followed += 1,
                    Some(_) => panic!("{word} is passed over in {changed}"),
                }
            }
        }
    }
    assert!(followed > refused, "{followed} followed, {refused} refused");
}

#[test]
fn a_printed_flow_reads_back_the_same() {
    for line in FLOWS {
        let first = flow(line, &mut names()).unwrap();
        let second = flow(&first.to_string(), &mut names()).unwrap();
        assert_eq!((first.matched, first.actions), (second.matched, second.actions), "{line}");
    }
}
