//! What tells one stage from another, and which flows a stage has.

use super::super::model::{IPV4, IPV6, Match, Slot, Spec, TAGGED, Term, Values, port};
use super::state::State;
use crate::error::quote;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key {
    pub job: Job,
    pub state: State,
    /// Whether a copy has left already, so that a miss is no black hole.
    pub has_sent: bool,
}

/// What a node does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Job {
    /// The first lookup.
    Entrance,
    /// The entrance of a port at which something happens before that lookup.
    Gate,
    Lookup(Lookup),
    /// Finds out what an action needs to know of a field, and goes on with the frames.
    Split(Slot),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Lookup {
    pub table: u32,
    /// Stands in for the packet's.
    pub port: Option<u32>,
    /// One that the packet has met.
    pub conjunction: Option<u32>,
    pub scope: Scope,
    /// Whether it passes over a setting that sends a miss on to the next table, as `resubmit` does.
    pub stops_on_a_miss: bool,
}

/// The flows of a table that can still win.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Scope {
    All,
    /// The packet has missed the flows above this priority, and those at it that have an unknown condition.
    Below(u16),
    /// Those of one priority that may tie or miss. The node is a fork, at which any that matches may win.
    Tied {
        priority: u16,
        has_doubtful: bool,
    },
}

/// How a flow's match reads at one stage.
pub(super) struct Fit {
    /// The conditions on the engine's packet, if they are not simply the flow's.
    pub visible: Option<Values>,
    /// Why a packet that meets those may still miss.
    pub doubt: Option<String>,
}

impl Lookup {
    pub fn of(table: u32) -> Self {
        Self { table, port: None, conjunction: None, scope: Scope::All, stops_on_a_miss: false }
    }
}

impl Job {
    pub fn is_entrance(self) -> bool {
        matches!(self, Self::Entrance | Self::Gate)
    }

    pub fn lookup(self) -> Option<Lookup> {
        match self {
            Self::Entrance => Some(Lookup::of(0)),
            Self::Lookup(lookup) => Some(lookup),
            Self::Gate | Self::Split(_) => None,
        }
    }

    pub fn table(self) -> Option<u32> {
        self.lookup().map(|lookup| lookup.table)
    }

    pub fn conjunction(self) -> Option<u32> {
        self.lookup()?.conjunction
    }

    pub fn is_tied(self) -> bool {
        matches!(self, Self::Lookup(Lookup { scope: Scope::Tied { .. }, .. }))
    }
}

impl Key {
    /// `None` if no packet here can take a flow with this priority and match.
    pub fn fit(&self, priority: u16, matched: &Match) -> Option<Fit> {
        let lookup = self.job.lookup()?;
        let has_doubtful = match lookup.scope {
            Scope::All => true,
            Scope::Below(ceiling) if priority <= ceiling => priority < ceiling,
            Scope::Tied { priority: own, has_doubtful } if priority == own => has_doubtful,
            _ => return None,
        };
        let (state, terms) = (&self.state, matched.values.terms());
        let mut is_plain = true;
        for &term in terms {
            let unknown = state.unknown.get(term.slot).mask;
            let known = match term.slot {
                Slot::InPort => Some(lookup.port.or(state.port).unwrap_or(port::ANY).into()),
                Slot::ConjId => Some(lookup.conjunction.unwrap_or(0).into()),
                Slot::Tci if state.is_tag_bare => Some(TAGGED),
                slot => slot.is_metadata().then(|| state.ones.get(slot).value),
            };
            if known.is_some_and(|value| !term.agrees_with(Term::new(term.slot, value, !unknown))) {
                return None;
            }
            is_plain &= self.hidden_bits(term) == 0;
        }
        let (visible, hidden) = match is_plain {
            true => (None, None),
            false => self.translate(terms).map(|(visible, hidden)| (Some(visible), hidden))?,
        };
        let doubt = match (matched.others.first(), hidden) {
            (Some(other), _) => Some(format!("may or may not match, for {}", quote(other))),
            (_, slot) => slot.map(|slot| {
                let name = Spec::whole(slot, 0).name();
                format!("may or may not match, for it tests bits of {name} that are not known here")
            }),
        };
        (has_doubtful || doubt.is_none()).then_some(Fit { visible, doubt })
    }

    /// Those of a term's bits that are neither constants of the state nor in the engine's packet.
    fn hidden_bits(&self, term: Term) -> u128 {
        let unknown = self.state.unknown.get(term.slot).mask;
        match term.slot {
            Slot::Tci if self.state.is_tag_bare || term.mask & unknown != 0 => term.mask,
            Slot::NdTarget if term.mask != u128::MAX || unknown != 0 => term.mask,
            _ => term.mask & unknown,
        }
    }

    /// What `terms` ask of the engine's packet, and a slot about which they ask more. `None` if they contradict each
    /// other.
    fn translate(&self, terms: &[Term]) -> Option<(Values, Option<Slot>)> {
        let (mut visible, mut hidden): (Values, Option<Slot>) = Default::default();
        let mut ask = |term: Term| {
            let agrees = term.agrees_with(visible.get(term.slot));
            visible.set(term);
            agrees.then_some(())
        };
        for &term in terms {
            let mut open = self.hidden_bits(term);
            if !term.slot.is_metadata() {
                ask(Term::new(term.slot, term.value, term.mask & !open))?;
            }
            for &(to, from) in &self.state.copies {
                if to.slot != term.slot || from.slot.is_metadata() || to.mask() & open == 0 {
                    continue;
                }
                ask(Term::of(from, term.value >> to.offset, open >> to.offset))?;
                match from.slot {
                    Slot::Ipv4Dst | Slot::Ipv4Src => ask(Term::new(Slot::EthType, IPV4, 0xffff))?,
                    Slot::Ipv6Dst | Slot::Ipv6Src => ask(Term::new(Slot::EthType, IPV6, 0xffff))?,
                    _ => {}
                }
                open &= !to.mask();
            }
            let is_settled = term.slot == Slot::Tci && self.state.is_tag_bare;
            hidden = hidden.or((open != 0 && !is_settled).then_some(term.slot));
        }
        Some((visible, hidden))
    }
}
