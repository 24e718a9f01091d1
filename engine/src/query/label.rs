//! The packets on a link.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use foldhash::HashMap;

use super::scope::Query;
use crate::network::Network;
use crate::packets::address::Span;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::packets::tally::{Detail, Tally, TallyBuilder};
use crate::rules::hop::LinkId;
use crate::rules::node::Link;
use crate::states::merge::{Split, merged};
use crate::states::reach;
use crate::store::class::Class;
use crate::store::names::Names;

/// The paper's `label[link]`: a view of the packets that use a link.
#[derive(Clone, Debug)]
pub struct Label<'a> {
    query: Query<'a>,
    /// `None` if an end is unknown.
    link: Option<LinkId>,
}

/// A link, and packets that use it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Flow {
    /// The link.
    pub link: Link,
    /// The packets.
    pub packets: Tally,
}

impl Network {
    /// The label of a link, in O(1). It is empty for a link that no rule names.
    pub fn label(&self, link: &Link) -> Label<'_> {
        self.query().label(link)
    }
}

impl<'a> Query<'a> {
    /// The label of a link, limited to the packets in scope.
    pub fn label(&self, link: &Link) -> Label<'a> {
        let names = &self.network.names;
        let ends = names.find(link.from.as_str()).zip(names.find(link.to.as_str()));
        Label { query: self.clone(), link: ends.map(|(from, to)| LinkId { from, to }) }
    }

    /// The label of every link that carries a packet, sorted by link.
    pub fn labels(&self, detail: Detail) -> Vec<Flow> {
        type Labels = HashMap<LinkId, TallyBuilder>;
        let ((plain, others), names) = (self.split(), &self.network.names);
        let labels = plain.fold_blocks(detail.into(), |labels: &mut Labels, (), block| {
            block
                .labels()
                .into_iter()
                .for_each(|(link, mask)| block.add(mask, labels.entry(link).or_default()));
        });
        let flows = sorted_flows(
            labels.into_iter().map(|(link, tally)| (link, tally.finish(detail))),
            names,
        );
        let others =
            others.into_iter().flat_map(|packets| reach::labels(self.network, &packets, None));
        merged_flows(flows, others, detail, names)
    }
}

impl Label<'_> {
    /// Whether a packet to `destination` uses the link. Logarithmic in the number of prefixes.
    pub fn contains(&self, destination: IpAddr) -> bool {
        let span = Span::from(destination);
        if Split::of(&[self.query.network], self.query.scope()).is_some() {
            let query = self.query.clone().within(PacketSet::of_spans([span]));
            return !Self { query, link: self.link }.packets().is_empty();
        }
        self.query.scope().is_none_or(|scope| scope.overlaps(span))
            && self.carries(self.query.network.view_at(span).class_at(span.first))
    }

    /// The packets as they arrive at the link's start, as a set of their own. One parallel pass over the
    /// prefixes.
    pub fn packets(&self) -> PacketSet {
        let (plain, others) = self.query.split();
        let mut packets = plain.fold(|packets: &mut PacketSetBuilder, (), class, spans| {
            if self.carries(class) {
                packets.extend(spans);
            }
        });
        if let Some((others, own)) = others.zip(self.link) {
            let labels = reach::labels(self.query.network, &others, Some(own.from));
            labels.filter(|(link, _)| *link == own).for_each(|(_, label)| packets.add(&label));
        }
        packets.finish()
    }

    /// The packets, as atoms in address order.
    pub fn atoms(&self) -> Vec<RangeInclusive<IpAddr>> {
        self.query.network.atoms(&self.packets())
    }

    fn carries(&self, class: Class<'_>) -> bool {
        self.link.is_some_and(|link| class.targets(link.from).contains(&link.to))
    }
}

pub(crate) fn sorted_flows(
    labels: impl Iterator<Item = (LinkId, Tally)>,
    names: &Names,
) -> Vec<Flow> {
    let mut flows: Vec<Flow> =
        labels.map(|(link, packets)| Flow { link: names.link(link), packets }).collect();
    flows.sort_unstable_by(|a, b| a.link.cmp(&b.link));
    flows
}

/// `flows` with the labels of other destinations added.
pub(crate) fn merged_flows(
    flows: Vec<Flow>,
    labels: impl Iterator<Item = (LinkId, PacketSet)>,
    detail: Detail,
    names: &Names,
) -> Vec<Flow> {
    let more =
        labels.map(|(link, set)| Flow { link: names.link(link), packets: Tally::of(set, detail) });
    merged(flows, more, |flow| flow.link.clone(), |kept, other| kept.packets.absorb(other.packets))
}
