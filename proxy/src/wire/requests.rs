//! The few messages that the proxy sends of its own.

use super::{HEADER_BYTES, Message, VERSION, kind, part};

fn message(kind: u8, xid: u32, body: &[&[u8]]) -> Vec<u8> {
    let body = body.concat();
    [
        &[VERSION, kind][..],
        &((HEADER_BYTES + body.len()) as u16).to_be_bytes(),
        &xid.to_be_bytes(),
        &body,
    ]
    .concat()
}

/// A hello that offers 1.3 and nothing later, with a bitmap if `versions` gives one.
pub(crate) fn hello(xid: u32, versions: Option<u32>) -> Vec<u8> {
    let element = versions.map(|versions| [[0, 1, 0, 8], versions.to_be_bytes()].concat());
    message(kind::HELLO, xid, &[&element.unwrap_or_default()])
}

pub(crate) fn echo_reply(request: Message<'_>) -> Vec<u8> {
    message(kind::ECHO_REPLY, request.xid, &[request.body().0])
}

/// Asks for the switch's number, ports, groups and flows. Two barriers part that from all else.
pub(crate) fn reading(xid: u32) -> Vec<u8> {
    let multipart = |part: u16, body: &[u8]| {
        message(kind::MULTIPART_REQUEST, xid, &[&part.to_be_bytes(), &[0; 6], body])
    };
    // Any table, port, group and cookie, and an empty match.
    let all_flows =
        [&[0xff, 0, 0, 0][..], &[0xff; 8], &[0; 20], &[0, 1, 0, 4, 0, 0, 0, 0]].concat();
    let barrier = message(kind::BARRIER_REQUEST, xid, &[]);
    let features = message(kind::FEATURES_REQUEST, xid, &[]);
    [
        barrier.clone(),
        features,
        multipart(part::PORTS, &[]),
        multipart(part::GROUPS, &[]),
        multipart(part::FLOWS, &all_flows),
        barrier,
    ]
    .concat()
}

/// The error with which a switch says that `request` is not permitted.
pub(crate) fn refusal(request: Message<'_>) -> Vec<u8> {
    let (class, code): (u8, u8) = match request.kind {
        kind::FLOW_MOD => (5, 4),
        kind::GROUP_MOD => (6, 14),
        kind::PORT_MOD => (7, 4),
        _ => (1, 5),
    };
    // Some controllers decode the request that an error quotes, so more than the 64 bytes that are required.
    message(
        kind::ERROR,
        request.xid,
        &[&[0, class, 0, code], &request.bytes[..request.bytes.len().min(4096)]],
    )
}
