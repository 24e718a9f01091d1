//! The version that the peers end up with.

use std::time::Duration;

use super::messages::hex;
use super::{Bench, Peer, config};

const ONLY_10: &str = "01000008 00000001";
const UP_TO_13: &str = "04000008 00000001";
const UP_TO_15: &str = "06000008 00000001";
const ONLY_13: &str = "04000010 00000001 00010008 00000010";
const ONLY_15: &str = "06000010 00000001 00010008 00000040";
const BOTH: &str = "06000010 00000001 00010008 00000050";

fn opened(guards: bool) -> Bench {
    let mut bench = Bench::with(&config().guard(guards), 0);
    bench.open();
    bench
}

#[test]
fn peers_that_both_offer_1_3_are_shown_nothing_later() {
    for (hellos, shown) in [
        ([UP_TO_15, UP_TO_15], [UP_TO_13, UP_TO_13]),
        ([BOTH, UP_TO_15], [ONLY_13, UP_TO_13]),
        ([BOTH, BOTH], [ONLY_13, ONLY_13]),
        ([BOTH, ONLY_13], [BOTH, ONLY_13]),
        ([UP_TO_13, UP_TO_15], [UP_TO_13, UP_TO_15]),
    ] {
        let mut bench = opened(true);
        bench.send(0, Peer::Switch, &hex(hellos[0])).unwrap();
        bench.send(0, Peer::Controller, &hex(hellos[1])).unwrap();
        assert_eq!(*bench.sessions[0].output(Peer::Controller), hex(shown[0]));
        assert!(bench.sessions[0].output(Peer::Switch).starts_with(&hex(shown[1])));
        bench.answer(0);
        assert!(bench.follower.switches.name(0).is_some() && bench.doubts().is_empty());
    }
}

#[test]
fn a_peer_that_waits_for_the_others_hello_gets_it() {
    let mut bench = opened(true);
    bench.send(0, Peer::Switch, &hex(UP_TO_15)).unwrap();
    bench.now = bench.sessions[0].deadline().unwrap();
    bench.send(0, Peer::Switch, &[]).unwrap();
    assert_eq!(*bench.sessions[0].output(Peer::Controller), hex(UP_TO_13));
    assert!(bench.sessions[0].deadline().unwrap() > bench.now + Duration::from_secs(10));
    bench.send(0, Peer::Controller, &hex(UP_TO_15)).unwrap();
    bench.answer(0);
}

#[test]
fn another_version_is_cut_off_or_raises_a_doubt() {
    for (hellos, agreed) in
        [([ONLY_10, UP_TO_15], "OpenFlow 1.0"), ([BOTH, ONLY_15], "OpenFlow 1.5")]
    {
        for guards in [false, true] {
            let mut bench = opened(guards);
            bench.send(0, Peer::Switch, &hex(hellos[0])).unwrap();
            let result = bench.send(0, Peer::Controller, &hex(hellos[1]));
            let said = if guards { result.unwrap_err() } else { bench.doubts().concat() };
            assert!(said.contains(agreed), "{said}");
            assert!(guards || *bench.sessions[0].output(Peer::Controller) == hex(hellos[0]));
        }
    }
}
