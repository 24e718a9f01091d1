//! Where the rules with conditions or rewrites can matter.
//!
//! The loop check has two steps. The first lets every such rule both match and miss, which gives an ordinary
//! graph with several next hops. Only if that has a cycle does the second work out whether a header gets
//! round it. An outline holds the extra hops of that graph, and remembers where it may have cycles.
//!
//! Every set here may hold too much, and none too little: removals leave it as it is for a while.

use std::sync::Arc;

use super::field_rules::FieldRule;
use super::tuning::Tuning;
use crate::model::address::Span;
use crate::model::headers::field::Field;
use crate::model::packets::set::PacketSet;
use crate::model::rules::hop::NodeId;

/// Destinations. Versions share them until one adds some.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cover(Arc<PacketSet>);

impl std::ops::Deref for Cover {
    type Target = PacketSet;

    fn deref(&self) -> &PacketSet {
        &self.0
    }
}

impl Cover {
    fn has_all(&self, span: Span) -> bool {
        let mut has_all = false;
        self.0.clip(span, |part| has_all = part == span);
        has_all
    }

    fn add(&mut self, span: Span) {
        if !self.has_all(span) {
            Arc::make_mut(&mut self.0).insert(span);
        }
    }

    pub fn overlaps_any(&self, spans: &[Span]) -> bool {
        spans.iter().any(|&span| self.overlaps(span))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub tuning: &'static Tuning,
    /// The destinations that some rule is for. All others are plain.
    pub covered: Cover,
    /// Those that a rule which rewrites the destination is for.
    pub redirected: Cover,
    /// Those that such a rule can write. A cycle with such a rule has no other destinations.
    pub written: Cover,
    /// The covered ones whose graph of the first step may have a cycle.
    pub maybe_cyclic: Cover,
    /// How many ranges `maybe_cyclic` had when it was last checked.
    checked_ranges: usize,
    pub has_rewrites: bool,
    /// Whether a rule has the key that a plain one would have.
    pub has_plain_keys: bool,
    /// Whether some node has so many rules that its plain ones may be [among](NodeOutline::is_among_entries) them.
    pub has_long_list: bool,
    /// By node id.
    nodes: im::Vector<Option<Arc<NodeOutline>>>,
    /// The ids that `nodes` has something for.
    holders: im::Vector<NodeId>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct NodeOutline {
    pub covered: Cover,
    /// The next hops of the rules that leave the destination as it is, each with its destinations.
    hops: Vec<(NodeId, Cover)>,
    /// A bit for each prefix length.
    lengths: [u128; 2],
    pub tests_dst: bool,
    rules: usize,
    is_long_list: bool,
    lowest_priority: Option<u32>,
}

impl NodeOutline {
    /// Whether a plain rule is one more entry of a long ACL, as opposed to a route that comes after it.
    pub fn is_among_entries(&self, span: Span, priority: u32) -> bool {
        self.is_long_list && self.lowest_priority < Some(priority) && self.covered.overlaps(span)
    }

    pub fn has_length(&self, length: u8) -> bool {
        self.lengths[usize::from(length / 128)] >> (length % 128) & 1 != 0
    }

    /// The hops that packets to `span` may take, beside those of plain rules.
    #[inline]
    pub fn hops(&self, span: Span) -> impl Iterator<Item = NodeId> + '_ {
        self.hops.iter().filter(move |(_, cover)| cover.overlaps(span)).map(|(hop, _)| *hop)
    }
}

impl Outline {
    pub fn new(tuning: &'static Tuning) -> Self {
        let (covered, redirected, written, maybe_cyclic, nodes, holders) = Default::default();
        let (checked_ranges, has_rewrites, has_plain_keys, has_long_list) = Default::default();
        Self {
            tuning,
            covered,
            redirected,
            written,
            maybe_cyclic,
            checked_ranges,
            has_rewrites,
            has_plain_keys,
            has_long_list,
            nodes,
            holders,
        }
    }

    #[inline]
    pub fn of(&self, node: NodeId) -> Option<&NodeOutline> {
        self.nodes.get(node.index())?.as_deref()
    }

    /// The nodes that may have a rule for one of `spans`.
    pub fn holders<'a>(&'a self, spans: &'a [Span]) -> impl Iterator<Item = NodeId> + 'a {
        let holds =
            |&node: &NodeId| self.of(node).is_some_and(|own| own.covered.overlaps_any(spans));
        self.holders.iter().copied().filter(holds)
    }

    pub fn include(&mut self, rule: &FieldRule) {
        let (span, redirects) = (rule.span, rule.writes.has_dst());
        let mut is_new = !self.covered.has_all(span);
        self.covered.add(span);
        if redirects {
            self.redirected.add(span);
            self.written.add(rule.writes.dst_span(span.family));
        }
        self.has_rewrites |= rule.rule.action().rewrites().is_some();
        self.has_plain_keys |= !rule.rank.has_conditions;
        while self.nodes.len() <= rule.node.index() {
            self.nodes.push_back(None);
        }
        let own = self.nodes[rule.node.index()].get_or_insert_with(|| {
            self.holders.push_back(rule.node);
            Arc::default()
        });
        let own = Arc::make_mut(own);
        own.covered.add(span);
        own.rules += 1;
        own.lowest_priority = own.lowest_priority.into_iter().chain([rule.rank.priority]).min();
        own.is_long_list = own.rules >= self.tuning.long_list;
        self.has_long_list |= own.is_long_list;
        own.lengths[usize::from(rule.rank.length / 128)] |= 1 << (rule.rank.length % 128);
        own.tests_dst |= rule.rule.conditions().terms().iter().any(|term| term.field == Field::Dst);
        for &hop in rule.hops.iter().filter(|_| !redirects) {
            let position =
                own.hops.binary_search_by_key(&hop, |known| known.0).unwrap_or_else(|at| {
                    own.hops.insert(at, (hop, Cover::default()));
                    at
                });
            is_new |= !own.hops[position].1.has_all(span);
            own.hops[position].1.add(span);
        }
        if is_new {
            self.note_cyclic(span);
        }
    }

    /// The outline of just `rules`, which this one includes. Its graphs have no hop that these lack, so
    /// what is known about cycles stands.
    pub fn redrawn<'a>(&self, rules: impl Iterator<Item = &'a FieldRule>) -> Self {
        let mut outline = Self::new(self.tuning);
        rules.for_each(|rule| outline.include(rule));
        let maybe_cyclic = Cover(Arc::new(self.maybe_cyclic.intersection(&outline.covered)));
        Self { maybe_cyclic, checked_ranges: self.checked_ranges, ..outline }
    }

    /// Notes that these destinations may have gained a cycle.
    pub fn note_cyclic(&mut self, span: Span) {
        self.covered.clip(span, |part| self.maybe_cyclic.add(part));
        if self.maybe_cyclic.range_count() > 2 * self.checked_ranges + self.tuning.spare_ranges {
            self.note_all_cyclic();
        }
    }

    pub fn note_all_cyclic(&mut self) {
        self.maybe_cyclic = self.covered.clone();
        self.checked_ranges = self.covered.range_count();
    }

    /// Notes that these destinations have no cycle.
    pub fn note_acyclic(&mut self, packets: &PacketSet) {
        self.maybe_cyclic = Cover(Arc::new(self.maybe_cyclic.difference(packets)));
        self.checked_ranges = self.maybe_cyclic.range_count();
    }

    /// The destinations that are known to be in no loop.
    pub fn cleared(&self) -> PacketSet {
        self.covered.difference(&self.maybe_cyclic).difference(&self.written)
    }
}
