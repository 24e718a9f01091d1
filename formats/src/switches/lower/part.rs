//! The rules that one flow, one conjunction or one miss makes at one node.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use deltanet_engine::{Action as Hops, Node, Priority, Rule};
use smallvec::SmallVec;

use super::super::model::{Action, Flow, Match, Slot, Switch, TAGGED, Term, Values};
use super::exit::{self, Call, Exit, Target, Why};
use super::headers::{FRAMES, Kind, Packets, packets};
use super::key::{Fit, Job, Key, Lookup, Scope};
use super::overruns::{Cost, Overrun};
use super::run::{Packet, Run};
use super::writes::tag_term;
use super::{Lowering, conjunctions_of};
use crate::devices::{AnyValue, Disposition};
use crate::limits;

/// Added to the priorities in the band of frames that are not IP.
pub(super) const BAND: u32 = 1_000_000;

/// A flow that overlaps more than this many of its priority is not compared with each.
const RIVALS: usize = 64;

/// Where flows and conjunctions of one priority lie, once there is room for a miss below them.
const FLOW_RANK: u32 = 5;
const CONJUNCTION_RANK: u32 = 2;

#[derive(Default)]
pub(super) struct Part {
    pub flow: Option<Arc<Flow>>,
    /// Each with how the paths end that end there.
    pub rules: SmallVec<[(Rule, Vec<Disposition>); 1]>,
    /// Whether its flow takes every packet that no higher one does.
    pub takes_all: bool,
    /// The stages that the rules lead to.
    pub stages: Vec<usize>,
    pub costs: Vec<Cost>,
    pub groups: Vec<u32>,
    pub unsettled: Vec<(Node, Unsettled)>,
    /// The nodes whose link fails with the cable at a port.
    pub watches: Vec<(u32, Node)>,
    /// The nodes that pick a bucket of a fast-failover group, each with that group.
    pub failovers: Vec<(u32, Node)>,
}

/// What a node stands for that the dumps do not settle.
#[derive(Clone)]
pub(super) enum Unsettled {
    Fork(Why),
    /// A fork whose rules depend on those of the whole network.
    AnyValue(Why, AnyValue),
    Gap(Why),
}

pub(super) struct Builder<'a> {
    pub lowering: &'a mut Lowering,
    pub switch: &'a Switch,
    pub key: &'a Key,
    pub node: &'a Node,
    pub overrun: Option<Overrun>,
    pub part: Part,
}

impl Builder<'_> {
    /// A flow keeps its priority, unless a miss or a conjunction has to fit below it.
    fn priority(&self, priority: u16, rank: u32) -> u32 {
        let needs_room = self.lowering.shape.has_conjunctions || !self.misses_quietly();
        if needs_room { u32::from(priority) * 10 + rank } else { priority.into() }
    }

    fn misses_quietly(&self) -> bool {
        self.key.state.ends_on_a_miss() && !self.key.has_sent && self.next_table().is_none()
    }

    /// The table that is looked up after a miss.
    fn next_table(&self) -> Option<u32> {
        let Lookup { table, stops_on_a_miss, .. } = self.key.job.lookup()?;
        (!stops_on_a_miss && self.switch.continuing.contains(&table)).then_some(table + 1)
    }

    fn packets(&self, values: &Values) -> Vec<Packets> {
        let ties = self.key.job.is_tied();
        packets(values, self.lowering.shape.has_band || ties, ties)
    }

    fn run(
        &mut self,
        kind: Kind,
        known: &Values,
        take: impl FnOnce(&mut Run<'_>, Packet),
    ) -> Vec<Exit> {
        let Lowering { layout, shape, outline, .. } = &*self.lowering;
        let mut run = Run {
            switch: self.switch,
            layout,
            shape,
            outline,
            kind,
            exits: Vec::new(),
            groups: Vec::new(),
            group_depth: 0,
            depth: 0,
            steps: 0,
        };
        take(&mut run, Packet::new(self.key, known));
        self.part.groups.append(&mut run.groups);
        exit::tidy(run.exits)
    }

    fn exits(&mut self, kind: Kind, known: &Values, actions: &[Action]) -> Vec<Exit> {
        self.run(kind, known, |run, packet| run.actions(packet, actions))
    }

    /// To the stage that has the same state, and another lookup.
    fn again(&self, change: impl FnOnce(&mut Lookup)) -> Vec<Exit> {
        let mut lookup = self.key.job.lookup().unwrap_or(Lookup::of(0));
        change(&mut lookup);
        let key = Key { job: Job::Lookup(lookup), ..self.key.clone() };
        vec![Target::Stage(Box::new(key), Call::default()).into()]
    }

    /// Where the packets go that match an entry which may tie or miss. The engine would pick among overlapping rules
    /// by their prefixes, so all such entries of a priority lead to one fork, at which each has its `own` exits.
    fn contested(
        &mut self,
        priority: u16,
        fit: &Fit,
        own: impl FnOnce(&mut Self) -> Vec<Exit>,
    ) -> Vec<Exit> {
        if !self.key.job.is_tied() {
            return self.again(|lookup| {
                let has_doubtful = lookup.scope != Scope::Below(priority);
                lookup.scope = Scope::Tied { priority, has_doubtful };
            });
        }
        let Some(doubt) = &fit.doubt else { return own(self) };
        let below = self.again(|lookup| lookup.scope = Scope::Below(priority));
        exit::fork(doubt.as_str(), vec![own(self), below])
    }

    pub fn flow(&mut self, flow: &Arc<Flow>) {
        let Some(fit) = self.key.fit(flow.priority, &flow.matched) else { return };
        self.part.flow = Some(flow.clone());
        let (known, is_tied) =
            (fit.visible.as_ref().unwrap_or(&flow.matched.values), self.key.job.is_tied());
        let is_contested = fit.doubt.is_some() || self.has_rival(flow);
        if is_tied && !is_contested {
            return;
        }
        self.part.takes_all =
            fit.doubt.is_none() && known.terms().iter().all(|term| term.slot.is_metadata());
        let all: Arc<[Packets]> = match fit.visible.is_some() || is_tied {
            true => self.packets(known).into(),
            false => self.lowering.packets_of(flow),
        };
        for packets in all.iter() {
            let own = |this: &mut Self| this.exits(packets.kind, known, &flow.actions);
            let exits =
                if is_contested { self.contested(flow.priority, &fit, own) } else { own(self) };
            self.add(packets, self.priority(flow.priority, FLOW_RANK), exits);
        }
    }

    /// Whether a flow of its priority may take some of its packets elsewhere. OpenFlow leaves open which then wins.
    fn has_rival(&mut self, flow: &Flow) -> bool {
        let tables = self.lowering.outline.tables(self.switch, flow.table);
        let rivals: Vec<Arc<Flow>> = (tables.flat_map(|table| table.rivals(flow)))
            .filter(|other| other.actions != flow.actions && !other.is_clause())
            .filter(|other| self.key.fit(other.priority, &other.matched).is_some())
            .take(RIVALS + 1)
            .cloned()
            .collect();
        rivals.len() > RIVALS
            || rivals.iter().any(|rival| {
                let both = flow.matched.and(&rival.matched);
                let Some(Fit { visible, doubt }) = self.key.fit(flow.priority, &both) else {
                    return false;
                };
                let known = visible.unwrap_or(both.values);
                doubt.is_some()
                    || packets(&known, true, false).iter().any(|Packets { kind, .. }| {
                        self.exits(*kind, &known, &flow.actions)
                            != self.exits(*kind, &known, &rival.actions)
                    })
            })
    }

    /// The packets that meet a clause of each kind are looked up again, with the conjunction's number.
    pub fn conjunction(&mut self, table: u32, priority: u16, wanted: u32) {
        let (mut clauses, mut count): (BTreeMap<u8, Vec<&Arc<Flow>>>, u8) = Default::default();
        let mut has_rival = false;
        for flow in self.switch.tables.get(&table).into_iter().flat_map(|table| table.at(priority))
        {
            for action in flow.actions.iter() {
                let &Action::Conjunction { id, clause, clauses: all } = action else { continue };
                has_rival |= id != wanted;
                if id == wanted && self.key.fit(priority, &flow.matched).is_some() {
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
                let overlapping =
                    flows.iter().filter(|flow| flow.matched.values.overlaps(&own.values));
                overlapping.map(|flow| own.and(&flow.matched)).collect::<Vec<_>>()
            };
            matches = if is_too_large { matches } else { matches.iter().flat_map(both).collect() };
        }
        let own = |this: &mut Self| match is_too_large {
            true => {
                let why =
                    format!("is in a conjunction of over {} rules", limits::CONJUNCTION_RULES);
                vec![Target::Gap(why.into()).into()]
            }
            false => {
                this.again(|lookup| (lookup.conjunction, lookup.scope) = (Some(wanted), Scope::All))
            }
        };
        for matched in matches {
            let Some(fit) = self.key.fit(priority, &matched) else { continue };
            let exits = match has_rival || fit.doubt.is_some() {
                true => self.contested(priority, &fit, own),
                false => own(self),
            };
            for packets in self.packets(fit.visible.as_ref().unwrap_or(&matched.values)) {
                self.add(&packets, self.priority(priority, CONJUNCTION_RANK), exits.clone());
            }
        }
    }

    /// What the node does apart from flows.
    pub fn rest(&mut self) {
        match self.key.job {
            job if job.is_tied() => {}
            Job::Entrance | Job::Lookup(_) => self.miss(),
            Job::Gate => self.split(Slot::Tci, |run, packet| run.admit(packet)),
            Job::Split(slot) => self.split(slot, |run, packet| run.actions(packet, &[])),
        }
    }

    /// A rule for each value of `slot` that some action treats apart, and one for all others.
    fn split(&mut self, slot: Slot, take: fn(&mut Run<'_>, Packet)) {
        let vlans = &self.lowering.outline.vlans;
        let terms: BTreeSet<Term> = match slot {
            Slot::Tci if self.key.job == Job::Gate && vlans.is_empty() => BTreeSet::new(),
            Slot::Tci => vlans.iter().copied().chain([0]).map(tag_term).collect(),
            Slot::Ttl => [Term::new(slot, 0, 0xfe)].into(),
            _ => [6, 17, 132].map(|protocol| Term::new(slot, protocol, 0xff)).into(),
        };
        let is_tagged = slot == Slot::Tci && !terms.is_empty();
        let other = Values::from_iter(is_tagged.then(|| Term::new(slot, TAGGED, TAGGED)));
        for known in terms.into_iter().map(|term| Values::from_iter([term])) {
            self.add_each(&known, 1, |this, kind| this.run(kind, &known, take));
        }
        self.add_each(&Values::default(), 0, |this, kind| {
            this.run(kind, &other, |run, mut packet| {
                packet.unremarkable = Some(slot);
                take(run, packet);
            })
        });
    }

    fn miss(&mut self) {
        let (everything, table) = (Values::default(), self.key.job.table().unwrap_or(0));
        let has_other = |id: u32| {
            let flows = self.switch.tables.get(&table).into_iter().flat_map(|table| table.flows());
            flows.flat_map(|flow| conjunctions_of(flow)).any(|(.., own)| own != id)
        };
        if let Some(id) = self.key.job.conjunction().filter(|&id| has_other(id)) {
            let why = format!("may go to another conjunction, since no flow takes up number {id}");
            self.add_each(&everything, 0, |this, kind| {
                this.run(kind, &everything, |run, packet| _ = run.anything(&packet, why.as_str()))
            });
        } else if let Some(next) = self.next_table() {
            let exits =
                self.again(|lookup| *lookup = Lookup { port: lookup.port, ..Lookup::of(next) });
            self.add_each(&everything, 0, |_, _| exits.clone());
        } else if !self.misses_quietly() {
            self.add_each(&everything, 0, |this, kind| this.exits(kind, &everything, &[]));
        } else if self.lowering.shape.has_band {
            self.part.rules.push((
                Rule::new(self.node, FRAMES, Hops::drop()).with_priority(Priority(BAND - 1)),
                vec![Disposition::NoRoute],
            ));
        }
    }

    /// For a port that lets nothing in.
    pub fn refuse(&mut self, disposition: Disposition) {
        for packets in packets(&Values::default(), false, false) {
            self.add(&packets, 0, vec![Target::End(disposition).into()]);
        }
    }

    /// `values` need not say that the packets are IP.
    fn add_each(
        &mut self,
        values: &Values,
        priority: u32,
        mut exits: impl FnMut(&mut Self, Kind) -> Vec<Exit>,
    ) {
        for packets in self.packets(values) {
            let exits = exits(self, packets.kind);
            self.add(&packets, priority, exits);
        }
    }
}
