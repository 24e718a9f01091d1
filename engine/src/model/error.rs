//! Why a question has no answer.

use super::limit::TooComplex;
use super::suggestions::hint;
use crate::model::rules::node::{Link, UnknownNode};

/// A question that names something which the network does not have, or that is too complex to answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// A name is no node.
    #[error(transparent)]
    UnknownNode(#[from] UnknownNode),
    /// The conditions and rewrites are past the limit.
    #[error(transparent)]
    TooComplex(#[from] TooComplex),
    /// A link to fail is one that no rule names.
    #[error("no rule names a link from {:?} to {:?}", .0.from, .0.to)]
    UnknownLink(Link),
    /// A policy has a pattern that matches no node, so checking it would prove nothing.
    #[error("policy {policy:?}: {pattern:?} matches no node{}", hint(suggestions))]
    #[non_exhaustive]
    UnmatchedPattern {
        /// The policy's name.
        policy: String,
        /// The pattern.
        pattern: String,
        /// Up to three known names, the nearest first.
        suggestions: Vec<String>,
    },
    /// A policy lacks the nodes that it is about.
    #[error("policy {policy:?}: `{role}` names no node")]
    #[non_exhaustive]
    EmptyRole {
        /// The policy's name.
        policy: String,
        /// `from`, `to` or `via`.
        role: &'static str,
    },
}
