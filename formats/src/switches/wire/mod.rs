//! The messages of OpenFlow 1.3 that bear on a switch's tables, with Open vSwitch's extensions.

mod actions;
mod bytes;
mod matches;
mod messages;
pub(super) mod requests;

pub(super) use bytes::{Bytes, Decoded};
pub(super) use messages::{
    Command, FlowMod, Modification, flows, groups, hello_versions, packet_in, packet_out, ports,
};

pub(super) const VERSION: u8 = 4;
pub(super) const HEADER_BYTES: usize = 8;

pub(super) const NICIRA: u32 = 0x2320;
pub(super) const ONF: u32 = 0x4f4e_4600;

/// The types of messages.
pub(super) mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const EXPERIMENTER: u8 = 4;
    pub const FEATURES_REQUEST: u8 = 5;
    pub const FEATURES_REPLY: u8 = 6;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PORT_STATUS: u8 = 12;
    pub const PACKET_OUT: u8 = 13;
    pub const FLOW_MOD: u8 = 14;
    pub const GROUP_MOD: u8 = 15;
    pub const PORT_MOD: u8 = 16;
    pub const MULTIPART_REQUEST: u8 = 18;
    pub const MULTIPART_REPLY: u8 = 19;
    pub const BARRIER_REQUEST: u8 = 20;
    pub const BARRIER_REPLY: u8 = 21;
    pub const METER_MOD: u8 = 29;
}

/// The types of multipart messages.
pub(super) mod part {
    pub const FLOWS: u16 = 1;
    pub const GROUPS: u16 = 7;
    pub const PORTS: u16 = 13;
}

#[derive(Clone, Copy)]
pub(super) struct Message<'a> {
    pub version: u8,
    pub kind: u8,
    pub xid: u32,
    /// With the header.
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// The first message of `input`, once it is all there.
    pub fn first(input: &'a [u8]) -> Decoded<Option<Self>> {
        let Some(&[version, kind, high, low, ref xid @ ..]) = input.first_chunk::<HEADER_BYTES>()
        else {
            return Ok(None);
        };
        match usize::from(u16::from_be_bytes([high, low])) {
            _ if !(1..=15).contains(&version) => Err(format!(
                "it starts with the byte {version:#04x}, which is no version of OpenFlow; TLS is not supported"
            )),
            length @ ..HEADER_BYTES => {
                Err(format!("its length is {length}, which is less than a header"))
            }
            length => Ok(input.get(..length).map(|bytes| Self {
                version,
                kind,
                xid: u32::from_be_bytes(*xid),
                bytes,
            })),
        }
    }

    pub fn body(&self) -> Bytes<'a> {
        Bytes(&self.bytes[HEADER_BYTES..])
    }
}
