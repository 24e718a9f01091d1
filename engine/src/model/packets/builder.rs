//! Gathering a set of packets from parts.

use std::sync::Arc;

use super::intervals::Intervals;
use super::partial::{Importer, Piece, combine, unite};
use super::set::PacketSet;
use crate::model::address::{Family, Span};
use crate::model::headers::diagrams::{Branch, Diagrams};
use crate::model::limit::TooComplex;

/// Takes parts in any order. They may overlap.
#[derive(Clone, Debug, Default)]
pub(crate) struct PacketSetBuilder {
    v4: Intervals<u32>,
    v6: Intervals<u128>,
    /// Each with the branches that its headers refer to.
    pieces: Vec<(Piece, Arc<[Branch]>)>,
}

impl PacketSetBuilder {
    /// Adds every packet to these destinations.
    #[inline]
    pub fn push(&mut self, span: Span) {
        match span.family {
            Family::V4 => self.v4.push(span),
            Family::V6 => self.v6.push(span),
        }
    }

    pub fn reserve_ipv4(&mut self, spans: usize) {
        self.v4.reserve(spans);
    }

    pub fn extend(&mut self, spans: &[Span]) {
        spans.iter().for_each(|&span| self.push(span));
    }

    pub fn push_piece(&mut self, piece: Piece, branches: &Arc<[Branch]>) {
        self.pieces.push((piece, branches.clone()));
    }

    pub fn add(&mut self, set: &PacketSet) {
        set.whole().spans().for_each(|span| self.push(span));
        if let Some(partial) = set.partial() {
            partial.pieces.iter().for_each(|&piece| self.push_piece(piece, &partial.branches));
        }
    }

    pub fn append(&mut self, mut other: Self) {
        self.v4.append(other.v4);
        self.v6.append(other.v6);
        self.pieces.append(&mut other.pieces);
    }

    pub fn union<'a>(
        sets: impl IntoIterator<Item = &'a PacketSet>,
    ) -> Result<PacketSet, TooComplex> {
        let mut all = Self::default();
        sets.into_iter().for_each(|set| all.add(set));
        all.try_finish()
    }

    /// For a builder that was given only whole destinations.
    pub fn finish(mut self) -> PacketSet {
        assert!(
            self.pieces.is_empty(),
            "sets of headers can meet the limit, and need `try_finish`"
        );
        self.v4.normalize();
        self.v6.normalize();
        PacketSet::of_destinations(self.v4, self.v6)
    }

    pub fn try_finish(mut self) -> Result<PacketSet, TooComplex> {
        let (partial, whole) = (std::mem::take(&mut self.pieces), self.finish());
        if partial.is_empty() {
            return Ok(whole);
        }
        let (mut sets, mut importer) = (Diagrams::default(), Importer::default());
        let mut import = |((span, set), branches): &(Piece, _)| {
            (*span, importer.import(&mut sets, branches, *set))
        };
        let mut pieces: Vec<Piece> = partial.iter().map(&mut import).collect();
        pieces.sort();
        let (some, all) = (unite(&mut sets, &pieces), whole.pieces(&mut sets));
        let pieces = combine(&mut sets, [&some, &all], Diagrams::or);
        PacketSet::of_pieces(&sets, pieces)
    }
}
