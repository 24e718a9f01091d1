//! Live OpenFlow switches, as seen from between them and their controller. Nothing here does I/O, or checks.
//!
//! A [`Session`] follows one connection. It keeps its switch in the shared [`Fabric`], and puts each [`Change`]
//! before a [`Judge`].

mod cabling;
mod effects;
mod fabric;
mod reading;
mod replies;
mod session;
#[cfg(test)]
mod tests;

pub use fabric::{Change, Fabric, Judge};
pub use session::{Peer, Session};
