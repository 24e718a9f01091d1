//! Four producers and eight readers, against a sequential replay into a plain map.
//!
//! Receipts give a submission's version but not its place within it. So producers write at the same
//! nodes and prefixes but each with a priority of its own: then any order within a version that
//! keeps each producer's order gives the same rules.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use deltanet_concurrency::{
    Config, Guard, Reader, Refusal, Snapshot, Submission, Submitter, Version,
};
use deltanet_engine::{Action, Batch, Check, Network, Node, Operation, Priority, Rule};
use ipnet::{IpNet, Ipv4Net};

use crate::fixtures::start;

const PRODUCERS: u32 = 4;
const READERS: usize = 8;
const SUBMISSIONS: usize = 400;

type Committed = (Version, Batch);

fn random_operation(rng: &mut fastrand::Rng, producer: u32) -> Operation {
    let prefix =
        Ipv4Net::new(Ipv4Addr::new(10, rng.u8(..64), 0, 0), [8, 12, 16, 16, 16][rng.usize(..5)])
            .unwrap();
    let (from, step) = (rng.u8(..6), [1, 1, 2, 5][rng.usize(..4)]);
    let action = if from == 5 {
        Action::local()
    } else {
        Action::forward(format!("n{}", (from + step) % 6))
    };
    let rule =
        Rule::new(format!("n{from}"), prefix.into(), action).with_priority(Priority(producer));
    if rng.u8(..5) < 3 { Operation::Insert(rule) } else { Operation::Remove(rule) }
}

/// Returns what was committed, in order, and how many submissions were refused.
fn produce(submitter: &Submitter, reader: &Reader, producer: u32) -> (Vec<Committed>, usize) {
    let mut rng = fastrand::Rng::with_seed(producer.into());
    let (mut committed, mut refused, mut in_flight) = (Vec::new(), 0, Vec::new());
    for remaining in (0..SUBMISSIONS).rev() {
        let batch: Batch =
            (0..rng.usize(1..8)).map(|_| random_operation(&mut rng, producer)).collect();
        let submission = match rng.u8(..8) {
            0 => Submission::new(batch.clone()).guard(Guard::custom(|_| Err("never".into()))),
            1 | 2 => Submission::new(batch.clone()).guard(Guard::loop_free()),
            3 => Submission::new(batch.clone()).if_version(reader.snapshot().version()),
            _ => Submission::new(batch.clone()),
        };
        in_flight.push((submitter.submit(submission).unwrap(), batch));
        if remaining > 0 && rng.u8(..4) > 0 {
            continue;
        }
        for (receipt, batch) in in_flight.drain(..) {
            match receipt.wait() {
                Ok(commit) => {
                    assert!(reader.snapshot().version() >= commit.version);
                    committed.push((commit.version, batch));
                }
                Err(Refusal::Custom(_) | Refusal::Loops(_) | Refusal::Stale { .. }) => refused += 1,
                Err(other) => panic!("{other}"),
            }
        }
    }
    (committed, refused)
}

/// Keeps each different snapshot that it sees.
fn poll(reader: &Reader, done: &AtomicBool) -> Vec<Snapshot> {
    let mut seen = vec![reader.snapshot()];
    while !done.load(Ordering::Acquire) {
        let (last, snapshot) = (&seen[seen.len() - 1], reader.snapshot());
        assert!(snapshot.version() >= last.version());
        if !std::ptr::eq(snapshot.network(), last.network()) {
            seen.push(snapshot);
        }
        thread::yield_now();
    }
    seen
}

#[derive(Default)]
struct Replay {
    rules: HashMap<(Node, IpNet, Priority), Rule>,
    network: Network,
}

impl Replay {
    fn apply(&mut self, operation: &Operation) {
        let rule = operation.rule();
        let key = (rule.node().clone(), rule.prefix(), rule.priority());
        if !operation.is_removal() {
            self.rules.insert(key, rule.clone());
        } else if self.rules.get(&key) == Some(rule) {
            self.rules.remove(&key);
        }
        self.network.apply(operation, Check::Skip);
    }

    fn assert_equals(&self, snapshot: &Snapshot) {
        let rules: HashSet<Rule> = snapshot.rules().collect();
        assert_eq!(rules, self.rules.values().cloned().collect(), "{snapshot:?}");
        assert_eq!(snapshot.loops(), self.network.loops(), "{snapshot:?}");
    }
}

#[test]
fn every_snapshot_seen_equals_a_sequential_replay_up_to_its_version() {
    let verifier = start(Config::default().queue_capacity(8).version_operations(24));
    let (submitter, reader, done) =
        (&verifier.submitter(), &verifier.reader(), &AtomicBool::new(false));
    let (produced, mut seen): (Vec<_>, Vec<Snapshot>) = thread::scope(|scope| {
        let follow = |index| {
            let subscription = (index % 4 == 0).then(|| reader.subscribe(2));
            scope.spawn(move || match subscription {
                Some(subscription) => subscription.map(|update| update.snapshot).collect(),
                None => poll(reader, done),
            })
        };
        let readers: Vec<_> = (0..READERS).map(follow).collect();
        let producers: Vec<_> =
            (0..PRODUCERS).map(|id| scope.spawn(move || produce(submitter, reader, id))).collect();
        let produced: Vec<_> = producers.into_iter().map(|producer| producer.join()).collect();
        verifier.shutdown();
        done.store(true, Ordering::Release);
        let seen = readers.into_iter().flat_map(|reader| reader.join().unwrap()).collect();
        (produced.into_iter().map(Result::unwrap).collect(), seen)
    });

    let mut history: BTreeMap<Version, Vec<Batch>> = BTreeMap::new();
    for (committed, refused) in produced {
        assert!(refused > 0 && committed.is_sorted_by_key(|(version, _)| *version));
        committed
            .into_iter()
            .for_each(|(version, batch)| history.entry(version).or_default().push(batch));
    }
    assert!(history.keys().map(|version| version.0).eq(1..=reader.snapshot().version().0));

    // Readers that saw the very same network need it compared only once.
    seen.sort_by_key(Snapshot::version);
    seen.dedup_by(|a, b| std::ptr::eq(a.network(), b.network()));
    assert_eq!(seen.last().map(Snapshot::version), history.keys().last().copied());
    let mut replay = Replay::default();
    for snapshot in &seen {
        while let Some(entry) =
            history.first_entry().filter(|entry| *entry.key() <= snapshot.version())
        {
            entry
                .remove()
                .iter()
                .flat_map(Batch::iter)
                .for_each(|operation| replay.apply(&operation));
        }
        replay.assert_equals(snapshot);
    }
}
