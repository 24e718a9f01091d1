//! OpenFlow switches whose tables change, kept as rules. Nothing here speaks a protocol, or checks.
//!
//! Tell [`Switches`] what each switch holds, and then each [`Update`]. It puts every [`Change`] of the rules before
//! your [`Judge`], which applies it to a network, or refuses it. An update of one flow costs time for that flow
//! alone. Flows mean what they do in a dump, and their actions are in the words of `ovs-ofctl`.
//!
//! ```
//! use deltanet_engine::{Check, Network};
//! use deltanet_formats::live::{Change, Flow, Judge, Switches, Update};
//! use deltanet_formats::{Doubt, Notice};
//!
//! struct LoopFree(Network);
//!
//! impl Judge for LoopFree {
//!     fn judge(&mut self, change: &Change<'_>) -> bool {
//!         let mut next = self.0.clone();
//!         let loops = next.apply_batch(change.batch(), Check::Detect).looping().count();
//!         let stands = loops == 0 || !change.is_request();
//!         if stands {
//!             self.0 = next;
//!         }
//!         stands
//!     }
//!     fn notice(&mut self, _: Notice) {}
//!     fn doubt(&mut self, doubt: Doubt) {
//!         eprintln!("approximate: {doubt}");
//!     }
//! }
//!
//! let (mut switches, mut judge) = (Switches::new(), LoopFree(Network::new()));
//! for id in [1, 2] {
//!     switches.replace(id, &[Update::set_port(1, "eth0", &[])], "it connected", &mut judge)?;
//! }
//! switches.see_cable((1, 1), (2, 1), &mut judge);
//! let back = Update::add_flow(Flow::parse("ip,nw_dst=10.0.0.0/8 actions=IN_PORT")?);
//! assert!(switches.request(1, &back, &mut judge)?);
//! assert!(!switches.request(2, &back, &mut judge)?);
//! # Ok::<(), deltanet_formats::Error>(())
//! ```

mod any_values;
mod cabling;
mod change;
mod effects;
mod fabric;
mod flow;
mod policies;
#[cfg(test)]
mod tests;
mod update;
mod upkeep;

pub use change::{Change, Judge};
pub use fabric::Switches;
pub use flow::{Actions, Field, Flow, Match, Selection};
pub use policies::PolicyFile;
pub use update::{PortFlag, Update};
