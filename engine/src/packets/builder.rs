//! Gathering a set of packets from parts.

use std::sync::Arc;

use super::address::{Family, Span};
use super::intervals::Intervals;
use super::partial::{Importer, Piece, combine, unite};
use super::set::PacketSet;
use crate::headers::diagrams::{Branch, Diagrams};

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

    pub fn finish(mut self) -> PacketSet {
        self.v4.normalize();
        self.v6.normalize();
        let whole = PacketSet::of_destinations(self.v4, self.v6);
        if self.pieces.is_empty() {
            return whole;
        }
        let (mut sets, mut importer) = (Diagrams::default(), Importer::default());
        let mut import = |((span, set), branches): &(Piece, _)| {
            (*span, importer.import(&mut sets, branches, *set))
        };
        let mut pieces: Vec<Piece> = self.pieces.iter().map(&mut import).collect();
        pieces.sort();
        let (some, all) = (unite(&mut sets, &pieces), whole.pieces(&mut sets));
        let pieces = combine(&mut sets, [&some, &all], Diagrams::or);
        PacketSet::of_pieces(&sets, pieces)
    }
}
