//! One scenario, briefly or in depth.

use super::comparison::compare;
use super::impact::{BriefImpact, Impact, Loss};
use super::inquiry::Inquiry;
use super::scan::scan;
use super::scenario::Scenario;
use crate::packets::set::{PacketSet, PacketSetBuilder};
use crate::packets::tally::{Detail, Tally};
use crate::policy::bound::Bound;
use crate::query::delta_graph::DeltaGraph;
use crate::query::error::QueryError;
use crate::query::label::{Flow, merged_flows, sorted_flows};
use crate::query::scope::Query;
use crate::rules::hop::NodeId;
use crate::rules::node::Link;
use crate::states::certainty::settle_loops;
use crate::states::failures::{damage, lost};
use crate::states::merge::{finished, merged, merged_loops};
use crate::states::policies::{self, packets_with_fields};
use crate::states::reach;
use crate::store::names::Names;
use crate::update::verdict::{Check, Counts};

/// What an [`Impact`] has beyond a brief one.
#[derive(Debug)]
struct Depth {
    subgraph: Vec<Flow>,
    stranded_at: Vec<Loss>,
    lost: Vec<Loss>,
}

impl Query<'_> {
    /// Tries a scenario on a clone. The network is untouched.
    ///
    /// # Errors
    ///
    /// If a failure names an unknown node or link, or a policy fails [`Policy::validate`](crate::Policy::validate).
    pub fn what_if(&self, scenario: &Scenario) -> Result<Impact, QueryError> {
        let (brief, Depth { subgraph, stranded_at, lost }) =
            self.answer(scenario, Some(scenario.subgraph.unwrap_or(Detail::Sets)))?;
        let BriefImpact { failed, applied, affected, stranded, looping, loops, violations } = brief;
        let [affected, stranded, looping] =
            [affected, stranded, looping].map(|tally| tally.set.unwrap_or_default());
        Ok(Impact {
            failed,
            applied,
            affected,
            stranded,
            looping,
            loops,
            subgraph,
            stranded_at,
            lost,
            violations,
        })
    }

    /// The counts, loops and violations of [`Self::what_if`]. For a failed link that takes one look at each prefix,
    /// and a walk from each fallback, whatever the number of nodes.
    ///
    /// # Errors
    ///
    /// As for [`Self::what_if`].
    pub fn what_if_brief(&self, scenario: &Scenario) -> Result<BriefImpact, QueryError> {
        let (mut brief, _) = self.answer(scenario, None)?;
        (brief.affected.set, brief.stranded.set, brief.looping.set) = (None, None, None);
        Ok(brief)
    }

    /// Without a `subgraph`, the depth is not to be used. With one, the tallies have their sets.
    fn answer(
        &self,
        scenario: &Scenario,
        subgraph: Option<Detail>,
    ) -> Result<(BriefImpact, Depth), QueryError> {
        let mut changed = self.network.clone();
        let mut applied = Counts::default();
        for report in changed.apply_batches(&Vec::from_iter(&scenario.changes), Check::Skip) {
            applied += report.counts();
        }
        let mut delta = DeltaGraph::between(self.network, &changed);
        if let Some(scope) = self.scope() {
            delta = delta.within(scope.clone());
        }
        let (names, (outage, down)) = (delta.names(), scenario.take_down(&delta)?);
        let bounds: Vec<[Bound<'_>; 2]> = Bound::all(&scenario.policies, &changed)?
            .into_iter()
            .map(|new| [Bound::new(new.policy, &self.network.names, &changed.names), new])
            .collect();
        let mut senders: Vec<NodeId> = down.links.iter().map(|link| link.from).collect();
        senders.dedup();
        let inquiry = Inquiry {
            outage: &outage,
            down: &down,
            senders: &senders,
            policies: &bounds,
            names,
            tuning: self.network.tuning,
            subgraph,
        };
        let (plain, others) = delta.split();
        let found = if scenario.changes.is_empty() {
            scan(&self.split().0, &inquiry)
        } else {
            compare(&plain, &inquiry)
        };

        let loops = found.loops.finish(names);
        let mut failed: Vec<Link> = down.links.iter().map(|&link| names.link(link)).collect();
        failed.sort_unstable();
        let mut brief = BriefImpact {
            failed,
            applied,
            affected: found.affected,
            stranded: found.stranded,
            looping: union(loops.iter().map(|found| &found.packets)).into(),
            loops,
            violations: Vec::new(),
        };
        let mut depth = Depth {
            subgraph: sorted_flows(found.subgraph.into_iter(), names),
            stranded_at: with_losses(Vec::new(), found.stranded_at, names),
            lost: with_losses(Vec::new(), found.lost, names),
        };
        let affected =
            |packets: &PacketSet| damage(&delta, packets, &outage, &senders).affected.finish();
        if let Some(packets) = others {
            let damage = damage(&delta, &packets, &outage, &senders);
            let (touched, stranded) =
                (damage.affected.finish(), Vec::from_iter(finished(damage.stranded)));
            brief.stranded.absorb(union(stranded.iter().map(|(_, packets)| packets)).into());
            brief.looping.absorb(damage.looping.finish().into());
            brief.loops = merged_loops(
                brief.loops,
                damage.loops.finish(names).map(|((), found)| delta.clipped(found)),
            );
            if let Some(detail) = subgraph {
                depth.subgraph = merged_flows(
                    depth.subgraph,
                    reach::labels(delta.aligned(), &touched, None),
                    detail,
                    names,
                );
                depth.stranded_at = with_losses(depth.stranded_at, stranded, names);
                let lost = lost(&delta, &delta.upstream(&packets, affected), &outage);
                depth.lost = with_losses(depth.lost, finished(lost), names);
            }
            brief.affected.absorb(Tally::from(touched));
        }
        settle_loops(&changed, Some(&outage), &mut brief.loops);
        let after = |index: usize| policies::Case {
            network: &changed,
            bound: &bounds[index][1],
            outage: Some(&outage),
        };
        brief.violations = found.violations.finish(&scenario.policies, names, after, |index| {
            let [old, new] = &bounds[index];
            let packets = packets_with_fields(&[self.network, &changed], self.scope(), new)?;
            let before = policies::Case { network: self.network, bound: old, outage: None };
            Some(after(index).violations_beyond(
                before,
                &packets,
                &delta.upstream(&packets, affected),
            ))
        });
        Ok((brief, depth))
    }
}

/// Sorted by node, as `losses` must be.
fn with_losses(
    losses: Vec<Loss>,
    more: impl IntoIterator<Item = (NodeId, PacketSet)>,
    names: &Names,
) -> Vec<Loss> {
    let more =
        more.into_iter().map(|(node, packets)| Loss { node: names.node(node).clone(), packets });
    merged(
        losses,
        more,
        |loss| loss.node.clone(),
        |kept, other| kept.packets.absorb(&other.packets),
    )
}

fn union<'a>(sets: impl Iterator<Item = &'a PacketSet>) -> PacketSet {
    let mut all = PacketSetBuilder::default();
    sets.for_each(|set| all.add(set));
    all.finish()
}
