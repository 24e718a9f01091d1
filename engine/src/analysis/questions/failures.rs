//! What failed links and nodes do: in one scenario, or in every combination of some failures.
//!
//! Only a node in front of a failure decides anew. The packets that it sent over a failed link are *affected*, those that it
//! then has no hop for are *stranded*, and those whose new hop leads back to it are *looping*. The ways to find them are in
//! [`failure`](crate::analysis::failure).

use std::ops::ControlFlow;

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use super::certainty::settled;
use super::labels::flows_by_region;
use super::policies::completed;
use crate::analysis::choice::Split;
use crate::analysis::classes::block::Needs;
use crate::analysis::failure::comparison::compare;
use crate::analysis::failure::headers::{Damage, Scenarios, damage, lost};
use crate::analysis::failure::inquiry::{Answer, Inquiry};
use crate::analysis::failure::pass::{Pass, Scratch, Totals};
use crate::analysis::failure::scenario::Scenario;
use crate::analysis::failure::shortcuts::senders_only::from_senders;
use crate::analysis::failure::sweep::{Sweep, SweepResult};
use crate::analysis::policy::bound::Bound;
use crate::analysis::policy::regions::RegionCase;
use crate::analysis::scope::{Scope, Versions};
use crate::model::answers::finding::united;
use crate::model::answers::flow::Flow;
use crate::model::answers::impact::{BriefImpact, Completion, Impact, Loss};
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::Counts;
use crate::model::answers::violation::Violation;
use crate::model::error::QueryError;
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::collector::finished;
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::{Detail, Tally};
use crate::model::rules::hop::NodeId;
use crate::model::rules::node::Link;
use crate::store::data_plane::DataPlane;
use crate::store::names::Names;

/// One scenario in depth. The later version has its rule changes, which did what `applied` counts.
pub(crate) fn what_if(
    versions: Versions<'_>,
    scenario: &Scenario,
    applied: Counts,
) -> Result<Impact, QueryError> {
    let Effects {
        failed,
        affected,
        stranded,
        looping,
        loops,
        violations,
        subgraph,
        stranded_at,
        lost,
    } = effects(versions, scenario, Some(scenario.subgraph.unwrap_or(Detail::Sets)))?;
    let [affected, stranded, looping] =
        [affected, stranded, looping].map(|tally| tally.set.unwrap_or_default());
    let (subgraph, stranded_at, lost) = (united(subgraph)?, united(stranded_at)?, united(lost)?);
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

/// The same with counts for sets, and without what takes a look at every node.
pub(crate) fn what_if_brief(
    versions: Versions<'_>,
    scenario: &Scenario,
    applied: Counts,
) -> Result<BriefImpact, QueryError> {
    let Effects { failed, affected, stranded, looping, loops, violations, .. } =
        effects(versions, scenario, None)?;
    let [affected, stranded, looping] =
        [affected, stranded, looping].map(|tally| Tally { set: None, ..tally });
    Ok(BriefImpact { failed, applied, affected, stranded, looping, loops, violations })
}

/// Takes the links down, finds what that does to classes and to regions, and judges the policies on what it reroutes.
fn effects(
    versions: Versions<'_>,
    scenario: &Scenario,
    subgraph: Option<Detail>,
) -> Result<Effects, QueryError> {
    let (Versions { before, after, .. }, names) = (versions, versions.names());
    let (outage, down) = &scenario.take_down(versions)?;

    let bounds = Bound::all(&scenario.policies, &after.names)?.into_iter();
    let policies = &Vec::from_iter(
        bounds.map(|new| [Bound::new(new.policy, &before.names, &after.names), new]),
    );
    let senders =
        &Vec::from_iter(down.links.chunk_by(|a, b| a.from == b.from).map(|own| own[0].from));
    let inquiry =
        Inquiry { outage, down, senders, policies, names, tuning: before.tuning, subgraph };

    let split = Split::of(&versions.both(), versions.packets);
    let mut plain = if scenario.changes.is_empty() {
        from_senders(Scope { network: before, packets: split.plain() }, &inquiry)
    } else {
        compare(Versions { packets: split.plain(), ..versions }, &inquiry)
    };
    let case = |index: usize| RegionCase {
        network: after,
        bound: &policies[index][1],
        outage: Some(outage),
    };
    let by_class = std::mem::take(&mut plain.violations).finish(&scenario.policies, names);
    let violations = completed(by_class, policies.len(), case, |index| {
        let Some(packets) = split.with_headers_for(case(index).bound)? else {
            return Ok(Vec::new());
        };
        let was = RegionCase { network: before, bound: &policies[index][0], outage: None };
        case(index).violations_beyond(was, &packets, &rerouted(versions, &packets, &inquiry)?)
    })?;
    let mut effects = Effects { violations, ..Effects::of_classes(plain, &inquiry)? };
    if let Some(packets) = &split.with_headers {
        effects.add_regions(versions, packets, &inquiry)?;
    }
    Ok(Effects { loops: settled(after, Some(outage), effects.loops)?, ..effects })
}

/// The part of `packets` that, as it starts anywhere, may come to be affected.
fn rerouted(
    versions: Versions<'_>,
    packets: &PacketSet,
    inquiry: &Inquiry<'_>,
) -> Result<PacketSet, TooComplex> {
    versions.upstream(packets, |packets| {
        damage(versions, packets, inquiry.outage, inquiry.senders)?.affected.try_finish()
    })
}

/// What goes into an [`Impact`] or a brief one.
struct Effects {
    failed: Vec<Link>,
    affected: Tally,
    stranded: Tally,
    looping: Tally,
    loops: Vec<Loop>,
    violations: Vec<Violation>,
    subgraph: Vec<Flow>,
    stranded_at: Vec<Loss>,
    lost: Vec<Loss>,
}

impl Effects {
    fn of_classes(
        found: Answer,
        &Inquiry { names, down, .. }: &Inquiry<'_>,
    ) -> Result<Self, TooComplex> {
        let (loops, mut failed) = (
            found.loops.finish(names),
            Vec::from_iter(down.links.iter().map(|&link| names.link(link))),
        );
        failed.sort_unstable();
        let flow = |(link, packets)| Flow { link: names.link(link), packets };
        Ok(Self {
            failed,
            affected: found.affected,
            stranded: found.stranded,
            looping: PacketSetBuilder::union(loops.iter().map(|found| &found.packets))?.into(),
            loops,
            violations: Vec::new(),
            subgraph: found.subgraph.into_iter().map(flow).collect(),
            stranded_at: losses(found.stranded_at, names).collect(),
            lost: losses(found.lost, names).collect(),
        })
    }

    fn add_regions(
        &mut self,
        versions: Versions<'_>,
        packets: &PacketSet,
        inquiry: &Inquiry<'_>,
    ) -> Result<(), TooComplex> {
        let Inquiry { outage, senders, names, subgraph, .. } = *inquiry;
        let found = damage(versions, packets, outage, senders)?;
        let (affected, stranded) = (found.affected.try_finish()?, finished(found.stranded)?);
        self.stranded
            .absorb(PacketSetBuilder::union(stranded.iter().map(|(_, packets)| packets))?.into());
        self.looping.absorb(found.looping.try_finish()?.into());
        for ((), found) in found.loops.finish(names)? {
            self.loops.push(versions.clipped(found)?);
        }
        self.loops = united(std::mem::take(&mut self.loops))?;
        if let Some(detail) = subgraph {
            self.subgraph.extend(flows_by_region(versions.before, &affected, detail)?);
            self.stranded_at.extend(losses(stranded, names));
            let lost = lost(versions, &rerouted(versions, packets, inquiry)?, outage)?;
            self.lost.extend(losses(finished(lost)?, names));
        }
        self.affected.absorb(affected.into());
        Ok(())
    }
}

fn losses(by_node: Vec<(NodeId, PacketSet)>, names: &Names) -> impl Iterator<Item = Loss> {
    by_node.into_iter().map(|(node, packets)| Loss { node: names.node(node).clone(), packets })
}

/// Every scenario of `sweep`, in order. One pass over the network answers thousands of them.
pub(crate) fn sweep(
    scope: Scope<'_>,
    sweep: &Sweep,
    mut report: impl FnMut(SweepResult) -> ControlFlow<()>,
) -> Result<Completion, QueryError> {
    let network = scope.network;
    let bounds = Bound::all(&sweep.policies, &network.names)?;
    let plan = sweep.plan(network)?;
    let split = Split::of(&[network], scope.packets);
    let of_policies = bounds.iter().map(|bound| split.with_headers_for(bound));
    let of_policies: Vec<Option<PacketSet>> = of_policies.collect::<Result<_, _>>()?;
    let needs =
        Needs { detail: sweep.detail, spans: sweep.detail == Detail::Sets || !bounds.is_empty() };
    let per_pass = sweep.scenarios_a_pass(network.tuning, split.with_headers.is_some());

    let mut scenarios = sweep.scenarios().peekable();
    while scenarios.peek().is_some() {
        let members = scenarios.by_ref().take(per_pass).flatten().collect();
        let pass = Pass { plan: &plan, policies: &bounds, members, size: sweep.size };
        let plain = Scope { packets: split.plain(), ..scope };
        let totals =
            plain.fold_blocks(needs, |totals: &mut Totals, scratch: &mut Scratch, block| {
                if !sweep.is_cancelled() {
                    pass.add(block, scratch, totals);
                }
            });
        let (mut damage, breaking) =
            pass_by_region(network, sweep, &pass, split.with_headers.as_ref(), &of_policies)?;
        for (scenario, (members, mut total)) in pass.scenarios().zip(totals.into_each()).enumerate()
        {
            total
                .broken
                .extend((0..breaking.len()).filter(|&policy| breaking[policy].contains(scenario)));
            let mut result = sweep.result(members, total);
            if let Some(damage) = damage.remove(&scenario) {
                result.add(damage, sweep.detail)?;
            }
            if sweep.is_cancelled() || report(result).is_break() {
                return Ok(Completion::Cancelled);
            }
        }
    }
    Ok(Completion::Finished)
}

/// The damage of each scenario to `packets`, and for each policy the scenarios that break it with its own packets.
fn pass_by_region(
    network: &DataPlane,
    sweep: &Sweep,
    pass: &Pass<'_>,
    packets: Option<&PacketSet>,
    of_policies: &[Option<PacketSet>],
) -> Result<(HashMap<usize, Damage>, Vec<FixedBitSet>), TooComplex> {
    if packets.is_none() && of_policies.iter().all(Option::is_none) {
        return Ok(Default::default());
    }
    let outages = Vec::from_iter(pass.scenarios().map(|units| pass.plan.outage(units)));
    let (scenarios, goes_on) = (Scenarios::new(&outages), || !sweep.is_cancelled());
    let damage = packets.map(|packets| scenarios.damage(network, packets, goes_on));
    let breaking = pass.policies.iter().zip(of_policies).map(|(bound, packets)| match packets {
        Some(packets) => scenarios.breaking(network, bound, packets, goes_on),
        None => Ok(FixedBitSet::new()),
    });
    Ok((damage.transpose()?.unwrap_or_default(), breaking.collect::<Result<_, _>>()?))
}
