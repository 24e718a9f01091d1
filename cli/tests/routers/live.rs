//! What `watch` makes of announcements.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use deltanet_engine::Check;

use crate::kernel::{random_route, star};
use crate::lab::{Follower, Lab};
use crate::program::{Dice, eventually, next_hops, seeds};

#[test]
#[ignore = "needs root and iproute2"]
fn announcements_add_up_to_a_fresh_capture() {
    for seed in seeds(3) {
        let (lab, mut dice) = (star(), Dice(seed));
        let (mut follower, mut added) = (Follower::new(&lab), Vec::new());
        for round in 0..300 {
            let route = random_route(&mut dice, round % 2 == 0);
            let command = match dice.below(20) {
                0..6 if !added.is_empty() => {
                    format!("route delete {}", added.swap_remove(dice.below(added.len())))
                }
                6 => format!("nexthop replace id 41 via 10.0.0.{} dev to-b", dice.pick(&[2, 9])),
                _ => {
                    format!("route {} {route}", dice.pick(&["add", "append", "prepend", "replace"]))
                }
            };
            println!("seed {seed}: {command}");
            added.extend(
                (lab.try_ip("a", &command).is_ok() && command.ends_with(&route)).then_some(route),
            );
            follower.catch_up();
            if round % 30 == 29 {
                follower.await_import(&lab);
            }
        }
    }
}

/// How many changes of `follower` leave a loop, until it has no more.
fn looping_states(follower: &mut Follower, timeout: Duration) -> usize {
    let changes = std::iter::from_fn(|| follower.source.next_change(timeout).unwrap());
    let network = &mut follower.network;
    changes
        .filter(|change| {
            (network.apply_batch(&change.batch, Check::Skip), network.loops().len()).1 > 0
        })
        .count()
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_short_loop_is_seen_and_routers_that_take_turns_make_none() {
    let mut lab = Lab::new(&["a", "b"]);
    lab.cable("a", "b", 0);
    let route = |router: &str, verb: &str| {
        lab.ip(
            router,
            &format!("route {verb} 20.0.0.0/8 via 10.0.0.{}", if router == "a" { 2 } else { 1 }),
        )
    };
    let mut follower = Follower::new(&lab);
    follower.await_import(&lab);
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for router in ["a", "b"].repeat(100) {
                ["add", "delete"].into_iter().for_each(|verb| _ = route(router, verb));
            }
            is_done.store(true, Ordering::Relaxed);
        });
        // A reader that falls behind finds both routers' announcements waiting.
        for pause in (0..7).cycle().take_while(|_| !is_done.load(Ordering::Relaxed)) {
            thread::sleep(Duration::from_millis(pause));
            assert_eq!(looping_states(&mut follower, Duration::ZERO), 0);
        }
    });
    route("a", "add");
    follower.await_import(&lab);
    // Past the reading that confirms the last change of a link, which would take the two changes as one.
    assert_eq!(looping_states(&mut follower, Duration::from_millis(600)), 0);
    ["add", "delete"].into_iter().for_each(|verb| _ = route("b", verb));
    assert_eq!(
        (looping_states(&mut follower, Duration::ZERO), follower.network.loops().len()),
        (1, 0)
    );
}

#[test]
#[ignore = "needs root and iproute2"]
fn forwarding_that_is_switched_off_is_a_state() {
    let mut lab = Lab::new(&["a", "b"]);
    lab.cable("a", "b", 0);
    lab.ip("a", "route add 20.0.0.0/8 via 10.0.0.2");
    lab.ip("b", "route add 20.0.0.0/8 via 10.0.0.1");
    let mut follower = Follower::new(&lab);
    follower.await_import(&lab);
    assert_eq!(follower.network.loops().len(), 1);
    lab.set("b", "ipv4/ip_forward", 0);
    eventually(|| {
        follower.catch_up();
        follower.network.loops().first().map_or(Ok(()), |found| Err(found.to_string()))
    });
    assert!(follower.notices.contains(&"namespace b: IPv4 forwarding was switched off".into()));
    assert_eq!(
        next_hops(&follower.network, "b:to-a", "20.0.0.1".parse().unwrap()),
        ["@drop".into()].into()
    );
}
