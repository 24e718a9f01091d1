//! Conditions that a submission must meet to be committed.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use deltanet_engine::{DeltaGraph, Loop, Monitor, Network, Policy, QueryError, TooComplex};

use crate::panic::refuse_on_panic;
use crate::refusal::Refusal;

type Judge = dyn Fn(&DeltaGraph) -> Result<(), Box<dyn Error + Send + Sync>> + Send + Sync;

/// A condition on the net effect of a submission. Cloning costs O(1).
///
/// A guard compares the network just before its submission, which holds every earlier committed
/// one, with the network just after. States between two operations of the submission do not count,
/// and the built-in guards ignore faults that were there already, so that repairs get through.
#[derive(Clone)]
#[must_use = "a guard does nothing until a submission or a configuration has it"]
pub struct Guard(Kind);

#[derive(Clone)]
enum Kind {
    LoopFree,
    Policies(Arc<[Policy]>),
    Custom(Arc<Judge>),
}

impl Guard {
    /// Refuses a submission that introduces a loop, with [`Refusal::Loops`].
    pub fn loop_free() -> Self {
        Self(Kind::LoopFree)
    }

    /// Refuses a submission that makes more packets violate a policy, with [`Refusal::Policies`].
    /// Only the atoms that the submission changes are checked. Removing a node that a policy names
    /// exactly is refused too, with [`Refusal::Unverifiable`].
    ///
    /// # Errors
    ///
    /// If a pattern matches no node of `network`, since a misspelt name would guard nothing.
    pub fn policies(policies: Vec<Policy>, network: &Network) -> Result<Self, QueryError> {
        policies.iter().try_for_each(|policy| policy.validate(network))?;
        Ok(Self::policies_unvalidated(policies))
    }

    /// Like [`policies`](Self::policies), for nodes that have yet to appear. Call
    /// [`Policy::validate`] once they should have.
    pub fn policies_unvalidated(policies: Vec<Policy>) -> Self {
        Self(Kind::Policies(policies.into()))
    }

    /// Refuses a submission for which `judge` returns an error, with [`Refusal::Custom`].
    ///
    /// `judge` runs on the writer and its pool. It may take snapshots, but must not wait for this
    /// verifier: not for a receipt, a version or room in the queue. If it panics, only its own
    /// submission fails.
    pub fn custom(
        judge: impl Fn(&DeltaGraph) -> Result<(), Box<dyn Error + Send + Sync>> + Send + Sync + 'static,
    ) -> Self {
        Self(Kind::Custom(Arc::new(judge)))
    }

    pub(crate) fn is_loop_free(&self) -> bool {
        matches!(self.0, Kind::LoopFree)
    }

    pub(crate) fn is_built_in(&self) -> bool {
        !matches!(self.0, Kind::Custom(_))
    }

    /// Whether two lists hold clones of the same guards.
    pub(crate) fn are_same(ours: &[Self], theirs: &[Self]) -> bool {
        let is_same = |(a, b): (&Self, &Self)| match (&a.0, &b.0) {
            (Kind::LoopFree, Kind::LoopFree) => true,
            (Kind::Policies(a), Kind::Policies(b)) => Arc::ptr_eq(a, b),
            (Kind::Custom(a), Kind::Custom(b)) => Arc::ptr_eq(a, b),
            _ => false,
        };
        ours.len() == theirs.len() && ours.iter().zip(theirs).all(is_same)
    }

    /// A monitor that asks about every change which one of `guards` may refuse. `None` if that is any.
    pub(crate) fn monitor(guards: &[&Self]) -> Option<Monitor> {
        guards.iter().try_fold(Monitor::new(), |monitor, guard| match &guard.0 {
            Kind::LoopFree => Some(monitor),
            Kind::Policies(policies) => Some(monitor.policies(Arc::clone(policies))),
            Kind::Custom(_) => None,
        })
    }

    /// `loops` gives those that `delta` introduces.
    pub(crate) fn judge(
        &self,
        delta: &DeltaGraph,
        loops: impl FnOnce() -> Result<Vec<Loop>, TooComplex>,
    ) -> Result<(), Refusal> {
        let judge = || match &self.0 {
            Kind::LoopFree => refuse_any(loops().map_err(Refusal::TooComplex)?, Refusal::Loops),
            Kind::Policies(policies) => {
                delta.keeps_nodes_of(policies).map_err(Refusal::Unverifiable)?;
                let changes = delta.try_policy_changes(policies).map_err(Refusal::TooComplex)?;
                refuse_any(changes.started, Refusal::Policies)
            }
            Kind::Custom(judge) => judge(delta).map_err(Refusal::Custom),
        };
        refuse_on_panic(judge)?
    }
}

fn refuse_any<T>(witnesses: Vec<T>, refusal: fn(Vec<T>) -> Refusal) -> Result<(), Refusal> {
    if witnesses.is_empty() { Ok(()) } else { Err(refusal(witnesses)) }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::LoopFree => f.write_str("LoopFree"),
            Kind::Policies(policies) => f.debug_tuple("Policies").field(policies).finish(),
            Kind::Custom(_) => f.write_str("Custom"),
        }
    }
}
