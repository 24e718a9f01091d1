//! Turns a switch into nodes and rules, and keeps them up to date. It is the only place that does.
//!
//! A *stage* is a node: a table, in one [`state`]. Each flow that fits the state makes a [`part`] of its rules, by
//! a [`run`] of its actions that may lead to further stages. A change to one flow makes just its parts anew.

mod headers;
mod layout;
mod outputs;
mod part;
mod results;
mod rules;
mod run;
mod shape;
mod state;
mod store;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use deltanet_engine::{Node, Operation};
use foldhash::{HashMap, HashSet};
pub(crate) use headers::FRAMES;
pub(crate) use layout::Layout;
pub(crate) use results::Unknown;
pub(crate) use shape::Shape;

use self::headers::Packets;
use self::part::{Builder, Part};
use self::state::{Job, Key, State};
use self::store::Store;
use super::model::{Action, Edit, Flow, Switch, port};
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
    /// For each node that stands for what cannot be modelled: how many parts lead there, and what it is.
    unknowns: HashMap<Node, (usize, Unknown)>,
    store: Store,
}

impl Lowering {
    /// Lowers all of `switch`. Its operations are the difference from what was there.
    pub fn rebuild(&mut self, switch: &Switch, layout: Layout, shape: &Shape) {
        Vec::from_iter(self.stages.keys().copied()).into_iter().for_each(|id| self.remove(id));
        let peers =
            layout.cables.iter().map(|(&number, far)| (number, far.to_string().into())).collect();
        let (entrances, store) = (layout.entrances(switch), std::mem::take(&mut self.store));
        *self = Self { layout, shape: shape.clone(), peers, store, ..Self::default() };
        for (number, node) in entrances {
            let refusal = number
                .filter(|&number| number != port::LOCAL)
                .and_then(|number| switch.ports.get(&number))
                .and_then(|own| {
                    own.is_down()
                        .then_some(Disposition::NeighborUnreachable)
                        .or((own.is_blocked || own.no_receive).then_some(Disposition::Denied))
                });
            self.insert(
                Key {
                    job: Job::Entrance,
                    state: State { port: number, ..State::default() },
                    has_sent: false,
                },
                node,
                refusal,
            );
        }
        self.finish(switch);
    }

    /// Follows a change of flows and groups, given its edits and those that would take it back.
    pub fn update<'a>(&mut self, switch: &Switch, edits: impl IntoIterator<Item = &'a Edit>) {
        let (mut seen, mut conjunctions): (HashSet<u64>, BTreeSet<(u32, u16, u32)>) =
            Default::default();
        for edit in edits {
            match edit {
                Edit::Insert(flow) | Edit::Remove(flow) if flow.is_clause() => {
                    conjunctions.extend(conjunctions_of(flow))
                }
                Edit::Insert(flow) | Edit::Remove(flow) => {
                    let rivals = switch
                        .tables
                        .get(&flow.table)
                        .into_iter()
                        .flat_map(|table| table.rivals(flow));
                    let later =
                        rivals.filter(|rival| rival.serial > flow.serial && !rival.is_clause());
                    later
                        .chain([flow])
                        .filter(|own| seen.insert(own.serial))
                        .for_each(|own| self.update_flow(switch, own));
                }
                Edit::Group(group, _) => {
                    for (id, source) in self.by_group.get(group).cloned().unwrap_or_default() {
                        let flow = self
                            .stages
                            .get(&id)
                            .and_then(|stage| stage.parts.get(&source)?.flow.clone());
                        self.make(switch, id, source, flow.as_ref());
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
            return None;
        }
        let words = self.layout.stage_words(&key, switch);
        let node = (0..)
            .map(|taken| self.layout.inner(&(words.clone() + &"+".repeat(taken))))
            .find(|node| !self.names.contains(node))?;
        Some((self.insert(key, node.clone(), None), node))
    }

    fn insert(&mut self, key: Key, node: Node, refusal: Option<Disposition>) -> usize {
        let (id, key) = (self.next_id, Arc::new(key));
        self.next_id += 1;
        if let Some(table) = key.job.table().filter(|_| refusal.is_none()) {
            self.by_table.entry(table).or_default().insert(id);
        }
        self.ids.insert(key.clone(), id);
        self.names.insert(node.clone());
        self.stages.insert(
            id,
            Stage { key, node, refusal, parts: BTreeMap::new(), onward: HashMap::default() },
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
        self.ids.remove(&key);
        self.names.remove(&node);
    }

    /// Fills the new stages, and removes those that nothing leads to any more.
    fn finish(&mut self, switch: &Switch) {
        while let Some(id) = self.open.pop() {
            self.make(switch, id, Source::Rest, None);
            let Stage { key, refusal, .. } = &self.stages[&id];
            let (table, is_first) =
                (key.job.table().filter(|_| refusal.is_none()), key.job.conjunction().is_none());
            let mut conjunctions: BTreeSet<(u32, u16, u32)> = BTreeSet::new();
            for flow in table
                .and_then(|table| switch.tables.get(&table))
                .into_iter()
                .flat_map(|table| table.flows())
            {
                if !flow.is_clause() {
                    self.make(switch, id, Source::Flow(flow.serial), Some(flow));
                } else if is_first {
                    conjunctions.extend(conjunctions_of(flow));
                }
            }
            conjunctions.into_iter().for_each(|(_, priority, number)| {
                self.make(switch, id, Source::Conjunction(priority, number), None)
            });
        }
        self.packets.clear();
        self.packets.shrink_to(16);
        if self.may_have_garbage {
            let mut open: Vec<usize> = self
                .stages
                .iter()
                .filter(|(_, stage)| stage.key.job == Job::Entrance)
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

    fn make(&mut self, switch: &Switch, id: usize, source: Source, flow: Option<&Arc<Flow>>) {
        let Some(Stage { key, node, refusal, .. }) = self.stages.get(&id) else { return };
        let (key, node, refusal) = (key.clone(), node.clone(), *refusal);
        let mut builder =
            Builder { lowering: self, switch, key: &key, node: &node, part: Part::default() };
        match (source, refusal) {
            (_, Some(disposition)) => builder.refuse(disposition),
            (Source::Rest, _) => builder.rest(),
            (Source::Conjunction(priority, number), _) => {
                builder.conjunction(key.job.table().unwrap_or(0), priority, number)
            }
            (Source::Flow(_), _) => flow.into_iter().for_each(|flow| builder.flow(flow)),
        }
        let part = builder.part;
        self.set(id, source, part);
    }

    fn set(&mut self, id: usize, source: Source, new: Part) {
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
        for (node, cause) in &new.unknowns {
            let unknown = || (0, Unknown { flow: new.flow.clone(), cause: cause.clone() });
            self.unknowns.entry(node.clone()).or_insert_with(unknown).0 += 1;
        }
        for (node, _) in &old.unknowns {
            self.unknowns.entry(node.clone()).and_modify(|(count, _)| *count -= 1);
            if self.unknowns.get(node).is_some_and(|(count, _)| *count == 0) {
                self.unknowns.remove(node);
            }
        }
        if !new.rules.is_empty() {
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
