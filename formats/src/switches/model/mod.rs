//! An OpenFlow switch: its ports, tables, flows and groups.

pub(crate) mod action;
pub(crate) mod field;
mod ports;
mod print;
mod table;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

pub(crate) use action::{Action, ActionSet, Actions, Learn, Nat, Track, port};
pub(crate) use field::{Bits, Slot, Spec, Syntax, TAGGED, VLAN_ID};
pub(crate) use ports::{Mirror, MirrorTarget, PortKind, PortState, Tag, Vlans};
pub(crate) use print::List;
pub(crate) use table::Table;
pub(crate) use values::{Match, Term, Values};

use crate::error::Place;

pub(crate) const IPV4: u128 = 0x0800;
pub(crate) const IPV6: u128 = 0x86dd;
pub(crate) const ARP: u128 = 0x0806;
pub(crate) const RARP: u128 = 0x8035;

/// From here on, numbers stand for tables that are known only by name.
pub(crate) const FIRST_NAMED_TABLE: u32 = 256;

#[derive(Clone, Debug, Default)]
pub(crate) struct Flow {
    /// Rises with each flow that a switch gets.
    pub serial: u64,
    pub table: u32,
    pub priority: u16,
    pub matched: Match,
    pub actions: Actions,
    pub cookie: u64,
    pub meter: Option<u32>,
    /// For a live flow with a timeout, the earliest that it can expire.
    pub expiry: Option<Instant>,
    /// Its line of a dump, and what that says after the counters.
    pub source: Option<(Place, Box<str>)>,
}

impl Flow {
    /// Whether it is a clause of some conjunctions, and so does nothing by itself.
    pub fn is_clause(&self) -> bool {
        self.actions.iter().any(|action| matches!(action, Action::Conjunction { .. }))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GroupKind {
    All,
    Select,
    Indirect,
    FastFailover,
}

impl GroupKind {
    /// In the order of their numbers.
    pub const NAMES: [(&str, Self); 4] = [
        ("all", Self::All),
        ("select", Self::Select),
        ("indirect", Self::Indirect),
        ("ff", Self::FastFailover),
    ];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Group {
    pub kind: GroupKind,
    pub buckets: Vec<Bucket>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Bucket {
    pub weight: u16,
    pub watch_port: Option<u32>,
    pub watch_group: Option<u32>,
    pub actions: Actions,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Switch {
    pub tables: BTreeMap<u32, Table>,
    pub groups: BTreeMap<u32, Arc<Group>>,
    pub ports: BTreeMap<u32, PortState>,
    /// Whether `ports` has them all. If not, any other is taken to exist and to be up.
    pub knows_ports: bool,
    /// Whether `groups` has them all.
    pub knows_groups: bool,
    pub mirrors: Vec<Mirror>,
    /// The tables that are set to pass what misses on to the next one.
    pub continuing: BTreeSet<u32>,
    /// From [`FIRST_NAMED_TABLE`] on.
    pub table_names: Vec<String>,
    pub flow_count: usize,
    serials: u64,
}

/// One change to a switch.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Insert(Arc<Flow>),
    Remove(Arc<Flow>),
    Group(u32, Option<Arc<Group>>),
    Port(u32, Option<PortState>),
}

impl Switch {
    pub fn flows(&self) -> impl Iterator<Item = &Arc<Flow>> {
        self.tables.values().flat_map(Table::flows)
    }

    /// Visits the actions of every flow and bucket, and all those inside them.
    pub fn for_each_action(&self, visit: &mut impl FnMut(&Action)) {
        let buckets = self.groups.values().flat_map(|group| &group.buckets);
        let lists = self.flows().map(|flow| &flow.actions).chain(buckets.map(|own| &own.actions));
        lists.for_each(|actions| action::for_each(actions, visit));
    }

    pub fn flow(&self, like: &Flow) -> Option<&Arc<Flow>> {
        self.tables.get(&like.table)?.get(like.priority, &like.matched)
    }

    /// The insertion of `flow`, as the newest.
    pub fn insertion(&mut self, flow: Flow) -> Edit {
        self.serials += 1;
        Edit::Insert(Arc::new(Flow { serial: self.serials, ..flow }))
    }

    /// Returns the edit that takes it back, unless it found nothing to remove.
    pub fn apply(&mut self, edit: Edit) -> Option<Edit> {
        fn put<T>(all: &mut BTreeMap<u32, T>, id: u32, new: Option<T>) -> Option<T> {
            match new {
                Some(new) => all.insert(id, new),
                None => all.remove(&id),
            }
        }
        Some(match edit {
            Edit::Insert(flow) => {
                let replaced = self.tables.entry(flow.table).or_default().insert(flow.clone());
                self.flow_count += usize::from(replaced.is_none());
                replaced.map_or(Edit::Remove(flow), Edit::Insert)
            }
            Edit::Remove(flow) => {
                let removed = self.tables.get_mut(&flow.table)?.remove(&flow)?;
                self.flow_count -= 1;
                Edit::Insert(removed)
            }
            Edit::Group(id, group) => Edit::Group(id, put(&mut self.groups, id, group)),
            Edit::Port(id, state) => Edit::Port(id, put(&mut self.ports, id, state)),
        })
    }

    pub fn table_name(&self, table: u32) -> String {
        let named =
            table.checked_sub(FIRST_NAMED_TABLE).and_then(|at| self.table_names.get(at as usize));
        named.cloned().unwrap_or_else(|| table.to_string())
    }
}
