//! What a question is about: some packets in one version of a network, or in two.

use crate::model::answers::loops::Loop;
use crate::model::limit::TooComplex;
use crate::model::packets::set::PacketSet;
use crate::store::class::View;
use crate::store::data_plane::DataPlane;
use crate::store::names::Names;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub network: &'a DataPlane,
    /// `None` is all.
    pub packets: Option<&'a PacketSet>,
}

impl<'a> Scope<'a> {
    pub fn over(network: &'a DataPlane, packets: &'a PacketSet) -> Self {
        Self { network, packets: Some(packets) }
    }

    /// The slices with a packet in scope, in address order.
    pub fn views(&self) -> Vec<View<'a>> {
        match self.packets {
            Some(packets) => self.network.views_in(packets.spans()),
            None => self.network.views().collect(),
        }
    }
}

/// Two versions whose node ids agree.
#[derive(Clone, Copy)]
pub(crate) struct Versions<'a> {
    pub before: &'a DataPlane,
    pub after: &'a DataPlane,
    /// `None` is all.
    pub packets: Option<&'a PacketSet>,
}

impl<'a> Versions<'a> {
    /// For all packets.
    pub fn of(before: &'a DataPlane, after: &'a DataPlane) -> Self {
        Self { before, after, packets: None }
    }

    /// The same versions, for `packets` in place of those in scope.
    pub fn over(self, packets: &'a PacketSet) -> Self {
        Self { packets: Some(packets), ..self }
    }

    pub fn both(&self) -> [&'a DataPlane; 2] {
        [self.before, self.after]
    }

    /// A table with the names of both.
    pub fn names(&self) -> &'a Names {
        let (old, new) = (&self.before.names, &self.after.names);
        if old.len() > new.len() { old } else { new }
    }

    /// A loop without the packets that rewrites take out of scope.
    pub fn clipped(&self, found: Loop) -> Result<Loop, TooComplex> {
        Ok(Loop { packets: found.packets.within(self.packets)?, ..found })
    }
}
