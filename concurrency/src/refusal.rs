//! Why a submission was not committed.

use std::error::Error;

use deltanet_engine::{Loop, QueryError, TooComplex, Violation};

use crate::snapshot::Version;

/// Why a submission was not committed. None of it was applied, and no reader saw any of it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// Its net effect introduces these loops.
    #[error("it would introduce a loop: {}", first_of(.0, |found| format!("{found} for {}", found.packets)))]
    Loops(Vec<Loop>),
    /// Its net effect starts these violations.
    #[error("it would break a policy: {}", first_of(.0, |v| format!("{} from {}: {}", v.policy, v.source, v.cause)))]
    Policies(Vec<Violation>),
    /// It removes a node that a policy names, which would then hold for want of nodes.
    #[error("it would leave a policy with nothing to check: {0}")]
    Unverifiable(QueryError),
    /// A [custom guard](crate::Guard::custom) or its [edit](crate::Submission::edit) returned this error.
    #[error("a guard refused it: {0}")]
    Custom(Box<dyn Error + Send + Sync>),
    /// It was [conditional](crate::Submission::if_version) on a version that is not the newest.
    #[error("it was meant for version {expected}, but the network is at version {current}")]
    Stale {
        /// The version that it asked for.
        expected: Version,
        /// The newest version, already published when the receipt resolves.
        current: Version,
    },
    /// Its conditions and rewrites are past the engine's limit.
    #[error("it cannot be checked: {0}")]
    TooComplex(TooComplex),
    /// One of its guards, or its edit, panicked, with this message.
    #[error("its guard panicked: {0}")]
    GuardPanicked(String),
    /// The writer panicked, with this message, while preparing the version that would have held it.
    /// The writer carries on from the last published version.
    #[error("the writer panicked: {0}")]
    Aborted(String),
    /// The verifier had shut down. Only calls that submit and wait in one step answer this.
    #[error("the verifier has shut down")]
    Closed,
}

fn first_of<T>(witnesses: &[T], describe: impl Fn(&T) -> String) -> String {
    match witnesses {
        [] => "no witness".to_owned(),
        [only] => describe(only),
        [first, rest @ ..] => format!("{}, and {} more", describe(first), rest.len()),
    }
}
