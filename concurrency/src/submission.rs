//! What a producer asks the writer to commit.

use deltanet_engine::{Batch, Operation};

use crate::guard::Guard;
use crate::snapshot::Version;

/// Operations that are committed together or not at all, and the conditions for committing them.
#[derive(Clone, Debug)]
pub struct Submission {
    pub(crate) batch: Batch,
    pub(crate) guards: Vec<Guard>,
    pub(crate) expected: Option<Version>,
}

impl Submission {
    /// An unconditional submission of a [`Batch`] or one [`Operation`].
    pub fn new(batch: impl Into<Batch>) -> Self {
        Self { batch: batch.into(), guards: Vec::new(), expected: None }
    }

    /// Commits only if `guard` agrees. Guards run in the order given, and the first refusal counts.
    #[must_use]
    pub fn guard(mut self, guard: Guard) -> Self {
        self.guards.push(guard);
        self
    }

    /// Commits only if nothing has been committed since `version`. This makes a decision taken on
    /// a snapshot safe: on [`Refusal::Stale`](crate::Refusal::Stale), take a new one and try again.
    #[must_use]
    pub fn if_version(mut self, version: Version) -> Self {
        self.expected = Some(version);
        self
    }

    /// Its operations.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    pub(crate) fn is_unconditional(&self) -> bool {
        self.guards.is_empty() && self.expected.is_none()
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
