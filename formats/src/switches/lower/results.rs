//! What readers take from a lowered switch, beside its operations.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use deltanet_engine::{Network, Node, PacketSet, Rule, TooComplex};
use foldhash::HashSet;

use super::super::model::{Flow, Spec, Switch};
use super::exit::Why;
use super::key::Job;
use super::overruns::{DEPTH, Overrun, RESUBMITS};
use super::part::Unsettled;
use super::{Lowering, Source, Stage};
use crate::devices::{AnyValue, Entries, Entry, Stages, Topology, Unknown};
use crate::error::{Place, quote, some};

/// The rules of a flow, or of none.
type FlowRules<'a> = (Option<&'a Flow>, Vec<Rule>);

/// What a fork or a gap stands for.
#[derive(Clone, Debug)]
pub(crate) struct Cause {
    /// `None` if it is not among the actions of one flow.
    pub flow: Option<Arc<Flow>>,
    why: Why,
}

impl Cause {
    /// Its line of a dump, or else `whole`.
    pub fn place<'a>(&'a self, whole: &'a Place) -> &'a Place {
        let of_flow = self.flow.as_ref().and_then(|flow| flow.source.as_ref());
        self.why.place.as_ref().or(of_flow.map(|(place, _)| place)).unwrap_or(whole)
    }

    pub fn unknown(&self, whole: &Place) -> Unknown {
        Unknown::new(self.place(whole), self.to_string())
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.why.place, &self.flow) {
            (Some(_), _) => {}
            (_, Some(flow)) => write!(f, "flow {} ", quote(&flow.to_string()))?,
            (_, None) => f.write_str("the pipeline ")?,
        }
        f.write_str(&self.why.text)
    }
}

impl Stage {
    /// For a fork among the flows of one priority.
    fn tie(&self) -> Cause {
        let flows = || {
            self.parts
                .values()
                .filter(|part| !part.rules.is_empty())
                .filter_map(|part| part.flow.as_ref())
        };
        let name = |flow: &Arc<Flow>| match flow.source.as_ref().and_then(|(place, _)| place.line())
        {
            Some(line) => format!("line {line}"),
            None => quote(&flow.to_string()),
        };
        let others: Vec<String> = flows().skip(1).map(name).collect();
        let text = match &others[..] {
            [] => "may tie with others of its priority".to_owned(),
            _ => format!(
                "has the priority of {}, and of those that match a packet any may win; give them different priorities",
                some(others.iter().map(String::as_str).collect::<Vec<_>>())
            ),
        };
        Cause { flow: flows().next().cloned(), why: text.into() }
    }
}

impl Lowering {
    fn entrances(&self) -> impl Iterator<Item = &Stage> {
        self.stages.values().filter(|stage| stage.key.job.is_entrance())
    }

    pub fn entrance_nodes(&self) -> impl Iterator<Item = Node> {
        self.entrances().map(|stage| stage.node.clone())
    }

    pub fn has_forks(&self) -> bool {
        self.tie_count > 0 || self.unsettled.values().any(|own| !matches!(own.2, Unsettled::Gap(_)))
    }

    pub fn forks(&self) -> Vec<(Node, Cause)> {
        let mut all =
            Vec::from_iter(self.unsettled.iter().filter_map(|(node, (_, flow, what))| {
                let (Unsettled::Fork(why) | Unsettled::AnyValue(why, _)) = what else {
                    return None;
                };
                Some((node.clone(), Cause { flow: flow.clone(), why: why.clone() }))
            }));
        if self.tie_count > 0 {
            let ties = self.stages.values().filter(|stage| stage.key.job.is_tied());
            all.extend(ties.map(|stage| (stage.node.clone(), stage.tie())));
        }
        all
    }

    /// The forks that have no rules yet, since those depend on the whole network. Sorted.
    pub fn any_values(&self) -> Vec<AnyValue> {
        let mut all = Vec::from_iter(self.unsettled.values().filter_map(|(.., what)| match what {
            Unsettled::AnyValue(_, any) => Some(any.clone()),
            _ => None,
        }));
        all.sort_unstable_by(|a, b| a.node.cmp(&b.node));
        all
    }

    pub fn has_gaps(&self) -> bool {
        self.gap_count > 0
    }

    /// The gaps that some packet gets to in `network`, in the order of the flows. Each comes with its node, and those
    /// packets as they come in.
    pub fn reached_gaps<'a>(
        &'a self,
        network: &'a Network,
    ) -> impl Iterator<Item = (&'a Node, Cause, PacketSet)> {
        let mut all =
            Vec::from_iter(self.unsettled.iter().filter_map(|(node, (_, flow, what))| {
                let Unsettled::Gap(why) = what else { return None };
                Some((node, Cause { flow: flow.clone(), why: why.clone() }))
            }));
        all.sort_by_key(|(node, cause)| (cause.flow.as_ref().map(|flow| flow.serial), *node));
        let nodes: Vec<Node> = all.iter().map(|&(node, _)| node.clone()).collect();
        let is_any = !nodes.is_empty() && !self.reaching(network, &nodes).is_empty();
        let reached = move |(node, cause): (&'a Node, Cause)| {
            (node, cause, self.reaching(network, std::slice::from_ref(node)))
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
                    stage.key.job.is_entrance(),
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
        for (&id, stage) in &self.stages {
            for (source, part) in &stage.parts {
                let table =
                    stage.key.job.table().map(|table| switch.table_name(table)).unwrap_or_default();
                let mut text = match (source, &part.flow, stage.key.job) {
                    (Source::Conjunction(priority, id), ..) => {
                        format!("priority={priority},conjunction({id})")
                    }
                    (_, Some(flow), _) => flow.to_string(),
                    _ if stage.refusal.is_some() => "the port lets nothing in".into(),
                    (.., Job::Gate) => "the port's mirrors and settings".into(),
                    (.., Job::Split(slot)) => {
                        format!("the actions go on by {}", Spec::whole(slot, 0).name())
                    }
                    _ => "no flow matches".into(),
                };
                if self.overruns.get(&(id, *source)) == Some(&Overrun::Always) {
                    text += &format!(" (over {RESUBMITS} resubmits, or over {DEPTH} deep)");
                }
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

    /// Adds the switch's ports and cables, and if `with_stages` its inner nodes and what its forks stand for.
    pub fn describe(&self, topology: &mut Topology, with_stages: bool) {
        let (layout, mut stages) = (&self.layout, Stages::default());
        if with_stages && self.has_forks() {
            let whole = Place::named(&layout.name);
            let forks = self.forks().into_iter();
            stages.unknowns.extend(forks.map(|(node, cause)| (node, cause.unknown(&whole))));
        }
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
            stages.inner.extend((!stage.key.job.is_entrance()).then(|| stage.node.clone()));
            for part in stage.parts.values() {
                let steps = part
                    .rules
                    .iter()
                    .map(|(rule, _)| rule.node())
                    .filter(|node| **node != stage.node);
                stages
                    .inner
                    .extend(steps.chain(part.unsettled.iter().map(|(node, _)| node)).cloned());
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
