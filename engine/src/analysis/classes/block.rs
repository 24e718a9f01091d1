//! Up to 64 classes, so that a set of them is one machine word.
//!
//! Questions with thousands of answers first note, for each answer, which classes of a block belong to
//! it. Then they turn each word into packets once, instead of once for each class.

use std::ops::Range;

use foldhash::HashMap;

use super::equal_rows::EqualRows;
use super::sizes::Sizes;
use crate::model::address::{Family, Span};
use crate::model::packets::count::Count;
use crate::model::packets::set::PacketSet;
use crate::model::packets::tally::{Detail, TallyBuilder};
use crate::model::rules::hop::LinkId;
use crate::model::rules::indexes::members;
use crate::store::class::{Class, View};
use crate::store::row::RowId;

/// A set of the classes of one block.
pub(crate) type Mask = u64;

#[derive(Debug)]
pub(crate) struct Block<'a> {
    /// Of one family.
    pub classes: Vec<Class<'a>>,
    family: Family,
    /// Empty unless they were asked for.
    spans: Vec<Span>,
    /// For each class, its part of `spans` and their size.
    packets: Vec<(Range<usize>, Count)>,
    /// For each byte of a mask and each value of it, the IPv4 addresses of those classes.
    sums: Box<[[u64; 256]; 8]>,
    detail: Detail,
}

/// What a question needs of its blocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Needs {
    pub detail: Detail,
    /// Whether it reads [`Block::spans`].
    pub spans: bool,
}

impl From<Detail> for Needs {
    fn from(detail: Detail) -> Self {
        Self { detail, spans: detail == Detail::Sets }
    }
}

/// Makes blocks of the classes that have a rule and a packet in scope. One class stands for all of its kind.
pub(crate) struct Blocks<'a, V> {
    block: Block<'a>,
    kinds: EqualRows<'a>,
    most_kinds: usize,
    scope: Option<&'a PacketSet>,
    keeps_spans: bool,
    spans: Vec<Span>,
    sizes: Sizes,
    visit: V,
}

impl<'a, V: FnMut(&Block<'a>)> Blocks<'a, V> {
    pub fn new(scope: Option<&'a PacketSet>, needs: Needs, most_kinds: usize, visit: V) -> Self {
        let (classes, spans, packets) = Default::default();
        let block = Block {
            classes,
            family: Family::V4,
            spans,
            packets,
            sums: Box::new([[0; 256]; 8]),
            detail: needs.detail,
        };
        let (kinds, spans, sizes) = Default::default();
        Self { block, kinds, most_kinds, scope, keeps_spans: needs.spans, spans, sizes, visit }
    }

    pub fn add(&mut self, view: &'a View<'a>) {
        const AHEAD: RowId = 6;
        if view.span.family != self.block.family || self.kinds.all.len() > self.most_kinds {
            self.finish();
            self.block.family = view.span.family;
        }
        self.sizes.load(view, self.scope, self.keeps_spans);
        view.row_ids().take(AHEAD.into()).for_each(|row| view.class(row).prefetch());
        for class in view.row_ids().map(|row| view.class(row)) {
            if usize::from(class.row + AHEAD) < view.rows.len() {
                view.class(class.row + AHEAD).prefetch();
            }
            let count = self.sizes.of(class, self.scope, &mut self.spans);
            let spans = if self.keeps_spans { &self.spans[..] } else { &[] };
            match self.kinds.of(class) {
                Some(kind) => {
                    kind.count = kind.count.plus(count);
                    kind.spans.extend_from_slice(spans);
                }
                None => self.block.push(class, count, spans, &mut self.visit),
            }
        }
    }

    /// Visits what was held back.
    pub fn finish(&mut self) {
        for kind in self.kinds.take() {
            self.block.push(kind.class, kind.count, &kind.spans, &mut self.visit);
        }
        self.block.flush(&mut self.visit);
    }
}

impl<'a> Block<'a> {
    #[inline]
    fn push(
        &mut self,
        class: Class<'a>,
        count: Count,
        spans: &[Span],
        visit: &mut impl FnMut(&Self),
    ) {
        if count.is_zero() {
            return;
        }
        let start = self.spans.len();
        self.classes.push(class);
        self.spans.extend_from_slice(spans);
        self.packets.push((start..self.spans.len(), count));
        if self.classes.len() == Mask::BITS as usize {
            self.flush(visit);
        }
    }

    #[inline(never)]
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

    /// Every class.
    #[inline]
    pub fn all(&self) -> Mask {
        Mask::MAX >> (Mask::BITS as usize - self.classes.len())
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

    /// The packets that the class at `position` stands for, in no order.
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
        if self.family == Family::V4 {
            let bytes = self.sums.iter().zip(mask.to_le_bytes());
            Count::of_ipv4(bytes.map(|(sums, byte)| sums[usize::from(byte)]).sum())
        } else {
            members(mask).fold(Count::default(), |total, class| total.plus(self.packets[class].1))
        }
    }
}
