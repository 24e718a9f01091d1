//! What messages do to the switches.

use std::time::Duration;

use super::messages::{IN_PORT, Mod, add, apply, item, message, output, to_net};
use super::{Bench, Peer, config};
use crate::wire::kind;

#[test]
fn a_flow_mod_picks_flows_by_each_of_its_fields() {
    let delete = Mod { command: 3, ..Mod::default() };
    for (change, fields, left) in [
        (delete, String::new(), vec![4]),
        (Mod { table: 255, ..delete }, String::new(), vec![]),
        (delete, to_net(0, 23), vec![1, 3, 4]),
        (Mod { command: 4, priority: 16, ..delete }, to_net(0, 16), vec![2, 3, 4]),
        (Mod { command: 4, priority: 17, ..delete }, to_net(0, 16), vec![1, 2, 3, 4]),
        (Mod { cookie: [2, 2], ..delete }, String::new(), vec![1, 4]),
        (Mod { out_port: Some(3), ..delete }, String::new(), vec![1, 2, 4]),
    ] {
        let untouched_by = |change: Mod| {
            let mut bench = Bench::new(1);
            for (cookie, table, third, length) in
                [(1, 0, 0, 16), (2, 0, 1, 24), (3, 0, 2, 24), (4, 1, 1, 24)]
            {
                let add = Mod { table, priority: length, cookie: [cookie, 0], ..Mod::default() };
                assert!(bench.request(
                    0,
                    &add.with(&to_net(third, length.into()), &apply(&output(cookie as u32)))
                ));
            }
            let before = bench.flows();
            assert!(bench.request(0, &change.with(&fields, "")));
            let after = bench.flows();
            assert_eq!(after.len() == 4, change.command < 3 || left.len() == 4);
            let is_kept = |cookie: &u8| {
                before.iter().any(|line| {
                    line.starts_with(&format!("cookie=0x{cookie},")) && after.contains(line)
                })
            };
            Vec::from_iter((1..=4).filter(is_kept))
        };
        assert_eq!(untouched_by(change), left, "{fields}");
        // A modification picks the same flows, but heeds no port.
        let kept = if change.out_port.is_some() { vec![4] } else { left.clone() };
        assert_eq!(untouched_by(Mod { command: change.command - 2, ..change }), kept, "{fields}");
    }
}

#[test]
fn what_expires_or_is_rejected_leaves_the_tables() {
    let (mut bench, add) =
        (Bench::new(1), Mod { timeout: 2, ..Mod::default() }.with("", &apply(&output(1))));
    let expired = message(kind::FLOW_REMOVED, 0, &format!("{}{}", "00".repeat(40), item(1, "")));
    bench.send(0, Peer::Controller, &add).unwrap();
    bench.send(0, Peer::Switch, &expired).unwrap();
    assert_eq!(bench.flows().len(), 1, "that was an earlier flow");
    bench.now += Duration::from_secs(3);
    bench.send(0, Peer::Switch, &expired).unwrap();
    assert_eq!(bench.network.rule_count(), 0);
    // This one passes during a reading, whose answer lacks it.
    bench.send(0, Peer::Controller, &add).unwrap();
    bench.answer(0);
    assert_eq!(bench.flows().len(), 1);
    bench.send(0, Peer::Switch, &message(kind::ERROR, 1, "00050001 040e004000000001")).unwrap();
    bench.send(0, Peer::Controller, &message(kind::BARRIER_REQUEST, 9, "")).unwrap();
    bench.answer(0);
    assert_eq!(
        (bench.network.rule_count(), bench.take(0, Peer::Switch)),
        (0, vec![(kind::BARRIER_REQUEST, 9)])
    );
}

#[test]
fn a_bundle_is_refused_or_raises_a_doubt() {
    for guards in [false, true] {
        let mut bench = Bench::with(&config().guard(guards), 1);
        assert_eq!(bench.request(0, &message(kind::EXPERIMENTER, 2, "4f4e4600000008fd")), !guards);
        assert_eq!(bench.doubts().concat().contains("a bundle cannot be checked"), !guards);
    }
}

#[test]
fn lldp_shows_cables() {
    let (mut bench, frame) =
        (Bench::with(&config(), 2), "0180c200000e020000000001 88cc 02020761 04020731 0000");
    assert!(bench.follower.switches.lacks_cables().is_some());
    let sent = format!("fffffffffffffffd0010000000000000{}{frame}", output(2));
    assert!(bench.request(0, &message(kind::PACKET_OUT, 1, &sent)));
    let seen = format!("{}{}0000{frame}", "00".repeat(16), item(1, "8000000400000003"));
    bench.send(1, Peer::Switch, &message(kind::PACKET_IN, 0, &seen)).unwrap();
    (0..2).for_each(|at| assert!(bench.request(at, &add(0, "", &output(IN_PORT)))));
    assert_eq!(
        bench.network.loops()[0].to_string(),
        "0000000000000000:2 -> 0000000000000001:3 -> 0000000000000000:2"
    );
    assert!(bench.follower.switches.lacks_cables().is_none());
}
