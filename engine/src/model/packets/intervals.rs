//! Sets of addresses of one family.

use crate::model::address::{Address, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Interval<A> {
    first: A,
    last: A,
}

impl<A: Address> Interval<A> {
    fn span(&self) -> Span {
        Span::new(self.first, self.last)
    }

    /// Takes in `next` if it starts inside this interval or right after it.
    #[inline]
    fn absorb(&mut self, next: Self) -> bool {
        let touches =
            next.first >= self.first && (self.last == A::MAX || next.first <= self.last + A::ONE);
        if touches {
            self.last = self.last.max(next.last);
        }
        touches
    }
}

/// Sorted, with a gap between any two, except inside a builder.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Intervals<A>(Vec<Interval<A>>);

impl<A: Address> Intervals<A> {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn spans(&self) -> impl Iterator<Item = Span> + '_ {
        self.0.iter().map(Interval::span)
    }

    /// Adds a span to intervals that are in order.
    pub fn insert(&mut self, span: Span) {
        let new = Interval { first: A::narrow(span.first), last: A::narrow(span.last) };
        let at = self.0.partition_point(|interval| interval.first < new.first);
        self.0.insert(at, new);
        let start = at - usize::from(at > 0 && self.0[at - 1].absorb(new));
        let (kept, rest) = self.0.split_at_mut(start + 1);
        let absorbed = rest.iter().take_while(|&&next| kept[start].absorb(next)).count();
        self.0.drain(start + 1..start + 1 + absorbed);
    }

    pub fn reserve(&mut self, more: usize) {
        self.0.reserve(more);
    }

    pub fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    #[inline]
    pub fn push(&mut self, span: Span) {
        let next = Interval { first: A::narrow(span.first), last: A::narrow(span.last) };
        if !self.0.last_mut().is_some_and(|last| last.absorb(next)) {
            self.0.push(next);
        }
    }

    pub fn normalize(&mut self) {
        if self.0.is_sorted_by(|a, b| a.last < b.first && a.last + A::ONE < b.first) {
            return;
        }
        // The stable sort merges runs that are already in order, which is what builders hold.
        self.0.sort_by_key(|interval| interval.first);
        self.0.dedup_by(|next, kept| kept.absorb(*next));
    }

    pub fn clip(&self, span: Span) -> impl Iterator<Item = Span> + '_ {
        let start = self.0.partition_point(|interval| interval.last.into() < span.first);
        self.0[start..].iter().map_while(move |interval| interval.span().overlap(span))
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let mut common: Vec<Interval<A>> = Vec::new();
        let (mut left, mut right) = (0, 0);
        while let (Some(a), Some(b)) = (self.0.get(left), other.0.get(right)) {
            let (first, last) = (a.first.max(b.first), a.last.min(b.last));
            if first <= last {
                common.push(Interval { first, last });
            }
            *(if a.last < b.last { &mut left } else { &mut right }) += 1;
        }
        Self(common)
    }

    pub fn complement(&self) -> Self {
        let mut gaps: Vec<Interval<A>> = Vec::new();
        let mut first = A::ZERO;
        for interval in &self.0 {
            if interval.first > first {
                gaps.push(Interval { first, last: interval.first - A::ONE });
            }
            if interval.last == A::MAX {
                return Self(gaps);
            }
            first = interval.last + A::ONE;
        }
        gaps.push(Interval { first, last: A::MAX });
        Self(gaps)
    }
}
