//! A rule that never wins.

use crate::model::rules::rule::Rule;

/// A rule that wins for no packet while every link is up, and the rules that win in its place.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Shadowed {
    /// The rule.
    pub rule: Rule,
    /// Each rule that wins for some of its packets, sorted.
    pub hidden_by: Vec<Rule>,
}
