//! What each failure of a sweep does by itself to a block of classes.

use super::effect::UnitEffects;
use super::plan::{Effect, Plan};
use crate::analysis::classes::block::{Block, Mask};
use crate::analysis::classes::walk::NextHops;
use crate::analysis::failure::shortcuts::dense_classes::DenseClasses;
use crate::analysis::outage::Reaction;
use crate::model::rules::hop::{Hop, LinkId, NodeId};
use crate::model::rules::indexes::members;
use crate::store::class::Class;
use crate::store::groups::Groups;
use crate::store::label_row::LabelRow;
use crate::store::row::ROOT;

struct Healthy<'a> {
    row: &'a LabelRow,
    groups: &'a Groups,
}

impl NextHops for Healthy<'_> {
    fn groups(&self) -> &Groups {
        self.groups
    }

    #[inline]
    fn hop(&self, node: NodeId) -> Hop {
        self.row.best(node).hop()
    }
}

/// The effect of each failure on one block.
#[derive(Debug, Default)]
pub(crate) struct SingleFailures {
    pub units: UnitEffects,
    row: LabelRow,
    dense: DenseClasses,
}

impl SingleFailures {
    /// Works out each failure by itself, and the conflicts too if they are wanted.
    pub fn find(&mut self, plan: &Plan, block: &Block<'_>, with_conflicts: bool) {
        let units = &mut self.units;
        units.touched.drain(..).for_each(|unit| units.by_unit[unit] = Effect::default());
        units.by_unit.resize(plan.units.len(), Effect::default());
        units.conflicts.clear();
        units.with_conflicts = with_conflicts;
        // Conflicts come from fallbacks, which a class with one rule a node does not have.
        let may_conflict = |&position: &usize| {
            let Class { view, row } = block.classes[position];
            with_conflicts && (view.row(row).parent != ROOT || view.row(row).has_shadow())
        };
        let apart = members(block.all())
            .filter(may_conflict)
            .fold(0, |mask: Mask, position| mask | 1 << position);
        let taken = self.dense.add(block, block.all() & !apart, plan, units);
        for position in members(block.all() & !taken) {
            block.classes.get(position + 2).into_iter().for_each(|coming| coming.prefetch());
            self.add_any_class(plan, block.classes[position], 1 << position);
        }
    }

    fn add_any_class(&mut self, plan: &Plan, class: Class<'_>, bit: Mask) {
        self.row.load(class, plan.shape.nodes);
        let healthy = Healthy { row: &self.row, groups: class.view.groups };
        for &from in self.row.nodes() {
            let hop = healthy.hop(from);
            let may_go_on = hop.group().is_some()
                || plan.fails_nodes
                || self.row.has_runner_up(from) && plan.reactions.at(from) == Reaction::Fallback;
            for &to in healthy.groups.targets(hop).iter() {
                for &unit in plan.owners(LinkId { from, to }) {
                    if may_go_on {
                        self.units.add_unit(plan, class, &healthy, from, unit, bit);
                    } else {
                        self.units
                            .include(unit, Effect { affected: bit, stranded: bit, looping: 0 });
                    }
                }
            }
        }
    }
}
