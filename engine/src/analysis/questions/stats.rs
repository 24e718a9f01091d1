//! What the live rules need: nodes, links and atoms.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use crate::model::address::{Address, Span};
use crate::model::answers::stats::Stats;
use crate::model::packets::set::PacketSet;
use crate::model::rules::node::Link;
use crate::store::data_plane::DataPlane;
use crate::store::field_rules::FieldRules;
use crate::store::space::Space;

/// Counts the network. One parallel pass over the rules.
pub(crate) fn stats(network: &DataPlane) -> Stats {
    let topology = network.topology();
    let (nodes, links) = (topology.node_count() as u64, topology.links.len() as u64);
    let atoms = (atoms(&network.v4, network.fields()).len()
        + atoms(&network.v6, network.fields()).len()) as u64;
    Stats { rules: network.rules, nodes, links, atoms }
}

/// The links that some rule names, sorted. One parallel pass over the rules.
pub(crate) fn links(network: &DataPlane) -> Vec<Link> {
    let ids = network.topology().links;
    let mut links: Vec<Link> = ids.into_iter().map(|link| network.names.link(link)).collect();
    links.sort_unstable();
    links
}

/// Cuts `packets` at the bounds of every prefix that has a rule, in address order. For a set that
/// came from this network, the pieces are its atoms. Linear in the number of prefixes.
pub(crate) fn cut_into_atoms(
    network: &DataPlane,
    packets: &PacketSet,
) -> Vec<RangeInclusive<IpAddr>> {
    let mut pieces: Vec<RangeInclusive<IpAddr>> = Vec::new();
    for atom in atoms_or_all(&network.v4, network.fields())
        .into_iter()
        .chain(atoms_or_all(&network.v6, network.fields()))
    {
        packets.clip(atom, |piece| pieces.push(piece.addresses()));
    }
    pieces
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
