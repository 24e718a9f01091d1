//! What a reader sees while the writer works.

use deltanet_concurrency::Config;

use crate::model::{check, has_rule_at, routes, spawn};

#[test]
fn a_snapshot_is_never_torn() {
    check(Config::default().version_operations(1), |verifier| {
        let reader = verifier.reader();
        let watcher = spawn(move || {
            let snapshot = reader.snapshot();
            assert_eq!(
                snapshot.rule_count(),
                2 * snapshot.version().0,
                "half a submission is visible"
            );
            snapshot
        });
        _ = verifier.submitter().submit(routes(&[("a", "z"), ("b", "z")])).unwrap();
        _ = verifier.submitter().submit(routes(&[("c", "z"), ("d", "z")])).unwrap();
        verifier.shutdown();
        let snapshot = watcher.join().unwrap();
        assert_eq!(snapshot.rules().count() as u64, 2 * snapshot.version().0, "a snapshot changed");
    });
}

#[test]
fn versions_never_go_back() {
    check(Config::default(), |verifier| {
        let reader = verifier.reader();
        let watcher = spawn(move || {
            let (first, second) = (reader.snapshot(), reader.snapshot());
            assert!(first.version() <= second.version(), "the version went back");
            assert!(first.rule_count() <= second.rule_count(), "the network went back");
            assert_eq!(
                first.version() == second.version(),
                first.rule_count() == second.rule_count()
            );
        });
        _ = verifier.submitter().submit(routes(&[("a", "z")])).unwrap();
        _ = verifier.submitter().submit(routes(&[("b", "z")])).unwrap();
        verifier.shutdown();
        watcher.join().unwrap();
    });
}

#[test]
fn a_submitter_reads_its_own_writes() {
    check(Config::default(), |verifier| {
        let (submitter, reader) = (verifier.submitter(), verifier.reader());
        let write_then_read = move |node| {
            let commit = submitter.submit(routes(&[(node, "z")])).unwrap().wait().unwrap();
            let snapshot = reader.snapshot();
            assert!(snapshot.version() >= commit.version, "the receipt came before its version");
            assert!(has_rule_at(&snapshot, node));
        };
        let in_another_thread = write_then_read.clone();
        let other = spawn(move || in_another_thread("a"));
        write_then_read("b");
        other.join().unwrap();
    });
}
