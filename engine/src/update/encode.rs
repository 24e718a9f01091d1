//! Turning operations that speak of names into operations on one network's ids.

use std::borrow::Cow;
use std::ops::Range;

use crate::model::address::Address;
use crate::model::rules::action::{Action, Kind};
use crate::model::rules::hop::{Group, Hop, NodeId};
use crate::model::rules::name_table::Use;
use crate::model::rules::node::Node;
use crate::model::rules::packed::{EitherOp, Op, Packed};
use crate::model::rules::rule::Operation;
use crate::store::names::Names;

/// The id of a node. Only an insertion makes a node known.
#[inline(always)]
fn id(names: &mut Names, node: &Node, inserted: bool) -> NodeId {
    match names.recognise(node) {
        Some(id) if !names.has_removed() => id,
        _ => id_by_name(names, node, inserted),
    }
}

#[inline(never)]
fn id_by_name(names: &mut Names, node: &Node, inserted: bool) -> NodeId {
    if inserted {
        names.declare(node)
    } else {
        names.find(node.as_str()).unwrap_or(NodeId::UNKNOWN)
    }
}

fn group(names: &mut Names, action: &Action, inserted: bool) -> Group {
    action.hops().iter().map(|node| id(names, node, inserted)).collect()
}

/// One operation in ids, and the group that its hop points to.
pub(crate) type Encoded = (EitherOp, Option<Group>);

/// Encodes a plain operation. An insertion makes its nodes known.
#[inline(always)]
pub(crate) fn encode(operation: &Operation, names: &mut Names) -> Encoded {
    let inserted = !operation.is_removal();
    encode_with(operation, |node| Some(id(names, node, inserted)))
        .expect("the rule is plain, and every node gets an id")
}

/// [`encode`] for an operation that makes no node known. `None` for any other.
#[inline]
pub(crate) fn encode_known(operation: &Operation, names: &Names) -> Option<Encoded> {
    encode_with(operation, |node| {
        let id = names.recognise(node).or_else(|| names.find(node.as_str()));
        let removable = operation.is_removal().then(|| id.unwrap_or(NodeId::UNKNOWN));
        removable.or(id.filter(|&id| names.is_known(id)))
    })
}

#[inline(always)]
fn encode_with(
    operation: &Operation,
    mut id: impl FnMut(&Node) -> Option<NodeId>,
) -> Option<Encoded> {
    let (rule, removal) = (operation.rule(), operation.is_removal());
    let node = id(rule.node())?;
    let (hop, group) = match &rule.action().0 {
        Kind::Drop | Kind::Lost | Kind::Local => (rule.action().end(), None),
        Kind::Single(next) => (Hop::to_node(id(next)?), None),
        Kind::Rewriting(_) => return None,
        Kind::Several(hops) => {
            (Hop::to_group(0), Some(hops.iter().map(id).collect::<Option<_>>()?))
        }
    };
    let op = Op { node, hop, priority: rule.priority().0, removal, ..Op::default() };
    Some((EitherOp::of(op, rule.prefix()), group))
}

/// Several batches as one list of operations, numbered through.
#[derive(Debug, Default)]
pub(crate) struct Dictionary {
    pub codes: Vec<Codes>,
    pub groups: Vec<Group>,
    pub atomic: Vec<Range<u32>>,
    pub operations: u32,
}

impl Dictionary {
    /// The only serial step that grows with the batches, and it grows with their names alone.
    pub fn new(batches: &[Cow<'_, Packed>], names: &mut Names) -> Self {
        let mut all = Self::default();
        for batch in batches {
            let start = all.operations;
            let end = u32::try_from(start as usize + batch.len());
            all.operations = end.expect("one call applies at most u32::MAX operations");
            let members = batch.names.members.iter();
            let nodes = members.map(|member| id(names, &member.node, member.used != Use::NONE));
            let hops = Hop::ENDS.into_iter().chain(nodes.map(Hop::to_node)).collect();
            all.codes.push(Codes { hops, first_group: all.groups.len(), first_index: start });
            all.groups
                .extend(batch.groups.iter().map(|(action, &used)| group(names, action, used)));
            all.atomic.extend(batch.atomic.iter().map(|c| start + c.start..start + c.end));
        }
        all
    }

    /// The positions of the batches that have an operation in `range`, which is not empty.
    pub fn batches_in(&self, range: &Range<u32>) -> Range<usize> {
        let starting_by =
            |index: u32| self.codes.partition_point(|codes| codes.first_index <= index);
        starting_by(range.start).saturating_sub(1)..starting_by(range.end.saturating_sub(1))
    }

    /// The operations of one family that have their index in `range`.
    pub fn sources<'a, A: Address>(
        &'a self,
        batches: &'a [Cow<'a, Packed>],
        range: &Range<u32>,
        family: impl Fn(&'a Packed) -> &'a [Op<A>],
    ) -> Vec<Source<'a, A>> {
        let source = |at: usize| {
            Source { ops: family(&batches[at]), codes: Some(&self.codes[at]) }.within(range)
        };
        self.batches_in(range).map(source).filter(|source| !source.ops.is_empty()).collect()
    }
}

/// Maps the codes of one batch to those of the job.
#[derive(Debug)]
pub(crate) struct Codes {
    /// By the code of each hop that is no group.
    hops: Vec<Hop>,
    first_group: usize,
    pub first_index: u32,
}

/// The operations of one family in one batch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source<'a, A> {
    pub ops: &'a [Op<A>],
    /// `None` if they already have the job's codes.
    pub codes: Option<&'a Codes>,
}

impl<A: Address> Source<'_, A> {
    /// The part whose indexes in the job are in `range`.
    pub fn within(self, range: &Range<u32>) -> Self {
        let offset = self.codes.map_or(0, |codes| codes.first_index);
        let position = |bound: u32| self.ops.partition_point(|op| offset + op.index < bound);
        Self { ops: &self.ops[position(range.start)..position(range.end)], ..self }
    }

    /// The operations, in the job's codes.
    #[inline]
    pub fn translated(self) -> impl Iterator<Item = Op<A>> {
        self.ops.iter().map(move |op| self.translate(op))
    }

    #[inline(always)]
    pub fn translate(self, op: &Op<A>) -> Op<A> {
        self.codes.map_or(*op, |codes| codes.translate(op))
    }
}

impl Codes {
    #[inline]
    fn translate<A: Address>(&self, op: &Op<A>) -> Op<A> {
        let hop = match op.hop.group() {
            None => self.hops[op.hop.0 as usize],
            Some(group) => Hop::to_group(self.first_group + group),
        };
        let node = self.hops[Hop::to_node(op.node).0 as usize].node().unwrap_or(NodeId::UNKNOWN);
        Op { node, hop, index: self.first_index + op.index, ..*op }
    }
}
