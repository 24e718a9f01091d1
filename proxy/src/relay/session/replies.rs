//! The controller's requests that the switch has yet to answer, and the refusals that wait for them.
//!
//! A controller takes the reply to a barrier to mean that all before it is done, errors included. So a refusal goes
//! out after the replies to earlier barriers, and before those to later ones.

use std::collections::VecDeque;

use crate::wire::{Message, kind};

#[derive(Default)]
pub(super) struct Replies {
    /// Each barrier's transaction id, and the refusals that follow it.
    barriers: VecDeque<(u32, Vec<u8>)>,
    /// The ids of other requests, which the proxy's own must not have.
    others: VecDeque<u32>,
    waiting_bytes: usize,
}

impl Replies {
    /// What it holds, roughly in bytes.
    pub fn size(&self) -> usize {
        self.waiting_bytes + 16 * (self.barriers.len() + self.others.len())
    }

    pub fn unused_xid(&self) -> u32 {
        let used: std::collections::BTreeSet<u32> =
            self.barriers.iter().map(|own| own.0).chain(self.others.iter().copied()).collect();
        (0xde17_0000..).find(|xid| !used.contains(xid)).unwrap_or(0)
    }

    pub fn expect(&mut self, request: Message<'_>) {
        match request.kind {
            kind::BARRIER_REQUEST => self.barriers.push_back((request.xid, Vec::new())),
            kind::FEATURES_REQUEST | kind::MULTIPART_REQUEST if !has_more(request) => {
                self.others.push_back(request.xid)
            }
            _ => {}
        }
    }

    pub fn refuse(&mut self, refusal: &[u8], output: &mut Vec<u8>) {
        self.waiting_bytes += if self.barriers.is_empty() { 0 } else { refusal.len() };
        self.barriers.back_mut().map_or(output, |(_, waiting)| waiting).extend_from_slice(refusal);
    }

    /// Passes on a message of the switch.
    pub fn relay(&mut self, reply: Message<'_>, output: &mut Vec<u8>) {
        let is_barrier =
            reply.kind == kind::BARRIER_REPLY || reply.rejected() == Some(kind::BARRIER_REQUEST);
        let answered =
            is_barrier.then(|| self.barriers.iter().position(|own| own.0 == reply.xid)).flatten();
        let mut waiting: Vec<Vec<u8>> =
            self.barriers.drain(..answered.map_or(0, |at| at + 1)).map(|own| own.1).collect();
        self.waiting_bytes -= waiting.iter().map(Vec::len).sum::<usize>();
        let after = waiting.pop().unwrap_or_default();
        [&waiting.concat(), reply.bytes, &after]
            .into_iter()
            .for_each(|bytes| output.extend_from_slice(bytes));
        if matches!(reply.kind, kind::FEATURES_REPLY | kind::MULTIPART_REPLY | kind::ERROR)
            && !has_more(reply)
        {
            self.others.iter().position(|&xid| xid == reply.xid).map(|at| self.others.remove(at));
        }
    }
}

fn has_more(message: Message<'_>) -> bool {
    matches!(message.kind, kind::MULTIPART_REQUEST | kind::MULTIPART_REPLY)
        && message.bytes.get(11).is_some_and(|flags| flags & 1 != 0)
}
