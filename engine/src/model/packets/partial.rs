//! The part of a set of packets whose destinations it holds with only some headers.

use std::sync::Arc;

use foldhash::HashMap;

use crate::model::address::Span;
use crate::model::headers::diagrams::{Branch, CONSTANTS, Diagrams, Set, lowest};
use crate::model::headers::packet::Packet;

/// Destinations with their headers, as a set that tests no destination.
pub(crate) type Piece = (Span, Set);

/// Pieces that stand alone, with the branches of their diagrams.
///
/// In a finished set they are in address order, none is constant, and neighbours differ. Branches are
/// numbered as a walk from the first piece completes them, so equal sets are equal here.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Partial {
    pub pieces: Vec<Piece>,
    pub branches: Arc<[Branch]>,
}

impl Partial {
    pub fn export(sets: &Diagrams, mut pieces: Vec<Piece>) -> Self {
        fn copy(
            sets: &Diagrams,
            set: Set,
            to: &mut Vec<Branch>,
            done: &mut HashMap<Set, Set>,
        ) -> Set {
            if let Some(known) =
                set.is_constant().then_some(set).or_else(|| done.get(&set).copied())
            {
                return known;
            }
            let branch = sets.get(set);
            let (low, high) = (copy(sets, branch.low, to, done), copy(sets, branch.high, to, done));
            let copied = Set(to.len() as u32);
            to.push(Branch { low, high, ..branch });
            done.insert(set, copied);
            copied
        }
        let (mut branches, mut done) = (CONSTANTS.to_vec(), HashMap::default());
        pieces.iter_mut().for_each(|(_, set)| *set = copy(sets, *set, &mut branches, &mut done));
        Self { pieces, branches: branches.into() }
    }

    pub fn lowest(&self, (span, set): Piece) -> Packet {
        Packet::first_of(span).with(&lowest(set, |set| self.branches[set.0 as usize]))
    }

    /// The pieces from the first that does not end before `span`.
    pub fn from(&self, span: Span) -> &[Piece] {
        let is_before = |(own, _): &Piece| (own.family, own.last) < (span.family, span.first);
        &self.pieces[self.pieces.partition_point(is_before)..]
    }

    /// Appends `span` in pieces, with [`Set::ALL`] for what lies between those here.
    pub fn cut(&self, mut span: Span, pieces: &mut Vec<Piece>) {
        let whole = span;
        let own = self.from(span).iter().take_while(|piece| piece.0.family == whole.family);
        for (part, headers) in own.map_while(|&(own, set)| Some((own.overlap(whole)?, set))) {
            if part.first > span.first {
                pieces.push((Span { last: part.first - 1, ..span }, Set::ALL));
            }
            pieces.push((part, headers));
            if part.last == span.last {
                return;
            }
            span.first = part.last + 1;
        }
        pieces.push((span, Set::ALL));
    }

    pub fn contains(&self, mut set: Set, packet: &Packet) -> bool {
        let bits = packet.bits();
        while !set.is_constant() {
            let Branch { position, low, high } = self.branches[set.0 as usize];
            set = if bits.bit(position) == Some(true) { high } else { low };
        }
        set == Set::ALL
    }
}

/// Brings the sets of standalone pieces into one [`Diagrams`], each list of branches once.
#[derive(Debug, Default)]
pub(crate) struct Importer {
    /// By the list's address, which keeping the list keeps unique.
    lists: HashMap<usize, (Arc<[Branch]>, Vec<Set>)>,
}

impl Importer {
    pub fn import(&mut self, sets: &mut Diagrams, branches: &Arc<[Branch]>, set: Set) -> Set {
        let (_, numbers) = self.lists.entry(branches.as_ptr().addr()).or_insert_with(|| {
            let mut numbers: Vec<Set> = vec![Set::NONE, Set::ALL];
            for &Branch { position, low, high } in &branches[CONSTANTS.len()..] {
                numbers.push(sets.branch(
                    position,
                    numbers[low.0 as usize],
                    numbers[high.0 as usize],
                ));
            }
            (branches.clone(), numbers)
        });
        numbers[set.0 as usize]
    }
}

/// Appends a piece that comes after all others, unless it is empty.
pub(crate) fn push(pieces: &mut Vec<Piece>, (span, set): Piece) {
    match pieces.last_mut() {
        _ if set.is_empty() => {}
        Some((last, same))
            if *same == set && last.family == span.family && last.last + 1 == span.first =>
        {
            last.last = span.last;
        }
        _ => pieces.push((span, set)),
    }
}

/// Applies `operator` address by address to two lists in address order. It gives nothing for two empty sets.
pub(crate) fn combine(
    sets: &mut Diagrams,
    lists: [&[Piece]; 2],
    operator: fn(&mut Diagrams, Set, Set) -> Set,
) -> Vec<Piece> {
    let mut rests = lists.map(|list| list.iter().copied());
    let (mut heads, mut result) = (rests.each_mut().map(Iterator::next), Vec::new());
    while let Some(mut span) = heads.iter().flatten().map(|piece| piece.0).min() {
        for (other, _) in heads.iter().flatten().filter(|piece| piece.0.family == span.family) {
            span.last =
                span.last.min(if other.first > span.first { other.first - 1 } else { other.last });
        }
        let [a, b] = [0, 1].map(|side| match &mut heads[side] {
            Some((own, set)) if (own.family, own.first) == (span.family, span.first) => {
                let set = *set;
                if own.last == span.last {
                    heads[side] = rests[side].next();
                } else {
                    own.first = span.last + 1;
                }
                set
            }
            _ => Set::NONE,
        });
        push(&mut result, (span, operator(sets, a, b)));
    }
    result
}

/// The union of pieces that are sorted and may overlap.
pub(crate) fn unite(sets: &mut Diagrams, pieces: &[Piece]) -> Vec<Piece> {
    if pieces.len() <= 1 {
        return pieces.to_vec();
    }
    let (low, high) = pieces.split_at(pieces.len() / 2);
    let (low, high) = (unite(sets, low), unite(sets, high));
    combine(sets, [&low, &high], Diagrams::or)
}

/// Appends the pieces of `set` within `span`. Too many of them exceed the limit of `sets`.
pub(crate) fn cut(sets: &mut Diagrams, set: Set, span: Span, pieces: &mut Vec<Piece>) {
    let (most, mut visits) = (sets.limits.pieces, 0);
    let mut visit = |part: Span, headers: Set| {
        push(pieces, (part, headers));
        visits += 1;
        // Once there are many they are counted, which refuses too many before they fill the memory.
        (visits != most / 1024 + 1 || sets.count_pieces(set, span) <= most).then_some(())
    };
    if sets.check().is_ok() && sets.try_for_each_piece(set, span, &mut visit).is_none() {
        sets.exceed();
    }
}
