//! Up to 64 classes, so that a set of them is one machine word.
//!
//! Questions with thousands of answers first note, for each answer, which classes of a block belong to
//! it. Then they turn each word into packets once, instead of once for each class.

use std::ops::Range;

use foldhash::HashMap;

use crate::packets::address::{Family, Span};
use crate::packets::count::Count;
use crate::packets::set::PacketSet;
use crate::packets::tally::{Detail, TallyBuilder};
use crate::rules::hop::LinkId;
pub(crate) use crate::rules::indexes::members;
use crate::store::class::{Class, View};

/// A set of the classes of one block.
pub(crate) type Mask = u64;

#[derive(Debug)]
pub(crate) struct Block<'a> {
    /// Of one family.
    pub classes: Vec<Class<'a>>,
    spans: Vec<Span>,
    /// For each class, its part of `spans` and their size.
    packets: Vec<(Range<usize>, Count)>,
    /// For each byte of a mask and each value of it, the IPv4 addresses of those classes.
    sums: Box<[[u64; 256]; 8]>,
    detail: Detail,
}

impl<'a> Block<'a> {
    /// Visits the classes of `views` that have a rule and a packet in scope.
    pub fn for_each(
        views: &'a [View<'a>],
        scope: Option<&PacketSet>,
        detail: Detail,
        mut visit: impl FnMut(&Self),
    ) {
        let (classes, spans, packets) = Default::default();
        let mut block = Self { classes, spans, packets, sums: Box::new([[0; 256]; 8]), detail };
        let mut spans: Vec<Span> = Vec::new();
        for family in views.chunk_by(|a, b| a.span.family == b.span.family) {
            for class in family.iter().flat_map(|view| view.row_ids().map(|row| view.class(row))) {
                if class.spans(scope, &mut spans) {
                    block.push(class, &spans);
                }
                if block.classes.len() == Mask::BITS as usize {
                    block.flush(&mut visit);
                }
            }
            block.flush(&mut visit);
        }
    }

    fn push(&mut self, class: Class<'a>, spans: &[Span]) {
        let start = self.spans.len();
        self.classes.push(class);
        self.spans.extend(spans);
        self.packets.push((start..self.spans.len(), Count::of_spans(spans.iter().copied())));
    }

    fn flush(&mut self, visit: &mut impl FnMut(&Self)) {
        if self.classes.is_empty() {
            return;
        }
        for (position, (_, count)) in self.packets.iter().enumerate() {
            let (without, with) = self.sums[position / 8].split_at_mut(1 << (position % 8));
            with.iter_mut().zip(without).for_each(|(sum, rest)| *sum = *rest + count.ipv4());
        }
        visit(self);
        self.classes.clear();
        self.spans.clear();
        self.packets.clear();
    }

    /// The paper's edge-labelled graph, for these classes.
    pub fn labels(&self) -> HashMap<LinkId, Mask> {
        let mut labels: HashMap<LinkId, Mask> = HashMap::default();
        for (position, class) in self.classes.iter().enumerate() {
            class.for_each_node(|from| {
                for &to in class.targets(from).iter() {
                    *labels.entry(LinkId { from, to }).or_default() |= 1 << position;
                }
            });
        }
        labels
    }

    /// The packets of the class at `position`.
    #[inline]
    pub fn spans(&self, position: usize) -> &[Span] {
        &self.spans[self.packets[position].0.clone()]
    }

    /// Adds the packets of the classes in `mask`.
    #[inline]
    pub fn add(&self, mask: Mask, tally: &mut TallyBuilder) {
        if mask == 0 {
            return;
        }
        tally.count = tally.count.plus(self.count(mask));
        if self.detail == Detail::Sets {
            let set = tally.set.get_or_insert_default();
            members(mask).for_each(|class| set.extend(self.spans(class)));
        }
    }

    #[inline]
    fn count(&self, mask: Mask) -> Count {
        if self.spans[0].family == Family::V4 {
            let bytes = self.sums.iter().zip(mask.to_le_bytes());
            Count::of_ipv4(bytes.map(|(sums, byte)| sums[usize::from(byte)]).sum())
        } else {
            members(mask).fold(Count::default(), |total, class| total.plus(self.packets[class].1))
        }
    }
}
