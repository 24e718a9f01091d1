//! All that a switch knows about a packet, beside its header.
//!
//! A bit of metadata is a constant, a copy of a bit of the header, or unknown, so metadata takes few values. Each
//! state in which a table is reached has a node of its own, with just the flows that fit it. So registers need no
//! field in the engine.

use super::super::model::{ActionSet, Actions, Bits, Slot, Term, Values, port};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct State {
    /// `None` for any port that has no node of its own.
    pub port: Option<u32>,
    /// The bits of metadata that are one.
    pub ones: Values,
    /// The bits of metadata that are no constant, and those of the header that the engine's packet lacks.
    pub unknown: Values,
    /// Bits of metadata among those, each with the bits of the header that they equal. Sorted.
    pub copies: Vec<(Bits, Bits)>,
    /// What `push` has put aside.
    pub stack: Vec<Word>,
    pub set: ActionSet,
    /// The action lists that wait for a lookup, outermost first.
    pub frames: Vec<Frame>,
    /// Whether it has a tag with no identifier yet.
    pub is_tag_bare: bool,
    /// What is known of each tag that this switch has put another on, innermost first.
    pub inner_tags: Vec<Term>,
    /// Whether it has become a kind of frame that the engine's packet is not.
    pub is_reframed: bool,
    pub connections: Connections,
    /// Translations that the packet has undergone and that lookups do not see yet: a slot, and a range of values.
    pub translations: Vec<(Slot, u128, u128)>,
    pub mirrored: Mirrored,
}

/// What is left of a flow's actions.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Frame {
    pub table: u32,
    pub rest: Actions,
}

/// The contents of some bits, counted from the lowest of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Word {
    pub ones: u128,
    pub unknown: u128,
    /// Where among the unknown bits each copy of some bits of the header starts.
    pub copies: Vec<(u32, Bits)>,
    /// If it was read from `in_port`, [`State::port`] as it was then.
    pub port: Option<Option<u32>>,
}

/// What connection tracking may remember of the packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Connections {
    /// Sorted by zone.
    pub committed: Vec<Connection>,
    /// Whether it may have been committed in other zones too: before a cable, or as a copy.
    pub is_open: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Connection {
    pub zone: u16,
    /// Its mark and its label. `None` once the packet's addresses or ports have changed, and may be another's.
    pub marks: Option<[Word; 2]>,
    pub is_translated: bool,
}

/// A mirror copies a packet only once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Mirrored {
    /// A bit for each mirror that has done so.
    pub done: u32,
    /// Whether others may have, for a copy of the packet.
    pub is_open: bool,
}

impl Word {
    pub fn constant(ones: u128) -> Self {
        Self { ones, ..Self::default() }
    }

    pub fn unknown(bits: Bits) -> Self {
        Self { unknown: bits.ones(), ..Self::default() }
    }

    pub fn copy_of(bits: Bits) -> Self {
        Self { copies: vec![(0, bits)], ..Self::unknown(bits) }
    }

    pub fn value(&self) -> Option<u128> {
        (self.unknown == 0).then_some(self.ones)
    }
}

/// The part of a copy that lies from bit `start` of its target up to `end`.
fn clip((to, from): (Bits, Bits), start: u32, end: u32) -> Option<(Bits, Bits)> {
    let (start, end) = (start.max(to.offset), end.min(to.offset + to.width));
    let (offset, width) = (start - to.offset, end.checked_sub(start)?);
    to.part(offset, width).zip(from.part(offset, width))
}

impl State {
    /// Of metadata.
    pub fn read(&self, bits: Bits) -> Word {
        let own = |all: &Values| all.get(bits.slot);
        let part = |mask: u128| mask >> bits.offset & bits.ones();
        let is_number = |number: &u32| !(port::FIRST_NAMED..port::FIRST_RESERVED).contains(number);
        match (bits.slot, self.port.filter(is_number)) {
            (Slot::SomePort, _) => Word::copy_of(Bits::SOME_PORT),
            (Slot::InPort, number) => {
                let is_whole = bits.offset == 0 && bits.width >= Bits::SOME_PORT.width;
                let word = match number {
                    Some(number) => Word::constant(part(number.into())),
                    None if is_whole => Word::copy_of(Bits::SOME_PORT),
                    None => Word::unknown(bits),
                };
                Word { port: is_whole.then_some(self.port), ..word }
            }
            _ => Word {
                ones: part(own(&self.ones).value),
                unknown: part(own(&self.unknown).mask),
                copies: (self.copies.iter().filter(|(to, _)| to.slot == bits.slot))
                    .filter_map(|&copy| clip(copy, bits.offset, bits.offset + bits.width))
                    .map(|(to, from)| (to.offset - bits.offset, from))
                    .collect(),
                port: None,
            },
        }
    }

    /// To metadata.
    pub fn write(&mut self, term: Term) {
        self.drop_copies(term.slot, term.mask);
        self.unknown.clear(term.slot, term.mask);
        self.ones.clear(term.slot, term.mask);
        self.ones.set(Term::new(term.slot, term.value, term.value));
    }

    /// To metadata. A word that is too long loses its highest bits.
    pub fn write_word(&mut self, bits: Bits, word: &Word) {
        self.write(Term::of(bits, word.ones, u128::MAX));
        self.unknown.set(Term::of(bits, 0, word.unknown));
        for &(offset, from) in &word.copies {
            let to = Bits { offset: bits.offset + offset, width: from.width, ..bits };
            self.copies.extend(clip((to, from), bits.offset, bits.offset + bits.width));
        }
        self.copies.sort_unstable();
    }

    pub fn forget(&mut self, slot: Slot, mask: u128) {
        self.drop_copies(slot, mask);
        self.ones.clear(slot, mask);
        self.unknown.set(Term::new(slot, 0, mask));
    }

    /// Keeps of each copy what lies below and above all the bits of `mask`.
    fn drop_copies(&mut self, slot: Slot, mask: u128) {
        let (start, end) = (mask.trailing_zeros(), u128::BITS - mask.leading_zeros());
        for copy in std::mem::take(&mut self.copies) {
            if copy.0.slot == slot && copy.0.mask() & mask != 0 {
                self.copies.extend(clip(copy, 0, start));
                self.copies.extend(clip(copy, end, u128::BITS));
            } else {
                self.copies.push(copy);
            }
        }
    }

    /// Notes that some bits of the header are about to change, so that their copies no longer equal them.
    pub fn detach(&mut self, slot: Slot, mask: u128) {
        let stays = |from: &Bits| from.slot != slot || from.mask() & mask == 0;
        self.copies.retain(|(_, from)| stays(from));
        self.stack.iter_mut().for_each(|word| word.copies.retain(|(_, from)| stays(from)));
    }

    /// Whether a packet that misses every flow is simply gone.
    pub fn ends_on_a_miss(&self) -> bool {
        self.frames.is_empty() && self.set.is_empty()
    }
}
