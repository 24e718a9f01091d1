//! A firewall: chains of rules, called at fixed points of a packet's way through the router.

use std::net::IpAddr;

use deltanet_engine::Field;
use indexmap::IndexSet;
use ipnet::IpNet;

use super::{Atom, Family, Test};
use crate::error::Place;

#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::routers) struct Firewall {
    pub chains: Vec<Chain>,
    /// Whether it was listed table by table, as by `iptables -S`, so that there may be more.
    pub is_by_table: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::routers) struct Chain {
    /// With its family, such as `inet filter`. Nothing shows which of two tables was made first, so their chains
    /// of equal priority may run in either order.
    pub table: String,
    pub name: String,
    /// `None` for both.
    pub family: Option<Family>,
    pub hook: Option<Hook>,
    pub rules: Vec<FilterRule>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::routers) struct Hook {
    pub point: Point,
    pub priority: i64,
    pub kind: ChainKind,
    /// Whether the policy is to drop.
    pub drops: bool,
    /// The interfaces that it is attached to. Empty for all.
    pub devices: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::routers) enum Point {
    Ingress,
    Prerouting,
    Input,
    Forward,
    Output,
    Postrouting,
    Egress,
    /// The hooks of the `arp` family, which decide only whether neighbours are found.
    ArpInput,
    ArpOutput,
}

impl Point {
    pub const ALL: [Self; 9] = [
        Self::Ingress,
        Self::Prerouting,
        Self::Input,
        Self::Forward,
        Self::Output,
        Self::Postrouting,
        Self::Egress,
        Self::ArpInput,
        Self::ArpOutput,
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::routers) enum ChainKind {
    Filter,
    Nat,
    /// A packet that it changes is routed again.
    Route,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::routers) struct FilterRule {
    pub place: Place,
    pub text: String,
    /// In order. A test that fails ends the rule.
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::routers) enum Step {
    Test(Test),
    /// Goes on or ends the rule. Both really happen, as with `statistic`.
    Chance,
    /// An unknown condition, for this reason: it goes on or ends the rule.
    Maybe(String),
    /// Takes one of these. Which one is unknown, for this reason.
    Either(String, Vec<Vec<Step>>),
    /// Takes the steps of the first case that matches.
    Choose(Vec<(Vec<Atom>, Vec<Step>)>),
    /// Takes any one of these. Each really happens, as with `numgen`.
    Any(Vec<Vec<Step>>),
    /// Sets some bits of any field but the mark.
    Write {
        field: Field,
        value: u128,
        mask: u128,
    },
    /// Writes a value that is unknown, for this reason.
    WriteUnknown(Written, String),
    Mark(MarkChange),
    Translate(Translation),
    Accept,
    Drop,
    Return,
    Jump(usize),
    Goto(usize),
    /// Keeps the packet from connection tracking.
    Untrack,
    /// An unknown action, for this reason.
    Unknown(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum Written {
    Field(Field),
    ConnectionMark,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum Mark {
    Packet,
    Connection,
}

/// `mark = (mark & keep) ^ (the other mark & copy) ^ flip`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) struct MarkChange {
    pub mark: Mark,
    pub keep: u32,
    pub copy: u32,
    pub flip: u32,
}

/// Address translation. It ends the NAT chains of its hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) struct Translation {
    pub end: End,
    pub address: NewAddress,
    /// The lowest and the highest. A port that lies between them stays as it is.
    pub ports: Option<(u16, u16)>,
    /// Whether the port is picked anew even so.
    pub is_random: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum End {
    Source,
    Destination,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) enum NewAddress {
    Same,
    /// Any from the first to the second.
    Range(IpAddr, IpAddr),
    /// The same host in this subnet, as NETMAP has it.
    Subnet(IpNet),
    /// That of the egress interface for a source (masquerade), or of the ingress one for a destination (redirect).
    Interface,
}

impl Step {
    /// Whether this step, or one inside it, passes `test`.
    pub fn has(&self, test: &impl Fn(&Self) -> bool) -> bool {
        self.with_inner().any(test)
    }

    /// Itself, and each step inside it.
    fn with_inner(&self) -> impl Iterator<Item = &Self> {
        let (mut first, mut open) = (Some(self), Vec::new());
        std::iter::from_fn(move || {
            let step = first.take().or_else(|| open.pop())?;
            match step {
                Self::Choose(cases) => open.extend(cases.iter().flat_map(|case| &case.1)),
                Self::Any(ways) | Self::Either(_, ways) => open.extend(ways.iter().flatten()),
                _ => {}
            }
            Some(step)
        })
    }

    /// Whether later rules can tell that a packet took it.
    pub fn changes_packet(&self) -> bool {
        matches!(
            self,
            Self::Write { .. }
                | Self::WriteUnknown(..)
                | Self::Mark(_)
                | Self::Translate(_)
                | Self::Untrack
        )
    }

    pub fn marks_connection(&self) -> bool {
        matches!(
            self,
            Self::Mark(MarkChange { mark: Mark::Connection, .. })
                | Self::WriteUnknown(Written::ConnectionMark, _)
        )
    }

    /// The atoms that it tests itself.
    pub fn atoms(&self) -> Vec<&Atom> {
        match self {
            Self::Test(test) => test.atoms().collect(),
            Self::Choose(cases) => cases.iter().flat_map(|case| &case.0).collect(),
            _ => Vec::new(),
        }
    }
}

impl Chain {
    fn steps(&self) -> impl Iterator<Item = &Step> {
        self.rules.iter().flat_map(|rule| &rule.steps).flat_map(Step::with_inner)
    }
}

impl Firewall {
    /// Every step, those inside others too.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.chains.iter().flat_map(Chain::steps)
    }

    /// Those of some chains, and of all that they call.
    pub fn steps_from(
        &self,
        chains: impl IntoIterator<Item = usize>,
    ) -> impl Iterator<Item = &Step> {
        let (mut reached, mut at) = (IndexSet::<usize>::from_iter(chains), 0);
        while let Some(&chain) = reached.get_index(at) {
            reached.extend(self.chains[chain].steps().filter_map(|step| match step {
                Step::Jump(callee) | Step::Goto(callee) => Some(*callee),
                _ => None,
            }));
            at += 1;
        }
        reached.into_iter().flat_map(|chain| self.chains[chain].steps())
    }

    /// Those that a packet may take at `point`.
    pub fn steps_at(&self, point: Point) -> impl Iterator<Item = &Step> {
        let is_there = |&chain: &usize| {
            self.chains[chain].hook.as_ref().is_some_and(|hook| hook.point == point)
        };
        self.steps_from(Vec::from_iter((0..self.chains.len()).filter(is_there)))
    }

    pub fn tests(&self, test: impl Fn(&Atom) -> bool) -> bool {
        self.steps().flat_map(Step::atoms).any(test)
    }

    /// Whether it can do anything to a packet.
    pub fn has_effect(&self) -> bool {
        self.chains.iter().flat_map(|chain| &chain.hook).any(|hook| hook.drops)
            || self
                .steps()
                .any(|step| matches!(step, Step::Drop | Step::Unknown(_)) || step.changes_packet())
    }

    /// Whether some rule makes the kernel track the connections of `family`. Without that it skips the NAT chains,
    /// unless something outside the ruleset has asked for tracking.
    pub fn starts_tracking(&self, family: Family) -> bool {
        let chains =
            self.chains.iter().filter(|chain| chain.family.is_none_or(|own| own == family));
        chains.flat_map(Chain::steps).any(|step| match step {
            Step::Translate(Translation { address: NewAddress::Range(address, _), .. }) => {
                Family::of(*address) == family
            }
            Step::Translate(Translation { address: NewAddress::Subnet(subnet), .. }) => {
                Family::of(subnet.addr()) == family
            }
            Step::Translate(_) => true,
            _ => step.marks_connection() || step.atoms().into_iter().any(Atom::is_about_connection),
        })
    }

    pub fn tracks_connections(&self) -> bool {
        self.steps().any(|step| matches!(step, Step::Translate(_)))
            || self.tests(Atom::is_about_connection)
    }
}
