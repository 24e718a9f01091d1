//! A network's data plane as a persistent value, with a loop check on every rule change.
//!
//! This is Delta-net (Horn, Kheradmand and Prasad, NSDI 2017). The prefixes of all rules cut the address
//! space into *atoms*, each link is *labelled* with the atoms that it carries, and a rule change is
//! checked by looking only at the atoms that it moves.
//!
//! ```
//! use deltanet_engine::{Action, Network, Rule};
//!
//! let mut network = Network::new();
//! network.insert(Rule::new("a", "10.0.0.0/8".parse()?, Action::forward("b")));
//! let snapshot = network.clone(); // O(1)
//!
//! let verdict = network.insert(Rule::new("b", "10.1.0.0/16".parse()?, Action::forward("a")));
//! assert_eq!(verdict.loops[0].to_string(), "b -> a -> b");
//! assert_eq!(verdict.loops[0].packets.to_string(), "10.1.0.0/16");
//! assert!(snapshot.loops().is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use | Cost |
//! | --- | --- | --- |
//! | take a snapshot | [`Network::clone`] | O(1) |
//! | change one rule | [`Network::apply`] | a search, and a walk for each prefix that moves |
//! | change many | [`Batch`], [`Network::apply_batch`] | the same for each, in parallel |
//! | guard or follow each change | [`Monitor`] | a few walks; a [`DeltaGraph`] only where one may matter |
//! | work on one node's table | [`Network::rules_at`], [`Network::replace_table`] | one look for each prefix |
//! | filter or translate packets | [`Rule::with_conditions`], [`Rule::with_rewrites`] | only for the prefixes concerned |
//! | see the packets on a link | [`Network::label`] | O(1) for the view |
//! | ask about a version | [`Network::query`] | one parallel pass |
//! | ask what changed | [`DeltaGraph`] | what the versions do not share |
//!
//! Conditions and rewrites can be [too complex](TooComplex) to check. Each call that would then panic has a twin named
//! `try_...` that returns an error.
//!
//! The `serde` feature serializes rules, policies, whole networks and results.
//!
//! The crate does no I/O, takes no lock and starts no thread. Parallel work runs on the current rayon
//! pool, over slices of the address space that each worker owns alone. `deltanet-concurrency` adds a
//! writer and readers around it.

// The layers, from the bottom up. Each uses only those before it, which `tests/layers.rs` checks.
mod model;

mod store;

mod analysis;

mod update;

mod network;

#[cfg(test)]
mod tests;

pub use ipnet::IpNet;

pub use crate::analysis::failure::element::Failure;
pub use crate::analysis::failure::scenario::Scenario;
pub use crate::analysis::failure::sweep::{Sweep, SweepResult};
pub use crate::analysis::outage::Reaction;
pub use crate::model::answers::difference::{Change, FateChange, LinkDelta, Transitions};
pub use crate::model::answers::fate::Fate;
pub use crate::model::answers::flow::{Flow, Reach};
pub use crate::model::answers::impact::{BriefImpact, Completion, Impact, Loss};
pub use crate::model::answers::loops::Loop;
pub use crate::model::answers::shadowed::Shadowed;
pub use crate::model::answers::stats::Stats;
pub use crate::model::answers::trace::{Step, Trace};
pub use crate::model::answers::uncertainty::Uncertainty;
pub use crate::model::answers::verdict::{Check, Counts, Outcome, Report, Verdict};
pub use crate::model::answers::violation::Violation;
pub use crate::model::error::QueryError;
pub use crate::model::headers::conditions::Conditions;
pub use crate::model::headers::field::Field;
pub use crate::model::headers::packet::Packet;
pub use crate::model::headers::rewrites::Rewrites;
pub use crate::model::headers::term::InvalidHeader;
pub use crate::model::limit::TooComplex;
pub use crate::model::packets::count::{Count, Ipv6Count};
pub use crate::model::packets::set::PacketSet;
pub use crate::model::packets::tally::{Detail, Tally};
pub use crate::model::policy::cause::Cause;
pub use crate::model::policy::pattern::Pattern;
pub use crate::model::policy::requirement::{Policy, Requirement};
pub use crate::model::rules::action::Action;
pub use crate::model::rules::batch::Batch;
pub use crate::model::rules::node::{Link, Node, UnknownNode};
pub use crate::model::rules::packed::Next;
pub use crate::model::rules::rule::{Operation, Priority, Rule};
pub use crate::network::delta_graph::DeltaGraph;
pub use crate::network::monitor::{Monitor, Review};
pub use crate::network::nodes::{ForeignRule, TableError};
pub use crate::network::query::{Label, Query};
pub use crate::network::value::Network;
