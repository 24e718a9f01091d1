//! The loop check of a change that was [applied apart](super::headers).

use crate::analysis::questions::difference::introduced_at;
use crate::analysis::regions::changes::Touches;
use crate::analysis::regions::cycles::introduces_loop;
use crate::analysis::regions::forwarding::Forwarding;
use crate::analysis::regions::workers::fold_regions;
use crate::analysis::scope::Versions;
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::{Check, Outcome};
use crate::model::limit::TooComplex;
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;
use crate::model::rules::rule::{Operation, Rule};
use crate::store::data_plane::DataPlane;
use crate::update::shortcuts::acl_entry::Gain;

impl DataPlane {
    /// Whether `operations`, which made this network of `before`, introduce a loop, and any witnesses.
    pub(super) fn check_change(
        &mut self,
        before: Self,
        operations: &[Operation],
        outcomes: &[Outcome],
        check: Check,
    ) -> Result<(bool, Vec<Loop>), TooComplex> {
        // Only a rule with next hops, or the removal of one rule from above another, gives a successor.
        let may_gain = |&(operation, outcome): &(&Operation, Outcome)| {
            outcome == Outcome::Removed
                || !operation.is_removal() && !operation.rule().action().hops().is_empty()
        };
        let gaining = || operations.iter().zip(outcomes.iter().copied()).filter(may_gain);
        let destinations =
            PacketSet::of_spans(gaining().map(|(one, _)| one.rule().prefix().into()));
        self.precheck_cyclic(&destinations)?;
        let maybe_cyclic = self.may_loop(&destinations);
        if maybe_cyclic.is_empty() {
            return Ok(Default::default());
        }

        let (versions, mut touches) = (Versions::of(&before, self), Touches::default());
        let mut nodes = Vec::from_iter(operations.iter().map(|one| one.rule().node()));
        nodes.sort_unstable();
        let is_one_for_each_node = nodes.windows(2).all(|pair| pair[0] != pair[1]);
        for (operation, outcome) in gaining() {
            let Some(changed) = self.in_own_ids(operation.rule()) else { continue };
            let without = if operation.is_removal() { versions.after } else { versions.before };
            match is_one_for_each_node.then(|| without.gain(&changed, outcome, &maybe_cyclic)) {
                Some(Gain::None) => continue,
                Some(Gain::Likely(block)) if check == Check::Detect => {
                    let (span, corner) = block.corner(changed.span.family);
                    let spans = maybe_cyclic.intersection(&PacketSet::of_spans([span]));
                    if closes_loop(
                        versions,
                        &PacketSet::meeting(spans.spans(), &corner)?,
                        &[changed.node],
                    )? {
                        return Ok((true, Vec::new()));
                    }
                }
                _ => {}
            }
            touches.add(changed.node, changed.span, changed.rule.conditions());
        }
        let touched = touches.finish(&maybe_cyclic)?;
        if touched.packets.is_empty() {
            return Ok(Default::default());
        }
        if check == Check::Detect {
            return Ok((closes_loop(versions, &touched.packets, &touched.nodes)?, Vec::new()));
        }
        let loops = introduced_at(versions, &touched)?;
        Ok((!loops.is_empty(), loops))
    }

    /// Notes the destinations of `rule` for which the loop precheck finds a cycle through its node.
    pub(super) fn note_cycles_at(&mut self, rule: &Rule) -> Result<(), TooComplex> {
        let (Some(fields), Some(node)) =
            (self.fields.as_deref(), self.names.find(rule.node().as_str()))
        else {
            return Ok(());
        };
        let packets = fields
            .outline
            .covered
            .intersection(&rule.prefix().into())
            .difference(&fields.outline.maybe_cyclic);
        let cyclic = fold_regions(
            self,
            &packets,
            |cyclic: &mut PacketSetBuilder, work, forwarding, region| {
                if work.loop_precheck.is_on_cycle(
                    Forwarding { fields: Some(fields), ..forwarding }.possible_hops(region),
                    node,
                ) {
                    cyclic.extend(region.spans);
                }
            },
        );
        self.note_cyclic(cyclic?.finish().spans());
        Ok(())
    }

    /// Prechecks those of `destinations` that may have a cycle, and remembers those that it clears. So
    /// the next change to an ACL looks only at the classes that have a cycle.
    fn precheck_cyclic(&mut self, destinations: &PacketSet) -> Result<(), TooComplex> {
        // The outline counts even with no rule left, since it outlives them.
        let Some(fields) = self.fields.as_deref() else { return Ok(()) };
        let maybe_cyclic = fields.outline.maybe_cyclic.intersection(destinations);
        let cleared = fold_regions(
            self,
            &maybe_cyclic,
            |cleared: &mut PacketSetBuilder, work, forwarding, region| {
                let forwarding = Forwarding { fields: Some(fields), ..forwarding };
                if work
                    .loop_precheck
                    .cyclic_nodes(forwarding.possible_hops(region), &forwarding.holders(region))
                    .is_empty()
                {
                    cleared.extend(region.spans);
                }
            },
        );
        let cleared = cleared?.finish();
        if !cleared.is_empty() {
            self.outline_mut().into_iter().for_each(|outline| outline.note_acyclic(&cleared));
        }
        Ok(())
    }
}

/// Whether one of `packets` gains a successor at one of `nodes` that leads back.
fn closes_loop(
    versions: Versions<'_>,
    packets: &PacketSet,
    nodes: &[NodeId],
) -> Result<bool, TooComplex> {
    let closing =
        versions.fold_regions(packets, |closing: &mut Vec<NodeId>, work, versions, region| {
            let closes = |&node: &NodeId| !introduces_loop(work, versions, region, node).is_empty();
            if closing.is_empty() {
                closing.extend(nodes.iter().copied().find(closes));
            }
        });
    Ok(!closing?.is_empty())
}
