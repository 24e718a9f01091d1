//! Sets of headers, as reduced ordered binary decision diagrams.
//!
//! Each question has its own [`Diagrams`] for each worker, and drops them when it ends. So a network holds
//! no diagram, there is no garbage to collect, and no reader shares a table or a lock with the writer. The
//! libraries with a shared node table have a lock, a fixed capacity and a thread of their own.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::bits::Bits;
use super::field::{Field, Position, WORDS};
use crate::model::address::Span;
use crate::model::limit::{Limits, TooComplex};

/// A set of packets. Within one [`Diagrams`], equal sets have the same number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Set(pub u32);

impl Set {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(1);

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    #[inline]
    pub fn is_constant(self) -> bool {
        self <= Self::ALL
    }
}

/// The packets of `low` that have a zero at `position`, and those of `high` that have a one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Branch {
    pub position: Position,
    pub low: Set,
    pub high: Set,
}

/// What the two constant sets hold in a list of branches. They test a position after all others.
pub(crate) const CONSTANTS: [Branch; 2] = [
    Branch { position: Position::MAX, low: Set::NONE, high: Set::NONE },
    Branch { position: Position::MAX, low: Set::ALL, high: Set::ALL },
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Operator {
    And,
    Or,
    Minus,
}

type Question = (Operator, Set, Set);

/// No recursion here is deeper than a header has bits.
///
/// Once the limit is [exceeded](Self::check), every operation returns at once, and its result means nothing.
#[derive(Debug)]
pub(crate) struct Diagrams {
    branches: Vec<Branch>,
    unique: HashTable<Set>,
    /// Recent results, each at the hash of its question.
    cache: Vec<(Question, Set)>,
    pub limits: Limits,
    is_exceeded: bool,
}

impl Default for Diagrams {
    fn default() -> Self {
        Self::new(Limits::DEFAULT)
    }
}

#[inline]
fn hash(value: impl std::hash::Hash) -> u64 {
    FixedState::default().hash_one(value)
}

impl Diagrams {
    pub fn new(limits: Limits) -> Self {
        let (unique, cache, is_exceeded) = Default::default();
        Self { branches: CONSTANTS.to_vec(), unique, cache, limits, is_exceeded }
    }

    /// Whether the sets that were worked out so far are right.
    #[inline]
    pub fn check(&self) -> Result<(), TooComplex> {
        if self.is_exceeded { Err(TooComplex) } else { Ok(()) }
    }

    /// Gives up for good, because these diagrams or some work on them outgrew the limits.
    #[cold]
    pub fn exceed(&mut self) {
        self.is_exceeded = true;
    }

    pub fn len(&self) -> usize {
        self.branches.len()
    }

    /// Forgets every set, and keeps the memory.
    pub fn clear(&mut self) {
        self.branches.truncate(CONSTANTS.len());
        self.unique.clear();
        self.cache.clear();
    }

    #[inline]
    pub fn get(&self, set: Set) -> Branch {
        self.branches[set.0 as usize]
    }

    /// `low` and `high` test only later positions.
    #[inline]
    pub fn branch(&mut self, position: Position, low: Set, high: Set) -> Set {
        if low == high {
            return low;
        }
        let (branch, branches) = (Branch { position, low, high }, &mut self.branches);
        let of = |set: &Set| branches[set.0 as usize];
        match self.unique.entry(hash(branch), |set| of(set) == branch, |set| hash(of(set))) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(_) if branches.len() >= self.limits.diagram_nodes => {
                self.is_exceeded = true;
                Set::NONE
            }
            Entry::Vacant(entry) => {
                let set = *entry.insert(Set(branches.len() as u32)).get();
                branches.push(branch);
                set
            }
        }
    }

    #[inline]
    pub fn and(&mut self, a: Set, b: Set) -> Set {
        self.apply(Operator::And, a, b)
    }

    #[inline]
    pub fn or(&mut self, a: Set, b: Set) -> Set {
        self.apply(Operator::Or, a, b)
    }

    #[inline]
    pub fn minus(&mut self, a: Set, b: Set) -> Set {
        self.apply(Operator::Minus, a, b)
    }

    pub fn not(&mut self, set: Set) -> Set {
        self.minus(Set::ALL, set)
    }

    /// Adds to `total` the packets that are in both `a` and `b`. Returns whether it grew.
    #[inline]
    pub fn add_common(&mut self, total: &mut Set, a: Set, b: Set) -> bool {
        let common = self.and(a, b);
        let sum = self.or(*total, common);
        std::mem::replace(total, sum) != sum
    }

    #[inline]
    fn apply(&mut self, operator: Operator, a: Set, b: Set) -> Set {
        let (least, most) = (a.min(b), a.max(b));
        match operator {
            Operator::And if least == Set::NONE => Set::NONE,
            Operator::And if least == Set::ALL || a == b => most,
            Operator::Or if least == Set::ALL => Set::ALL,
            Operator::Or if least == Set::NONE || a == b => most,
            Operator::Minus if a == Set::NONE || b == Set::ALL || a == b => Set::NONE,
            Operator::Minus if b == Set::NONE => a,
            Operator::Minus => self.descend((operator, a, b)),
            _ => self.descend((operator, least, most)),
        }
    }

    fn descend(&mut self, question @ (operator, a, b): Question) -> Set {
        if self.is_exceeded {
            return Set::NONE;
        }
        if self.cache.len() < self.branches.len() {
            // No question about two empty sets gets this far.
            let blank = ((Operator::And, Set::NONE, Set::NONE), Set::NONE);
            self.cache.resize(self.branches.len().next_power_of_two().max(256), blank);
        }
        let slot = hash(question) as usize & (self.cache.len() - 1);
        if self.cache[slot].0 == question {
            return self.cache[slot].1;
        }
        let position = self.get(a).position.min(self.get(b).position);
        let ([a_low, a_high], [b_low, b_high]) = (self.split(a, position), self.split(b, position));
        let (low, high) =
            (self.apply(operator, a_low, b_low), self.apply(operator, a_high, b_high));
        let result = self.branch(position, low, high);
        self.cache[slot] = (question, result);
        result
    }

    /// What `set` holds for either value at `position`, which is not after the first that it tests.
    #[inline]
    fn split(&self, set: Set, position: Position) -> [Set; 2] {
        let branch = self.get(set);
        if branch.position == position { [branch.low, branch.high] } else { [set; 2] }
    }

    /// The packets that have these bits.
    pub fn cube(&mut self, bits: &Bits) -> Set {
        let mut set = Set::ALL;
        for word in (0..WORDS).rev() {
            let mut mask = bits.mask[word];
            while mask != 0 {
                let shift = mask.trailing_zeros();
                let position = (word as u32 + 1) * u128::BITS - 1 - shift;
                let is_one = bits.value[word] >> shift & 1 != 0;
                let (low, high) = if is_one { (Set::NONE, set) } else { (set, Set::NONE) };
                (set, mask) = (self.branch(position, low, high), mask & (mask - 1));
            }
        }
        set
    }

    /// The packets whose field is from `low` to `high`, given the `known` bits, which are not tested.
    pub fn range(&mut self, field: Field, low: u128, high: u128, known: &Bits) -> Set {
        let (mut at_least, mut at_most) = (Set::ALL, Set::ALL);
        for shift in 0..field.width() {
            let position = field.start() + field.width() - 1 - shift;
            let mut test = |zero: Set, one: Set| match known.bit(position) {
                Some(is_one) => {
                    if is_one {
                        one
                    } else {
                        zero
                    }
                }
                None => self.branch(position, zero, one),
            };
            at_least = if low >> shift & 1 == 0 {
                test(at_least, Set::ALL)
            } else {
                test(Set::NONE, at_least)
            };
            at_most = if high >> shift & 1 == 0 {
                test(at_most, Set::NONE)
            } else {
                test(Set::ALL, at_most)
            };
        }
        self.and(at_least, at_most)
    }

    /// [`Self::range`] for destinations.
    pub fn span(&mut self, Span { family, first, last }: Span, known: &Bits) -> Set {
        self.range(
            Field::Dst,
            family.align(first),
            family.align(last) | !family.align(u128::MAX),
            known,
        )
    }

    /// The packets of `set` after `written` is written over them.
    pub fn rewrite(&mut self, set: Set, written: &Bits) -> Set {
        let (rest, constants) =
            (self.forget(set, written, &mut HashMap::default()), self.cube(written));
        self.and(rest, constants)
    }

    fn forget(&mut self, set: Set, bits: &Bits, done: &mut HashMap<Set, Set>) -> Set {
        if let Some(known) = set.is_constant().then_some(set).or_else(|| done.get(&set).copied()) {
            return known;
        }
        let Branch { position, low, high } = self.get(set);
        let (low, high) = (self.forget(low, bits, done), self.forget(high, bits, done));
        let is_forgotten = bits.bit(position).is_some();
        let result =
            if is_forgotten { self.or(low, high) } else { self.branch(position, low, high) };
        done.insert(set, result);
        result
    }

    /// The bits that all packets of `set` have. `None` if there is no packet.
    pub fn common_bits(&self, set: Set, done: &mut HashMap<Set, Bits>) -> Option<Bits> {
        if set.is_constant() {
            return (set == Set::ALL).then_some(Bits::NONE);
        }
        if let Some(&known) = done.get(&set) {
            return Some(known);
        }
        let Branch { position, low, high } = self.get(set);
        let (zero, one) = (self.common_bits(low, done), self.common_bits(high, done));
        let mut bits = zero.or(one)?;
        match zero.zip(one) {
            Some((zero, one)) => bits = zero.common(&one),
            None => bits.set_bit(position, one.is_some()),
        }
        done.insert(set, bits);
        Some(bits)
    }

    /// Cuts `span` where `set` changes, and visits the parts that have a packet, in address order. Each
    /// comes with its headers, as a set that tests no destination. Stops at the first `None`.
    pub fn try_for_each_piece(
        &self,
        set: Set,
        span: Span,
        visit: &mut impl FnMut(Span, Set) -> Option<()>,
    ) -> Option<()> {
        self.pieces_under(set, span.family.whole(), 0, span, visit)
    }

    /// How many parts that visits, or `usize::MAX` if more. Linear in the diagram, however many there are.
    pub fn count_pieces(&self, set: Set, span: Span) -> usize {
        self.count_under(set, span.family.whole(), 0, span, &mut HashMap::default())
    }

    fn count_under(
        &self,
        set: Set,
        prefix: Span,
        length: Position,
        span: Span,
        done: &mut HashMap<(Set, Position), usize>,
    ) -> usize {
        let Some(part) = prefix.overlap(span).filter(|_| !set.is_empty()) else { return 0 };
        if self.get(set).position >= prefix.family.bits() {
            return 1;
        }
        if let Some(&count) = done.get(&(set, length)).filter(|_| part == prefix) {
            return count;
        }
        let ([low, high], middle) = (self.split(set, length), prefix.first.midpoint(prefix.last));
        let low = self.count_under(low, Span { last: middle, ..prefix }, length + 1, span, done);
        let high =
            self.count_under(high, Span { first: middle + 1, ..prefix }, length + 1, span, done);
        let count = low.saturating_add(high);
        done.extend((part == prefix).then_some(((set, length), count)));
        count
    }

    fn pieces_under(
        &self,
        set: Set,
        prefix: Span,
        length: Position,
        span: Span,
        visit: &mut impl FnMut(Span, Set) -> Option<()>,
    ) -> Option<()> {
        let Some(part) = prefix.overlap(span).filter(|_| !set.is_empty()) else { return Some(()) };
        if self.get(set).position >= prefix.family.bits() {
            return visit(part, set);
        }
        let ([low, high], middle) = (self.split(set, length), prefix.first.midpoint(prefix.last));
        self.pieces_under(low, Span { last: middle, ..prefix }, length + 1, span, visit)?;
        self.pieces_under(high, Span { first: middle + 1, ..prefix }, length + 1, span, visit)
    }
}

/// The bits of the lowest header in a set that is not empty, given its list of branches.
pub(crate) fn lowest(mut set: Set, branch: impl Fn(Set) -> Branch) -> Bits {
    let mut bits = Bits::NONE;
    while !set.is_constant() {
        let Branch { position, low, high } = branch(set);
        bits.set_bit(position, low.is_empty());
        set = if low.is_empty() { high } else { low };
    }
    bits
}
