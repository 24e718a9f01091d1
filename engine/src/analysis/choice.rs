//! The one place that chooses between the two ways to look at packets.
//!
//! A destination is *plain* if no rule with conditions or rewrites is for it, and the question is about all of its
//! packets. Plain ones are taken as [classes](super::classes), and all others as [regions](super::regions).

use std::borrow::Cow;

use super::scope::{Scope, Versions};
use crate::analysis::policy::bound::Bound;
use crate::model::limit::TooComplex;
use crate::model::packets::collector::Merge;
use crate::model::packets::set::PacketSet;
use crate::store::data_plane::DataPlane;

/// The packets of a question, by the way that they need. The two parts have no destination in common.
#[derive(Debug)]
pub(crate) struct Split<'a> {
    /// Both parts. `None` is all, here and in `plain`.
    whole: Option<&'a PacketSet>,
    plain: Option<Cow<'a, PacketSet>>,
    /// `None` if there are none.
    pub with_headers: Option<PacketSet>,
}

impl<'a> Split<'a> {
    #[inline]
    pub fn of(networks: &[&DataPlane], packets: Option<&'a PacketSet>) -> Self {
        if is_all_plain(networks, packets) {
            Self { whole: packets, plain: packets.map(Cow::Borrowed), with_headers: None }
        } else {
            Self::part(networks, packets)
        }
    }

    #[inline(never)]
    fn part(networks: &[&DataPlane], whole: Option<&'a PacketSet>) -> Self {
        let packets = whole.cloned().unwrap_or_else(PacketSet::all);
        let covers = networks.iter().filter_map(|network| network.fields());
        let covered =
            covers.fold(packets.partial_destinations(), |all, own| all.union(&own.outline.covered));
        let with_headers = Some(packets.intersection(&covered)).filter(|some| !some.is_empty());
        Self { whole, plain: Some(Cow::Owned(packets.difference(&covered))), with_headers }
    }

    pub fn plain(&self) -> Option<&PacketSet> {
        self.plain.as_deref()
    }

    /// The packets of a policy that need regions: those of `with_headers`, and those to the destinations for which the
    /// policy is about only some. If it is judged against forks, that is all of them.
    pub fn with_headers_for(&self, bound: &Bound<'_>) -> Result<Option<PacketSet>, TooComplex> {
        let own = bound.policy.packets();
        if bound.is_against_forks {
            return Ok(Some(own.clone().within(self.whole)?).filter(|some| !some.is_empty()));
        }
        if self.with_headers.is_none() && !own.is_partial() {
            return Ok(None);
        }
        let mut packets = own.partial_destinations().within(self.plain())?;
        self.with_headers.iter().try_for_each(|others| packets.absorb(others))?;
        Ok(Some(packets.try_intersection(own)?).filter(|some| !some.is_empty()))
    }

    /// Has each part answered in its way, and merges the answers.
    #[inline]
    fn answer<T: Merge>(
        &self,
        by_class: impl FnOnce(Option<&PacketSet>) -> T,
        by_region: impl FnOnce(&PacketSet) -> Result<T, TooComplex>,
    ) -> Result<T, TooComplex> {
        let plain = by_class(self.plain());
        match &self.with_headers {
            Some(packets) => Ok(plain.merged(by_region(packets)?)),
            None => Ok(plain),
        }
    }
}

/// O(1). `false` says nothing about a single destination.
#[inline]
pub(crate) fn is_all_plain(networks: &[&DataPlane], packets: Option<&PacketSet>) -> bool {
    networks.iter().all(|network| network.fields().is_none())
        && !packets.is_some_and(PacketSet::is_partial)
}

impl Scope<'_> {
    /// Answers a question `by_class` for the plain packets, and `by_region` for the others.
    pub fn answer<T: Merge>(
        self,
        by_class: impl FnOnce(Scope<'_>) -> T,
        by_region: impl FnOnce(&PacketSet) -> Result<T, TooComplex>,
    ) -> Result<T, TooComplex> {
        Split::of(&[self.network], self.packets)
            .answer(|packets| by_class(Scope { packets, ..self }), by_region)
    }
}

impl Versions<'_> {
    /// [`Scope::answer`]. Only what is plain in both versions counts as plain.
    pub fn answer<T: Merge>(
        self,
        by_class: impl FnOnce(Versions<'_>) -> T,
        by_region: impl FnOnce(&PacketSet) -> Result<T, TooComplex>,
    ) -> Result<T, TooComplex> {
        Split::of(&self.both(), self.packets)
            .answer(|packets| by_class(Versions { packets, ..self }), by_region)
    }
}
