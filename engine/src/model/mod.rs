//! The words that callers and the engine share. Nothing here knows how a network is kept.
//!
//! Each part builds on those before it: [`address`], [`headers`], [`packets`], [`rules`], [`policy`], [`answers`].

pub(crate) mod address;
pub(crate) mod answers;
pub(crate) mod error;
pub(crate) mod headers;
pub(crate) mod limit;
pub(crate) mod packets;
pub(crate) mod policy;
pub(crate) mod rules;
pub(crate) mod suggestions;
