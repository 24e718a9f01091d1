//! How many packets each class of a slice has.

use crate::model::address::{Prefixes, Span};
use crate::model::packets::count::Count;
use crate::model::packets::set::PacketSet;
use crate::store::class::{Class, View};

/// Reusable: loading replaces the last slice.
#[derive(Debug, Default)]
pub(crate) struct Sizes {
    /// By row, if one pass found them all. Otherwise empty.
    addresses: Vec<u64>,
}

impl Sizes {
    /// Counts all classes at once, if they are of IPv4, wholly in scope, and their spans are not needed.
    pub fn load(&mut self, view: &View<'_>, scope: Option<&PacketSet>, needs_spans: bool) {
        self.addresses.clear();
        let (Prefixes::V4(prefixes), None, false) = (view.prefixes, scope, needs_spans) else {
            return;
        };
        let (first, last) = (view.span.first as u32, view.span.last as u32);
        self.addresses.resize(prefixes.len() + 1, 0);
        let addresses = &mut self.addresses[..];
        for (position, (prefix, row)) in prefixes.iter().zip(view.rows).enumerate() {
            let size = u64::from(prefix.last().min(last) - prefix.first.max(first)) + 1;
            addresses[position] = size;
            let parent = &mut addresses[usize::from(row.parent).min(prefixes.len())];
            *parent = parent.wrapping_sub(size);
        }
    }

    /// The packets of a class with a row. `spans` become its own if they were needed.
    #[inline(always)]
    pub fn of(&self, class: Class<'_>, scope: Option<&PacketSet>, spans: &mut Vec<Span>) -> Count {
        match self.addresses.get(usize::from(class.row)) {
            Some(&addresses) => Count::of_ipv4(addresses),
            None => {
                class.spans(scope, spans);
                Count::of_spans(spans.iter().copied())
            }
        }
    }
}
