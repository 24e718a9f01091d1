//! All that a switch knows about a packet, beside its header.
//!
//! Metadata starts as zero and gets only constants, so it takes few values. Each state in which a table is reached
//! has a node of its own, with just the flows that fit it. So registers need no field in the engine.

use super::super::model::{
    ActionSet, Actions, Bits, Match, Slot, Spec, TAGGED, Term, Values, port,
};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct State {
    /// `None` for any port that has no node of its own.
    pub port: Option<u32>,
    /// The bits of metadata that are one.
    pub ones: Values,
    /// The bits, of metadata or of the header, that hold something which cannot be known.
    pub unknown: Values,
    pub set: ActionSet,
    /// What is left of the action lists that wait for a lookup, outermost first.
    pub stack: Vec<Actions>,
    /// Whether it has a tag with no identifier yet.
    pub is_tag_bare: bool,
    /// The zone, mark and label with which its connection was last committed.
    pub committed: Values,
}

/// What a node does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Job {
    /// The first lookup.
    Entrance,
    /// A later one: the table, a port that stands in for the packet's, and a conjunction that it has met.
    Lookup(u32, Option<u32>, Option<u32>),
    /// `NORMAL` among ports with VLANs.
    Vlans,
    /// Finds out the IP protocol, and goes on with the stack.
    Protocol,
}

impl Job {
    pub fn table(self) -> Option<u32> {
        match self {
            Self::Entrance => Some(0),
            Self::Lookup(table, ..) => Some(table),
            _ => None,
        }
    }

    pub fn conjunction(self) -> Option<u32> {
        if let Self::Lookup(.., id) = self { id } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key {
    pub job: Job,
    pub state: State,
    /// Whether a copy has left already, so that a miss is no black hole.
    pub has_sent: bool,
}

pub(super) enum Fit {
    No,
    /// If its header does.
    Yes,
    /// That depends on this, which is not tracked.
    Unknown(String),
}

impl State {
    pub fn write(&mut self, term: Term) {
        self.unknown.clear(term.slot, term.mask);
        self.ones.clear(term.slot, term.mask);
        self.ones.set(Term::new(term.slot, term.value, term.value));
    }

    pub fn forget(&mut self, slot: Slot, mask: u128) {
        self.ones.clear(slot, mask);
        self.unknown.set(Term::new(slot, 0, mask));
    }

    pub fn read(&self, bits: Bits) -> Option<u128> {
        let value = match bits.slot {
            Slot::InPort => self
                .port
                .filter(|number| !(port::FIRST_NAMED..port::FIRST_RESERVED).contains(number))?
                .into(),
            slot => self.ones.get(slot).value,
        };
        (self.unknown.get(bits.slot).mask & bits.mask() == 0)
            .then(|| value >> bits.offset & bits.ones())
    }

    /// Whether a packet that misses every flow is simply gone.
    pub fn ends_on_a_miss(&self) -> bool {
        self.stack.is_empty() && self.set.is_empty()
    }
}

impl Key {
    pub fn fit(&self, matched: &Match) -> Fit {
        let (state, mut doubt): (&State, Option<Slot>) = (&self.state, None);
        for &term in matched.values.terms() {
            let unknown = state.unknown.get(term.slot).mask;
            let known = match (term.slot, self.job) {
                (Slot::InPort, Job::Lookup(_, Some(number), _)) => Some(number.into()),
                (Slot::InPort, _) => Some(state.port.unwrap_or(port::ANY).into()),
                (Slot::ConjId, job) => Some(job.conjunction().unwrap_or(0).into()),
                (Slot::Tci, _) if state.is_tag_bare => Some(TAGGED),
                (slot, _) => slot.is_metadata().then(|| state.ones.get(slot).value),
            };
            if known.is_some_and(|value| !term.agrees_with(Term::new(term.slot, value, !unknown))) {
                return Fit::No;
            }
            if term.mask & unknown != 0 || term.slot == Slot::NdTarget && term.mask != u128::MAX {
                doubt = Some(term.slot);
            }
        }
        match (matched.others.first(), doubt) {
            (Some(other), _) => Fit::Unknown(format!("it matches on {other}")),
            (_, Some(slot)) => Fit::Unknown(format!(
                "it matches on bits of {} that are not known",
                Spec::whole(slot, 0).name()
            )),
            _ => Fit::Yes,
        }
    }

    /// The conditions of `matched` that the header as the engine has it can answer, if they are not all.
    pub fn visible(&self, matched: &Match) -> Option<Values> {
        let is_hidden = |term: &Term| match term.slot {
            Slot::Tci if self.state.is_tag_bare => true,
            Slot::NdTarget if term.mask != u128::MAX => true,
            slot => !slot.is_metadata() && self.state.unknown.get(slot).mask != 0,
        };
        let terms = matched.values.terms();
        terms
            .iter()
            .any(is_hidden)
            .then(|| terms.iter().copied().filter(|term| !is_hidden(term)).collect())
    }
}
