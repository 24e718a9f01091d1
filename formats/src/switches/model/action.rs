//! What a flow or a bucket does. Actions that cannot change a packet's way are left out.

use std::net::IpAddr;
use std::sync::Arc;

use super::field::{Bits, Slot, Spec};
use super::values::{Match, Term};

pub(crate) type Actions = Arc<[Action]>;

/// Ports by their numbers in OpenFlow 1.3.
pub(crate) mod port {
    pub const FIRST_RESERVED: u32 = 0xffff_ff00;
    pub const IN_PORT: u32 = 0xffff_fff8;
    pub const TABLE: u32 = 0xffff_fff9;
    pub const NORMAL: u32 = 0xffff_fffa;
    pub const FLOOD: u32 = 0xffff_fffb;
    pub const ALL: u32 = 0xffff_fffc;
    pub const CONTROLLER: u32 = 0xffff_fffd;
    pub const LOCAL: u32 = 0xffff_fffe;
    pub const ANY: u32 = 0xffff_ffff;
    /// From here up to the reserved ones, numbers stand for ports that are known only by name.
    pub const FIRST_NAMED: u32 = 0xf000_0000;

    pub const NAMES: [(&str, u32); 9] = [
        ("IN_PORT", IN_PORT),
        ("TABLE", TABLE),
        ("NORMAL", NORMAL),
        ("FLOOD", FLOOD),
        ("ALL", ALL),
        ("CONTROLLER", CONTROLLER),
        ("LOCAL", LOCAL),
        ("ANY", ANY),
        ("NONE", ANY),
    ];

    /// The port that has this number in OpenFlow 1.0, or any larger number as it is.
    pub fn widened(number: u32) -> u32 {
        if (0xff00..=0xffff).contains(&number) { number | FIRST_RESERVED } else { number }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Action {
    Output(u32),
    /// To the port whose number is in these bits.
    OutputFrom(Bits),
    Group(u32),
    /// Writes a constant, to packets of this IP protocol if that is not zero.
    Set(Term, u8),
    Move(Bits, Bits),
    /// Writes something that cannot be known, such as a hash.
    Forget(Bits),
    Push(Bits),
    Pop(Bits),
    /// Ends the list at hand if the time to live is under 2. The decrement itself has no effect.
    DecTtl,
    Learn(Arc<Learn>),
    PushVlan,
    PopVlan,
    /// Looks the packet up in a table, as if it had come in by a port, and then goes on.
    Resubmit(u32, Option<u32>),
    Goto(u32),
    WriteActions(Actions),
    ClearActions,
    Clone(Actions),
    Exit,
    Track(Arc<Track>),
    Untrack,
    Conjunction {
        id: u32,
        clause: u8,
        clauses: u8,
    },
    /// Makes another kind of frame of the packet, as `push_mpls` does. In the switch's words.
    Reframe(Arc<str>),
    /// One that is not understood, in the switch's words.
    Unknown(Arc<str>),
}

/// `learn(...)`: what all the flows that it may add have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Learn {
    pub table: u32,
    pub priority: u16,
    /// The conditions that do not depend on the packet from which a flow is learned.
    pub matched: Match,
    pub actions: Actions,
    /// In the switch's words.
    pub text: Arc<str>,
}

/// `ct(...)`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Track {
    /// Where a copy of the packet goes on, with the state of its connection.
    pub table: Option<u32>,
    pub commits: bool,
    pub zone: u16,
    pub zone_from: Option<Bits>,
    /// Writes to the connection's mark and label.
    pub actions: Vec<Action>,
    /// Whether it has a `nat`, even a bare one.
    pub translates: bool,
    pub nat: Option<Nat>,
}

/// Each range includes both its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Nat {
    pub is_source: bool,
    pub addresses: (IpAddr, IpAddr),
    pub ports: Option<(u16, u16)>,
}

impl Action {
    /// `None` if it changes nothing that is tracked. `value` and `mask` count from the lowest of `bits`.
    pub fn set(spec: Spec, bits: Bits, value: u128, mask: u128) -> Option<Self> {
        let term = Term::of(bits, value, mask);
        let term = Term::new(term.slot, term.value, term.mask & spec.usable << spec.bits.offset);
        match bits.slot {
            Slot::Other => None,
            Slot::InPort if bits == spec.bits && term.mask == bits.mask() => Some(Self::Set(
                Term::new(Slot::InPort, port::widened(value as u32).into(), u32::MAX.into()),
                0,
            )),
            Slot::InPort | Slot::EthType | Slot::Proto => Some(Self::Forget(bits)),
            _ => Some(Self::Set(term, bits.protocol)),
        }
    }

    /// A `move`, or with no source a write of something that cannot be known.
    pub fn copy(from: Option<Bits>, to: Bits) -> Option<Self> {
        match to.slot {
            Slot::Other => None,
            _ => Some(
                from.filter(|from| from.slot.is_tracked())
                    .map_or(Self::Forget(to), |from| Self::Move(from, to)),
            ),
        }
    }
}

/// Visits `actions`, and all those inside them.
pub(crate) fn for_each(actions: &[Action], visit: &mut impl FnMut(&Action)) {
    for action in actions {
        visit(action);
        match action {
            Action::WriteActions(inner) | Action::Clone(inner) => for_each(inner, visit),
            Action::Track(track) => for_each(&track.actions, visit),
            _ => {}
        }
    }
}

pub(crate) fn holds(actions: &[Action], wanted: &Action) -> bool {
    let mut is_there = false;
    for_each(actions, &mut |action| is_there |= action == wanted);
    is_there
}

/// The actions that wait for the end of the pipeline.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ActionSet(Vec<Action>);

impl ActionSet {
    /// An action's turn. Of those from [`Self::FIRST_ENDING`] on, only the last is taken.
    fn turn(action: &Action) -> u8 {
        match action {
            Action::PopVlan => 0,
            Action::PushVlan => 1,
            Action::Unknown(_) => Self::UNKNOWNS,
            Action::Track(_) => Self::FIRST_ENDING,
            Action::Untrack => 5,
            Action::Resubmit(..) => 6,
            Action::Output(_) | Action::OutputFrom(_) => 7,
            Action::Group(_) => 8,
            _ => Self::CHANGES,
        }
    }

    const CHANGES: u8 = 2;
    const UNKNOWNS: u8 = 3;
    const FIRST_ENDING: u8 = 4;

    /// What a bucket with these actions does, since they are a set.
    pub fn of_bucket(actions: &[Action]) -> Vec<Action> {
        let mut set = Self::default();
        set.write(actions);
        set.into_list()
    }

    pub fn actions(&self) -> &[Action] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn write(&mut self, actions: &[Action]) {
        for new in actions {
            let turn = Self::turn(new);
            self.0.retain(|old| match (old, new) {
                (Action::Set(old, a), Action::Set(new, b)) => {
                    a != b || old.slot != new.slot || old.mask & !new.mask != 0
                }
                _ if turn == Self::CHANGES => old != new,
                _ => Self::turn(old) != turn,
            });
            self.0.insert(self.0.partition_point(|old| Self::turn(old) <= turn), new.clone());
        }
    }

    /// What it does, in order. That is nothing unless some action may send the packet on.
    pub fn into_list(mut self) -> Vec<Action> {
        let ending = self.0.pop_if(|last| Self::turn(last) >= Self::FIRST_ENDING);
        self.0.retain(|action| Self::turn(action) < Self::FIRST_ENDING);
        self.0.extend(ending);
        if self.0.last().is_some_and(|last| Self::turn(last) < Self::UNKNOWNS) {
            self.0.clear();
        }
        self.0
    }
}
