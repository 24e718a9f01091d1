//! A controller for a ring of switches, each with a prefix of its own.
//!
//! Links fail, and a thread for each failure reroutes around it. Every update is guarded, so the
//! hasty one, which would loop, is refused. Readers check for loops all the while, and see none.
//!
//! ```text
//! cargo run -p deltanet-concurrency --example controller
//! ```

use std::collections::VecDeque;
use std::error::Error;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Barrier, Mutex};
use std::thread;

use deltanet_concurrency::{Guard, Reader, Refusal, Submission, Submitter, Subscription, Verifier};
use deltanet_engine::{Action, Batch, Link, Network, Operation, Rule};
use ipnet::Ipv4Net;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;
type Switch = u8;
type Cable = [Switch; 2];

const SWITCHES: Switch = 12;
const FAILURES: [Cable; 3] = [[0, 1], [4, 5], [8, 9]];
const READERS: usize = 2;

fn main() -> Outcome<()> {
    let verifier = Verifier::start(Network::new())?;
    let (submitter, reader) = (verifier.submitter(), verifier.reader());
    let commit = submitter.submit(shortest_paths(&[]))?.wait()?;
    println!("version {}: installed {} rules", commit.version, commit.report.counts().inserted);

    let subscription = reader.subscribe(16);
    let (ready, done) = (Barrier::new(READERS + 1), AtomicBool::new(false));
    let last = thread::scope(|scope| {
        scope.spawn(|| audit(subscription));
        for _ in 0..READERS {
            scope.spawn(|| check_for_loops(&reader, &ready, &done));
        }
        ready.wait();
        let outcome = bounce_back(&submitter).and_then(|()| handle_failures(&submitter, &reader));
        done.store(true, Ordering::Release);
        let last = verifier.shutdown();
        outcome.map(|()| last)
    })?;

    for [a, b] in FAILURES {
        for link in [Link::new(name(a), name(b)), Link::new(name(b), name(a))] {
            assert!(last.label(&link).packets().is_empty(), "{link} is down but in use");
        }
    }
    println!("version {}: no packet uses a failed link", last.version());
    Ok(())
}

/// The hasty repair: when its link to s1 fails, s0 alone turns s1's packets back.
fn bounce_back(submitter: &Submitter) -> Outcome<()> {
    let hasty = Submission::new(route(0, 1, Action::forward(name(SWITCHES - 1))));
    match submitter.submit(hasty.guard(Guard::loop_free()))?.wait() {
        Err(refusal @ Refusal::Loops(_)) => println!("refused a hasty repair at s0: {refusal}"),
        other => return Err(format!("expected a refusal, got {other:?}").into()),
    }
    Ok(())
}

fn handle_failures(submitter: &Submitter, reader: &Reader) -> Outcome<()> {
    let down = &Mutex::new(Vec::new());
    thread::scope(|scope| {
        let handlers =
            FAILURES.map(|cable| scope.spawn(move || reroute(cable, down, submitter, reader)));
        handlers.into_iter().try_for_each(|handler| handler.join().expect("a handler panicked"))
    })
}

/// Routes around all failures known so far. The condition on the version keeps a slow thread from
/// overwriting the routes of one that knew of more.
fn reroute(
    cable: Cable,
    down: &Mutex<Vec<Cable>>,
    submitter: &Submitter,
    reader: &Reader,
) -> Outcome<()> {
    down.lock().expect("a handler panicked").push(cable);
    loop {
        let seen = reader.snapshot().version();
        let known = down.lock().expect("a handler panicked").clone();
        let update =
            Submission::new(shortest_paths(&known)).guard(Guard::loop_free()).if_version(seen);
        match submitter.submit(update)?.wait() {
            Ok(commit) => {
                println!(
                    "version {}: rerouted around s{} - s{}",
                    commit.version, cable[0], cable[1]
                );
                return Ok(());
            }
            Err(Refusal::Stale { .. }) => {}
            Err(refusal) => return Err(refusal.into()),
        }
    }
}

/// Checks whole snapshots, without ever waiting for the writer.
fn check_for_loops(reader: &Reader, ready: &Barrier, done: &AtomicBool) {
    ready.wait();
    for checks in 1.. {
        assert_eq!(reader.snapshot().loops(), []);
        if done.load(Ordering::Acquire) {
            return println!("a reader checked {checks} snapshots and saw no loop");
        }
    }
}

/// Checks only what each version changed.
fn audit(subscription: Subscription) {
    for update in subscription {
        assert_eq!(update.delta.loops(), []);
        println!(
            "audit of version {}: traffic moved on {} links",
            update.snapshot.version(),
            update.delta.links().len()
        );
    }
}

/// For each destination, a breadth-first tree over the cables that are up.
fn shortest_paths(down: &[Cable]) -> Batch {
    let mut batch = Batch::new();
    for destination in 0..SWITCHES {
        batch.push(&route(destination, destination, Action::local()));
        let (mut reached, mut frontier) = (vec![destination], VecDeque::from([destination]));
        while let Some(near) = frontier.pop_front() {
            for far in neighbours(near) {
                if !reached.contains(&far) && !down.contains(&[near.min(far), near.max(far)]) {
                    batch.push(&route(far, destination, Action::forward(name(near))));
                    reached.push(far);
                    frontier.push_back(far);
                }
            }
        }
    }
    batch
}

/// The two neighbours on the ring, and the switch opposite.
fn neighbours(switch: Switch) -> [Switch; 3] {
    [1, SWITCHES - 1, SWITCHES / 2].map(|step| (switch + step) % SWITCHES)
}

fn route(switch: Switch, destination: Switch, action: Action) -> Operation {
    let prefix = Ipv4Net::new_assert(Ipv4Addr::new(10, destination, 0, 0), 16);
    Operation::Insert(Rule::new(name(switch), prefix.into(), action))
}

fn name(switch: Switch) -> String {
    format!("s{switch}")
}

#[test]
fn the_controller_reroutes_and_has_its_looping_update_refused() -> Outcome<()> {
    main()
}
