//! The packets on a link: the paper's `label[link]`. None is stored. Each is read off the rules that win at the link's start.

use foldhash::HashMap;

use crate::analysis::choice::is_all_plain;
use crate::analysis::regions::region::Written;
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Scope;
use crate::model::address::Span;
use crate::model::answers::finding::united;
use crate::model::answers::flow::Flow;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::{Gathered, finished};
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::{Detail, Tally, TallyBuilder};
use crate::model::rules::hop::{LinkId, NodeId};
use crate::store::data_plane::DataPlane;

/// The label of every link that carries a packet, sorted by link.
pub(crate) fn labels(scope: Scope<'_>, detail: Detail) -> Result<Vec<Flow>, TooComplex> {
    let flow = |(link, tally): (LinkId, TallyBuilder)| Flow {
        link: scope.network.names.link(link),
        packets: tally.finish(detail),
    };
    united(scope.answer(
        |plain| {
            let labels = plain.fold_blocks(
                detail.into(),
                |labels: &mut HashMap<_, TallyBuilder>, (), block| {
                    block
                        .labels()
                        .into_iter()
                        .for_each(|(link, mask)| block.add(mask, labels.entry(link).or_default()));
                },
            );
            labels.into_iter().map(flow).collect()
        },
        |packets| flows_by_region(scope.network, packets, detail),
    )?)
}

/// The label of one link.
pub(crate) fn label(scope: Scope<'_>, link: LinkId) -> Result<PacketSet, TooComplex> {
    let packets = scope.answer(
        |plain| {
            plain.fold(|packets: &mut PacketSetBuilder, (), class, spans| {
                if class.targets(link.from).contains(&link.to) {
                    packets.extend(spans);
                }
            })
        },
        |packets| {
            Ok(by_region(scope.network, packets, Some(link.from))?
                .remove(&link)
                .unwrap_or_default())
        },
    );
    packets?.try_finish()
}

/// Whether that has a packet to `destination`.
pub(crate) fn carries(
    scope: Scope<'_>,
    link: LinkId,
    destination: Span,
) -> Result<bool, TooComplex> {
    let Scope { network, packets } = scope;
    if !is_all_plain(&[network], packets) {
        let packets = PacketSet::of_spans([destination]).within(packets)?;
        return Ok(!label(Scope::over(network, &packets), link)?.is_empty());
    }
    let view = network.view_at(destination);
    Ok(packets.is_none_or(|packets| packets.overlaps(destination))
        && view.class_at(destination.first).targets(link.from).contains(&link.to))
}

/// The part of `packets` on each link, in no order.
pub(crate) fn flows_by_region(
    network: &DataPlane,
    packets: &PacketSet,
    detail: Detail,
) -> Result<Vec<Flow>, TooComplex> {
    let flow =
        |(link, set)| Flow { link: network.names.link(link), packets: Tally::of(set, detail) };
    Ok(finished(by_region(network, packets, None)?)?.into_iter().map(flow).collect())
}

/// The part of `packets` on each link, or on each from one node, as they arrive at its start.
fn by_region(
    network: &DataPlane,
    packets: &PacketSet,
    from: Option<NodeId>,
) -> Result<Gathered<LinkId>, TooComplex> {
    fold_regions(network, packets, |labels: &mut Gathered<LinkId>, work, forwarding, region| {
        let (mut nodes, mut ways) =
            (from.map_or_else(|| forwarding.holders(region), |node| vec![node]), Vec::new());
        nodes.sort_unstable();
        nodes.dedup();
        for from in nodes {
            forwarding.ways(work, region, (from, Written::NOTHING), &mut ways);
            for (to, set) in ways.iter().filter_map(|way| Some((way.hop.node()?, way.set))) {
                work.add(labels.entry(LinkId { from, to }).or_default(), region, set);
            }
        }
    })
}
