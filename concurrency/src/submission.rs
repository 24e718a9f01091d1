//! What a producer asks the writer to commit.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use deltanet_engine::{Batch, Network, Operation, Report};
use prefetch_index::prefetch_index;

use crate::guard::Guard;
use crate::snapshot::Version;

/// Operations that are committed together or not at all, and the conditions for committing them.
#[derive(Clone, Debug)]
#[must_use = "a submission does nothing until it is submitted"]
pub struct Submission {
    pub(crate) batch: Batch,
    pub(crate) edit: Option<Edit>,
    pub(crate) guards: Vec<Guard>,
    pub(crate) expected: Option<Version>,
}

type EditFn = dyn Fn(&mut Network) -> Result<Report, Box<dyn Error + Send + Sync>> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Edit(pub(crate) Arc<EditFn>);

impl fmt::Debug for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Edit")
    }
}

impl Submission {
    /// An unconditional submission of a [`Batch`] or one [`Operation`].
    pub fn new(batch: impl Into<Batch>) -> Self {
        Self { batch: batch.into(), edit: None, guards: Vec::new(), expected: None }
    }

    /// A change that the writer works out when its turn comes, by running `edit` on a clone of the newest
    /// network. That is how to declare or remove a node, remove a rule by key, or replace a table.
    ///
    /// Guards judge the net effect, and the commit carries the report that `edit` returns. An error
    /// refuses the submission. Like a [custom guard](Guard::custom), `edit` must not wait for this verifier.
    ///
    /// ```
    /// use deltanet_concurrency::{Guard, Submission, Verifier};
    /// use deltanet_engine::{Action, Check, Network, Report, Rule};
    ///
    /// let verifier = Verifier::start(Network::new())?;
    /// let table = [Rule::new("a", "10.0.0.0/8".parse()?, Action::forward("b"))];
    /// let sync = Submission::edit(move |network| {
    ///     Ok(network.try_replace_table("a", table.clone(), Check::Witness)?)
    /// });
    /// let (_, report) = verifier.submitter().commit(sync.guard(Guard::loop_free()))?;
    /// assert_eq!(report.counts().inserted, 1);
    ///
    /// let remove = Submission::edit(|network| {
    ///     network.remove_node("a")?;
    ///     Ok(Report::default())
    /// });
    /// assert_eq!(verifier.submitter().commit(remove)?.0.rule_count(), 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn edit(
        edit: impl Fn(&mut Network) -> Result<Report, Box<dyn Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        Self { edit: Some(Edit(Arc::new(edit))), ..Self::new(Batch::new()) }
    }

    /// Commits only if `guard` agrees. Guards run in the order given, and the first refusal counts.
    pub fn guard(mut self, guard: Guard) -> Self {
        self.guards.push(guard);
        self
    }

    /// Commits only if nothing has been committed since `version`. This makes a decision taken on
    /// a snapshot safe: on [`Refusal::Stale`](crate::Refusal::Stale), take a new one and try again,
    /// as [`Submitter::update`](crate::Submitter::update) does.
    ///
    /// Of all submissions that are conditional on one version, at most one is committed. If `version` is
    /// still to come, each submission ahead of this one in the queue gets a version of its own.
    pub fn if_version(mut self, version: Version) -> Self {
        self.expected = Some(version);
        self
    }

    /// Its operations. An [edit](Self::edit) has none.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Asks for the names that a lone operation holds.
    pub(crate) fn prefetch(&self) {
        self.batch.nodes().take(2).for_each(|node| prefetch_index(node.as_str().as_bytes(), 0));
    }

    /// Whether it holds no code of the caller's.
    pub(crate) fn is_native(&self) -> bool {
        self.edit.is_none() && self.guards.iter().all(Guard::is_built_in)
    }

    pub(crate) fn is_unconditional(&self) -> bool {
        self.guards.is_empty() && self.expected.is_none() && self.edit.is_none()
    }
}

impl From<Batch> for Submission {
    fn from(batch: Batch) -> Self {
        Self::new(batch)
    }
}

impl From<Operation> for Submission {
    fn from(operation: Operation) -> Self {
        Self::new(operation)
    }
}
