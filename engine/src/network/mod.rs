//! The public calls. They hold no algorithm: each hands its work to a lower layer.
//!
//! Below this layer the limit is always a `Result`. Here each call that cannot return it has a twin that can.

mod changes;
pub(crate) mod delta_graph;
pub(crate) mod monitor;
pub(crate) mod nodes;
pub(crate) mod query;
#[cfg(feature = "serde")]
mod serialized;
mod shorthands;
pub(crate) mod value;
