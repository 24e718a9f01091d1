//! Sharing out the regions of a question among workers, all of which stop when one meets the limit.

use std::sync::atomic::{AtomicBool, Ordering};

use super::forwarding::Forwarding;
use super::region::{Region, Work};
use crate::analysis::scope::{Scope, Versions};
use crate::model::address::Span;
use crate::model::limit::{Limits, TooComplex};
use crate::model::packets::collector::Merge;
use crate::model::packets::set::PacketSet;
use crate::store::data_plane::DataPlane;
use crate::store::overlap::Coverage;

/// Visits every region of `packets`. Each worker has its own answer.
pub(crate) fn fold_regions<T: Merge>(
    network: &DataPlane,
    packets: &PacketSet,
    visit: impl Fn(&mut T, &mut Work, Forwarding<'_>, &Region<'_>) + Sync,
) -> Result<T, TooComplex> {
    let shared = Shared::new(network, packets);
    shared.finish(Scope::over(network, packets).fold(|answer: &mut T, work, class, spans| {
        let forwarding = Forwarding::of(network, class);
        shared.visit(work, spans, |work, region| visit(answer, work, forwarding, region));
    }))
}

impl Versions<'_> {
    /// [`fold_regions`] in both versions.
    pub fn fold_regions<T: Merge>(
        &self,
        packets: &PacketSet,
        visit: impl Fn(&mut T, &mut Work, [&Forwarding<'_>; 2], &Region<'_>) + Sync,
    ) -> Result<T, TooComplex> {
        let (shared, names) = (Shared::new(self.after, packets), self.names());
        shared.finish(self.over(packets).fold(Coverage::All, |answer: &mut T, work, pair| {
            let before = Forwarding { names, ..Forwarding::of(self.before, pair.before) };
            let after = Forwarding { names, ..Forwarding::of(self.after, pair.after) };
            shared.visit(work, pair.spans, |work, region| {
                visit(answer, work, [&before, &after], region)
            });
        }))
    }
}

/// What the workers of one question have in common.
struct Shared<'a> {
    packets: &'a PacketSet,
    limits: Limits,
    is_exceeded: AtomicBool,
}

impl<'a> Shared<'a> {
    fn new(network: &DataPlane, packets: &'a PacketSet) -> Self {
        Self { packets, limits: network.tuning.limits, is_exceeded: false.into() }
    }

    fn visit(
        &self,
        work: &mut Option<Work>,
        spans: &[Span],
        visit: impl FnMut(&mut Work, &Region<'_>),
    ) {
        let work = work.get_or_insert_with(|| Work::new(self.limits));
        if !self.is_exceeded.load(Ordering::Relaxed)
            && work.for_each_region(Some(self.packets), spans, visit).is_err()
        {
            self.is_exceeded.store(true, Ordering::Relaxed);
        }
    }

    fn finish<T>(&self, answer: T) -> Result<T, TooComplex> {
        if self.is_exceeded.load(Ordering::Relaxed) { Err(TooComplex) } else { Ok(answer) }
    }
}
