//! Finds cables by the LLDP frames that the controller sends out and gets back.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use crate::wire::Bytes;
use crate::work::Port;

/// How many frames are remembered.
const FRAMES: usize = 1 << 16;

/// Where the frames of each chassis and port were sent. `None` if that was several ports.
#[derive(Default)]
pub(crate) struct SentFrames(IndexMap<Box<[u8]>, Option<Port>, RandomState>);

impl SentFrames {
    pub fn note(&mut self, from: Port, frame: &[u8]) {
        let Some(identity) = identity(frame) else { return };
        if self.0.len() >= FRAMES {
            self.0.drain(..FRAMES / 2);
        }
        let known = self.0.entry(identity.into()).or_insert(Some(from));
        *known = known.filter(|&own| own == from);
    }

    pub fn origin(&self, frame: &[u8]) -> Option<Port> {
        *self.0.get(identity(frame)?)?
    }
}

/// The chassis and the port that an LLDP frame is about, whatever a controller means by them.
fn identity(frame: &[u8]) -> Option<&[u8]> {
    let mut bytes = Bytes(frame.get(12..)?);
    let eth_type = match bytes.u16().ok()? {
        0x8100 => bytes.skip(2).ok()?.u16().ok()?,
        other => other,
    };
    let start = Some(bytes.0).filter(|_| eth_type == 0x88cc)?;
    for _ in 0..2 {
        let length = bytes.u16().ok()? & 0x1ff;
        bytes.skip(length.into()).ok()?;
    }
    Some(&start[..start.len() - bytes.0.len()])
}
