//! The rules that one flow, one conjunction or one miss makes at one node.

use std::collections::BTreeMap;
use std::sync::Arc;

use deltanet_engine::{Action as Hops, Node, Priority, Rule};
use smallvec::SmallVec;

use super::super::model::{
    Action, Flow, Match, Slot, Switch, TAGGED, Term, VLAN_ID, Values, Vlans,
};
use super::Lowering;
use super::headers::{FRAMES, Kind, Packets, packets};
use super::run::{Exit, Packet, Run, Target};
use super::state::{Fit, Job, Key};
use crate::devices::Disposition;
use crate::limits;

/// Added to the priorities in the band of frames that are not IP.
pub(super) const BAND: u32 = 1_000_000;

/// A flow that ties with more than this many is not compared with each.
const RIVALS: usize = 64;

#[derive(Default)]
pub(super) struct Part {
    pub flow: Option<Arc<Flow>>,
    /// Each with how the paths end that end there.
    pub rules: SmallVec<[(Rule, Vec<Disposition>); 1]>,
    /// The stages that they lead to.
    pub stages: Vec<usize>,
    pub groups: Vec<u32>,
    /// The nodes that stand for what cannot be modelled, each with its cause.
    pub unknowns: Vec<(Node, Arc<str>)>,
    /// The nodes whose link fails with the cable at a port.
    pub watches: Vec<(u32, Node)>,
    /// The nodes that pick a bucket of a fast-failover group, each with that group.
    pub failovers: Vec<(u32, Node)>,
}

pub(super) struct Builder<'a> {
    pub lowering: &'a mut Lowering,
    pub switch: &'a Switch,
    pub key: &'a Key,
    pub node: &'a Node,
    pub part: Part,
}

impl Builder<'_> {
    /// A flow keeps its priority, unless a miss or a conjunction has to fit below it.
    fn priority(&self, priority: u16, rank: u32) -> u32 {
        let needs_room = self.lowering.shape.has_conjunctions || !self.misses_quietly();
        if needs_room { u32::from(priority) * 10 + rank } else { priority.into() }
    }

    fn misses_quietly(&self) -> bool {
        self.key.state.ends_on_a_miss() && !self.key.has_sent
    }

    fn packets(&self, matched: &Match, ties: bool) -> Vec<Packets> {
        packets(
            self.key.visible(matched).as_ref().unwrap_or(&matched.values),
            self.lowering.shape.has_band,
            ties,
        )
    }

    fn run<T>(
        &mut self,
        kind: Kind,
        known: &Values,
        take: impl FnOnce(&mut Run<'_>, Packet) -> T,
    ) -> (Vec<Exit>, T) {
        let Lowering { layout, shape, .. } = &*self.lowering;
        let mut run = Run {
            switch: self.switch,
            layout,
            shape,
            kind,
            exits: Vec::new(),
            groups: Vec::new(),
            depth: 0,
            steps: 0,
        };
        let result = take(&mut run, Packet::new(&self.key.state, known));
        self.part.groups.append(&mut run.groups);
        run.exits.sort_unstable();
        run.exits.dedup();
        (run.exits, result)
    }

    fn exits(&mut self, kind: Kind, known: &Values, actions: &[Action]) -> Vec<Exit> {
        self.run(kind, known, |run, packet| run.actions(packet, actions)).0
    }

    pub fn flow(&mut self, flow: &Arc<Flow>) {
        let doubt = match self.key.fit(&flow.matched) {
            Fit::No => return,
            Fit::Yes => None,
            Fit::Unknown(cause) => Some(cause),
        };
        self.part.flow = Some(flow.clone());
        let is_rival = |other: &&Arc<Flow>| {
            other.serial < flow.serial
                && other.actions != flow.actions
                && !other.is_clause()
                && matches!(self.key.fit(&other.matched), Fit::Yes)
        };
        let table = self.switch.tables.get(&flow.table);
        let rivals: Vec<&Arc<Flow>> = table
            .into_iter()
            .flat_map(|table| table.rivals(flow))
            .filter(is_rival)
            .take(RIVALS + 1)
            .collect();
        let doubt = doubt.or_else(|| (rivals.len() > RIVALS).then(|| tie(flow, rivals[0])));
        let all: Arc<[Packets]> = match self.key.visible(&flow.matched) {
            Some(_) => self.packets(&flow.matched, false).into(),
            None => self.lowering.packets_of(flow),
        };
        let priority = self.priority(flow.priority, 5);
        for packets in all.iter() {
            let exits = doubt.as_deref().map_or_else(
                || self.exits(packets.kind, &flow.matched.values, &flow.actions),
                unknown,
            );
            self.add(packets, priority, exits);
        }
        for rival in rivals.into_iter().filter(|_| doubt.is_none()) {
            let both = flow.matched.and(&rival.matched);
            for packets in self.packets(&both, false) {
                if self.exits(packets.kind, &both.values, &flow.actions)
                    != self.exits(packets.kind, &both.values, &rival.actions)
                {
                    self.add(&packets, priority, unknown(&tie(flow, rival)));
                }
            }
        }
    }

    /// The packets that meet a clause of each kind are looked up again, with the conjunction's number.
    pub fn conjunction(&mut self, table: u32, priority: u16, wanted: u32) {
        let (mut clauses, mut count): (BTreeMap<u8, Vec<&Arc<Flow>>>, u8) = Default::default();
        for flow in self.switch.tables.get(&table).into_iter().flat_map(|table| table.at(priority))
        {
            for action in flow.actions.iter() {
                if let &Action::Conjunction { id, clause, clauses: all } = action
                    && id == wanted
                    && !matches!(self.key.fit(&flow.matched), Fit::No)
                {
                    clauses.entry(clause).or_default().push(flow);
                    count = count.max(all);
                }
            }
        }
        if count == 0 || (1..=count).any(|clause| !clauses.contains_key(&clause)) {
            return;
        }
        self.part.flow = clauses.values().flatten().next().map(|&flow| flow.clone());
        let (mut matches, mut is_too_large) = (vec![Match::default()], false);
        for flows in clauses.values() {
            is_too_large |= matches.len() * flows.len() > limits::CONJUNCTION_RULES;
            let both = |own: &Match| {
                flows
                    .iter()
                    .filter(|flow| flow.matched.values.overlaps(&own.values))
                    .map(|flow| own.and(&flow.matched))
                    .collect::<Vec<_>>()
            };
            matches = if is_too_large { matches } else { matches.iter().flat_map(both).collect() };
        }
        let stand_in = if let Job::Lookup(_, number, _) = self.key.job { number } else { None };
        let again = Key { job: Job::Lookup(table, stand_in, Some(wanted)), ..self.key.clone() };
        for matched in matches {
            let exits = match self.key.fit(&matched) {
                _ if is_too_large => unknown(&format!(
                    "its conjunction makes over {} rules",
                    limits::CONJUNCTION_RULES
                )),
                Fit::Unknown(cause) => unknown(&cause),
                _ => vec![Target::Stage(Box::new(again.clone())).into()],
            };
            self.packets(&matched, true)
                .iter()
                .for_each(|packets| self.add(packets, self.priority(priority, 2), exits.clone()));
        }
    }

    /// What the node does apart from flows.
    pub fn rest(&mut self) {
        let everything = Values::default();
        match self.key.job {
            Job::Entrance | Job::Lookup(..) => self.miss(),
            Job::Protocol => {
                for (priority, protocol) in [(0, 0), (1, 6), (1, 17), (1, 132)] {
                    let known: Values =
                        [Term::new(Slot::Proto, protocol, 0xff)].into_iter().collect();
                    self.add_each(
                        if protocol == 0 { &everything } else { &known },
                        priority,
                        |this, kind| this.exits(kind, &known, &[]),
                    );
                }
            }
            Job::Vlans => {
                let ids = self.switch.ports.values().flat_map(|own| match &own.vlans {
                    Vlans::All => &[],
                    Vlans::Access(id) => std::slice::from_ref(id),
                    Vlans::Trunk(ids) => &ids[..],
                });
                let tags: std::collections::BTreeSet<Option<u16>> =
                    ids.copied().map(Some).chain([None, Some(0)]).collect();
                for tag in tags {
                    let known: Values = tag
                        .map(|id| {
                            Term::new(
                                Slot::Tci,
                                if id == 0 { 0 } else { TAGGED | u128::from(id) },
                                TAGGED | VLAN_ID,
                            )
                        })
                        .into_iter()
                        .collect();
                    self.add_each(&known, tag.is_some().into(), |this, kind| {
                        this.run(kind, &known, |run, packet| run.flood_vlan(&packet, tag)).0
                    });
                }
            }
        }
    }

    fn miss(&mut self) {
        let has_other = |id: u32| {
            let flows = self
                .key
                .job
                .table()
                .and_then(|table| self.switch.tables.get(&table))
                .into_iter()
                .flat_map(|table| table.flows());
            flows
                .flat_map(|flow| flow.actions.iter())
                .any(|action| matches!(action, Action::Conjunction { id: own, .. } if *own != id))
        };
        if let Some(id) = self.key.job.conjunction().filter(|&id| has_other(id)) {
            let cause = format!("no flow takes up conjunction {id}, so that another may");
            return self.add_each(&Values::default(), 0, |_, _| unknown(&cause));
        }
        if !self.misses_quietly() {
            return self.add_each(&Values::default(), 0, |this, kind| {
                this.exits(kind, &Values::default(), &[])
            });
        }
        if self.lowering.shape.has_band {
            self.part.rules.push((
                Rule::new(self.node, FRAMES, Hops::drop()).with_priority(Priority(BAND - 1)),
                vec![Disposition::NoRoute],
            ));
        }
    }

    /// For a port that lets nothing in.
    pub fn refuse(&mut self, disposition: Disposition) {
        packets(&Values::default(), false, false)
            .iter()
            .for_each(|packets| self.end(packets, disposition));
    }

    fn end(&mut self, packets: &Packets, disposition: Disposition) {
        self.add(packets, 0, vec![Target::End(disposition).into()]);
    }

    /// `values` need not say that the packets are IP.
    fn add_each(
        &mut self,
        values: &Values,
        priority: u32,
        mut exits: impl FnMut(&mut Self, Kind) -> Vec<Exit>,
    ) {
        for packets in packets(values, self.lowering.shape.has_band, false) {
            let exits = exits(self, packets.kind);
            self.add(&packets, priority, exits);
        }
    }
}

fn unknown(cause: &str) -> Vec<Exit> {
    vec![Target::Unknown(cause.into()).into()]
}

/// OpenFlow leaves open which of two overlapping flows of equal priority wins.
fn tie(flow: &Flow, rival: &Flow) -> String {
    let line = rival.source.as_ref().and_then(|(place, _)| place.line());
    let other = line.map_or_else(|| format!("`{rival}`"), |line| format!("line {line}"));
    format!(
        "it overlaps {other} at priority {} with other actions, so the winner is undefined",
        flow.priority
    )
}
