//! Takes a list of actions as Open vSwitch does, up to where each copy of the packet leaves or is looked up again.

use std::net::IpAddr;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::super::model::{
    Action, Actions, Bits, Nat, Slot, Spec, Switch, TAGGED, Term, Track, VLAN_ID, Values, port,
};
use super::headers::Kind;
use super::layout::Layout;
use super::shape::Shape;
use super::state::{Job, Key, State};
use crate::devices::Disposition;
use crate::limits;

const CONNECTION: [Slot; 4] = [Slot::CtState, Slot::CtZone, Slot::CtMark, Slot::CtLabel];
const NEW_AND_TRACKED: u128 = 0x21;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    End(Disposition),
    /// Down the cable at this port.
    Cable(u32),
    Stage(Box<Key>),
    /// These, while the cable at one of the ports is up.
    Watched(Vec<u32>, Vec<Exit>),
    /// The first of a group's buckets that has a way left.
    Failover(u32, Vec<Vec<Exit>>),
    /// Why it cannot be said.
    Unknown(Arc<str>),
}

/// Where one copy goes, and what has been written to it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Exit {
    pub writes: Values,
    pub target: Target,
}

impl From<Target> for Exit {
    fn from(target: Target) -> Self {
        Self { writes: Values::default(), target }
    }
}

#[derive(Clone)]
pub(super) struct Packet {
    pub state: State,
    /// The bits of the header that the flow's match or a write has fixed.
    pub known: Values,
    pub writes: Values,
}

impl Packet {
    pub fn new(state: &State, known: &Values) -> Self {
        Self { state: state.clone(), known: known.clone(), writes: Values::default() }
    }

    /// A copy that does not come back to the actions that are waiting.
    pub fn fork(&self) -> Self {
        let mut copy = self.clone();
        copy.state.stack.clear();
        copy
    }

    fn read(&self, bits: Bits) -> Option<u128> {
        if bits.slot.is_metadata() { self.state.read(bits) } else { self.known.read(bits) }
    }
}

pub(super) struct Run<'a> {
    pub switch: &'a Switch,
    pub layout: &'a Layout,
    pub shape: &'a Shape,
    pub kind: Kind,
    pub exits: Vec<Exit>,
    /// Those that were looked at.
    pub groups: Vec<u32>,
    pub depth: usize,
    pub steps: usize,
}

impl Run<'_> {
    /// Takes `actions`, then those on the stack, and then the action set.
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
            later = match packet.state.stack.pop() {
                None if packet.state.set.is_empty() => return,
                None => Some(std::mem::take(&mut packet.state.set).into_list().into()),
                waiting => waiting,
            };
        }
    }

    /// The same for a copy, inside the actions at hand.
    pub fn nested(&mut self, packet: Packet, actions: &[Action]) {
        self.depth += 1;
        if self.depth > limits::NESTING {
            _ = self.unknown(format!("groups nest over {} deep", limits::NESTING));
        } else {
            self.actions(packet, actions);
        }
        self.depth -= 1;
    }

    /// `from_here` starts with `action`.
    fn step(
        &mut self,
        packet: &mut Packet,
        action: &Action,
        from_here: &[Action],
    ) -> ControlFlow<()> {
        self.steps += 1;
        if self.steps > limits::ACTIONS {
            return self.unknown(format!("it takes over {} actions", limits::ACTIONS));
        }
        match action {
            Action::Output(port::TABLE) => {
                return self.call(packet, Job::Lookup(0, None, None), &from_here[1..]);
            }
            Action::Output(number) => self.output(packet, *number),
            Action::OutputFrom(bits) => match packet.read(*bits).map(u16::try_from) {
                Some(Ok(number)) => {
                    return self.step(
                        packet,
                        &Action::Output(port::widened(number.into())),
                        from_here,
                    );
                }
                Some(Err(_)) => {}
                None => {
                    _ = self.unknown(format!("it takes its port from {bits}, which is not known"))
                }
            },
            Action::Group(id) => self.group(packet, *id),
            Action::Set(term, 0) => self.write(packet, *term),
            Action::Set(term, protocol) => match packet.known.exact(Slot::Proto) {
                Some(own) if own == u128::from(*protocol) => self.write(packet, *term),
                Some(_) => {}
                None if self.shape.reads(term.slot) == 0 || self.kind == Kind::Frame => {
                    packet.known.clear(term.slot, term.mask)
                }
                None => return self.call(packet, Job::Protocol, from_here),
            },
            Action::Move(from, to) => {
                let spec = Spec::of_bits(*to);
                let write = packet.read(*from).map_or(Some(Action::Forget(*to)), |value| {
                    Action::set(spec, *to, value, u128::MAX)
                });
                return write.map_or(Continue(()), |write| self.step(packet, &write, from_here));
            }
            Action::Forget(to) if matches!(to.slot, Slot::InPort | Slot::EthType | Slot::Proto) => {
                return self.unknown(format!("it writes something to {to} that is not known"));
            }
            Action::Forget(to) => self.forget(packet, to.slot, to.mask()),
            Action::PushVlan if packet.known.get(Slot::Tci).value & TAGGED != 0 => {
                return self.unknown("it pushes a second VLAN tag".into());
            }
            Action::PushVlan => self.write(packet, Term::new(Slot::Tci, TAGGED, 0xffff)),
            Action::PopVlan => self.write(packet, Term::new(Slot::Tci, 0, 0xffff)),
            Action::Resubmit(table, number) => {
                return self.call(packet, Job::Lookup(*table, *number, None), &from_here[1..]);
            }
            Action::Goto(table) => {
                return self.call(packet, Job::Lookup(*table, None, None), &from_here[1..]);
            }
            Action::WriteActions(actions) => packet.state.set.write(actions),
            Action::ClearActions => packet.state.set = Default::default(),
            Action::Clone(actions) => self.nested(packet.fork(), actions),
            Action::Track(track) => self.track(packet, track),
            Action::Untrack => CONNECTION
                .into_iter()
                .for_each(|slot| packet.state.write(Term::new(slot, 0, u128::MAX))),
            // Its manual says that the action set is still taken, but Open vSwitch does not take it.
            Action::Exit => return Break(()),
            Action::Conjunction { .. } => {}
            Action::Unknown(text) => return self.unknown(format!("it has the action {text}")),
        }
        Continue(())
    }

    pub fn unknown(&mut self, cause: String) -> ControlFlow<()> {
        self.exits.push(Target::Unknown(cause.into()).into());
        Break(())
    }

    /// Sends the packet to another node, after which it takes `rest`.
    pub fn call(&mut self, packet: &Packet, job: Job, rest: &[Action]) -> ControlFlow<()> {
        let mut state = packet.state.clone();
        if !rest.is_empty() {
            // The header is not part of the state, so nothing here would end a recursion.
            if state.stack.len() >= limits::NESTING
                || state.stack.iter().filter(|waiting| ***waiting == *rest).count() > 1
            {
                return self.unknown("its resubmits nest too deeply".into());
            }
            state.stack.push(rest.into());
        }
        let target = Target::Stage(Box::new(Key { job, state, has_sent: false }));
        self.exits.push(Exit { writes: packet.writes.clone(), target });
        Break(())
    }

    pub fn write(&mut self, packet: &mut Packet, mut term: Term) {
        let read = self.shape.reads(term.slot);
        match term.slot {
            Slot::InPort => return packet.state.port = Some(term.value as u32),
            slot if slot.is_metadata() => {
                return packet.state.write(Term::new(slot, term.value, term.mask & read));
            }
            slot if !self.kind.has(slot) => return,
            Slot::NdTarget if term.mask != u128::MAX => {
                return self.forget(packet, term.slot, u128::MAX);
            }
            Slot::Tci if term.mask & !term.value & TAGGED != 0 => {
                term = Term::new(Slot::Tci, 0, 0xffff)
            }
            _ => {}
        }
        packet.known.set(term);
        packet.state.unknown.clear(term.slot, term.mask);
        packet.writes.set(Term::new(term.slot, term.value, term.mask & read));
        if term.slot == Slot::Tci && term.mask & VLAN_ID != 0 {
            let tag = packet.known.get(Slot::Tci);
            let is_tagged =
                tag.value & TAGGED != 0 || packet.state.is_tag_bare && term.mask & TAGGED == 0;
            packet.state.is_tag_bare =
                read != 0 && is_tagged && tag.mask & !tag.value & VLAN_ID == VLAN_ID;
        }
    }

    fn forget(&mut self, packet: &mut Packet, slot: Slot, mask: u128) {
        if self.kind.has(slot) {
            packet.known.clear(slot, mask);
            packet.state.forget(slot, mask & self.shape.reads(slot));
        }
    }

    /// The packet is the first of a new connection.
    fn track(&mut self, packet: &mut Packet, track: &Track) {
        let zone = track.zone_from.map_or(Some(track.zone.into()), |bits| packet.read(bits));
        let mut flags = NEW_AND_TRACKED;
        if let Some(Nat { is_source, address, port }) = track.nat.filter(|_| track.commits) {
            let (slots, value) = match address {
                IpAddr::V4(own) => (
                    [Slot::Ipv4Dst, Slot::Ipv4Src],
                    Term::new(Slot::Other, own.to_bits().into(), u32::MAX.into()),
                ),
                IpAddr::V6(own) => (
                    [Slot::Ipv6Dst, Slot::Ipv6Src],
                    Term::new(Slot::Other, own.to_bits(), u128::MAX),
                ),
            };
            self.write(packet, Term { slot: slots[usize::from(is_source)], ..value });
            let slot = if is_source { Slot::Sport } else { Slot::Dport };
            port.into_iter()
                .for_each(|number| self.write(packet, Term::new(slot, number.into(), 0xffff)));
            flags |= if is_source { 0x40 } else { 0x80 };
        }
        _ = self.step(packet, &Action::Untrack, &[]);
        let mut tracked = packet.fork();
        if zone.is_some() && packet.state.committed.exact(Slot::CtZone) == zone {
            packet.state.committed.terms().iter().for_each(|&term| self.write(&mut tracked, term));
        }
        self.write(&mut tracked, Term::new(Slot::CtState, flags, u128::MAX));
        match zone {
            Some(zone) => self.write(&mut tracked, Term::new(Slot::CtZone, zone, u128::MAX)),
            None => self.forget(&mut tracked, Slot::CtZone, u128::MAX),
        }
        if track
            .actions
            .iter()
            .try_for_each(|action| self.step(&mut tracked, action, std::slice::from_ref(action)))
            .is_break()
        {
            return;
        }
        let marks: Values = [Slot::CtMark, Slot::CtLabel]
            .into_iter()
            .map(|slot| tracked.state.ones.get(slot))
            .collect();
        if let Some(zone) = zone.filter(|_| track.commits && !marks.is_empty()) {
            tracked.state.committed = marks;
            tracked.state.committed.set(Term::new(Slot::CtZone, zone, u128::MAX));
            packet.state.committed = tracked.state.committed.clone();
        }
        if let Some(table) = track.table {
            _ = self.call(&tracked, Job::Lookup(table, None, None), &[]);
        }
    }
}
