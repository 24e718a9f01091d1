//! Turns a switch into nodes and rules, and keeps them up to date. It is the only place that does.
//!
//! A *stage* is a node: a table, in one [`state`]. Each flow that fits the state makes a [`part`] of its rules, by
//! a [`run`] of its actions that may lead to further stages. A change to one flow makes just its parts anew.
//!
//! What the flows leave open becomes a *fork*, whose next hops are the alternatives. Where a packet cannot be followed
//! at all, it goes to a *gap*, which is a doubt if any packet gets there.

mod exit;
mod groups;
mod headers;
mod key;
mod layout;
mod liveness;
mod outline;
mod outputs;
mod overruns;
mod part;
mod results;
mod rules;
mod run;
mod shape;
mod state;
mod store;
mod tracking;
mod writes;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use deltanet_engine::{Node, Operation};
use foldhash::{HashMap, HashSet};
pub(crate) use headers::FRAMES;
pub(crate) use layout::Layout;
pub(crate) use shape::Shape;

use self::headers::Packets;
use self::key::{Job, Key};
use self::outline::Outline;
use self::overruns::Overrun;
use self::part::{Builder, Part, Unsettled};
use self::state::State;
use self::store::Store;
use super::model::{Action, Edit, Flow, Mirror, PortKind, Slot, Switch, Table, port};
use crate::devices::Disposition;
use crate::limits;

fn digest(value: &impl Hash) -> u32 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish() as u32
}

/// What makes a part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Source {
    Rest,
    /// A priority and an id.
    Conjunction(u16, u32),
    /// By its serial number.
    Flow(u64),
}

struct Stage {
    key: Arc<Key>,
    node: Node,
    /// A flow that leads here, and so answers for the actions that are taken apart from any flow of its own.
    caller: Option<Arc<Flow>>,
    /// Why its port lets nothing in.
    refusal: Option<Disposition>,
    /// Serial numbers rise, so a new flow's part goes where the last one did.
    parts: BTreeMap<Source, Box<Part>>,
    /// How many of its rules lead to each stage.
    onward: HashMap<usize, usize>,
}

#[derive(Default)]
pub(crate) struct Lowering {
    pub layout: Layout,
    shape: Shape,
    outline: Outline,
    /// The node at the far end of each cable.
    peers: HashMap<u32, Node>,
    stages: HashMap<usize, Stage>,
    ids: HashMap<Arc<Key>, usize>,
    names: HashSet<Node>,
    next_id: usize,
    by_table: HashMap<u32, BTreeSet<usize>>,
    by_group: HashMap<u32, BTreeSet<(usize, Source)>>,
    /// By a flow's serial number, for the change at hand.
    packets: HashMap<u64, Arc<[Packets]>>,
    /// The stages that have no parts yet.
    open: Vec<usize>,
    may_have_garbage: bool,
    /// For each fork and gap: how many parts lead there, the flow of one of them, and what it stands for.
    unsettled: HashMap<Node, (usize, Option<Arc<Flow>>, Unsettled)>,
    gap_count: usize,
    /// How many stages are forks among flows that tie.
    tie_count: usize,
    overruns: HashMap<(usize, Source), Overrun>,
    /// Whether the work ends at the first stage past the limits.
    gives_up: bool,
    is_too_large: bool,
    store: Store,
}

impl Lowering {
    /// Lowers a switch that will not change, and so also applies Open vSwitch's limits on resubmits. `None` if it
    /// needs too many nodes or rules.
    pub fn of(switch: &Switch, layout: Layout, shape: &Shape) -> Option<Self> {
        let mut this = Self { gives_up: true, ..Self::default() };
        this.rebuild(switch, layout, shape);
        if this.is_too_large {
            return None;
        }
        for (id, source, overrun) in this.find_overruns() {
            this.overruns.insert((id, source), overrun);
            this.remake(switch, id, source);
        }
        this.finish(switch);
        Some(this)
    }

    /// Lowers all of `switch`. Its operations are the difference from what was there.
    pub fn rebuild(&mut self, switch: &Switch, layout: Layout, shape: &Shape) {
        Vec::from_iter(self.stages.keys().copied()).into_iter().for_each(|id| self.remove(id));
        let peers =
            layout.cables.iter().map(|(&number, far)| (number, far.to_string().into())).collect();
        let outline = Outline::of(switch, std::mem::take(&mut self.outline.liveness));
        let store = std::mem::take(&mut self.store);
        let (entrances, gives_up) = (layout.entrances(switch, &outline.learned), self.gives_up);
        let shape = shape.clone();
        *self = Self { layout, shape, outline, peers, store, gives_up, ..Self::default() };
        entrances.into_iter().for_each(|(number, node)| self.add_entrance(switch, number, node));
        self.finish(switch);
    }

    /// What its changes should add up to. Like the shape, what it keeps of the metadata never shrinks.
    #[cfg(test)]
    pub fn afresh(&self, switch: &Switch, shape: &Shape) -> Self {
        let mut fresh = Self::default();
        fresh.outline.liveness = self.outline.liveness.clone();
        fresh.rebuild(switch, self.layout.clone(), shape);
        fresh
    }

    fn add_entrance(&mut self, switch: &Switch, number: Option<u32>, node: Node) {
        let own = number.and_then(|number| switch.ports.get(&number));
        let kind = own.map(|own| own.kind).unwrap_or_default();
        let any_mirror = |test: fn(&Mirror, u32) -> bool| {
            number.is_some_and(|number| switch.mirrors.iter().any(|own| test(own, number)))
        };
        let has_mirror = any_mirror(|own, number| own.sources.contains(&number));
        let is_reserved = any_mirror(Mirror::reserves);
        let refusal = own.filter(|_| number != Some(port::LOCAL)).and_then(|own| {
            let is_shut =
                own.is_blocked || own.no_receive || is_reserved && kind != PortKind::Patch;
            let lost = own.is_down().then_some(Disposition::NeighborUnreachable);
            lost.or(is_shut.then_some(Disposition::Denied))
        });
        let mut state = State { port: number, ..State::default() };
        if matches!(kind, PortKind::Tunnel | PortKind::Unknown) && number != Some(port::LOCAL) {
            Slot::TUNNEL.into_iter().for_each(|slot| state.forget(slot, u128::MAX));
        }
        state.connections.is_open = self.shape.remembers_connections
            && number.is_some_and(|number| self.layout.cables.contains_key(&number));
        self.outline.liveness.prune(&mut state, Some(0));
        let is_gate = has_mirror || own.is_some_and(|own| own.unknown.is_some());
        let job = if is_gate { Job::Gate } else { Job::Entrance };
        self.insert(Key { job, state, has_sent: false }, node, refusal);
    }

    /// Follows a change of flows and groups, given its edits and those that would take it back.
    pub fn update<'a>(&mut self, switch: &Switch, edits: impl IntoIterator<Item = &'a Edit>) {
        let edits: Vec<&Edit> = edits.into_iter().collect();
        if !edits.iter().all(|edit| self.outline.survives(edit)) {
            return self.rebuild(switch, self.layout.clone(), &self.shape.clone());
        }
        let (mut seen, mut conjunctions): (HashSet<u64>, BTreeSet<(u32, u16, u32)>) =
            Default::default();
        for edit in edits {
            match edit {
                Edit::Insert(flow) | Edit::Remove(flow) if flow.is_clause() => {
                    conjunctions.extend(conjunctions_of(flow));
                    // A conjunction that is alone at its priority needs no fork, so it may gain or lose one.
                    let table = switch.tables.get(&flow.table);
                    let all = table.into_iter().flat_map(|table| table.at(flow.priority));
                    let mut others: BTreeSet<_> =
                        all.flat_map(|own| conjunctions_of(own)).collect();
                    others.retain(|own| !conjunctions.contains(own));
                    conjunctions.extend(others.first().filter(|_| others.len() == 1));
                }
                Edit::Insert(flow) | Edit::Remove(flow) => {
                    let table = switch.tables.get(&flow.table);
                    let rivals = table.into_iter().flat_map(|table| table.rivals(flow));
                    (rivals.filter(|rival| !rival.is_clause()).chain([flow]))
                        .filter(|own| seen.insert(own.serial))
                        .for_each(|own| self.update_flow(switch, own));
                }
                Edit::Group(group, _) => {
                    for (id, source) in self.by_group.get(group).cloned().unwrap_or_default() {
                        self.remake(switch, id, source);
                    }
                }
                Edit::Port(..) => {}
            }
        }
        for (table, priority, number) in conjunctions {
            for id in self.by_table.get(&table).cloned().unwrap_or_default() {
                let is_first = self.stages[&id].key.job.conjunction().is_none();
                self.make(
                    switch,
                    id,
                    if is_first { Source::Conjunction(priority, number) } else { Source::Rest },
                    None,
                );
            }
        }
        self.finish(switch);
    }

    /// Adds what brings the network up to date.
    pub fn operations(&self, operations: &mut Vec<Operation>) {
        self.store.operations(operations);
    }

    /// Notes that the network is up to date.
    pub fn settle(&mut self) {
        self.store.settle();
    }

    fn update_flow(&mut self, switch: &Switch, flow: &Arc<Flow>) {
        let stands = switch.flow(flow).is_some_and(|own| own.serial == flow.serial);
        for id in Vec::from_iter(self.by_table.get(&flow.table).into_iter().flatten().copied()) {
            if stands {
                self.make(switch, id, Source::Flow(flow.serial), Some(flow));
            } else {
                self.set(id, Source::Flow(flow.serial), Part::default());
            }
        }
    }

    fn packets_of(&mut self, flow: &Flow) -> Arc<[Packets]> {
        let has_band = self.shape.has_band;
        self.packets
            .entry(flow.serial)
            .or_insert_with(|| headers::packets(&flow.matched.values, has_band, false).into())
            .clone()
    }

    /// `None` past the limits.
    fn stage(&mut self, key: Key, switch: &Switch) -> Option<(usize, Node)> {
        if let Some(&id) = self.ids.get(&key) {
            return Some((id, self.stages[&id].node.clone()));
        }
        if self.stages.len() >= limits::SWITCH_NODES || self.store.len() >= limits::SWITCH_RULES {
            self.is_too_large = true;
            return None;
        }
        let words = self.layout.stage_words(&key, switch);
        let name = if key.job.is_tied() { Layout::fork } else { Layout::inner };
        let node = (0..)
            .map(|taken| name(&self.layout, &(words.clone() + &"+".repeat(taken))))
            .find(|node| !self.names.contains(node))?;
        Some((self.insert(key, node.clone(), None), node))
    }

    fn insert(&mut self, key: Key, node: Node, refusal: Option<Disposition>) -> usize {
        let (id, key) = (self.next_id, Arc::new(key));
        self.next_id += 1;
        self.tie_count += usize::from(key.job.is_tied());
        if let Some(table) = key.job.table().filter(|_| refusal.is_none()) {
            self.by_table.entry(table).or_default().insert(id);
        }
        self.ids.insert(key.clone(), id);
        self.names.insert(node.clone());
        self.stages.insert(
            id,
            Stage {
                key,
                node,
                caller: None,
                refusal,
                parts: BTreeMap::new(),
                onward: HashMap::default(),
            },
        );
        self.open.push(id);
        id
    }

    fn remove(&mut self, id: usize) {
        Vec::from_iter(self.stages[&id].parts.keys().copied())
            .into_iter()
            .for_each(|source| self.set(id, source, Part::default()));
        let Some(Stage { key, node, .. }) = self.stages.remove(&id) else { return };
        key.job.table().and_then(|table| self.by_table.get_mut(&table)).map(|all| all.remove(&id));
        self.tie_count -= usize::from(key.job.is_tied());
        self.ids.remove(&key);
        self.names.remove(&node);
    }

    /// Fills the new stages, and removes those that nothing leads to any more.
    fn finish(&mut self, switch: &Switch) {
        while let Some(id) = self.open.pop().filter(|_| !(self.gives_up && self.is_too_large)) {
            self.fill(switch, id);
        }
        self.packets.clear();
        self.packets.shrink_to(16);
        if self.may_have_garbage {
            let mut open: Vec<usize> = self
                .stages
                .iter()
                .filter(|(_, stage)| stage.key.job.is_entrance())
                .map(|(&id, _)| id)
                .collect();
            let mut reached: HashSet<usize> = open.iter().copied().collect();
            while let Some(id) = open.pop() {
                open.extend(self.stages[&id].onward.keys().filter(|&&next| reached.insert(next)));
            }
            Vec::from_iter(self.stages.keys().copied().filter(|id| !reached.contains(id)))
                .into_iter()
                .for_each(|id| self.remove(id));
            self.may_have_garbage = false;
        }
    }

    /// Makes all parts of a new stage.
    fn fill(&mut self, switch: &Switch, id: usize) {
        self.make(switch, id, Source::Rest, None);
        let Stage { key, refusal, .. } = &self.stages[&id];
        let Some(lookup) = key.job.lookup().filter(|_| refusal.is_none()) else { return };
        let mut conjunctions: BTreeSet<(u32, u16, u32)> = BTreeSet::new();
        let learned = self.outline.learned.get(&lookup.table).cloned();
        for flow in
            switch.tables.get(&lookup.table).into_iter().chain(&learned).flat_map(Table::flows)
        {
            if !flow.is_clause() {
                self.make(switch, id, Source::Flow(flow.serial), Some(flow));
            } else if lookup.conjunction.is_none() {
                conjunctions.extend(conjunctions_of(flow));
            }
        }
        for (_, priority, number) in conjunctions {
            self.make(switch, id, Source::Conjunction(priority, number), None);
        }
    }

    fn remake(&mut self, switch: &Switch, id: usize, source: Source) {
        let flow = self.stages.get(&id).and_then(|stage| stage.parts.get(&source)?.flow.clone());
        self.make(switch, id, source, flow.as_ref());
    }

    fn make(&mut self, switch: &Switch, id: usize, source: Source, flow: Option<&Arc<Flow>>) {
        let Some(Stage { key, node, refusal, .. }) = self.stages.get(&id) else { return };
        let (key, node, refusal) = (key.clone(), node.clone(), *refusal);
        let (overrun, part) = (self.overruns.get(&(id, source)).copied(), Part::default());
        let mut builder = Builder { lowering: self, switch, key: &key, node: &node, overrun, part };
        match (source, refusal) {
            (_, Some(disposition)) => builder.refuse(disposition),
            (Source::Rest, _) => builder.rest(),
            (Source::Conjunction(priority, number), _) => {
                builder.conjunction(key.job.table().unwrap_or(0), priority, number)
            }
            (Source::Flow(_), _) => flow.into_iter().for_each(|flow| builder.flow(flow)),
        }
        let mut part = builder.part;
        if part.stages.is_empty() {
            part.costs = Vec::new();
        }
        self.set(id, source, part);
    }

    fn set(&mut self, id: usize, source: Source, new: Part) {
        let flow = new.flow.clone().or_else(|| self.stages.get(&id)?.caller.clone());
        for &next in &new.stages {
            self.stages
                .entry(next)
                .and_modify(|next| next.caller = next.caller.take().or(flow.clone()));
        }
        let Some(stage) = self.stages.get_mut(&id) else { return };
        let old = stage.parts.remove(&source).map(|part| *part).unwrap_or_default();
        new.rules.iter().for_each(|(rule, _)| self.store.add(rule));
        old.rules.iter().for_each(|(rule, _)| self.store.remove(rule));
        new.stages.iter().for_each(|&next| *stage.onward.entry(next).or_default() += 1);
        for next in &old.stages {
            stage.onward.entry(*next).and_modify(|count| *count -= 1);
            if stage.onward.get(next) == Some(&0) {
                stage.onward.remove(next);
                self.may_have_garbage = true;
            }
        }
        for group in &old.groups {
            if self
                .by_group
                .get_mut(group)
                .is_some_and(|users| users.remove(&(id, source)) && users.is_empty())
            {
                self.by_group.remove(group);
            }
        }
        new.groups
            .iter()
            .for_each(|&group| _ = self.by_group.entry(group).or_default().insert((id, source)));
        let is_gap = |what: &Unsettled| usize::from(matches!(what, Unsettled::Gap(_)));
        for (node, what) in &new.unsettled {
            let first = || (0, flow.clone(), what.clone());
            self.unsettled.entry(node.clone()).or_insert_with(first).0 += 1;
            self.gap_count += is_gap(what);
        }
        for (node, what) in &old.unsettled {
            self.unsettled.entry(node.clone()).and_modify(|(count, ..)| *count -= 1);
            if self.unsettled.get(node).is_some_and(|(count, ..)| *count == 0) {
                self.unsettled.remove(node);
            }
            self.gap_count -= is_gap(what);
        }
        // A flow that does not tie has no rule at a fork, but a change of a group can make it tie.
        if !new.rules.is_empty() || !new.groups.is_empty() {
            stage.parts.insert(source, Box::new(new));
        }
    }
}

/// Each with its table and priority.
fn conjunctions_of(flow: &Flow) -> impl Iterator<Item = (u32, u16, u32)> {
    flow.actions.iter().filter_map(|action| {
        if let Action::Conjunction { id, .. } = action {
            Some((flow.table, flow.priority, *id))
        } else {
            None
        }
    })
}
