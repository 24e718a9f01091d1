//! The messages of OpenFlow 1.3 that bear on a switch's tables, with Open vSwitch's extensions.

mod actions;
mod bytes;
mod extensions;
mod fields;
mod messages;
pub(crate) mod requests;

pub(crate) use bytes::{Bytes, Decoded};
pub(crate) use messages::{
    Decoder, flow_removed, groups, packet_in, packet_out, port_status, ports,
};

pub(crate) const VERSION: u8 = 4;
pub(crate) const HEADER_BYTES: usize = 8;

const NICIRA: u32 = 0x2320;
const ONF: u32 = 0x4f4e_4600;

const FIRST_RESERVED_PORT: u32 = 0xffff_ff00;

/// A port as a dump has it. `None` for a number that there means a reserved port of OpenFlow 1.0.
fn port(number: u32) -> Option<String> {
    const RESERVED: [&str; 8] =
        ["ANY", "LOCAL", "CONTROLLER", "ALL", "FLOOD", "NORMAL", "TABLE", "IN_PORT"];
    match RESERVED.get(!number as usize) {
        Some(name) => Some((*name).to_owned()),
        None => (number >> 8 != 0xff).then(|| number.to_string()),
    }
}

/// A number of any length.
fn hex(bytes: &[u8]) -> String {
    let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("0x{:0>1}", digits.trim_start_matches('0'))
}

/// The types of messages.
pub(crate) mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const ECHO_REPLY: u8 = 3;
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
pub(crate) mod part {
    pub const FLOWS: u16 = 1;
    pub const GROUPS: u16 = 7;
    pub const PORTS: u16 = 13;
}

#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub version: u8,
    pub kind: u8,
    pub xid: u32,
    /// With the header.
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// The first message of `input`, once it is all there.
    pub fn first(input: &'a [u8]) -> Decoded<Option<Self>> {
        let Some(&[version, _, high, low, ..]) = input.first_chunk::<HEADER_BYTES>() else {
            return Ok(None);
        };
        match usize::from(u16::from_be_bytes([high, low])) {
            _ if !(1..=15).contains(&version) => Err(format!(
                "it starts with the byte {version:#04x}, which is no version of OpenFlow; TLS is not supported"
            )),
            length @ ..HEADER_BYTES => {
                Err(format!("its length is {length}, which is less than a header"))
            }
            length => Ok(input.get(..length).map(Self::whole)),
        }
    }

    /// `bytes` must be those of a message that [`first`](Self::first) gave.
    pub fn whole(bytes: &'a [u8]) -> Self {
        let xid = u32::from_be_bytes([bytes[4], bytes[5], bytes[6], bytes[7]]);
        Self { version: bytes[0], kind: bytes[1], xid, bytes }
    }

    /// The type of the request that it is an error about, if it says.
    pub fn rejected(&self) -> Option<u8> {
        self.bytes.get(13).copied().filter(|_| self.kind == kind::ERROR)
    }

    pub fn body(&self) -> Bytes<'a> {
        Bytes(&self.bytes[HEADER_BYTES..])
    }
}
