//! `ct`, for the first packet of a new connection.
//!
//! That packet may have been committed already on its way: by this pipeline, by a copy of it, or by any bridge of the
//! host before a cable. Then a lookup finds the mark, the label and the translation that it was given there.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::ControlFlow::{self, Break, Continue};

use super::super::model::{Action, Bits, Nat, Slot, Term, Track};
use super::exit::{self, Call};
use super::headers::Kind;
use super::key::{Job, Lookup};
use super::run::{Packet, Run};
use super::shape::{Commits, TRANSLATIONS};
use super::state::{Connection, Word};

const NEW_AND_TRACKED: u128 = 0x21;
const SOURCE_TRANSLATED: u128 = 0x40;
const DESTINATION_TRANSLATED: u128 = 0x80;
const MARKS: [Slot; 2] = [Slot::CtMark, Slot::CtLabel];

/// A pool with up to this many values is followed value by value. Of a larger one, the bits that vary are unknown.
const POOL: u128 = 16;

/// What a lookup in one zone finds.
struct Found {
    zone: Option<u16>,
    marks: [Word; 2],
    /// Whether the packet may bear an earlier translation in this zone.
    is_translated: bool,
}

impl Packet {
    pub fn untrack(&mut self) {
        Slot::CONNECTION
            .into_iter()
            .for_each(|slot| self.state.write(Term::new(slot, 0, u128::MAX)));
    }

    /// Notes that `slot` is about to change. Returns whether a translation of it was waiting, which is dropped.
    pub fn leave_connections(&mut self, slot: Slot) -> bool {
        if slot.is_in_tuple() {
            self.state.connections.committed.iter_mut().for_each(|own| own.marks = None);
        }
        self.state.translations.extract_if(.., |own| own.0 == slot).count() > 0
    }
}

/// Each slot that it writes, with a range of values.
fn ranges(Nat { is_source, addresses, ports }: Nat) -> impl Iterator<Item = (Slot, u128, u128)> {
    let bits = |address: IpAddr| match address {
        IpAddr::V4(own) => own.to_bits().into(),
        IpAddr::V6(own) => own.to_bits(),
    };
    let (address, port) = match (is_source, addresses.0.is_ipv4()) {
        (true, true) => (Slot::Ipv4Src, Slot::Sport),
        (true, false) => (Slot::Ipv6Src, Slot::Sport),
        (false, true) => (Slot::Ipv4Dst, Slot::Dport),
        (false, false) => (Slot::Ipv6Dst, Slot::Dport),
    };
    let ports = ports.map(|(low, high)| (port, low.into(), high.into()));
    [(address, bits(addresses.0), bits(addresses.1))].into_iter().chain(ports)
}

impl Run<'_> {
    /// The packet then takes `rest`.
    pub fn track(
        &mut self,
        packet: &mut Packet,
        track: &Track,
        rest: &[Action],
    ) -> ControlFlow<()> {
        let zone = match track.zone_from {
            Some(bits) => packet.read(bits).value().map(|zone| zone as u16),
            None => Some(track.zone),
        };
        let connections = &packet.state.connections;
        let own = connections.committed.iter().find(|own| zone.is_none_or(|zone| zone == own.zone));
        if let Some(Connection { marks: Some(marks), is_translated, .. }) =
            own.filter(|_| zone.is_some())
        {
            // A connection is translated when it is first committed, or never.
            let found = Found { zone, marks: marks.clone(), is_translated: *is_translated };
            return self.tracked(packet, track, &found, None);
        }
        let may_be_known = connections.is_open || own.is_some();
        let earlier = if may_be_known { self.shape.commits(zone) } else { Commits::default() };
        let found = Found {
            zone,
            marks: earlier.marks.map(|unknown| Word { unknown, ..Word::default() }),
            is_translated: earlier.translations.iter().any(Option::is_some),
        };
        let wanted = track.nat.filter(|_| track.commits);
        let mut outcomes = BTreeSet::from([wanted]);
        outcomes.extend(self.earlier_translations(earlier).filter(|_| track.translates));
        if outcomes.len() == 1 {
            return self.tracked(packet, track, &found, wanted);
        }
        let each = outcomes.into_iter().map(|nat| {
            self.apart(|run| {
                let mut copy = packet.clone();
                if run.tracked(&mut copy, track, &found, nat).is_continue() {
                    run.actions(copy, rest);
                }
            })
        });
        let why = "may find the connection committed already, with another translation, by a bridge of this host";
        let ways = each.collect();
        self.exits.extend(exit::fork(why, ways));
        Break(())
    }

    fn earlier_translations(&self, earlier: Commits) -> impl Iterator<Item = Option<Nat>> + use<> {
        let (is_ipv4, mut all) = (self.kind == Kind::Ipv4, earlier.translations);
        if all.len() > TRANSLATIONS {
            let addresses = match is_ipv4 {
                true => (Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::BROADCAST.into()),
                false => (Ipv6Addr::UNSPECIFIED.into(), Ipv6Addr::from_bits(u128::MAX).into()),
            };
            let any = |is_source| Some(Nat { is_source, addresses, ports: Some((0, u16::MAX)) });
            all = [None, any(false), any(true)].into();
        }
        all.into_iter()
            .filter(move |nat| nat.is_none_or(|nat| nat.addresses.0.is_ipv4() == is_ipv4))
    }

    /// Takes `track`, which gives the packet the translation `nat`.
    fn tracked(
        &mut self,
        packet: &mut Packet,
        track: &Track,
        found: &Found,
        nat: Option<Nat>,
    ) -> ControlFlow<()> {
        let nat = nat.filter(|nat| nat.addresses.0.is_ipv4() == (self.kind == Kind::Ipv4));
        for range in nat.into_iter().flat_map(ranges) {
            packet.leave_connections(range.0);
            packet.state.translations.push(range);
        }
        packet.state.translations.sort_unstable();
        let mut tracked = packet.detached();
        for (slot, word) in MARKS.into_iter().zip(&found.marks) {
            tracked.state.write_word(Bits::all_of(slot), word);
        }
        for action in &track.actions {
            self.step(&mut tracked, action, std::slice::from_ref(action))?;
        }
        if track.commits && self.shape.remembers_connections {
            self.commit(&mut tracked, found.zone, found.is_translated || nat.is_some());
            packet.state.connections = tracked.state.connections.clone();
        }
        packet.untrack();
        let Some(table) = track.table else { return Continue(()) };
        let side =
            |nat: Nat| if nat.is_source { SOURCE_TRANSLATED } else { DESTINATION_TRANSLATED };
        let flags = NEW_AND_TRACKED | nat.map_or(0, side);
        tracked.state.write(Term::new(Slot::CtState, flags, u128::MAX));
        // The kernel and the userspace datapath differ in whether they show an earlier translation.
        if found.is_translated {
            tracked
                .state
                .forget(Slot::CtState, (SOURCE_TRANSLATED | DESTINATION_TRANSLATED) & !flags);
        }
        let bits = Bits::all_of(Slot::CtZone);
        let zone = found.zone.map_or(Word::unknown(bits), |zone| Word::constant(zone.into()));
        tracked.state.write_word(bits, &zone);
        let call = Call { is_fresh: true, ..Call::default() };
        self.translated(&tracked, |run, copy| {
            _ = run.call(&copy, Job::Lookup(Lookup::of(table)), &[], call);
        });
        packet.state.mirrored.is_open |= !self.switch.mirrors.is_empty();
        Continue(())
    }

    fn commit(&self, packet: &mut Packet, zone: Option<u16>, is_translated: bool) {
        let marks = MARKS.map(|slot| {
            let (word, read) = (packet.state.read(Bits::all_of(slot)), self.shape.reads(slot));
            Word { ones: word.ones & read, unknown: word.unknown & read, ..Word::default() }
        });
        let connections = &mut packet.state.connections;
        let Some(zone) = zone else {
            connections.committed.clear();
            connections.is_open = true;
            return;
        };
        connections.committed.retain(|own| own.zone != zone);
        connections.committed.push(Connection { zone, marks: Some(marks), is_translated });
        connections.committed.sort_unstable();
    }

    /// Has `take` go on with the packet as it really is, once for each address and port that a pool may give it.
    pub fn translated(&mut self, packet: &Packet, take: impl Fn(&mut Self, Packet)) {
        let mut all = vec![packet.clone()];
        for (slot, low, high) in std::mem::take(&mut all[0].state.translations) {
            let whole = Bits { width: slot.width(), ..Bits::all_of(slot) }.mask();
            let is_small = high - low < POOL && self.shape.reads(slot) != 0;
            let (last, open) = match is_small {
                true => (high, 0),
                false => (low, u128::MAX.unbounded_shr((low ^ high).leading_zeros())),
            };
            let mut each = Vec::new();
            for (copy, value) in
                all.iter().flat_map(|copy| (low..=last).map(move |value| (copy, value)))
            {
                let mut copy = copy.clone();
                self.overwrite(&mut copy, Term::new(slot, value, whole));
                self.blur(&mut copy, slot, open);
                each.push(copy);
            }
            all = each;
        }
        if all.len() == 1 {
            return take(self, all.remove(0));
        }
        let ways = all.into_iter().map(|copy| self.apart(|run| take(run, copy))).collect();
        self.exits.extend(exit::choice(ways));
    }
}
