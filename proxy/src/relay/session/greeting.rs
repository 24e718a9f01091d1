//! The peers' hellos, and the version that they lead to.

use crate::wire::{Decoded, Message, VERSION, kind, requests};

/// The bits of 1.3 and all earlier versions.
const UP_TO_OURS: u32 = (2 << VERSION) - 1;

pub(super) struct Hello {
    version: u8,
    bitmap: Option<u32>,
    xid: u32,
    /// Until it is passed on.
    pub bytes: Vec<u8>,
}

impl Hello {
    pub fn read(message: Message<'_>) -> Decoded<Self> {
        if message.kind != kind::HELLO {
            return Err("the first is no hello".into());
        }
        let mut body = message.body();
        let element = std::iter::from_fn(|| body.padded_item().ok()).find(|(kind, _)| *kind == 1);
        let bitmap = element.and_then(|(_, mut bitmaps)| bitmaps.u32().ok());
        Ok(Self {
            version: message.version,
            bitmap,
            xid: message.xid,
            bytes: message.bytes.to_vec(),
        })
    }

    /// Without a bitmap, a hello offers every version up to its own.
    fn offered(&self) -> u32 {
        self.bitmap.unwrap_or((2 << self.version) - 1)
    }

    pub fn offers_ours(&self) -> bool {
        self.offered() & 1 << VERSION != 0
    }

    /// Whether it offers 1.3 and something later, so that what to pass on depends on the other hello.
    pub fn can_be_lowered(&self) -> bool {
        self.offers_ours() && (self.version > VERSION || self.offered() > UP_TO_OURS)
    }

    pub fn lower(&mut self) {
        if self.can_be_lowered() {
            (self.version, self.bitmap) = (VERSION, self.bitmap.map(|all| all & UP_TO_OURS));
            self.bytes = requests::hello(self.xid, self.bitmap);
        }
    }

    /// The version that two peers take, or 0.
    pub fn agreement(&self, other: &Self) -> u32 {
        match self.bitmap.zip(other.bitmap) {
            Some((a, b)) => (a & b).checked_ilog2().unwrap_or(0),
            None => self.version.min(other.version).into(),
        }
    }
}
