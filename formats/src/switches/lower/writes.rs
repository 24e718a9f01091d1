//! The actions that read and write fields and tags.

use std::ops::ControlFlow::{self, Break, Continue};

use super::super::model::{Action, Bits, Slot, TAGGED, Tag, Term, VLAN_ID, port};
use super::run::{Packet, Run};
use super::state::Word;

/// Open vSwitch has room for two tags.
const INNER_TAGS: usize = 1;
const WHOLE_TAG: u128 = 0xffff;

/// Whether a test of a copy of some of its bits can become a test of the engine's packet.
fn can_be_copied(slot: Slot) -> bool {
    use Slot::{ArpSha, ArpSpa, ArpTpa, EthDst, EthSrc, Mark};
    slot.is_in_tuple() || matches!(slot, EthDst | EthSrc | ArpSpa | ArpTpa | ArpSha | Mark)
}

pub(super) fn tag_term(id: u16) -> Term {
    Term::new(Slot::Tci, if id == 0 { 0 } else { TAGGED | u128::from(id) }, TAGGED | VLAN_ID)
}

impl Packet {
    pub fn read(&self, bits: Bits) -> Word {
        if bits.slot.is_metadata() {
            return self.state.read(bits);
        }
        let is_plain = self.state.unknown.get(bits.slot).mask & bits.mask() == 0;
        match self.known.read(bits) {
            Some(value) => Word::constant(value),
            None if is_plain && can_be_copied(bits.slot) => {
                Word::copy_of(Bits { protocol: 0, ..bits })
            }
            None => Word::unknown(bits),
        }
    }

    /// `None` if that takes a split.
    pub fn tag(&self) -> Option<Tag> {
        let Term { value, mask, .. } = self.known.get(Slot::Tci);
        if self.state.is_tag_bare || mask & !value & TAGGED != 0 {
            Some(Some(0))
        } else if mask & VLAN_ID == VLAN_ID {
            Some(Some((value & VLAN_ID) as u16))
        } else {
            (self.unremarkable == Some(Slot::Tci)).then_some(None)
        }
    }

    pub fn is_tag_unknown(&self) -> bool {
        self.state.unknown.get(Slot::Tci).mask & (TAGGED | VLAN_ID) != 0
    }
}

impl Run<'_> {
    /// What `set_field` does.
    pub fn write(&mut self, packet: &mut Packet, term: Term) {
        let old = packet.known.get(term.slot);
        match term.slot {
            Slot::InPort => packet.state.port = Some(term.value as u32),
            slot if slot.is_metadata() => packet.state.write(term),
            slot if !self.kind.has(slot) => {}
            Slot::NdTarget if term.mask != u128::MAX => self.forget(packet, term.slot, u128::MAX),
            slot if slot.is_in_tuple() && term.mask & !old.mask == 0 && term.agrees_with(old) => {}
            slot => {
                // A translation stands unless the write changes the value that lookups see.
                let is_whole = term.mask.count_ones() == slot.width();
                if packet.leave_connections(slot) && (term.agrees_with(old) || !is_whole) {
                    self.blur(packet, slot, u128::MAX);
                } else {
                    self.overwrite(packet, term);
                }
            }
        }
    }

    /// Writes to the header, and leaves connections as they are.
    pub fn overwrite(&mut self, packet: &mut Packet, mut term: Term) {
        let read = self.shape.reads(term.slot);
        if term.slot == Slot::Tci && term.mask & !term.value & TAGGED != 0 {
            term = Term::new(Slot::Tci, 0, WHOLE_TAG);
        }
        packet.state.detach(term.slot, term.mask);
        packet.unremarkable.take_if(|slot| *slot == term.slot);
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

    /// Writes something unknown.
    pub fn forget(&mut self, packet: &mut Packet, slot: Slot, mask: u128) {
        if slot.is_metadata() {
            packet.state.forget(slot, mask);
        } else if mask != 0 && slot.is_tracked() && self.kind.has(slot) {
            let was_translated = packet.leave_connections(slot);
            self.blur(packet, slot, if was_translated { u128::MAX } else { mask });
        }
    }

    /// Writes something unknown to the header, and leaves connections as they are.
    pub fn blur(&mut self, packet: &mut Packet, slot: Slot, mask: u128) {
        let mask = mask & u128::MAX >> (u128::BITS - slot.width());
        packet.state.detach(slot, mask);
        packet.unremarkable.take_if(|own| *own == slot);
        packet.state.is_tag_bare &= slot != Slot::Tci || mask & VLAN_ID == 0;
        packet.known.clear(slot, mask);
        packet.state.forget(slot, mask & self.shape.reads(slot));
    }

    pub fn store_unknown(
        &mut self,
        packet: &mut Packet,
        to: Bits,
        rest: &[Action],
    ) -> ControlFlow<()> {
        self.store(packet, to, &Word::unknown(to), rest)
    }

    /// What `move` and `pop` do. The packet then takes `rest`.
    pub fn store(
        &mut self,
        packet: &mut Packet,
        to: Bits,
        word: &Word,
        rest: &[Action],
    ) -> ControlFlow<()> {
        let is_whole_port = to.offset == 0 && to.width >= Bits::SOME_PORT.width;
        match (to.slot, word.port, word.value()) {
            (Slot::Other, ..) => {}
            (Slot::InPort, Some(number), _) if is_whole_port => packet.state.port = number,
            (Slot::InPort, _, Some(value)) if is_whole_port => {
                packet.state.port = Some(port::widened((value & to.ones()) as u32));
            }
            (Slot::InPort, ..) => {
                return self.unknown_action(packet, "writes an unknown value to in_port", rest);
            }
            (Slot::EthType | Slot::Proto, ..) => packet.state.is_reframed = true,
            (slot, ..) if slot.is_metadata() => packet.state.write_word(to, word),
            _ if word.copies == [(0, Bits { protocol: 0, ..to })] => {}
            // A field of one protocol is written only in its packets.
            _ if to.protocol != 0
                && packet.known.exact(Slot::Proto) != Some(to.protocol.into()) =>
            {
                self.forget(packet, to.slot, to.mask());
            }
            _ => {
                let known = Term::of(to, word.ones, !word.unknown);
                if known.mask != 0 {
                    self.write(packet, known);
                }
                self.forget(packet, to.slot, to.mask() & !known.mask);
            }
        }
        Continue(())
    }

    pub fn push_tag(&mut self, packet: &mut Packet, from_here: &[Action]) -> ControlFlow<()> {
        let old = match packet.known.get(Slot::Tci) {
            _ if packet.state.is_tag_bare => Term::new(Slot::Tci, TAGGED, WHOLE_TAG),
            old if old.mask & TAGGED != 0 || packet.is_tag_unknown() => old,
            old if old.value != 0 => Term::new(Slot::Tci, old.value | TAGGED, old.mask | TAGGED),
            _ => return self.split(packet, Slot::Tci, from_here),
        };
        if old.mask & !old.value & TAGGED == 0 {
            if packet.state.inner_tags.len() >= INNER_TAGS {
                self.gap("pushes a third VLAN tag");
                return Break(());
            }
            packet.state.inner_tags.push(old);
        }
        self.overwrite(packet, Term::new(Slot::Tci, TAGGED, WHOLE_TAG));
        Continue(())
    }

    pub fn pop_tag(&mut self, packet: &mut Packet) {
        let inner = packet.state.inner_tags.pop().unwrap_or(Term::new(Slot::Tci, 0, WHOLE_TAG));
        self.overwrite(packet, inner);
        self.blur(packet, Slot::Tci, !inner.mask);
    }
}
