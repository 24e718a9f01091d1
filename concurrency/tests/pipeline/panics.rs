use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake};

use deltanet_concurrency::{Config, Guard, Refusal, Submission, Version};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use crate::fixtures::{hold, host_routes, routers, routes, start};

#[test]
fn a_panicking_guard_fails_only_its_own_submission() {
    let verifier = start(Config::default());
    let submit = |submission: Submission| verifier.submitter().submit(submission).unwrap();
    let held = hold(&verifier);
    let before = submit(routes(&[("a", "z")]).into());
    let failing = submit(
        Submission::new(routes(&[("b", "z")])).guard(Guard::custom(|_| panic!("bad guard"))),
    );
    let after = submit(routes(&[("c", "z")]).into());
    drop(held);
    assert!(
        matches!(failing.wait(), Err(Refusal::GuardPanicked(message)) if message == "bad guard")
    );
    assert!(before.wait().is_ok() && after.wait().is_ok());
    assert_eq!(routers(&verifier.shutdown()), ["a", "c"]);
}

struct PanicsWhenWoken;

impl Wake for PanicsWhenWoken {
    fn wake(self: Arc<Self>) {
        panic!("bad waker");
    }
}

struct PanicsWhenDropped;

impl Drop for PanicsWhenDropped {
    fn drop(&mut self) {
        panic!("bad destructor");
    }
}

#[test]
fn a_panicking_waker_or_destructor_fails_nothing() {
    let verifier = start(Config::default());
    let held = hold(&verifier);
    let captured = PanicsWhenDropped;
    let guard = Guard::custom(move |_| {
        let _keep = &captured;
        Ok(())
    });
    let mut first =
        verifier.submitter().submit(Submission::new(routes(&[("a", "z")])).guard(guard)).unwrap();
    assert!(
        Pin::new(&mut first)
            .poll(&mut Context::from_waker(&Arc::new(PanicsWhenWoken).into()))
            .is_pending()
    );
    let second = verifier.submitter().submit(routes(&[("b", "z")])).unwrap();
    drop(held);
    assert!(first.wait().is_ok() && second.wait().is_ok());
    verifier.submitter().submit(routes(&[("c", "z")])).unwrap().wait().unwrap();
    assert_eq!(routers(&verifier.shutdown()), ["a", "b", "c"]);
}

/// A payload whose destructor throws another of its kind.
struct EndlessPayload;

impl Drop for EndlessPayload {
    fn drop(&mut self) {
        std::panic::resume_unwind(Box::new(Self));
    }
}

impl Wake for EndlessPayload {
    fn wake(self: Arc<Self>) {}
}

#[test]
fn a_payload_that_panics_when_dropped_fails_only_its_own_submission() {
    let verifier = start(Config::default());
    let held = hold(&verifier);
    let guard = Guard::custom(|_| std::panic::resume_unwind(Box::new(EndlessPayload)));
    let submit = |submission: Submission| verifier.submitter().submit(submission).unwrap();
    let mut failing = submit(Submission::new(routes(&[("a", "z")])).guard(guard));
    let waker = Arc::new(EndlessPayload).into();
    assert!(Pin::new(&mut failing).poll(&mut Context::from_waker(&waker)).is_pending());
    drop((waker, held));
    assert!(matches!(failing.wait(), Err(Refusal::GuardPanicked(_))));
    submit(routes(&[("b", "z")]).into()).wait().unwrap();
    assert_eq!(routers(&verifier.shutdown()), ["b"]);
}

/// No other test makes a batch of this size.
const FATAL_SIZE: u32 = 4_321;

/// The one way to make the writer itself panic from outside: a panic in its `guard` span.
struct PanicsInOneSpan;

impl Subscriber for PanicsInOneSpan {
    fn new_span(&self, span: &Attributes<'_>) -> Id {
        span.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            let is_fatal =
                field.name() == "operations" && format!("{value:?}") == FATAL_SIZE.to_string();
            assert!(!(is_fatal && span.metadata().name() == "guard"), "bad subscriber");
        });
        Id::from_u64(1)
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn event(&self, _: &Event<'_>) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn after_a_panic_in_the_writer_every_receipt_resolves_and_the_last_good_version_stands() {
    tracing::subscriber::set_global_default(PanicsInOneSpan).unwrap();
    let verifier = start(Config::default());
    let submit = |submission: Submission| verifier.submitter().submit(submission).unwrap();
    submit(routes(&[("a", "z")]).into()).wait().unwrap();
    let held = hold(&verifier);
    let applied_to_the_draft = submit(routes(&[("b", "z")]).into());
    let fatal = submit(Submission::new(host_routes("c", FATAL_SIZE)).guard(Guard::loop_free()));
    drop(held);
    for receipt in [applied_to_the_draft, fatal] {
        assert!(
            matches!(receipt.wait(), Err(Refusal::Aborted(message)) if message == "bad subscriber")
        );
    }
    assert_eq!(routers(&verifier.reader().snapshot()), ["a"]);
    assert_eq!(submit(routes(&[("d", "z")]).into()).wait().unwrap().version, Version(2));
    assert_eq!(routers(&verifier.shutdown()), ["a", "d"]);
}
