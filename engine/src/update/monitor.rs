//! Applying changes one after another, with a closer look at the few that may matter.

use std::ops::Range;

use super::check::Checker;
use super::encode::{Encoded, encode, encode_known};
use super::findings::Undo;
use crate::analysis::policy::change_precheck::Interest;
use crate::analysis::questions::difference::introduced_loops;
use crate::analysis::scope::Versions;
use crate::model::address::Address;
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::{Check, Outcome, Report};
use crate::model::limit::TooComplex;
use crate::model::rules::action::Action;
use crate::model::rules::batch::Batch;
use crate::model::rules::hop::{Hop, NodeId};
use crate::model::rules::node::Node;
use crate::model::rules::packed::{EitherOp, Op, Packed};
use crate::model::rules::rule::Operation;
use crate::store::data_plane::DataPlane;

/// The work of a [`Monitor`](crate::Monitor).
#[derive(Debug, Default)]
pub(crate) struct MonitorState {
    pub interest: Interest,
    checker: Checker,
    /// By a name's position in the batch at hand, its id once it is found to be known.
    ids: Vec<Option<NodeId>>,
    /// How many IPv4 operations of that batch have been passed.
    passed_v4: usize,
}

/// A change that was applied, and may matter.
#[derive(Debug)]
struct ToReview {
    before: DataPlane,
    may_loop: bool,
}

impl MonitorState {
    /// Applies the changes of `batch` in order. One that may matter goes to `keep`, with the loops that it introduces and
    /// the report so far. It is taken back if that returns false, and so is one that meets the limit.
    pub fn apply(
        &mut self,
        network: &mut DataPlane,
        batch: &Batch,
        check: Check,
        mut keep: impl FnMut(Range<usize>, Versions<'_>, &[Loop], &Report) -> bool,
    ) -> Result<Report, TooComplex> {
        let mut report = Report::clean(batch);
        let packed = batch.lone().is_none().then(|| batch.packed());
        self.passed_v4 = 0;
        self.ids.clear();
        self.ids.resize(packed.as_ref().map_or(0, |packed| packed.names.members.len()), None);
        for change in batch.changes() {
            let encoded = match &packed {
                Some(packed) => self.translate(network, packed, &change),
                None => batch.lone().and_then(|operation| encode_if_known(network, operation)),
            };
            let to_review = match encoded {
                Some(encoded) => {
                    self.apply_lone(network, batch, change.start, encoded, &mut report)
                }
                None => self.apply_general(network, batch, change.clone(), &mut report)?,
            };
            let Some(ToReview { before, may_loop }) = to_review else { continue };
            let versions = Versions::of(&before, network);
            let loops = if may_loop { introduced_loops(versions) } else { Ok(Vec::new()) };
            let Ok(loops) = loops else {
                *network = before;
                return Err(TooComplex);
            };
            if keep(change.clone(), versions, &loops, &report) {
                report.add_loops(change.start, loops, check);
            } else {
                *network = before;
                report.take_back(change);
            }
        }
        Ok(report)
    }

    /// Applies the operation at `index` in place. The network before it is made only for a review, since with a clone
    /// each write would copy its slice.
    #[inline(always)]
    fn apply_lone(
        &mut self,
        network: &mut DataPlane,
        batch: &Batch,
        index: usize,
        encoded: Encoded,
        report: &mut Report,
    ) -> Option<ToReview> {
        let (outcome, may_loop) = self.change(network, encoded);
        report.set_outcome(index, outcome);
        let Undo { evicted } = self.checker.notes.take()?.review?;
        let inverse = inverse(batch.get(index)?, outcome, evicted);
        Some(ToReview { before: taken_back(network, &inverse), may_loop })
    }

    /// Returns the outcome, and whether it introduces a loop. The checker's notes tell whether it needs a review.
    #[inline(never)]
    fn change(&mut self, network: &mut DataPlane, (op, group): Encoded) -> (Outcome, bool) {
        let (outcome, is_looping) = network.apply_encoded(
            op,
            group.as_slice(),
            Check::Detect,
            Some(&self.interest),
            &mut self.checker,
        );
        network.count(outcome);
        (outcome, is_looping)
    }

    /// For a change that has several operations, makes a node known, or meets conditions.
    #[inline(never)]
    fn apply_general(
        &mut self,
        network: &mut DataPlane,
        batch: &Batch,
        change: Range<usize>,
        report: &mut Report,
    ) -> Result<Option<ToReview>, TooComplex> {
        let operations: Vec<Operation> =
            change.clone().filter_map(|index| batch.get(index)).collect();
        if !operations.iter().all(|operation| network.is_plain_for(operation)) {
            return self.apply_beside_clone(network, batch, change, report);
        }
        // No inverse makes a node unknown again.
        let is_known = |node: &Node| network.names.find_known(node.as_str()).is_some();
        let adds_node = !operations.iter().flat_map(|one| one.rule().nodes()).all(is_known);
        let before = adds_node.then(|| network.clone());
        let (mut may_matter, mut may_loop, mut inverses) = (false, false, Vec::new());
        for (index, operation) in change.zip(operations) {
            let rule = operation.rule();
            let held = (!operation.is_removal()).then(|| {
                network.rule(
                    rule.node().as_str(),
                    rule.prefix(),
                    rule.priority(),
                    rule.conditions(),
                )
            });
            let encoded = encode(&operation, &mut network.names);
            let (outcome, is_looping) = self.change(network, encoded);
            report.set_outcome(index, outcome);
            may_matter |= self.checker.notes.take().is_some_and(|notes| notes.review.is_some());
            may_loop |= is_looping;
            inverses.extend(inverse(
                operation,
                outcome,
                held.flatten().map(|held| held.action().clone()),
            ));
        }
        // A new node may be a policy's source.
        may_matter |= !self.interest.policies.is_empty()
            && before
                .as_ref()
                .is_some_and(|before| !network.names.known_beyond(&before.names).is_empty());
        let undo = || taken_back(network, inverses.iter().rev());
        Ok(may_matter.then(|| ToReview { before: before.unwrap_or_else(undo), may_loop }))
    }

    /// The precheck knows nothing of conditions, so only the loop check can spare this change a review.
    fn apply_beside_clone(
        &self,
        network: &mut DataPlane,
        batch: &Batch,
        change: Range<usize>,
        report: &mut Report,
    ) -> Result<Option<ToReview>, TooComplex> {
        let before = network.clone();
        let Ok(own) = network.apply_batch(&batch.slice(change.clone()), Check::Detect) else {
            *network = before;
            return Err(TooComplex);
        };
        for (index, outcome) in change.zip((0..).map_while(|at| own.outcome(at))) {
            report.set_outcome(index, outcome);
        }
        let may_loop = own.looping().next().is_some();
        Ok((may_loop || self.interest.watches_more_than_new_loops())
            .then_some(ToReview { before, may_loop }))
    }

    /// [`encode_if_known`] for the next change of a batch, if that is one operation.
    #[inline(always)]
    fn translate(
        &mut self,
        network: &DataPlane,
        batch: &Packed,
        change: &Range<usize>,
    ) -> Option<Encoded> {
        let (index, passed) = (change.start, self.passed_v4);
        self.passed_v4 +=
            batch.v4[passed..].iter().take_while(|op| (op.index as usize) < change.end).count();
        if change.len() > 1
            || batch.with_fields.binary_search_by_key(&index, |rule| rule.0 as usize).is_ok()
        {
            return None;
        }
        let op = if self.passed_v4 > passed {
            self.in_network_ids(network, batch, &batch.v4[passed]).map(EitherOp::V4)
        } else {
            self.in_network_ids(network, batch, &batch.v6[index - passed]).map(EitherOp::V6)
        };
        op.map(|op| (op, None)).or_else(|| encode_if_known(network, &batch.get(index)?))
    }

    /// `None` if the operation has several next hops, names a node that is not known, or meets conditions.
    #[inline(always)]
    fn in_network_ids<A: Address>(
        &mut self,
        network: &DataPlane,
        batch: &Packed,
        op: &Op<A>,
    ) -> Option<Op<A>> {
        let names = network.is_plain_at(|| op.prefix().span()).then_some(&network.names)?;
        let mut id = |local: NodeId| {
            let id = &mut self.ids[local.index()];
            if id.is_none() {
                *id = names.find_known(batch.names.members[local.index()].node.as_str());
            }
            *id
        };
        let hop = match op.hop.node() {
            Some(next) => Hop::to_node(id(next)?),
            None => Some(op.hop).filter(|hop| hop.is_end())?,
        };
        Some(Op { node: id(op.node)?, hop, index: 0, ..*op })
    }
}

/// `None` if the operation makes a node known, or meets conditions.
#[inline(always)]
fn encode_if_known(network: &DataPlane, operation: &Operation) -> Option<Encoded> {
    encode_known(operation, &network.names).filter(|_| network.is_plain_for(operation))
}

/// What takes back an operation with this outcome. A replacement needs the action that it `evicted`.
fn inverse(operation: Operation, outcome: Outcome, evicted: Option<Action>) -> Option<Operation> {
    let (Operation::Insert(rule) | Operation::Remove(rule)) = operation;
    match outcome {
        Outcome::Inserted => Some(Operation::Remove(rule)),
        Outcome::Replaced => Some(Operation::Insert(rule.with_action(evicted?))),
        Outcome::Removed => Some(Operation::Insert(rule)),
        Outcome::Absent => None,
    }
}

fn taken_back<'a>(
    network: &DataPlane,
    inverses: impl IntoIterator<Item = &'a Operation>,
) -> DataPlane {
    let mut before = network.clone();
    for inverse in inverses {
        before.apply(inverse, Check::Skip).expect("only a check can meet the limit");
    }
    // An evicted rule may have led to a removed node, which inserting it makes known.
    before.names = network.names.clone();
    before
}
