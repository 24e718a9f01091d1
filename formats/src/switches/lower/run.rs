//! Takes a list of actions as Open vSwitch does, up to where each copy of the packet leaves or is looked up again.

use std::ops::ControlFlow::{self, Break, Continue};

use super::super::model::action::for_each;
use super::super::model::{Action, Actions, Bits, Slot, Switch, Term, Values, port};
use super::exit::{self, Call, Exit, Target, Why};
use super::headers::Kind;
use super::key::{Job, Key, Lookup};
use super::layout::Layout;
use super::outline::Outline;
use super::shape::Shape;
use super::state::{Frame, State};
use crate::error::quote;
use crate::limits;

/// Lookups that may wait for one another: one for each table, and the depth to which Open vSwitch goes back.
const FRAMES: usize = 255 + 64;

#[derive(Clone)]
pub(super) struct Packet {
    pub state: State,
    /// The bits of the header that the flow's match or a write has fixed.
    pub known: Values,
    pub writes: Values,
    /// A field that has none of the values which its [split](Job::Split) looks for.
    pub unremarkable: Option<Slot>,
    /// That of the flow whose actions it is taking.
    pub table: u32,
    has_returned: bool,
}

impl Packet {
    pub fn new(key: &Key, known: &Values) -> Self {
        Self {
            state: key.state.clone(),
            known: known.clone(),
            writes: Values::default(),
            unremarkable: None,
            table: key.job.table().unwrap_or(0),
            has_returned: false,
        }
    }

    /// A copy that does not come back to the actions that are waiting.
    pub fn detached(&self) -> Self {
        let mut copy = self.clone();
        copy.state.frames.clear();
        copy
    }
}

pub(super) struct Run<'a> {
    pub switch: &'a Switch,
    pub layout: &'a Layout,
    pub shape: &'a Shape,
    pub outline: &'a Outline,
    pub kind: Kind,
    pub exits: Vec<Exit>,
    /// Those that were looked at.
    pub groups: Vec<u32>,
    /// How many groups the actions at hand are inside.
    pub group_depth: u8,
    /// How many clones, buckets and forks they are inside.
    pub depth: usize,
    pub steps: usize,
}

impl Run<'_> {
    /// Takes `actions`, then those of the frames, and then the action set.
    pub fn actions(&mut self, mut packet: Packet, actions: &[Action]) {
        let mut later: Option<Actions> = None;
        loop {
            let mut rest = later.as_deref().unwrap_or(actions);
            while let [action, after @ ..] = rest {
                if self.step(&mut packet, action, rest).is_break() {
                    return;
                }
                rest = after;
            }
            packet.has_returned = true;
            later = Some(match packet.state.frames.pop() {
                Some(Frame { table, rest }) => {
                    packet.table = table;
                    rest
                }
                None if packet.state.set.is_empty() => return,
                None => std::mem::take(&mut packet.state.set).into_list().into(),
            });
        }
    }

    /// The exits of what `take` does, which are not yet among the run's.
    pub fn apart(&mut self, take: impl FnOnce(&mut Self)) -> Vec<Exit> {
        let start = self.exits.len();
        self.depth += 1;
        if self.depth > limits::NESTING {
            self.gap(format!("nests groups, clones or unknowns over {} deep", limits::NESTING));
        } else {
            take(self);
        }
        self.depth -= 1;
        self.exits.split_off(start)
    }

    /// Notes on `packet` what a copy of it may have left behind, which took `actions` and went to `exits`.
    pub fn after_copy(&self, packet: &mut Packet, actions: &[Action], exits: &[Exit]) {
        let mut may_commit = exits.iter().any(|exit| !matches!(exit.target, Target::End(_)));
        for_each(actions, &mut |action| {
            may_commit |= matches!(action, Action::Track(_) | Action::Group(_));
        });
        packet.state.connections.is_open |= may_commit && self.shape.remembers_connections;
        packet.state.mirrored.is_open |= !self.switch.mirrors.is_empty();
    }

    /// `from_here` starts with `action`.
    pub fn step(
        &mut self,
        packet: &mut Packet,
        action: &Action,
        from_here: &[Action],
    ) -> ControlFlow<()> {
        self.steps += 1;
        if self.steps > limits::ACTIONS {
            self.gap(format!("takes over {} actions", limits::ACTIONS));
            return Break(());
        }
        let rest = &from_here[1..];
        match action {
            Action::Output(port::TABLE) => return self.resubmit(packet, Lookup::of(0), rest),
            Action::Output(number) => return self.output(packet, *number, from_here),
            Action::OutputFrom(bits) => return self.output_from(packet, *bits, from_here),
            Action::Group(id)
                if self.switch.knows_groups || self.switch.groups.contains_key(id) =>
            {
                self.group(packet, *id);
            }
            Action::Group(id) => {
                self.groups.push(*id);
                let why = format!(
                    "uses group {id}, which was not read; add the output of `ovs-ofctl dump-groups`"
                );
                return self.unknown_action(packet, why, rest);
            }
            Action::Set(term, 0) => self.write(packet, *term),
            Action::Set(term, protocol) => match packet.known.exact(Slot::Proto) {
                Some(own) if own == u128::from(*protocol) => self.write(packet, *term),
                Some(_) => {}
                None if packet.unremarkable == Some(Slot::Proto) => {}
                None if self.shape.reads(term.slot) == 0 || self.kind == Kind::Frame => {
                    self.forget(packet, term.slot, term.mask);
                }
                None => return self.split(packet, Slot::Proto, from_here),
            },
            Action::Move(from, to) => return self.store(packet, *to, &packet.read(*from), rest),
            Action::Forget(to) => return self.store_unknown(packet, *to, rest),
            Action::Push(_) if packet.state.stack.len() >= limits::NESTING => {
                self.gap(format!("pushes over {} values", limits::NESTING));
                return Break(());
            }
            Action::Push(from) => packet.state.stack.push(packet.read(*from)),
            Action::Pop(to) => {
                let Some(word) = packet.state.stack.pop() else { return Continue(()) };
                return self.store(packet, *to, &word, rest);
            }
            Action::DecTtl => return self.decrement(packet, from_here),
            Action::PushVlan => return self.push_tag(packet, from_here),
            Action::PopVlan => self.pop_tag(packet),
            &Action::Resubmit(table, port) => {
                let stops_on_a_miss = self.switch.continuing.contains(&table);
                let lookup = Lookup { port, stops_on_a_miss, ..Lookup::of(table) };
                return self.resubmit(packet, lookup, rest);
            }
            Action::Goto(table) => return self.resubmit(packet, Lookup::of(*table), rest),
            Action::WriteActions(actions) => packet.state.set.write(actions),
            Action::ClearActions => packet.state.set = Default::default(),
            Action::Clone(actions) => {
                let mut exits = self.apart(|run| run.actions(packet.detached(), actions));
                self.after_copy(packet, actions, &exits);
                self.exits.append(&mut exits);
            }
            Action::Track(track) => return self.track(packet, track, rest),
            Action::Untrack => packet.untrack(),
            // Its manual says that the action set is still taken, but Open vSwitch does not take it.
            Action::Exit => return Break(()),
            Action::Conjunction { .. } | Action::Learn(_) => {}
            Action::Reframe(_) => packet.state.is_reframed = true,
            Action::Unknown(text) => {
                let why = format!("has the action {}, which is not understood", quote(text));
                return self.unknown_action(packet, why, rest);
            }
        }
        Continue(())
    }

    fn output_from(
        &mut self,
        packet: &mut Packet,
        bits: Bits,
        from_here: &[Action],
    ) -> ControlFlow<()> {
        let word = packet.read(bits);
        match word.value().map(u16::try_from) {
            Some(Ok(number)) => {
                return self.step(packet, &Action::Output(port::widened(number.into())), from_here);
            }
            Some(Err(_)) => {}
            // No port that a packet came in by is `IN_PORT`, so this one does not go back.
            None if word.copies == [(0, Bits::SOME_PORT)] => {
                let ways = self.by_any_port(packet, false);
                self.exits.extend(exit::fork("sends to a port that was learned", ways));
                self.after_copy(packet, &[], &[]);
            }
            None => {
                let why = format!("takes its port from {bits}, which is not known here");
                return self.unknown_action(packet, why, &from_here[1..]);
            }
        }
        Continue(())
    }

    fn decrement(&mut self, packet: &Packet, from_here: &[Action]) -> ControlFlow<()> {
        let Term { value, mask, .. } = packet.known.get(Slot::Ttl);
        if self.kind == Kind::Frame || value > 1 || packet.unremarkable == Some(Slot::Ttl) {
            Continue(())
        } else if mask | 1 == 0xff {
            self.actions(packet.clone(), &[]);
            Break(())
        } else if self.shape.writes_last_ttl && packet.state.unknown.get(Slot::Ttl).mask == 0 {
            self.split(packet, Slot::Ttl, from_here)
        } else {
            Continue(())
        }
    }

    pub fn gap(&mut self, why: impl Into<Why>) {
        self.exits.push(Target::Gap(why.into()).into());
    }

    /// The packet may be dropped, delivered or sent by any port, or go on with `rest` and any registers.
    pub fn unknown_action(
        &mut self,
        packet: &Packet,
        why: impl Into<Why>,
        rest: &[Action],
    ) -> ControlFlow<()> {
        let (mut ways, mut copy) = (self.by_any_port(packet, true), packet.clone());
        Slot::REGISTERS.into_iter().for_each(|slot| copy.state.forget(slot, u128::MAX));
        ways.push(self.apart(|run| run.actions(copy, rest)));
        self.exits.extend(exit::fork(why, ways));
        Break(())
    }

    /// The same where it cannot be said how the packet would go on.
    pub fn anything(&mut self, packet: &Packet, why: impl Into<Why>) -> ControlFlow<()> {
        let ways = self.by_any_port(packet, true);
        self.exits.extend(exit::fork(why, ways));
        Break(())
    }

    /// Goes on with `from_here` at a node that tells the values of `slot` apart.
    pub fn split(&mut self, packet: &Packet, slot: Slot, from_here: &[Action]) -> ControlFlow<()> {
        self.call(packet, Job::Split(slot), from_here, Call::default())
    }

    fn resubmit(&mut self, packet: &Packet, lookup: Lookup, rest: &[Action]) -> ControlFlow<()> {
        let is_backward = lookup.table <= packet.table;
        let call = Call { is_resubmit: true, is_backward, ..Call::default() };
        self.call(packet, Job::Lookup(lookup), rest, call)
    }

    /// Sends the packet to another node, after which it takes `rest`.
    pub fn call(
        &mut self,
        packet: &Packet,
        job: Job,
        rest: &[Action],
        call: Call,
    ) -> ControlFlow<()> {
        if packet.state.is_reframed {
            return self
                .anything(packet, "looks up a packet that has become another kind of frame");
        }
        let mut state = packet.state.clone();
        if !rest.is_empty() {
            let frame = Frame { table: packet.table, rest: rest.into() };
            // The header is not part of the state, so nothing else would end a recursion. One that never
            // returns still shows as a loop.
            if state.frames.len() >= FRAMES
                || state.frames.iter().filter(|waiting| **waiting == frame).count() > 1
            {
                let rest = [Action::Unknown("what follows a recursive resubmit".into())].into();
                state.frames = vec![Frame { table: 0, rest }];
            }
            state.frames.push(frame);
        }
        self.outline.liveness.prune(&mut state, job.table());
        let call = Call { groups: self.group_depth, has_returned: packet.has_returned, ..call };
        let target = Target::Stage(Box::new(Key { job, state, has_sent: false }), call);
        self.exits.push(Exit { writes: packet.writes.clone(), target });
        Break(())
    }
}
