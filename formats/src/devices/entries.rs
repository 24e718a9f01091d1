//! What a rule is to the device that it came from.

use std::fmt;
use std::sync::Arc;

use deltanet_engine::{Action, Rule};
use foldhash::HashMap;

use super::map::Devices;

/// How a path ends, under the names that Batfish uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Disposition {
    /// The packet is for this device.
    Accepted,
    /// It goes to a host on a connected subnet.
    DeliveredToSubnet,
    /// It goes to a gateway that was not captured, and no captured device of its VRF holds its address.
    ExitsNetwork,
    /// It goes to such a gateway although a captured device of its VRF holds its address.
    InsufficientInfo,
    /// It goes to a dead link, a missing port, a gateway that does not exist, or a host that does not forward.
    NeighborUnreachable,
    /// It meets a discard route.
    NullRouted,
    /// It meets a filter.
    Denied,
    /// No route matches.
    NoRoute,
    /// It never ends.
    Loop,
}

impl Disposition {
    /// What a rule that ends a path in this way does.
    pub(crate) fn action(self) -> Action {
        match self {
            Self::Accepted | Self::DeliveredToSubnet | Self::ExitsNetwork => Action::local(),
            Self::InsufficientInfo | Self::NeighborUnreachable => Action::lost(),
            _ => Action::drop(),
        }
    }

    /// The variant's name in `snake_case`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Accepted => "accepted",
            Self::DeliveredToSubnet => "delivered_to_subnet",
            Self::ExitsNetwork => "exits_network",
            Self::InsufficientInfo => "insufficient_info",
            Self::NeighborUnreachable => "neighbor_unreachable",
            Self::NullRouted => "null_routed",
            Self::Denied => "denied",
            Self::NoRoute => "no_route",
            Self::Loop => "loop",
        }
    }
}

/// The name, with spaces between its words.
impl fmt::Display for Disposition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name().replace('_', " "))
    }
}

/// The route, policy rule, filter or flow behind a [`Rule`].
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Entry {
    pub(crate) table: Arc<str>,
    pub(crate) text: Arc<str>,
    pub(crate) dispositions: Vec<Disposition>,
}

impl Entry {
    /// The table or chain. Empty for a rule that only joins two stages.
    pub fn table(&self) -> &str {
        &self.table
    }

    /// The entry as the device prints it. One that was read as JSON is put in the device's words.
    pub fn text(&self) -> &str {
        &self.text
    }
}

pub(crate) type Entries = HashMap<Rule, Entry>;

impl Devices {
    /// The entry that `rule` stands for, if its input was read with
    /// [`Options::keep_entries`](crate::Options::keep_entries).
    pub fn entry(&self, rule: &Rule) -> Option<&Entry> {
        self.entries.iter().rev().find_map(|entries| entries.get(rule))
    }

    /// How the paths end that `rule`, or the lack of one, ends. Without its [entry](Self::entry), the action
    /// alone decides.
    pub fn dispositions(&self, rule: Option<&Rule>) -> Vec<Disposition> {
        let Some(rule) = rule else { return vec![Disposition::NoRoute] };
        if let Some(entry) = self.entry(rule) {
            return entry.dispositions.clone();
        }
        let is_filter = !rule.conditions().is_empty() || self.is_filter(rule.node());
        Vec::from_iter(match rule.action() {
            action if action.is_local() => Some(Disposition::Accepted),
            action if action.is_lost() => Some(Disposition::NeighborUnreachable),
            action if action.is_drop() && is_filter => Some(Disposition::Denied),
            action => action.is_drop().then_some(Disposition::NullRouted),
        })
    }
}
