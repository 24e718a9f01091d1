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
//! The `serde` feature serializes rules, policies, whole networks and results.
//!
//! The crate does no I/O, takes no lock and starts no thread. Parallel work runs on the current rayon
//! pool, over slices of the address space that each worker owns alone. `deltanet-concurrency` adds a
//! writer and readers around it.

mod failure;
mod graph;
mod headers;
mod network;
mod nodes;
mod packets;
mod policy;
mod query;
mod rules;
#[cfg(feature = "serde")]
mod serialized;
mod states;
mod store;
#[cfg(test)]
mod tests;
mod update;

pub use ipnet::IpNet;

pub use crate::failure::element::Failure;
pub use crate::failure::impact::{BriefImpact, Impact, Loss};
pub use crate::failure::scenario::Scenario;
pub use crate::failure::sweep::{Completion, Sweep, SweepResult};
pub use crate::graph::loops::Loop;
pub use crate::graph::outage::Reaction;
pub use crate::headers::conditions::Conditions;
pub use crate::headers::field::Field;
pub use crate::headers::limit::TooComplex;
pub use crate::headers::packet::Packet;
pub use crate::headers::rewrites::Rewrites;
pub use crate::headers::term::InvalidHeader;
pub use crate::network::Network;
pub use crate::nodes::ForeignRule;
pub use crate::packets::count::{Count, Ipv6Count};
pub use crate::packets::set::PacketSet;
pub use crate::packets::tally::{Detail, Tally};
pub use crate::policy::judge::Cause;
pub use crate::policy::pattern::Pattern;
pub use crate::policy::requirement::{Policy, Requirement};
pub use crate::policy::violations::Violation;
pub use crate::query::delta_graph::{Change, DeltaGraph, LinkDelta, Transitions};
pub use crate::query::error::QueryError;
pub use crate::query::fate::{Fate, FateChange};
pub use crate::query::label::{Flow, Label};
pub use crate::query::reach::Reach;
pub use crate::query::scope::Query;
pub use crate::query::shadowed::Shadowed;
pub use crate::query::stats::Stats;
pub use crate::query::trace::{Step, Trace};
pub use crate::rules::action::Action;
pub use crate::rules::batch::Batch;
pub use crate::rules::node::{Link, Node, UnknownNode};
pub use crate::rules::packed::Next;
pub use crate::rules::rule::{Operation, Priority, Rule};
pub use crate::rules::uncertainty::Uncertainty;
pub use crate::update::monitor::{Monitor, Review};
pub use crate::update::verdict::{Check, Counts, Outcome, Report, Verdict};
