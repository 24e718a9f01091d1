//! Every node's winning hop for a class and the hop behind it, worked out a row at a time.

use super::cell::Cell;
use super::class::{Class, View};
use super::hop_slots::HopSlots;
use super::row::{ROOT, RowId};
use crate::model::rules::hop::Hop;

/// One rule for each node, by id, in arrays that the compiler can take several nodes at a time. Where a
/// ranking has no rule, its priority is zero.
#[derive(Clone, Debug, Default)]
struct Rules {
    hops: Vec<Hop>,
    priorities: Vec<u32>,
}

impl Rules {
    fn none(nodes: usize) -> Self {
        Self { hops: vec![Hop::NO_ROUTE; nodes], priorities: vec![0; nodes] }
    }

    #[inline]
    fn load(&mut self, view: &View<'_>, row: RowId, with_priorities: bool) {
        if let Some(cells) = view.compact(row) {
            cells.copy_hops(&mut self.hops);
            with_priorities.then(|| cells.copy_priorities(&mut self.priorities));
            return;
        }
        self.hops.fill(Hop::NO_ROUTE);
        view.for_each_cell(row, |node, cell| self.set(node.index(), rule(cell)));
    }

    #[inline(always)]
    fn get(&self, node: usize) -> Rule {
        (self.hops[node].0, self.priorities[node])
    }

    #[inline(always)]
    fn set(&mut self, node: usize, (hop, priority): Rule) {
        (self.hops[node], self.priorities[node]) = (Hop(hop), priority);
    }
}

/// The code of a hop, and a priority.
type Rule = (u32, u32);

fn rule(cell: Cell) -> Rule {
    (cell.hop().0, cell.priority())
}

/// The winner and the best rule with another hop, after one more rule that wins a tie. It has no branch.
#[inline(always)]
fn with([best, fallback]: [Rule; 2], new: Rule) -> [Rule; 2] {
    let all_if = |holds: bool| u32::from(holds).wrapping_neg();
    let pick = |mask: u32, yes: Rule, no: Rule| {
        (no.0 ^ (yes.0 ^ no.0) & mask, no.1 ^ (yes.1 ^ no.1) & mask)
    };
    let exists = all_if(new.0 != 0);
    let (wins, is_other) = (exists & !all_if(best.1 > new.1), all_if(new.0 != best.0));
    let moves_up = exists & is_other & !all_if(fallback.1 > new.1);
    [pick(wins, new, best), pick(moves_up, pick(wins, best, new), fallback)]
}

/// The rules of one row and of those around it.
#[derive(Clone, Debug, Default)]
struct Level {
    /// The address of the view, and the row.
    key: (usize, RowId),
    best: Rules,
    fallback: Rules,
}

impl Level {
    #[inline(never)]
    fn extend(&mut self, wider: &Self, own: &Rules) {
        let nodes = own.hops.len();
        fn cut(rules: &Rules, nodes: usize) -> (&[Hop], &[u32]) {
            (&rules.hops[..nodes], &rules.priorities[..nodes])
        }
        let [own, best, fallback] =
            [cut(own, nodes), cut(&wider.best, nodes), cut(&wider.fallback, nodes)];
        let at = |rules: (&[Hop], &[u32]), node: usize| (rules.0[node].0, rules.1[node]);
        let (first, second) = (&mut self.best, &mut self.fallback);
        let outputs = (first.hops.iter_mut().zip(&mut first.priorities))
            .zip(second.hops.iter_mut().zip(&mut second.priorities));
        for (node, (first, second)) in (0..nodes).zip(outputs) {
            [(first.0.0, *first.1), (second.0.0, *second.1)] =
                with([at(best, node), at(fallback, node)], at(own, node));
        }
    }
}

/// Reusable within one network. A class finds the levels that it shares with the last one.
#[derive(Debug, Default)]
pub(crate) struct Ranking {
    /// From the packets that no rule matches down to the last class.
    levels: Vec<Level>,
    own: Rules,
    chain: Vec<RowId>,
}

impl Ranking {
    /// By node id, the winning hop, and unless no node has a second rule, that of the best rule with another hop.
    /// They have the codes of `slots`.
    #[inline]
    pub fn of(
        &mut self,
        class: Class<'_>,
        nodes: usize,
        slots: &mut HopSlots,
    ) -> (&[Hop], Option<&[Hop]>) {
        let Class { view, row } = class;
        if self.levels.is_empty() {
            self.own = Rules::none(nodes);
            self.levels.push(Level {
                key: (0, ROOT),
                best: self.own.clone(),
                fallback: self.own.clone(),
            });
        }
        if view.row(row).parent == ROOT && !view.row(row).has_shadow() {
            self.own.load(view, row, false);
            slots.import(view, &mut self.own.hops);
            return (&self.own.hops, None);
        }
        self.chain.clear();
        self.chain.extend(class.chain());
        while self.levels.len() <= self.chain.len() {
            self.levels.push(self.levels[0].clone());
        }
        for (depth, &row) in self.chain.iter().rev().enumerate() {
            let [wider, level, ..] = &mut self.levels[depth..] else { break };
            let key = (std::ptr::from_ref(view).addr(), row);
            if std::mem::replace(&mut level.key, key) == key {
                continue;
            }
            self.own.load(view, row, true);
            slots.import(view, &mut self.own.hops);
            level.extend(wider, &self.own);
            for (node, cell) in view.row(row).shadow() {
                let (node, mut hop) = (node.index(), [cell.hop()]);
                slots.import(view, &mut hop);
                let [best, fallback] = with(
                    [level.best.get(node), level.fallback.get(node)],
                    (hop[0].0, cell.priority()),
                );
                level.best.set(node, best);
                level.fallback.set(node, fallback);
            }
        }
        let level = &self.levels[self.chain.len()];
        (&level.best.hops, Some(&level.fallback.hops))
    }
}
