//! What the live rules need: nodes, links and atoms.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use crate::network::Network;
use crate::packets::address::{Address, Span};
use crate::packets::set::PacketSet;
use crate::rules::node::Link;
use crate::store::field_rules::FieldRules;
use crate::store::space::Space;

/// The size of a network, counting only what its live rules need.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Stats {
    /// Rules.
    pub rules: u64,
    /// Nodes that hold a rule or are a next hop of one.
    pub nodes: u64,
    /// Directed pairs of nodes that some rule names.
    pub links: u64,
    /// The paper's atoms, summed over the address families that have rules.
    pub atoms: u64,
}

impl Network {
    /// Counts the network. One parallel pass over the rules.
    pub fn stats(&self) -> Stats {
        let topology = self.topology();
        let (nodes, links) = (topology.node_count() as u64, topology.links.len() as u64);
        let atoms =
            (atoms(&self.v4, self.fields()).len() + atoms(&self.v6, self.fields()).len()) as u64;
        Stats { rules: self.rule_count(), nodes, links, atoms }
    }

    /// The links that some rule names, sorted. One parallel pass over the rules.
    pub fn links(&self) -> Vec<Link> {
        let ids = self.topology().links;
        let mut links: Vec<Link> = ids.into_iter().map(|link| self.names.link(link)).collect();
        links.sort_unstable();
        links
    }

    /// Cuts `packets` at the bounds of every prefix that has a rule, in address order. For a set that
    /// came from this network, the pieces are its atoms. Linear in the number of prefixes.
    pub fn atoms(&self, packets: &PacketSet) -> Vec<RangeInclusive<IpAddr>> {
        let mut pieces: Vec<RangeInclusive<IpAddr>> = Vec::new();
        for atom in atoms_or_all(&self.v4, self.fields())
            .into_iter()
            .chain(atoms_or_all(&self.v6, self.fields()))
        {
            packets.clip(atom, |piece| pieces.push(piece.addresses()));
        }
        pieces
    }
}

/// The paper's atoms of one family: none if it has no rule. Where slices are cut plays no part.
fn atoms<A: Address>(space: &Space<A>, fields: Option<&FieldRules>) -> Vec<Span> {
    let mut firsts: Vec<A> = Vec::new();
    let mut add = |first: A, last: A| {
        firsts.push(first);
        firsts.extend((last < A::MAX).then(|| last + A::ONE));
    };
    for slice in space.iter() {
        let at_home = slice.table().prefixes.iter().filter(|prefix| prefix.first >= slice.first);
        at_home.for_each(|prefix| add(prefix.first, prefix.last()));
    }
    let spans = fields.into_iter().flat_map(FieldRules::iter).map(|rule| rule.span);
    spans
        .filter(|span| span.family == A::FAMILY)
        .for_each(|span| add(A::narrow(span.first), A::narrow(span.last)));
    firsts.extend(firsts.first().map(|_| A::ZERO));
    firsts.sort_unstable();
    firsts.dedup();
    let lasts = firsts.iter().skip(1).map(|&next| next - A::ONE).chain([A::MAX]);
    firsts.iter().zip(lasts).map(|(&first, last)| Span::new(first, last)).collect()
}

fn atoms_or_all<A: Address>(space: &Space<A>, fields: Option<&FieldRules>) -> Vec<Span> {
    Some(atoms(space, fields))
        .filter(|all| !all.is_empty())
        .unwrap_or_else(|| vec![Span::new(A::ZERO, A::MAX)])
}
