//! Applying changes one after another, with a closer look at the few that may matter.

use std::ops::Range;

use super::findings::{Doubt, Findings};
use super::job::{Job, encode, encode_known};
use super::route::apply_with;
use super::worker::Worker;
use crate::analysis::policy::change_precheck::Interest;
use crate::analysis::questions::difference::introduced_loops;
use crate::analysis::scope::Versions;
use crate::model::address::Address;
use crate::model::answers::loops::Loop;
use crate::model::answers::verdict::{Check, Outcome, Report};
use crate::model::limit::TooComplex;
use crate::model::rules::action::Action;
use crate::model::rules::batch::Batch;
use crate::model::rules::hop::{Group, Hop, NodeId};
use crate::model::rules::node::Node;
use crate::model::rules::packed::{EitherOp, Op, Packed};
use crate::model::rules::rule::{Operation, Rule};
use crate::store::data_plane::DataPlane;
use crate::store::space::Space;

/// The work of a [`Monitor`](crate::Monitor).
#[derive(Debug, Default)]
pub(crate) struct OneByOne {
    pub interest: Interest,
    v4: Worker<u32>,
    v6: Worker<u128>,
    /// By a name's position in the batch at hand, its id once it is found to be known.
    ids: Vec<Option<NodeId>>,
}

/// What applying one change showed.
#[derive(Debug, Default)]
struct Applied {
    /// The network before it, if it needs a review.
    before: Option<DataPlane>,
    may_loop: bool,
}

impl OneByOne {
    /// Applies the changes of `batch` in order. One that may matter goes to `keep`, with the loops that it introduces and
    /// the report so far. It is taken back if that returns false, and so is one that meets the limit.
    pub fn apply(
        &mut self,
        network: &mut DataPlane,
        batch: &Batch,
        check: Check,
        mut keep: impl FnMut(Range<usize>, Versions<'_>, &[Loop], &Report) -> bool,
    ) -> Result<Report, TooComplex> {
        let (mut report, mut cursor) = (Report::clean(batch), Cursor::default());
        let packed = batch.lone().is_none().then(|| batch.packed());
        self.ids.clear();
        self.ids.resize(packed.as_ref().map_or(0, |packed| packed.names.members.len()), None);
        for change in batch.changes() {
            let step = match (batch.lone(), &packed) {
                (Some(operation), _) => self.step_by_name(network, operation),
                (_, Some(packed)) => self.step_in_codes(network, packed, &change, &mut cursor),
                _ => None,
            };
            let Applied { before, may_loop } = match step {
                Some((outcome, findings)) => {
                    report.set_outcome(change.start, outcome);
                    let undo = |doubt: Box<Doubt>| {
                        Some(undone(network, &batch.get(change.start)?, doubt.evicted))
                    };
                    let may_loop = !findings.looping.is_empty();
                    Applied { before: findings.doubt.and_then(undo), may_loop }
                }
                None => self.apply_together(network, batch, change.clone(), &mut report)?,
            };
            let Some(before) = before else { continue };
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

    /// Applies a change of one operation that makes no node known. `None` for any other.
    #[inline]
    fn step_in_codes(
        &mut self,
        network: &mut DataPlane,
        batch: &Packed,
        change: &Range<usize>,
        cursor: &mut Cursor,
    ) -> Option<(Outcome, Findings)> {
        let (index, passed) = (change.start, cursor.v4);
        cursor.pass(batch, change.end);
        if batch.with_fields.binary_search_by_key(&index, |rule| rule.0 as usize).is_ok() {
            return None;
        }
        let step = match batch.v4.get(passed).filter(|op| op.index as usize == index) {
            _ if change.len() > 1 => return None,
            Some(op) => self.translate(op, batch, network).map(|op| self.step(network, op, &[])),
            None => (self.translate(&batch.v6[index - passed], batch, network))
                .map(|op| self.step(network, op, &[])),
        };
        step.or_else(|| self.step_by_name(network, &batch.get(index)?))
    }

    /// Applies an operation that makes no node known. `None` for any other.
    #[inline]
    fn step_by_name(
        &mut self,
        network: &mut DataPlane,
        operation: &Operation,
    ) -> Option<(Outcome, Findings)> {
        let encoded =
            encode_known(operation, &network.names).filter(|_| network.is_plain_for(operation))?;
        Some(self.step_either(network, operation, encoded))
    }

    #[inline]
    fn step_either(
        &mut self,
        network: &mut DataPlane,
        operation: &Operation,
        (op, group): (Op<u32>, Option<Group>),
    ) -> (Outcome, Findings) {
        match EitherOp::of(op, operation.rule().prefix()) {
            EitherOp::V4(op) => self.step(network, op, group.as_slice()),
            EitherOp::V6(op) => self.step(network, op, group.as_slice()),
        }
    }

    /// For a change that has several operations, or makes a node known.
    #[inline(never)]
    fn apply_together(
        &mut self,
        network: &mut DataPlane,
        batch: &Batch,
        change: Range<usize>,
        report: &mut Report,
    ) -> Result<Applied, TooComplex> {
        let (mut may_matter, mut may_loop) = (false, false);
        let operations: Vec<Operation> =
            change.clone().filter_map(|index| batch.get(index)).collect();
        if !operations.iter().all(|operation| network.is_plain_for(operation)) {
            // The screen knows nothing of conditions, so only the loop check can clear this change.
            let before = network.clone();
            let Ok(own) = network.apply_batch(&batch.slice(change.clone()), Check::Detect) else {
                *network = before;
                return Err(TooComplex);
            };
            change
                .zip((0..).map_while(|at| own.outcome(at)))
                .for_each(|(i, o)| report.set_outcome(i, o));
            may_loop = own.looping().next().is_some();
            return Ok(Applied {
                before: (may_loop || self.interest.is_curious()).then_some(before),
                may_loop,
            });
        }
        // A clone would have each write copy its slice, so the network before is made only if it is needed.
        let is_known = |node: &Node| network.names.find_known(node.as_str()).is_some();
        let names_known =
            |rule: &Rule| is_known(rule.node()) && rule.action().hops().iter().all(is_known);
        let before =
            (!operations.iter().map(Operation::rule).all(names_known)).then(|| network.clone());
        let mut inverses: Vec<Operation> = Vec::with_capacity(operations.len());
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
            let (outcome, findings) = self.step_either(network, &operation, encoded);
            report.set_outcome(index, outcome);
            may_matter |= findings.doubt.is_some();
            may_loop |= !findings.looping.is_empty();
            inverses.extend(match (operation, held.flatten()) {
                (_, Some(evicted)) => Some(Operation::Insert(evicted)),
                (Operation::Insert(rule), None) => Some(Operation::Remove(rule)),
                (Operation::Remove(rule), None) => {
                    (outcome == Outcome::Removed).then_some(Operation::Insert(rule))
                }
            });
        }
        may_matter |= !self.interest.policies.is_empty()
            && before
                .as_ref()
                .is_some_and(|before| !network.names.known_beyond(&before.names).is_empty());
        let undo = || taken_back(network, inverses.iter().rev());
        Ok(Applied { before: may_matter.then(|| before.unwrap_or_else(undo)), may_loop })
    }

    /// The operation in the network's ids, if it has one next hop at most and names only known nodes.
    #[inline]
    fn translate<A: Address>(
        &mut self,
        op: &Op<A>,
        batch: &Packed,
        network: &DataPlane,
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

    #[inline]
    fn step<A: Family>(
        &mut self,
        network: &mut DataPlane,
        op: Op<A>,
        groups: &[Group],
    ) -> (Outcome, Findings) {
        let (shape, check, screen) = (network.shape(), Check::Detect, Some(&self.interest));
        let job =
            Job { names: &network.names, groups, atomic: &[], check, shape, screen, fields: None };
        let (space, worker) =
            A::pick((&mut network.v4, &mut self.v4), (&mut network.v6, &mut self.v6));
        let findings = apply_with(space, &job, op, worker);
        let outcome = Outcome::of(op.removal, !findings.moot.is_empty());
        network.count(outcome);
        (outcome, findings)
    }
}

/// The network as it was before `operation`, which named only known nodes and evicted this action.
fn undone(network: &DataPlane, operation: &Operation, evicted: Option<Action>) -> DataPlane {
    let rule = operation.rule().clone();
    let inverse = match evicted {
        Some(action) => Operation::Insert(rule.with_action(action)),
        None => Operation::Remove(rule),
    };
    taken_back(network, [&inverse])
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

/// How many IPv4 operations of a batch have been passed.
#[derive(Debug, Default)]
struct Cursor {
    v4: usize,
}

impl Cursor {
    #[inline]
    fn pass(&mut self, batch: &Packed, end: usize) {
        self.v4 += batch.v4[self.v4..].iter().take_while(|op| (op.index as usize) < end).count();
    }
}

type Side<'a, A> = (&'a mut Space<A>, &'a mut Worker<A>);

/// Picks the space and the worker for a width of address.
trait Family: Address {
    fn pick<'a>(v4: Side<'a, u32>, v6: Side<'a, u128>) -> Side<'a, Self>;
}

impl Family for u32 {
    fn pick<'a>(v4: Side<'a, u32>, _: Side<'a, u128>) -> Side<'a, Self> {
        v4
    }
}

impl Family for u128 {
    fn pick<'a>(_: Side<'a, u32>, v6: Side<'a, u128>) -> Side<'a, Self> {
        v6
    }
}
