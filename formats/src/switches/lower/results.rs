//! What readers take from a lowered switch, beside its operations.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use deltanet_engine::{Network, Node, PacketSet, Rule, TooComplex};
use foldhash::HashSet;

use super::super::model::{Flow, Switch};
use super::state::Job;
use super::{Lowering, Source, Stage};
use crate::devices::{Entries, Entry, Stages, Topology};
use crate::error::quote;

/// The rules of a flow, or of none.
type FlowRules<'a> = (Option<&'a Flow>, Vec<Rule>);

/// Something that cannot be modelled.
#[derive(Clone, Debug)]
pub(crate) struct Unknown {
    /// `None` if it is among the actions that wait for a lookup which misses.
    pub flow: Option<Arc<Flow>>,
    pub cause: Arc<str>,
}

impl fmt::Display for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = self.flow.as_ref().map_or("what follows a miss".to_owned(), |flow| {
            format!("flow {}", quote(&flow.to_string()))
        });
        write!(f, "{what} ({:.200})", self.cause)
    }
}

impl Lowering {
    fn entrances(&self) -> impl Iterator<Item = &Stage> {
        self.stages.values().filter(|stage| stage.key.job == Job::Entrance)
    }

    pub fn entrance_nodes(&self) -> impl Iterator<Item = Node> {
        self.entrances().map(|stage| stage.node.clone())
    }

    pub fn has_unknowns(&self) -> bool {
        !self.unknowns.is_empty()
    }

    /// What cannot be modelled and some packet gets to in `network`, in the order of the flows. Each comes with its
    /// node, and those packets as they come in.
    pub fn reached_unknowns<'a>(
        &'a self,
        network: &'a Network,
    ) -> impl Iterator<Item = (&'a Node, &'a Unknown, PacketSet)> {
        let mut all: Vec<(&Node, &Unknown)> =
            self.unknowns.iter().map(|(node, (_, unknown))| (node, unknown)).collect();
        all.sort_by_key(|&(node, unknown)| (unknown.flow.as_ref().map(|flow| flow.serial), node));
        let nodes: Vec<Node> = all.iter().map(|&(node, _)| node.clone()).collect();
        let is_any = !nodes.is_empty() && !self.reaching(network, &nodes).is_empty();
        let reached = move |(node, unknown): (&'a Node, &'a Unknown)| {
            (node, unknown, self.reaching(network, std::slice::from_ref(node)))
        };
        all.into_iter()
            .take_while(move |_| is_any)
            .map(reached)
            .filter(|(.., packets)| !packets.is_empty())
    }

    /// The packets that come in and get to one of `targets`.
    pub fn reaching(&self, network: &Network, targets: &[Node]) -> PacketSet {
        let known = |node: &Node| network.node(node.as_str()).ok();
        let sources: Vec<Node> = self.entrances().filter_map(|stage| known(&stage.node)).collect();
        let targets: Vec<Node> = targets.iter().filter_map(known).collect();
        if sources.is_empty() || targets.is_empty() {
            return PacketSet::default();
        }
        TooComplex::catch(|| network.query().reach(&sources, &targets).unwrap_or_default())
            .unwrap_or_else(|_| PacketSet::all())
    }

    /// Every rule once, by the flow that it comes from. The first lookup is last, with its highest priority first,
    /// so that a replay passes through no loop that the whole switch lacks.
    pub fn changes(&self) -> Vec<FlowRules<'_>> {
        let mut all: BTreeMap<(bool, Reverse<u16>, Source), FlowRules<'_>> = BTreeMap::new();
        for stage in self.stages.values() {
            for (&source, part) in &stage.parts {
                let order = (
                    stage.key.job == Job::Entrance,
                    Reverse(part.flow.as_ref().map_or(u16::MAX, |flow| flow.priority)),
                    source,
                );
                let (_, rules) = all.entry(order).or_insert_with(|| {
                    (part.flow.as_deref().filter(|_| matches!(source, Source::Flow(_))), Vec::new())
                });
                rules.extend(part.rules.iter().filter_map(|(rule, _)| self.store.get(rule)));
            }
        }
        let mut seen: HashSet<Rule> = HashSet::default();
        for (_, rules) in all.values_mut() {
            rules.sort_unstable();
            rules.retain(|rule| seen.insert(rule.clone()));
        }
        all.into_values().collect()
    }

    pub fn add_entries(&self, switch: &Switch, entries: &mut Entries) {
        for stage in self.stages.values() {
            for (source, part) in &stage.parts {
                let table =
                    stage.key.job.table().map(|table| switch.table_name(table)).unwrap_or_default();
                let text = match (source, &part.flow, stage.key.job) {
                    (Source::Conjunction(priority, id), ..) => {
                        format!("priority={priority},conjunction({id})")
                    }
                    (_, Some(flow), _) => flow.to_string(),
                    _ if stage.refusal.is_some() => "the port lets nothing in".into(),
                    (.., Job::Vlans) => "NORMAL".into(),
                    (.., Job::Protocol) => String::new(),
                    _ => "no flow matches".into(),
                };
                let own =
                    Entry { table: table.into(), text: text.into(), dispositions: Vec::new() };
                for (rule, ends) in &part.rules {
                    let entry = match part.failovers.iter().find(|(_, node)| node == rule.node()) {
                        Some((id, _)) => Entry {
                            table: format!("group {id}").into(),
                            text: "the first live bucket".into(),
                            ..Entry::default()
                        },
                        None if *rule.node() == stage.node => own.clone(),
                        None => Entry::default(),
                    };
                    entries.insert(rule.clone(), Entry { dispositions: ends.clone(), ..entry });
                }
            }
        }
    }

    /// Adds the switch's ports and cables, and if `with_stages` its inner nodes.
    pub fn describe(&self, topology: &mut Topology, with_stages: bool) {
        let (layout, mut stages) = (&self.layout, Stages::default());
        for stage in self.entrances() {
            stage
                .key
                .state
                .port
                .into_iter()
                .for_each(|number| topology.add_ingress(layout.port(number), stage.node.clone()));
            stages.relays.extend(stage.refusal.map(|_| stage.node.clone()));
        }
        for (&number, far) in &layout.cables {
            topology.add_approach(
                layout.port(number),
                Some(far.clone()),
                self.peers[&number].clone(),
            );
        }
        for stage in self.stages.values().filter(|_| with_stages) {
            stages.inner.extend((stage.key.job != Job::Entrance).then(|| stage.node.clone()));
            for part in stage.parts.values() {
                let steps = part
                    .rules
                    .iter()
                    .map(|(rule, _)| rule.node())
                    .filter(|node| **node != stage.node);
                stages
                    .inner
                    .extend(steps.chain(part.unknowns.iter().map(|(node, _)| node)).cloned());
                stages.failovers.extend(part.failovers.iter().map(|(_, node)| node.clone()));
                for (number, node) in &part.watches {
                    topology.add_approach(
                        layout.port(*number),
                        layout.cables.get(number).cloned(),
                        node.clone(),
                    );
                    stages.bound_for.extend(
                        layout.cables.get(number).map(|far| (node.clone(), far.device.clone())),
                    );
                }
            }
        }
        topology.set_stages(&layout.name, stages);
    }
}
