use std::collections::BTreeSet;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::super::{Actions, Flow, PortFlag, Selection, Switches, Update};
use super::{connect, matched};

fn random_action(table: u8, below: &mut dyn FnMut(u32) -> u32) -> String {
    match below(11) {
        0 => format!("group:{}", below(2)),
        1 => format!("set_field:02:00:00:00:00:0{}->eth_dst", below(2)),
        2 => format!("resubmit(,{})", table + 1),
        3 => format!("load:{}->reg0[]", below(2)),
        4 => format!("ct(commit,table={},nat(dst=10.0.1.1))", table + 1),
        5 => "move:eth_src[]->eth_dst[]".into(),
        6 => "FLOOD".into(),
        _ => format!("output:{}", 1 + below(4)),
    }
}

/// Among few fields and ports.
fn random_update(rng: &mut TestRng) -> Update {
    let mut below = |bound: u32| rng.next_u32() % bound;
    let (table, priority, port) = (below(3) as u8, below(4) as u16, 1 + below(3));
    let conditions = [
        String::new(),
        format!("ip,nw_dst=10.0.{}.0/24", below(2)),
        "ip,nw_dst=10.0.0.0/16".into(),
        "ipv6".into(),
        "arp".into(),
        "dl_dst=02:00:00:00:00:01".into(),
        format!("in_port={port}"),
        "reg0=1".into(),
    ];
    let conditions = matched(&conditions[below(8) as usize]);
    let list = [(); 2].map(|()| random_action(table, &mut below)).join(",");
    let text = match below(5) {
        0 | 1 => list,
        2 | 3 => format!("write_actions({list}),goto_table:{}", table + 1),
        _ => format!("conjunction(1,{}/2)", 1 + below(2)),
    };
    let actions = Actions::parse(table, &text).unwrap();
    let flows = Selection::new(Some(table), conditions.clone());
    let flows = if below(2) == 0 { flows } else { flows.strict(priority) };
    let bucket = |port: u32| format!("bucket=weight:1,watch_port:{port},actions=output:{port}");
    let kind = ["all", "select", "indirect", "ff"][below(4) as usize];
    let group = format!("group_id={},type={kind},{},{}", below(2), bucket(port), bucket(2));
    match below(24) {
        0 => Update::delete_port(port),
        1 | 2 => Update::set_port(port, "p", &[PortFlag::LinkDown][..below(2) as usize]),
        3 => Update::delete_groups(Some(below(2))),
        4..7 => Update::set_group(&group, Some(below(2) == 0)).unwrap(),
        7..10 => Update::modify_flows(flows, actions),
        10..13 => Update::delete_flows(flows),
        _ => Update::add_flow(Flow::new(table, priority, conditions, actions)),
    }
}

#[test]
fn changes_and_refusals_add_up_to_a_fresh_lowering() {
    let lines = |switches: &Switches| {
        switches.by_id[&0].switch.to_string().lines().map(str::to_owned).collect::<BTreeSet<_>>()
    };
    for seed in 0..30 {
        let (mut switches, mut judge) = connect(Switches::new(), 1);
        let mut rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
        for step in 0..60 {
            judge.refuses = step % 4 == 3;
            let before = lines(&switches);
            let stands = switches.request(0, &random_update(&mut rng), &mut judge).unwrap();
            assert!(stands != judge.refuses && (stands || before == lines(&switches)));
            let live = &switches.by_id[&0];
            let fresh = live.lowering.afresh(&live.switch, &switches.shape);
            let expected: BTreeSet<_> = fresh
                .changes()
                .into_iter()
                .flat_map(|(_, rules)| rules)
                .chain(switches.any_values.rules())
                .collect();
            let rules: BTreeSet<_> = judge.network.rules().collect();
            let differing = Vec::from_iter(rules.symmetric_difference(&expected).take(6));
            assert!(
                differing.is_empty(),
                "seed {seed}, step {step}: {differing:#?}\n{}",
                live.switch
            );
        }
    }
}
