//! Applying changes one after another, with a closer look at the few that may matter.

use std::ops::Range;
use std::sync::Arc;

use super::findings::{Doubt, Findings};
use super::job::{Job, encode, encode_known};
use super::route::apply_with;
use super::screen::Interest;
use super::verdict::{Check, Outcome, Report};
use super::worker::Worker;
use crate::graph::loops::Loop;
use crate::network::Network;
use crate::packets::address::Address;
use crate::policy::requirement::Policy;
use crate::query::delta_graph::DeltaGraph;
use crate::rules::action::Action;
use crate::rules::batch::Batch;
use crate::rules::hop::{Group, Hop, NodeId};
use crate::rules::node::Node;
use crate::rules::packed::{EitherOp, Op, Packed};
use crate::rules::rule::{Operation, Rule};
use crate::store::space::Space;

/// Guards or follows every change of a stream, at close to the cost of applying it.
///
/// Each change is applied in place and screened with a few short walks. Only one that may matter gets a
/// [`DeltaGraph`], which the caller reviews. A change that is not reviewed introduces no loop, and starts
/// and ends nothing that the monitor looks out for.
///
/// ```
/// use deltanet_engine::{Action, Batch, Check, Monitor, Network, Operation, Rule};
///
/// let prefix = "10.0.0.0/8".parse()?;
/// let route = |from, to| Operation::Insert(Rule::new(from, prefix, Action::forward(to)));
/// let batch = Batch::from_iter([route("a", "b"), route("b", "a"), route("b", "c")]);
/// let mut network = Network::new();
/// let loop_free = |review: deltanet_engine::Review<'_>| review.loops.is_empty();
/// let report = Monitor::new().apply(&mut network, &batch, Check::Detect, loop_free);
/// assert_eq!(report.outcome(1), None); // taken back
/// assert_eq!(network.rule_count(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Monitor {
    interest: Interest,
    v4: Worker<u32>,
    v6: Worker<u128>,
    /// By a name's position in the batch at hand, its id once it is found to be known.
    ids: Vec<Option<NodeId>>,
}

/// A change that may matter to a [`Monitor`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Review<'a> {
    /// The indexes of its operations.
    pub change: Range<usize>,
    /// Its net effect.
    pub delta: &'a DeltaGraph,
    /// The loops that it introduces: [`DeltaGraph::loops`].
    pub loops: &'a [Loop],
    /// The report so far, which has the outcomes up to and including this change's.
    pub report: &'a Report,
}

/// What applying one change showed.
#[derive(Debug, Default)]
struct Applied {
    /// The network before it, if it needs a review.
    before: Option<Network>,
    may_loop: bool,
}

impl Monitor {
    /// A monitor that looks out for changes which introduce a loop.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also looks out for any other [change to the loops](DeltaGraph::loop_changes).
    #[must_use]
    pub fn loop_changes(mut self) -> Self {
        self.interest.ended_loops = true;
        self
    }

    /// Also looks out for [violations that start or end](DeltaGraph::policy_changes).
    #[must_use]
    pub fn policies(mut self, policies: impl Into<Arc<[Policy]>>) -> Self {
        self.interest.policies.extend(Some(policies.into()).filter(|some| !some.is_empty()));
        self
    }

    /// Applies the changes of `batch` in order. One that may matter goes to `keep`, and is taken back
    /// if that returns false.
    ///
    /// The report is that of [`Network::apply_batch`], with no trace of what was taken back: such an
    /// operation has no [outcome](Report::outcome), and is not counted.
    pub fn apply(
        &mut self,
        network: &mut Network,
        batch: &Batch,
        check: Check,
        mut keep: impl FnMut(Review<'_>) -> bool,
    ) -> Report {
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
                None => self.apply_together(network, batch, change.clone(), &mut report),
            };
            let Some(before) = before else { continue };
            let delta = DeltaGraph::of(before, network.clone());
            let loops = if may_loop { delta.loops() } else { Vec::new() };
            if keep(Review {
                change: change.clone(),
                delta: &delta,
                loops: &loops,
                report: &report,
            }) {
                report.add_loops(change.start, loops, check);
            } else {
                *network = delta.before().clone();
                report.take_back(change);
            }
        }
        report
    }

    /// Applies a change of one operation that makes no node known. `None` for any other.
    #[inline]
    fn step_in_codes(
        &mut self,
        network: &mut Network,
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
        network: &mut Network,
        operation: &Operation,
    ) -> Option<(Outcome, Findings)> {
        let encoded =
            encode_known(operation, &network.names).filter(|_| network.is_plain_for(operation))?;
        Some(self.step_either(network, operation, encoded))
    }

    #[inline]
    fn step_either(
        &mut self,
        network: &mut Network,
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
        network: &mut Network,
        batch: &Batch,
        change: Range<usize>,
        report: &mut Report,
    ) -> Applied {
        let (mut may_matter, mut may_loop) = (false, false);
        let operations: Vec<Operation> =
            change.clone().filter_map(|index| batch.get(index)).collect();
        if !operations.iter().all(|operation| network.is_plain_for(operation)) {
            // The screen knows nothing of conditions, so only the loop check can clear this change.
            let before = network.clone();
            let own = network.apply_batch(&batch.slice(change.clone()), Check::Detect);
            change
                .zip((0..).map_while(|at| own.outcome(at)))
                .for_each(|(i, o)| report.set_outcome(i, o));
            may_loop = own.looping().next().is_some();
            return Applied {
                before: (may_loop || self.interest.is_curious()).then_some(before),
                may_loop,
            };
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
        Applied { before: may_matter.then(|| before.unwrap_or_else(undo)), may_loop }
    }

    /// The operation in the network's ids, if it has one next hop at most and names only known nodes.
    #[inline]
    fn translate<A: Address>(
        &mut self,
        op: &Op<A>,
        batch: &Packed,
        network: &Network,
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
        network: &mut Network,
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
fn undone(network: &Network, operation: &Operation, evicted: Option<Action>) -> Network {
    let rule = operation.rule().clone();
    let inverse = match evicted {
        Some(action) => Operation::Insert(rule.with_action(action)),
        None => Operation::Remove(rule),
    };
    taken_back(network, [&inverse])
}

fn taken_back<'a>(network: &Network, inverses: impl IntoIterator<Item = &'a Operation>) -> Network {
    let mut before = network.clone();
    inverses.into_iter().for_each(|inverse| _ = before.apply(inverse, Check::Skip));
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
