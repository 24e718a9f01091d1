//! A change of the switches' rules, and who decides on it.

use std::fmt;

use deltanet_engine::{Batch, Network, PacketSet};

use super::fabric::{Live, Switches};
use crate::error::{Notice, Place};
use crate::stream::doubt::Doubt;

/// Applies changes to a network, and hears what else there is to know.
pub trait Judge {
    /// Returns whether it applied the change, which it must unless that is a request.
    fn judge(&mut self, change: &Change<'_>) -> bool;
    /// Hears something that the user should know.
    fn notice(&mut self, notice: Notice);
    /// Hears that verdicts are approximate from here on.
    fn doubt(&mut self, doubt: Doubt);
}

/// One change of the switches. Displays as what happened.
pub struct Change<'a> {
    pub(super) switch: &'a str,
    pub(super) what: &'a dyn fmt::Display,
    pub(super) batch: &'a Batch,
    pub(super) is_request: bool,
    pub(super) switches: &'a Switches,
    pub(super) touched: &'a [u64],
    /// Those that do not depend on where packets go.
    pub(super) doubts: &'a [Doubt],
}

impl Change<'_> {
    /// The name of the switch where it happened.
    pub fn switch(&self) -> &str {
        self.switch
    }

    /// One atomic change of the rules, or nothing.
    pub fn batch(&self) -> &Batch {
        self.batch
    }

    /// Whether it was [requested](Switches::request), and so can be refused.
    pub fn is_request(&self) -> bool {
        self.is_request
    }

    /// All switches, as they are after it.
    pub fn switches(&self) -> &Switches {
        self.switches
    }

    /// Whether [`doubts`](Self::doubts) could give any.
    pub fn may_raise_doubts(&self) -> bool {
        !self.doubts.is_empty()
            || self.touched.iter().any(|id| self.switches.by_id[id].lowering.has_gaps())
    }

    /// What cannot be followed at all, and more packets get to in `after` than in `before`.
    pub fn doubts(&self, before: &Network, after: &Network) -> Vec<Doubt> {
        let mut doubts = self.doubts.to_vec();
        for Live { name, lowering, .. } in self.touched.iter().map(|id| &self.switches.by_id[id]) {
            for (node, unknown, packets) in lowering.reached_gaps(after) {
                let gained =
                    packets.difference(&lowering.reaching(before, std::slice::from_ref(node)));
                doubts.extend(
                    (!gained.is_empty()).then(|| Doubt {
                        packets: gained,
                        ..Doubt::about(name, unknown.to_string())
                    }),
                );
            }
        }
        doubts
    }
}

impl fmt::Display for Change<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.what.fmt(f)
    }
}

impl Doubt {
    /// A doubt about all packets at a device.
    pub fn about(device: &str, message: String) -> Self {
        let notice = Place::named(device).notice(message);
        Self { notice, device: device.to_owned(), packets: PacketSet::all() }
    }
}
