//! Messages, written in hexadecimal.

use crate::wire::kind;

pub const IN_PORT: u32 = 0xffff_fff8;

/// Hexadecimal digits, with any blanks.
pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| Some(c.to_digit(16)? as u8)).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

pub fn message(kind: u8, xid: u32, body: &str) -> Vec<u8> {
    hex(&format!("04{kind:02x}{:04x}{xid:08x}{body}", 8 + hex(body).len()))
}

/// A type, its length and its padding.
pub fn item(kind: u16, body: &str) -> String {
    let length = 4 + hex(body).len();
    let padded = length.next_multiple_of(8);
    format!(
        "{kind:04x}{:04x}{body}{}",
        if kind == 1 { length } else { padded },
        "00".repeat(padded - length)
    )
}

pub fn output(port: u32) -> String {
    item(0, &format!("{port:08x}0000"))
}

pub fn apply(actions: &str) -> String {
    item(4, &format!("00000000{actions}"))
}

pub fn to_net(third: u8, length: u32) -> String {
    format!("80000a020800 80001908 0a00{third:02x}00 {:08x}", u32::MAX << (32 - length))
}

#[derive(Clone, Copy, Default)]
pub struct Mod {
    pub command: u8,
    pub table: u8,
    pub priority: u16,
    pub cookie: [u64; 2],
    pub out_port: Option<u32>,
    pub timeout: u16,
}

impl Mod {
    pub fn with(self, fields: &str, instructions: &str) -> Vec<u8> {
        let Self { command, table, priority, cookie: [cookie, mask], out_port, timeout } = self;
        let start = format!(
            "{cookie:016x}{mask:016x}{table:02x}{command:02x}{timeout:04x}0000{priority:04x}ffffffff{:08x}",
            out_port.unwrap_or(u32::MAX)
        );
        message(
            kind::FLOW_MOD,
            1,
            &format!("{start}ffffffff00000000{}{instructions}", item(1, fields)),
        )
    }
}

pub fn port(number: u32, state: u32) -> String {
    format!(
        "{number:08x}{}70{:02x}{}00000000{state:08x}{}",
        "00".repeat(12),
        48 + number % 10,
        "00".repeat(14),
        "00".repeat(24)
    )
}

/// An action of Open vSwitch, from its subtype on.
pub fn extension(body: &str) -> String {
    item(0xffff, &format!("00002320{body}"))
}

/// A flow of table 0.
pub fn add(priority: u16, fields: &str, actions: &str) -> Vec<u8> {
    Mod { priority, ..Mod::default() }.with(fields, &apply(actions))
}

/// The replies to a reading of an empty switch with the ports 1 to 3.
pub fn listing(xid: u32, id: usize) -> Vec<u8> {
    let ports = format!("000d000000000000{}{}{}", port(1, 0), port(2, 0), port(3, 0));
    let barrier = message(kind::BARRIER_REPLY, xid, "");
    let features = message(kind::FEATURES_REPLY, xid, &format!("{id:016x}"));
    [barrier.clone(), features, message(kind::MULTIPART_REPLY, xid, &ports), barrier].concat()
}
