//! What waits for a verification, and what does not.

use std::time::Duration;

use super::messages::{add, item, listing, message, output, to_net};
use super::{Bench, Peer, config};
use crate::wire::kind::*;

#[test]
fn only_what_follows_a_guarded_change_waits_for_it() {
    let mut bench = Bench::new(2);
    let others =
        [message(BARRIER_REQUEST, 2, ""), message(ECHO_REQUEST, 3, ""), message(ECHO_REPLY, 4, "")];
    bench
        .receive(0, Peer::Controller, &[add(1, "", &output(1)), others.concat()].concat())
        .unwrap();
    bench.receive(1, Peer::Controller, &others[0]).unwrap();
    let packet_in = message(PACKET_IN, 5, &format!("{}{}", "00".repeat(16), item(1, "")));
    bench.receive(0, Peer::Switch, &[packet_in, message(ECHO_REQUEST, 6, "")].concat()).unwrap();
    assert_eq!(bench.take(0, Peer::Switch), [(ECHO_REQUEST, 3), (ECHO_REPLY, 4)]);
    assert_eq!(bench.take(1, Peer::Switch), [(BARRIER_REQUEST, 2)]);
    assert_eq!(bench.take(0, Peer::Controller), [(PACKET_IN, 5), (ECHO_REQUEST, 6)]);
    bench.verify().unwrap();
    assert_eq!(bench.take(0, Peer::Switch), [(FLOW_MOD, 1), (BARRIER_REQUEST, 2)]);
}

#[test]
fn without_a_guard_a_change_does_not_wait() {
    let mut bench = Bench::with(&config(), 1);
    bench.receive(0, Peer::Controller, &add(1, "", &output(1))).unwrap();
    assert_eq!((bench.take(0, Peer::Switch), bench.flows().len()), (vec![(FLOW_MOD, 1)], 0));
    bench.verify().unwrap();
    assert_eq!(bench.flows().len(), 1);
}

#[test]
fn a_reading_keeps_its_place_among_changes_that_wait() {
    let mut bench = Bench::new(1);
    bench.receive(0, Peer::Controller, &add(1, &to_net(1, 24), &output(1))).unwrap();
    bench.now += Duration::from_secs(11);
    bench.receive(0, Peer::Controller, &add(1, &to_net(2, 24), &output(1))).unwrap();
    bench.verify().unwrap();
    assert_eq!(bench.sessions[0].output(Peer::Switch)[1], FLOW_MOD);
    // The switch lacks the first although it was asked after that, so someone has deleted it.
    bench.answer(0);
    assert!(matches!(&bench.flows()[..], [flow] if flow.contains("10.0.2.0/24")));
}

#[test]
fn the_proxy_replies_to_an_echo_while_it_has_no_room_for_the_controllers_reply() {
    let (mut bench, flow) = (Bench::new(1), add(1, "", &output(1)));
    bench.receive(0, Peer::Switch, &message(ECHO_REQUEST, 6, "")).unwrap();
    assert_eq!(bench.take(0, Peer::Switch), []);
    while bench.sessions[0].input(Peer::Controller).is_some_and(|input| input.is_empty()) {
        bench.receive(0, Peer::Controller, &flow).unwrap();
    }
    bench.receive(0, Peer::Controller, &message(ECHO_REPLY, 6, "")).unwrap();
    assert_eq!(bench.take(0, Peer::Switch), [(ECHO_REPLY, 6)]);
    assert_eq!(bench.take(0, Peer::Controller), [(ECHO_REQUEST, 6)]);
    bench.verify().unwrap();
    bench.take(0, Peer::Switch);
    bench.send(0, Peer::Controller, &[]).unwrap();
    assert_eq!(bench.take(0, Peer::Switch), [(FLOW_MOD, 1)], "a second reply");
    assert!(bench.sessions[0].input(Peer::Controller).unwrap().is_empty());
}

#[test]
fn a_refusal_stands_between_the_replies_to_the_barriers_around_it() {
    let (mut bench, bundle) = (Bench::new(1), message(EXPERIMENTER, 2, "4f4e4600000008fd"));
    let [first, second] = [1, 3].map(|xid| message(BARRIER_REQUEST, xid, ""));
    bench.send(0, Peer::Controller, &[first, bundle, second].concat()).unwrap();
    assert_eq!(bench.take(0, Peer::Controller), []);
    bench
        .send(0, Peer::Switch, &[1, 3].map(|xid| message(BARRIER_REPLY, xid, "")).concat())
        .unwrap();
    assert_eq!(
        bench.take(0, Peer::Controller),
        [(BARRIER_REPLY, 1), (ERROR, 2), (BARRIER_REPLY, 3)]
    );
}

#[test]
fn a_peer_that_does_not_read_stops_the_other() {
    let (mut bench, echo) = (Bench::new(1), message(ECHO_REQUEST, 0, &"00".repeat(30_000)));
    let has_room = |_: &u32| {
        bench.sessions[0].input(Peer::Switch).is_some()
            && bench.send(0, Peer::Switch, &echo).is_ok()
    };
    let sent = (0..100).take_while(has_room).count();
    assert!((30..45).contains(&sent), "{sent}");
}

#[test]
fn a_slow_verification_does_not_put_off_later_readings() {
    let mut bench = Bench::new(1);
    bench.now += Duration::from_secs(11);
    bench.send(0, Peer::Switch, &[]).unwrap();
    let (_, xid) = bench.take(0, Peer::Switch)[0];
    bench.receive(0, Peer::Switch, &listing(xid, 0)).unwrap();
    bench.now += Duration::from_secs(100);
    bench.verify().unwrap();
    assert_eq!(bench.sessions[0].deadline(), Some(bench.now + Duration::from_secs(10)));
}
