use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::thread;

use crossbeam::channel::{Sender, bounded, unbounded};
use deltanet_concurrency::{Config, Guard, Submission, Verifier, Version, WaitError};
use deltanet_engine::{Action, IpNet, Operation, Rule};

use crate::fixtures::{hold, host_routes, routes, start};

/// The name of the thread that judges a submission, and the size of its pool.
fn workplace(verifier: &Verifier) -> (String, usize) {
    let (sender, receiver) = bounded(1);
    let guard = Guard::custom(move |_| {
        Ok(sender.send((
            thread::current().name().unwrap_or_default().to_owned(),
            rayon::current_num_threads(),
        ))?)
    });
    _ = verifier.submitter().submit(Submission::new(routes(&[("a", "z")])).guard(guard)).unwrap();
    receiver.recv().unwrap()
}

#[test]
fn the_writer_commits_while_queries_hold_every_worker_of_the_global_pool() {
    let (occupied, is_occupied) = unbounded();
    let (release, released) = bounded::<()>(0);
    rayon::spawn_broadcast(move |_| {
        occupied.send(()).unwrap();
        released.recv().unwrap_err();
    });
    is_occupied.iter().take(rayon::current_num_threads()).for_each(drop);

    let verifier = start(Config::default().threads(2));
    let submission = Submission::new(host_routes("a", 50_000)).guard(Guard::loop_free());
    _ = verifier.submitter().submit(submission).unwrap();
    let default_route = Rule::new("b", IpNet::default(), Action::forward("a"));
    _ = verifier.submitter().submit(Operation::Insert(default_route)).unwrap();
    assert_eq!(verifier.shutdown().rule_count(), 50_001);
    drop(release);
}

#[test]
fn the_writer_has_a_pool_of_the_size_asked_for() {
    assert_eq!(workplace(&start(Config::default().threads(3))).1, 3);
}

#[test]
fn a_supplied_pool_does_the_work_and_is_free_in_between() {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(1).thread_name(|_| "ours".to_owned());
    let pool = Arc::new(builder.build().unwrap());
    let verifier = start(Config::default().pool(Arc::clone(&pool)));
    assert_eq!(workplace(&verifier), ("ours".to_owned(), 1));
    assert_eq!(pool.install(|| verifier.reader().snapshot().version()), Version(1));
}

#[test]
fn a_guard_that_owns_the_verifier_can_drop_it() {
    let verifier = Arc::new(start(Config::default()));
    let (submitter, reader) = (verifier.submitter(), verifier.reader());
    let held = hold(&verifier);
    let guard =
        Guard::custom(
            move |_| if verifier.metrics().versions == 0 { Ok(()) } else { Err("late".into()) },
        );
    let receipt = submitter.submit(Submission::new(routes(&[("a", "z")])).guard(guard)).unwrap();
    drop(held);
    assert!(receipt.wait().is_ok());
    assert_eq!(reader.wait_for(Version(2)).unwrap_err(), WaitError::Closed);
}

struct SpawnsWhenWoken(Sender<()>);

impl Wake for SpawnsWhenWoken {
    fn wake(self: Arc<Self>) {
        rayon::spawn(move || self.0.send(()).unwrap());
    }
}

#[test]
fn tasks_that_a_waker_or_a_guard_spawns_run_with_one_thread() {
    let verifier = start(Config::default().threads(1));
    let (held, (ran, has_run)) = (hold(&verifier), unbounded());
    let waker = Waker::from(Arc::new(SpawnsWhenWoken(ran)));
    let in_guard = waker.clone();
    let guard = Guard::custom(move |_| {
        in_guard.wake_by_ref();
        Ok(())
    });
    let submission = Submission::new(routes(&[("a", "z")])).guard(guard);
    let mut receipt = verifier.submitter().submit(submission).unwrap();
    assert!(Pin::new(&mut receipt).poll(&mut Context::from_waker(&waker)).is_pending());
    drop(held);
    assert_eq!(has_run.iter().take(2).count(), 2);
}
