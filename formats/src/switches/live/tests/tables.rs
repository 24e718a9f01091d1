use std::collections::BTreeSet;

use super::super::{Actions, Field, Flow, Match, Selection, Switches, Update};
use super::{connect, matched};

/// The cookies of the flows that are left after `update`, and of those that still do something.
fn cookies_after(update: &Update) -> [Vec<u64>; 2] {
    let (mut switches, mut judge) = connect(Switches::new(), 1);
    let flows = [
        "priority=16,ip,nw_dst=10.0.0.0/16 actions=output:1",
        "priority=24,ip,nw_dst=10.0.1.0/24 actions=meter:7,output:2",
        "priority=24,ip,nw_dst=10.0.2.0/24 actions=output:3",
        "table=1,priority=24,ip,nw_dst=10.0.1.0/24 actions=group:5",
    ];
    let add = |(line, cookie)| Update::add_flow(Flow::parse(line).unwrap().cookie(cookie));
    for update in flows.into_iter().zip(1..).map(add).chain([update.clone()]) {
        assert!(switches.request(0, &update, &mut judge).unwrap());
    }
    [false, true].map(|must_act| {
        let flows =
            switches.by_id[&0].switch.flows().filter(|flow| !(must_act && flow.actions.is_empty()));
        Vec::from_iter(flows.map(|flow| flow.cookie).collect::<BTreeSet<_>>())
    })
}

#[test]
fn modify_and_delete_follow_openflows_rules() {
    let within = |conditions: &str| Selection::new(Some(0), matched(conditions));
    for (flows, left) in [
        (within(""), vec![4]),
        (Selection::new(None, Match::default()), vec![]),
        (within("ip,nw_dst=10.0.0.0/16"), vec![4]),
        (within("ip,nw_dst=10.0.0.0/23"), vec![1, 3, 4]),
        (within("ip,nw_dst=10.0.0.0/16").strict(16), vec![2, 3, 4]),
        (within("ip,nw_dst=10.0.0.0/16").strict(17), vec![1, 2, 3, 4]),
        (within("").cookie(2, 2), vec![1, 4]),
        (within("").out_port(3), vec![1, 2, 4]),
        (Selection::new(None, Match::default()).out_group(5), vec![1, 2, 3]),
    ] {
        let modify = Update::modify_flows(flows.clone(), Actions::parse(0, "drop").unwrap());
        assert_eq!(cookies_after(&Update::delete_flows(flows))[0], left, "{modify}");
        assert_eq!(cookies_after(&modify), [vec![1, 2, 3, 4], left], "{modify}");
    }
}

#[test]
fn flows_go_with_their_group_or_their_meter() {
    assert_eq!(cookies_after(&Update::delete_groups(Some(5)))[0], [1, 2, 3]);
    assert_eq!(cookies_after(&Update::delete_meters(Some(7)))[0], [1, 3, 4]);
    assert_eq!(cookies_after(&Update::delete_meters(Some(8)))[0], [1, 2, 3, 4]);
}

#[test]
fn what_no_switch_could_hold_is_an_error() {
    let (mut conditions, field) = (Match::default(), Field::named("nw_dst"));
    assert!(conditions.add(&field, &[10, 0], None).unwrap_err().message().contains("2 bytes"));
    conditions.add(&field, &[10, 0, 0, 1], None).unwrap();
    assert!(conditions.add(&field, &[10, 0, 0, 2], None).unwrap_err().message().contains("twice"));
    assert!(
        Actions::parse(0, "output:eth0").is_err() && Actions::parse(0, "goto_table:acl").is_err()
    );
    let (mut switches, mut judge) = connect(Switches::new(), 1);
    assert!(switches.request(1, &Update::delete_port(1), &mut judge).is_err());
}
