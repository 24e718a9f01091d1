//! Which bits of metadata may still be read, so that states which differ only in others share their stages.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::super::model::{Action, ActionSet, Edit, Flow, Group, Slot, Switch, Table, Term, port};
use super::state::State;

const FIRST: usize = Slot::InPort as usize;

/// What is read before it is written.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Reads {
    /// By slot of metadata.
    bits: [u128; Slot::COUNT - FIRST],
    /// Whether what connection tracking remembers is.
    connections: bool,
}

impl Reads {
    fn of(&mut self, slot: Slot) -> Option<&mut u128> {
        self.bits.get_mut((slot as usize).checked_sub(FIRST)?)
    }

    fn read(&mut self, slot: Slot, mask: u128) {
        if let Some(bits) = self.of(slot) {
            *bits |= mask;
        }
    }

    fn written(&mut self, slot: Slot, mask: u128) {
        if let Some(bits) = self.of(slot) {
            *bits &= !mask;
        }
    }

    fn or(mut self, other: Self) -> Self {
        self.bits.iter_mut().zip(other.bits).for_each(|(own, theirs)| *own |= theirs);
        Self { connections: self.connections || other.connections, ..self }
    }
}

#[derive(Clone, Default)]
pub(super) struct Liveness {
    tables: HashMap<u32, Reads>,
    groups: HashMap<u32, Reads>,
}

/// Returns whether that adds anything.
fn grow(all: &mut HashMap<u32, Reads>, id: u32, more: Reads) -> bool {
    let known = all.entry(id).or_default();
    std::mem::replace(known, known.or(more)) != *known
}

impl Liveness {
    pub fn include(&mut self, switch: &Switch, learned: &BTreeMap<u32, Table>) {
        let mut grew = true;
        while std::mem::take(&mut grew) {
            for (&id, table) in learned.iter().chain(switch.tables.iter().rev()) {
                let reads =
                    table.flows().map(|flow| self.flow(flow)).fold(Reads::default(), Reads::or);
                grew |= grow(&mut self.tables, id, reads);
            }
            for &id in switch.continuing.iter().rev() {
                let reads = self.table(id + 1);
                grew |= grow(&mut self.tables, id, reads);
            }
            for (&id, group) in &switch.groups {
                let reads = self.group(group);
                grew |= grow(&mut self.groups, id, reads);
            }
        }
    }

    /// Whether all that `edit` reads is kept already.
    pub fn covers(&self, edit: &Edit) -> bool {
        let (known, reads) = match edit {
            Edit::Insert(flow) => (self.table(flow.table), self.flow(flow)),
            Edit::Group(id, Some(group)) => {
                (self.groups.get(id).copied().unwrap_or_default(), self.group(group))
            }
            _ => return true,
        };
        known.or(reads) == known
    }

    /// Drops from `state` what neither `table` nor the actions that wait can read.
    pub fn prune(&self, state: &mut State, table: Option<u32>) {
        let frames = state.frames.iter().map(|frame| self.before(&frame.rest));
        // A set is not taken in the order in which it is held, so no write in it counts.
        let set = state.set.actions().chunks(1).map(|action| self.before(action));
        let mut live = (frames.chain(set))
            .fold(table.map(|table| self.table(table)).unwrap_or_default(), Reads::or);
        let mut kept = |slot: Slot| live.of(slot).map_or(u128::MAX, |bits| *bits);
        for all in [&mut state.ones, &mut state.unknown] {
            let keep = |term: &Term| Term::new(term.slot, term.value, term.mask & kept(term.slot));
            *all = all.terms().iter().map(keep).collect();
        }
        state.copies.retain(|(to, _)| to.mask() & kept(to.slot) != 0);
        if !live.connections {
            state.connections = Default::default();
        }
    }

    fn table(&self, id: u32) -> Reads {
        self.tables.get(&id).copied().unwrap_or_default()
    }

    fn flow(&self, flow: &Flow) -> Reads {
        let mut reads = self.before(&flow.actions);
        let is_state = |term: &&Term| !matches!(term.slot, Slot::InPort | Slot::ConjId);
        let terms = flow.matched.values.terms().iter().filter(is_state);
        terms.for_each(|term| reads.read(term.slot, term.mask));
        reads
    }

    fn group(&self, group: &Group) -> Reads {
        let each = group.buckets.iter().map(|own| self.before(&ActionSet::of_bucket(&own.actions)));
        each.fold(Reads::default(), Reads::or)
    }

    fn before(&self, actions: &[Action]) -> Reads {
        let mut live = Reads::default();
        let untrack = |live: &mut Reads| {
            Slot::CONNECTION.into_iter().for_each(|slot| live.written(slot, u128::MAX));
        };
        for action in actions.iter().rev() {
            match action {
                Action::Set(term, _) => live.written(term.slot, term.mask),
                Action::Forget(to) => live.written(to.slot, to.mask()),
                Action::Move(from, to) => {
                    live.written(to.slot, to.mask());
                    live.read(from.slot, from.mask());
                }
                Action::Push(from) => live.read(from.slot, from.mask()),
                Action::OutputFrom(from) => {
                    live = live.or(self.table(0));
                    live.read(from.slot, from.mask());
                }
                Action::Output(port::TABLE) => live = live.or(self.table(0)),
                Action::Resubmit(table, _) | Action::Goto(table) => {
                    live = live.or(self.table(*table));
                }
                Action::Group(id) => {
                    live = live.or(self.groups.get(id).copied().unwrap_or_default())
                }
                Action::Clone(inner) => live = live.or(self.before(inner)),
                Action::WriteActions(inner) => {
                    live = inner.chunks(1).map(|own| self.before(own)).fold(live, Reads::or);
                }
                Action::Track(track) => {
                    live = live.or(track.table.map(|table| self.table(table)).unwrap_or_default());
                    untrack(&mut live);
                    live = Reads { connections: true, ..live.or(self.before(&track.actions)) };
                    track.zone_from.iter().for_each(|from| live.read(from.slot, from.mask()));
                }
                Action::Untrack => untrack(&mut live),
                _ => {}
            }
        }
        live
    }
}
