//! What an input leaves open.

use std::fmt;

use deltanet_engine::{PacketSet, Step, Trace};

use super::chunk::Chunk;
use crate::devices::Devices;
use crate::error::Notice;

/// Something that cannot be followed at all, such as a device that was not read or the rest of a cut table. The
/// message says what would settle it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Doubt {
    pub(crate) notice: Notice,
    pub(crate) device: String,
    pub(crate) packets: PacketSet,
}

impl Doubt {
    /// The device whose forwarding is in doubt. It is empty if that may be any device's.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// The packets, as they arrive there, that it can matter to.
    pub fn packets(&self) -> &PacketSet {
        &self.packets
    }

    /// Whether it can bear on a trace among `devices`. One about no known device can bear on any of its packets.
    pub fn bears_on(&self, trace: &Trace, devices: &Devices) -> bool {
        let is_anywhere = !devices.contains(&self.device);
        let is_there = |step: &&Step| {
            is_anywhere || devices.device_of(step.node.as_str()) == Some(self.device())
        };
        let mut steps = trace.steps.iter().filter(is_there);
        trace.steps.is_empty() && self.packets.contains(trace.destination)
            || steps.any(|step| !step.packets.intersection(&self.packets).is_empty())
    }

    /// The doubt that arises if the rules of `chunk` join those of `devices` from another input. Where a device may
    /// write any value into a field, only the values that its own input tells apart are followed.
    pub fn about_adding(chunk: &Chunk, devices: &Devices) -> Option<Self> {
        let (index, field) = devices.samples.iter().find_map(|samples| {
            let mut fields =
                chunk.batch.iter().map(|operation| samples.unsampled(operation.rule()));
            fields.by_ref().enumerate().find_map(|(index, field)| Some((index, field?)))
        })?;
        let notice = chunk.place(index).notice(format!(
            "a device of another input may write any value to {field}, and the values that this rule tells apart are not followed from there; put the rule in that device's folder"
        ));
        Some(Self { notice, device: String::new(), packets: PacketSet::all() })
    }
}

/// The place and the message.
impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.notice.fmt(f)
    }
}
