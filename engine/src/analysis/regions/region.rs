//! The packets that one graph is about, and the scratch space to work on them.

use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::forwarding::Decisions;
use super::loop_precheck::LoopPrecheck;
use crate::model::address::{Family, Span};
use crate::model::headers::bits::Bits;
use crate::model::headers::diagrams::{Branch, Diagrams, Set, lowest};
use crate::model::headers::packet::Packet;
use crate::model::limit::{Limits, TooComplex};
use crate::model::packets::builder::PacketSetBuilder;
use crate::model::packets::partial::{Importer, Partial, Piece, cut};
use crate::model::packets::set::PacketSet;
use crate::store::tuning::Tuning;

/// Some headers, to some destinations of one class. A set that is worked out for a region is right for
/// these packets, and may hold any others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region<'a> {
    /// In address order, and never empty.
    pub spans: &'a [Span],
    pub headers: Set,
    /// The bits that all these packets have. No set needs to test them.
    pub known: Bits,
}

impl<'a> Region<'a> {
    pub fn new(spans: &'a [Span], headers: Set, known: &Bits) -> Self {
        Self { spans, headers, known: known.then(&Bits::of_span(extent(spans))) }
    }

    pub fn family(&self) -> Family {
        self.spans[0].family
    }
}

/// From the first address of `spans` to the last.
pub(crate) fn extent(spans: &[Span]) -> Span {
    Span { last: spans[spans.len() - 1].last, ..spans[0] }
}

/// Constants that have been written over a packet, as a position in [`Work::constants`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Written(usize);

impl Written {
    pub const NOTHING: Self = Self(0);
}

/// One worker's sets, and what it remembers from region to region.
#[derive(Debug, Default)]
pub(crate) struct Work {
    pub sets: Diagrams,
    pub decisions: Decisions,
    pub loop_precheck: LoopPrecheck,
    constants: IndexSet<Bits, RandomState>,
    importer: Importer,
    common_bits: HashMap<Set, Bits>,
    exported: HashMap<Set, (Set, Arc<[Branch]>)>,
}

impl Work {
    pub fn new(limits: Limits) -> Self {
        Self { sets: Diagrams::new(limits), ..Self::default() }
    }

    /// Visits the packets to `spans` that are in `scope`, a region for each set of headers. After an error, nothing
    /// that `visit` found is right, and every later call fails too.
    pub fn for_each_region(
        &mut self,
        scope: Option<&PacketSet>,
        spans: &[Span],
        mut visit: impl FnMut(&mut Self, &Region<'_>),
    ) -> Result<(), TooComplex> {
        self.sets.check()?;
        if self.sets.len() > self.sets.limits.diagram_nodes / Tuning::KEPT_DIAGRAMS {
            self.sets.clear();
            *self = Self { sets: std::mem::take(&mut self.sets), ..Self::default() };
        }
        let Some(partial) = scope.and_then(PacketSet::partial) else {
            self.decisions.leave_region();
            visit(self, &Region::new(spans, Set::ALL, &Bits::NONE));
            return self.sets.check();
        };
        let mut pieces: Vec<Piece> = Vec::new();
        spans.iter().for_each(|&span| partial.cut(span, &mut pieces));
        pieces.sort_by_key(|piece| piece.1);
        for alike in pieces.chunk_by(|a, b| a.1 == b.1) {
            let headers = self.importer.import(&mut self.sets, &partial.branches, alike[0].1);
            let known = self.sets.common_bits(headers, &mut self.common_bits).unwrap_or_default();
            let spans: Vec<Span> = alike.iter().map(|piece| piece.0).collect();
            self.decisions.leave_region();
            visit(self, &Region::new(&spans, headers, &known));
            self.sets.check()?;
        }
        Ok(())
    }

    pub fn number(&mut self, bits: &Bits) -> Written {
        if *bits == Bits::NONE {
            Written::NOTHING
        } else {
            Written(self.constants.insert_full(*bits).0 + 1)
        }
    }

    pub fn constants(&self, written: Written) -> Bits {
        written.0.checked_sub(1).map_or(Bits::NONE, |position| self.constants[position])
    }

    /// The lowest packet of the region that is in `set`.
    pub fn lowest(&mut self, region: &Region<'_>, set: Set) -> Option<Packet> {
        let (set, mut found) = (self.sets.and(set, region.headers), None);
        let sets = &self.sets;
        let mut stop = |span: Span, headers: Set| {
            found = Some(Packet::first_of(span).with(&lowest(headers, |set| sets.get(set))));
            None
        };
        region.spans.iter().try_for_each(|&span| sets.try_for_each_piece(set, span, &mut stop));
        found
    }

    pub fn has_packets(&mut self, region: &Region<'_>, set: Set) -> bool {
        !set.is_empty() && (set == Set::ALL || self.lowest(region, set).is_some())
    }

    /// Adds the packets of the region that are in `set`.
    pub fn add(&mut self, packets: &mut PacketSetBuilder, region: &Region<'_>, set: Set) {
        let set = self.sets.and(set, region.headers);
        self.export(packets, region.spans, set);
    }

    /// Adds the same packets as they are after `written`.
    pub fn add_written(
        &mut self,
        packets: &mut PacketSetBuilder,
        region: &Region<'_>,
        set: Set,
        written: Written,
    ) {
        let (bits, mut set) = (self.constants(written), self.sets.and(set, region.headers));
        if written == Written::NOTHING {
            return self.export(packets, region.spans, set);
        }
        let mut destinations = Set::NONE;
        for &span in region.spans {
            let more = self.sets.span(span, &Bits::NONE);
            destinations = self.sets.or(destinations, more);
        }
        set = self.sets.and(set, destinations);
        set = self.sets.rewrite(set, &bits);
        self.export(packets, &[region.family().whole()], set);
    }

    fn export(&mut self, packets: &mut PacketSetBuilder, spans: &[Span], set: Set) {
        if set.is_constant() {
            return packets.extend(if set.is_empty() { &[] } else { spans });
        }
        let mut pieces: Vec<Piece> = Vec::new();
        spans.iter().for_each(|&span| cut(&mut self.sets, set, span, &mut pieces));
        if self.sets.check().is_err() {
            return;
        }
        let is_new = |piece: &&Piece| piece.1 != Set::ALL && !self.exported.contains_key(&piece.1);
        let new: Vec<Piece> = pieces.iter().filter(is_new).copied().collect();
        if !new.is_empty() {
            let Partial { pieces: copies, branches } = Partial::export(&self.sets, new.clone());
            self.exported.extend(
                new.iter().zip(copies).map(|(own, copy)| (own.1, (copy.1, branches.clone()))),
            );
        }
        for (span, headers) in pieces {
            match self.exported.get(&headers) {
                Some((copy, branches)) => packets.push_piece((span, *copy), branches),
                None => packets.push(span),
            }
        }
    }
}
