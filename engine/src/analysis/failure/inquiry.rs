//! A what-if in ids, and its answer for plain packets.

use super::plan::Unit;
use crate::analysis::classes::loops::Loops;
use crate::analysis::outage::Outage;
use crate::analysis::policy::bound::Bound;
use crate::analysis::policy::classes::{CaseScratch, ClassCase, Violations};
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::{Detail, Tally};
use crate::model::rules::hop::{LinkId, NodeId};
use crate::store::names::Names;
use crate::store::overlap::Pair;
use crate::store::tuning::Tuning;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Inquiry<'a> {
    pub outage: &'a Outage,
    /// The same, with every link listed.
    pub down: &'a Unit,
    /// The nodes that those links start at.
    pub senders: &'a [NodeId],
    /// Each as it is bound before the rule changes, and after.
    pub policies: &'a [[Bound<'a>; 2]],
    pub names: &'a Names,
    pub tuning: &'a Tuning,
    /// `None` for a brief answer.
    pub subgraph: Option<Detail>,
}

impl Inquiry<'_> {
    /// Adds the violations that the scenario starts.
    #[inline]
    pub fn judge(&self, pair: Pair<'_>, scratch: &mut CaseScratch, found: &mut Violations) {
        for (index, [old, new]) in self.policies.iter().enumerate() {
            let before = ClassCase { bound: old, class: pair.before, outage: None };
            let after = ClassCase { bound: new, class: pair.after, outage: Some(self.outage) };
            found.add(index, scratch, after, Some(before), pair.spans, self.names);
        }
    }
}

/// Its lists are in no order. A brief one may lack them, and the sets of its tallies.
#[derive(Debug, Default)]
pub(crate) struct Answer {
    pub affected: Tally,
    pub stranded: Tally,
    pub stranded_at: Vec<(NodeId, PacketSet)>,
    pub lost: Vec<(NodeId, PacketSet)>,
    pub subgraph: Vec<(LinkId, Tally)>,
    pub loops: Loops,
    pub violations: Violations,
}
