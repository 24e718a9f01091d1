//! What an input leaves open.

use std::fmt;

use deltanet_engine::PacketSet;

use crate::error::Notice;

/// Something that the input does not settle and that can change a verdict, such as which of two routers
/// is a gateway. The rules follow each possibility where they can. The message says what would settle it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Doubt {
    pub(crate) notice: Notice,
    pub(crate) device: String,
    pub(crate) packets: PacketSet,
}

impl Doubt {
    /// The device whose forwarding is in doubt.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// The packets, as they arrive there, that it can matter to.
    pub fn packets(&self) -> &PacketSet {
        &self.packets
    }
}

/// The place and the message.
impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.notice.fmt(f)
    }
}
