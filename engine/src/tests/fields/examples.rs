//! Small networks whose answers can be read off.

use super::cases::{matching, parse};
use crate::tests::cases::TINY;
use crate::*;

/// Enough host routes lie between 10.0.0.0 and 203.0.113.0 to put the two in different slices.
fn network(lines: &[&str]) -> Network {
    let mut network = Network::tuned(&TINY);
    (0..20).for_each(|n| _ = network.insert(parse(&format!("100.0.0.{n}/32,x,@local,0"))));
    lines.iter().for_each(|line| assert_eq!(network.insert(parse(line)).loops, [], "{line}"));
    network
}

#[test]
fn a_rewrite_closes_a_loop_through_another_slice() {
    let rules = [
        "203.0.113.5/32,lb,web,1,dport=443,dst=10.0.0.9",
        "10.0.0.9/32,web,edge,1,,dst=203.0.113.5",
        "203.0.113.0/24,edge,lb,1",
    ];
    for last in 0..3 {
        let mut network = network(&[rules[(last + 1) % 3], rules[(last + 2) % 3]]);
        assert!(network.plane.v4.len() > 2);
        let found = network.insert(parse(rules[last])).loops.remove(0);
        assert_eq!(found.packets.to_string(), "10.0.0.9/32, 203.0.113.5/32 (packets to port 443)");
        assert_eq!((&found.rules[0], found.example.get(Field::Dport)), (&parse(rules[last]), 443));
    }
}

#[test]
fn a_hairpin_is_no_loop() {
    let network = network(&[
        "203.0.113.5/32,r,lb,1",
        "203.0.113.5/32,lb,r,1,,dst=10.0.0.9",
        "10.0.0.0/8,r,@local,1",
    ]);
    assert_eq!(network.loops(), []);
    let trace = network.trace(&["r".into()], "203.0.113.5".parse().unwrap()).unwrap();
    let steps =
        trace.steps.iter().map(|step| format!("{} {} {}", step.node, step.packets, step.fate));
    assert_eq!(
        Vec::from_iter(steps),
        ["r 203.0.113.5/32 delivered", "lb 203.0.113.5/32 delivered", "r 10.0.0.9/32 delivered"]
    );
}

#[test]
fn removing_an_acl_entry_opens_a_loop() {
    let deny = "0.0.0.0/0,fw,@drop,9,proto=tcp";
    let mut network = network(&[deny, "0.0.0.0/0,fw,r,5,proto=tcp dport=22", "10.0.0.0/8,r,fw,1"]);
    assert_eq!(network.query().shadowed()[0].hidden_by, [parse(deny)]);
    let opened = network.remove(parse(deny)).loops;
    assert_eq!(opened[0].packets, matching("dst=10.0.0.0/8 proto=tcp dport=22"));
}

#[test]
fn an_acl_change_looks_only_where_there_is_a_cycle_and_churn_leaves_nothing_behind() {
    let mut network = network(&["0.0.0.0/0,fw,x,5,proto=tcp", "10.0.0.0/8,x,fw,9,proto=udp"]);
    for n in 0..2000u32 {
        let entry = parse(&format!(
            "{}/32,fw,x,7,proto=tcp sport={n}",
            std::net::Ipv4Addr::from(n * 1_000_003)
        ));
        let wide = parse(&format!("0.0.0.0/0,fw,@drop,8,dport={n}"));
        [&entry, &wide]
            .into_iter()
            .for_each(|rule| assert!(!network.insert(rule.clone()).introduces_loop));
        [entry, wide].into_iter().for_each(|rule| assert!(!network.remove(rule).introduces_loop));
    }
    let fields = network.plane.fields().unwrap();
    assert_eq!((fields.len(), fields.outline.covered.range_count()), (2, 1));
    assert!(fields.outline.maybe_cyclic.contains("10.0.0.1".parse().unwrap()));
    assert!(!fields.outline.maybe_cyclic.contains("100.0.0.7".parse().unwrap()));
}

#[test]
fn rules_past_the_limit_get_an_error_and_change_nothing() {
    let mut network = network(&["0.0.0.0/0,a,b,1"]);
    // Each entry ties a bit of the mark to one of the source, so a diagram has to tell all marks apart.
    let entry = |bit: u32| {
        let (mark, src) = (1u32 << bit, std::net::Ipv4Addr::from(1u32 << bit));
        Operation::Insert(parse(&format!("0.0.0.0/0,b,@drop,9,mark={mark}/{mark} src={src}/{src}")))
    };
    let batch: Batch =
        (0..32).map(entry).chain([Operation::Insert(parse("0.0.0.0/0,b,a,1"))]).collect();
    let rules: Vec<Rule> = network.rules().collect();
    assert_eq!(network.try_apply_batch(&batch, Check::Detect), Err(TooComplex));
    assert_eq!((Vec::from_iter(network.rules()), network.loops()), (rules, Vec::new()));
    network.apply_batch(&batch, Check::Skip);
    assert_eq!(TooComplex::catch(|| network.loops()), Err(TooComplex));
}
