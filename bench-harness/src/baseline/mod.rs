//! The two verifiers of the paper's evaluation, written to win. They share no code with the engine.
//!
//! Both take one next hop a rule and one address family, and give the engine's meanings to ties,
//! replacements and absent removals. Their input comes with nodes and links already numbered.

mod change;
mod delta_net;
mod forwarding_graph;
#[cfg(test)]
mod tests;
mod trie;
mod verifier;
mod veriflow;
mod walk;

pub use change::{Address, Change, Links};
pub use delta_net::DeltaNet;
pub use verifier::{Impact, Verifier};
pub use veriflow::Veriflow;
