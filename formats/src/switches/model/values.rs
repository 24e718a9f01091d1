//! Some bits of some slots: what a flow matches, what is known about a packet, or what was written to it.

use smallvec::SmallVec;

use super::field::{Bits, Slot, TAGGED, VLAN_ID};
use super::{ARP, IPV4, IPV6, RARP};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Term {
    pub slot: Slot,
    pub mask: u128,
    /// With no bit outside the mask.
    pub value: u128,
}

impl Term {
    pub fn new(slot: Slot, value: u128, mask: u128) -> Self {
        Self { slot, mask, value: value & mask }
    }

    /// `value` and `mask` count from the lowest of `bits`.
    pub fn of(bits: Bits, value: u128, mask: u128) -> Self {
        Self::new(bits.slot, value << bits.offset, (mask & bits.ones()) << bits.offset)
    }

    pub fn agrees_with(self, other: Self) -> bool {
        (self.value ^ other.value) & self.mask & other.mask == 0
    }
}

/// Sorted by slot. Each term has a bit in its mask.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Values(SmallVec<[Term; 2]>);

impl Values {
    pub fn terms(&self) -> &[Term] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// With an empty mask if there is nothing about the slot.
    pub fn get(&self, slot: Slot) -> Term {
        self.0.iter().copied().find(|term| term.slot == slot).unwrap_or(Term::new(slot, 0, 0))
    }

    /// The value of `bits`, if all are there.
    pub fn read(&self, bits: Bits) -> Option<u128> {
        let term = self.get(bits.slot);
        (bits.mask() & !term.mask == 0).then(|| term.value >> bits.offset & bits.ones())
    }

    /// The value of a slot that is matched whole or not at all.
    pub fn exact(&self, slot: Slot) -> Option<u128> {
        Some(self.get(slot)).filter(|term| term.mask != 0).map(|term| term.value)
    }

    /// Puts `new` over what is there.
    pub fn set(&mut self, new: Term) {
        match self.0.binary_search_by_key(&new.slot, |term| term.slot) {
            Ok(at) => {
                self.0[at] = Term::new(
                    new.slot,
                    self.0[at].value & !new.mask | new.value,
                    self.0[at].mask | new.mask,
                )
            }
            Err(at) if new.mask != 0 => self.0.insert(at, new),
            Err(_) => {}
        }
    }

    pub fn clear(&mut self, slot: Slot, mask: u128) {
        self.0.retain(|term| {
            if term.slot == slot {
                *term = Term::new(slot, term.value, term.mask & !mask);
            }
            term.mask != 0
        });
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().all(|term| term.agrees_with(other.get(term.slot)))
    }

    /// Whether every packet that fits `other` fits these.
    pub fn covers(&self, other: &Self) -> bool {
        self.0.iter().all(|term| {
            let theirs = other.get(term.slot);
            term.mask & !theirs.mask == 0 && term.agrees_with(theirs)
        })
    }

    /// Both together, where they overlap.
    pub fn and(&self, other: &Self) -> Self {
        self.0.iter().chain(&other.0).copied().collect()
    }
}

impl FromIterator<Term> for Values {
    fn from_iter<I: IntoIterator<Item = Term>>(terms: I) -> Self {
        let mut all = Self::default();
        terms.into_iter().for_each(|term| all.set(term));
        all
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Match {
    pub values: Values,
    /// The conditions on fields that are not tracked, as text. Sorted.
    pub others: Vec<Box<str>>,
}

impl Match {
    /// Adds a condition. Returns false if it contradicts or repeats another.
    pub fn add(&mut self, mut term: Term) -> bool {
        if term.slot == Slot::Tci && term.mask & TAGGED != 0 && term.value == 0 {
            term.mask = TAGGED | VLAN_ID;
        }
        let known = self.values.get(term.slot);
        self.values.set(term);
        // Several of a tag's fields say that there is one.
        known.mask & term.mask == 0 || term.slot == Slot::Tci && known.agrees_with(term)
    }

    /// What a match has to say before it can be about `slot`, if it does not.
    pub fn lacks_for(&self, slot: Slot) -> Option<&'static str> {
        let (eth_type, protocol) =
            (self.values.exact(Slot::EthType), self.values.exact(Slot::Proto));
        let (has, needed) = match slot {
            Slot::Ipv4Dst | Slot::Ipv4Src => (eth_type == Some(IPV4), "`ip`"),
            Slot::Ipv6Dst | Slot::Ipv6Src | Slot::NdTarget => (eth_type == Some(IPV6), "`ipv6`"),
            Slot::Proto | Slot::Tos | Slot::Frag => {
                (matches!(eth_type, Some(IPV4 | IPV6)), "`ip` or `ipv6`")
            }
            Slot::Sport | Slot::Dport | Slot::TcpFlags | Slot::IcmpType | Slot::IcmpCode => {
                (protocol.is_some(), "a protocol such as `tcp`")
            }
            Slot::ArpOp | Slot::ArpSpa | Slot::ArpTpa | Slot::ArpSha => {
                (matches!(eth_type, Some(ARP | RARP)), "`arp`")
            }
            _ => (true, ""),
        };
        (!has).then_some(needed)
    }

    pub fn add_other(&mut self, text: String) {
        self.others.push(text.into());
        self.others.sort_unstable();
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.values.covers(&other.values)
            && self.others.iter().all(|own| other.others.contains(own))
    }

    pub fn and(&self, other: &Self) -> Self {
        Self {
            values: self.values.and(&other.values),
            others: [&self.others[..], &other.others].concat(),
        }
    }
}
