//! Classes that every node forwards alike, so that a question is answered once for all of them.
//!
//! Real tables have few distinct rows, since the prefixes with one egress take the same hops.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::model::address::Span;
use crate::model::packets::count::Count;
use crate::store::class::Class;

/// One class, and the packets of all that it stands for.
#[derive(Debug)]
pub(crate) struct Representative<'a> {
    pub class: Class<'a>,
    pub count: Count,
    pub spans: Vec<Span>,
    key: Key<'a>,
}

/// The kind of the wider prefix, whether hops take two bytes, and the hops.
type Key<'a> = (Option<usize>, bool, &'a [u8]);

/// Two classes are of a kind if their rows have the same hops all the way up, and each row outranks the wider ones.
#[derive(Debug, Default)]
pub(crate) struct EqualRows<'a> {
    pub all: Vec<Representative<'a>>,
    positions: HashTable<usize>,
    hasher: RandomState,
    /// By row of the current slice, its kind and its one priority.
    rows: Vec<Option<(usize, u32)>>,
}

impl<'a> EqualRows<'a> {
    /// The kind of a class, if it has one. Every class of a slice must come here, in order.
    #[inline]
    pub fn of(&mut self, class: Class<'a>) -> Option<&mut Representative<'a>> {
        self.rows.truncate(class.row.into());
        let found = self.find(class);
        self.rows.push(found.and_then(|(kind, priority)| Some((kind, priority?))));
        found.map(|(kind, _)| &mut self.all[kind])
    }

    #[inline]
    fn find(&mut self, class: Class<'a>) -> Option<(usize, Option<u32>)> {
        let (view, row) = (class.view, class.view.row(class.row));
        // Each table numbers its own groups.
        let cells = view.compact(class.row).filter(|cells| {
            !(row.has_shadow() || cells.has_wide_hops() && view.groups.len() > 0)
        })?;
        let wider = match self.rows.get(usize::from(row.parent)) {
            Some(wider) => Some(wider.filter(|&(_, least)| cells.priority() >= Some(least))?.0),
            None => None,
        };
        let (key, all, hasher) =
            ((wider, cells.has_wide_hops(), cells.hop_bytes()), &mut self.all, &self.hasher);
        let kind = match self.positions.entry(
            hasher.hash_one(key),
            |&kind| all[kind].key == key,
            |&kind| hasher.hash_one(all[kind].key),
        ) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                entry.insert(all.len());
                all.push(Representative { class, count: Count::default(), spans: Vec::new(), key });
                all.len() - 1
            }
        };
        Some((kind, cells.priority()))
    }

    /// Hands the kinds over. The slice must be finished.
    pub fn take(&mut self) -> Vec<Representative<'a>> {
        self.positions.clear();
        std::mem::take(&mut self.all)
    }
}
