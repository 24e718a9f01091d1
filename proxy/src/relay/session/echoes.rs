//! A switch hangs up if its echo gets no reply. The controller's reply can be stuck behind changes that there is no
//! room for yet, and then the proxy replies in its place.

use std::collections::VecDeque;

use crate::wire::{Message, requests};

/// How many of its own replies the proxy remembers.
const REMEMBERED: usize = 256;

#[derive(Default)]
pub(super) struct Echoes {
    /// The transaction id of the switch's last request and the reply to it, until it has one.
    open: Option<(u32, Vec<u8>)>,
    /// The ids of the requests to which the proxy has replied, and the controller has not.
    replied: VecDeque<u32>,
}

impl Echoes {
    pub fn note_request(&mut self, request: Message<'_>) {
        self.open = Some((request.xid, requests::echo_reply(request)));
    }

    /// Returns whether the controller's reply is the first, and so is to be passed on.
    pub fn note_reply(&mut self, reply: Message<'_>) -> bool {
        let earlier = self.replied.iter().position(|&xid| xid == reply.xid);
        match earlier {
            Some(at) => _ = self.replied.remove(at),
            None => _ = self.open.take_if(|(xid, _)| *xid == reply.xid),
        }
        earlier.is_none()
    }

    /// Replies to the request that is open, if any.
    pub fn reply(&mut self, output: &mut Vec<u8>) {
        let Some((xid, reply)) = self.open.take() else { return };
        if self.replied.len() == REMEMBERED {
            self.replied.pop_front();
        }
        self.replied.push_back(xid);
        output.extend(reply);
    }
}
