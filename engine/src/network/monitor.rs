//! Guarding or following each change of a stream.

use std::ops::Range;
use std::sync::Arc;

use super::delta_graph::DeltaGraph;
use super::value::Network;
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::{Check, Report};
use crate::model::limit::{TooComplex, or_panic};
use crate::model::policy::requirement::Policy;
use crate::model::rules::batch::Batch;
use crate::update::monitor::MonitorState;

/// Guards or follows every change of a stream, at close to the cost of applying it.
///
/// Each change is applied in place and prechecked with a few short walks. Only one that may matter gets a
/// [`DeltaGraph`], which the caller reviews. A change that is not reviewed introduces no loop, and starts
/// and ends nothing that the monitor looks out for.
///
/// ```
/// use deltanet_engine::{Action, Batch, Check, Monitor, Network, Operation, Rule};
///
/// let prefix = "10.0.0.0/8".parse()?;
/// let route = |from, to| Operation::Insert(Rule::new(from, prefix, Action::forward(to)));
/// let batch = Batch::from_iter([route("a", "b"), route("b", "a"), route("b", "c")]);
/// let mut network = Network::new();
/// let loop_free = |review: deltanet_engine::Review<'_>| review.loops.is_empty();
/// let report = Monitor::new().apply(&mut network, &batch, Check::Detect, loop_free);
/// assert_eq!(report.outcome(1), None); // taken back
/// assert_eq!(network.rule_count(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Monitor(MonitorState);

/// A change that may matter to a [`Monitor`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Review<'a> {
    /// The indexes of its operations.
    pub change: Range<usize>,
    /// Its net effect.
    pub delta: &'a DeltaGraph,
    /// The loops that it introduces: [`DeltaGraph::loops`].
    pub loops: &'a [Loop],
    /// The report so far, which has the outcomes up to and including this change's.
    pub report: &'a Report,
}

impl Monitor {
    /// A monitor that looks out for changes which introduce a loop.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also looks out for any other [change to the loops](DeltaGraph::loop_changes).
    #[must_use]
    pub fn loop_changes(mut self) -> Self {
        self.0.interest.ended_loops = true;
        self
    }

    /// Also looks out for [violations that start or end](DeltaGraph::policy_changes).
    #[must_use]
    pub fn policies(mut self, policies: impl Into<Arc<[Policy]>>) -> Self {
        self.0.interest.policies.extend(Some(policies.into()).filter(|some| !some.is_empty()));
        self
    }

    /// Applies the changes of `batch` in order. One that may matter goes to `keep`, and is taken back
    /// if that returns false.
    ///
    /// The report is that of [`Network::apply_batch`], with no trace of what was taken back: such an
    /// operation has no [outcome](Report::outcome), and is not counted.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_apply`] returns an error.
    pub fn apply(
        &mut self,
        network: &mut Network,
        batch: &Batch,
        check: Check,
        keep: impl FnMut(Review<'_>) -> bool,
    ) -> Report {
        or_panic(self.try_apply(network, batch, check, keep))
    }

    /// [`Self::apply`], or an error past the limit. The network is then as it was just before the change that met it.
    pub fn try_apply(
        &mut self,
        network: &mut Network,
        batch: &Batch,
        check: Check,
        mut keep: impl FnMut(Review<'_>) -> bool,
    ) -> Result<Report, TooComplex> {
        self.0.apply(&mut network.plane, batch, check, |change, versions, loops, report| {
            let delta = DeltaGraph::of(versions.before.clone(), versions.after.clone());
            keep(Review { change, delta: &delta, loops, report })
        })
    }
}
