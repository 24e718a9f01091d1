//! The baselines' input: updates whose prefixes are integers and whose links are numbered.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;

use crate::trace::{Hop, Update};

/// An address of one family.
pub trait Address: Copy + Ord + Into<u128> {
    const BITS: u8;

    /// Keeps the low bits of `wide`.
    fn truncate(wide: u128) -> Self;

    /// The address, if it is of this family.
    fn of(address: IpAddr) -> Option<Self>;
}

impl Address for u32 {
    const BITS: u8 = 32;

    fn truncate(wide: u128) -> Self {
        wide as u32
    }

    fn of(address: IpAddr) -> Option<Self> {
        if let IpAddr::V4(address) = address { Some(address.into()) } else { None }
    }
}

impl Address for u128 {
    const BITS: u8 = 128;

    fn truncate(wide: u128) -> Self {
        wide
    }

    fn of(address: IpAddr) -> Option<Self> {
        if let IpAddr::V6(address) = address { Some(address.into()) } else { None }
    }
}

/// Orders the rules of a node that match one packet, and tells them apart. Packed, because the
/// owner trees hold little else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed)]
pub struct Rank {
    pub priority: u32,
    pub length: u8,
}

/// An index into [`Links`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkId(pub u32);

impl LinkId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The insertion or removal of a rule for the addresses `first..=last`.
#[derive(Clone, Copy, Debug)]
pub struct Change<A> {
    pub removal: bool,
    pub first: A,
    pub last: A,
    pub rank: Rank,
    pub node: u32,
    pub link: LinkId,
}

/// A link that leads to a node.
#[derive(Clone, Copy, Debug)]
pub struct Exit {
    pub link: LinkId,
    pub to: u32,
}

/// Numbers each pair of a node and a hop. Dropping and delivering are links that lead nowhere.
#[derive(Debug)]
pub struct Links {
    ids: HashMap<(u32, Hop), LinkId>,
    ends: Vec<(u32, Hop)>,
    exits: Vec<Vec<Exit>>,
}

impl Links {
    pub fn new(nodes: usize) -> Self {
        Self { ids: HashMap::default(), ends: Vec::new(), exits: vec![Vec::new(); nodes] }
    }

    /// Translates an update, numbering its link if that is new.
    pub fn encode<A: Address>(&mut self, update: Update) -> Result<Change<A>> {
        let Update { removal, node, prefix, priority, hop } = update;
        ensure!(!matches!(hop, Hop::Group(_)), "the baselines cannot express several next hops");
        let (first, last) = (A::of(prefix.network()).zip(A::of(prefix.broadcast())))
            .context("the baselines take one address family at a time")?;
        let link = *self.ids.entry((node, hop)).or_insert_with(|| {
            let link = LinkId(self.ends.len() as u32);
            self.ends.push((node, hop));
            if let Hop::Node(to) = hop {
                self.exits[node as usize].push(Exit { link, to });
            }
            link
        });
        let rank = Rank { priority, length: prefix.prefix_len() };
        Ok(Change { removal, first, last, rank, node, link })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn source(&self, link: LinkId) -> u32 {
        self.ends[link.index()].0
    }

    pub fn target(&self, link: LinkId) -> Option<u32> {
        if let Hop::Node(to) = self.ends[link.index()].1 { Some(to) } else { None }
    }

    pub fn drops(&self, link: LinkId) -> bool {
        self.ends[link.index()].1 == Hop::Drop
    }

    pub fn exits(&self, node: u32) -> &[Exit] {
        &self.exits[node as usize]
    }
}
