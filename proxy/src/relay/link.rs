//! The two sockets of one switch.

use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Interest, Registry, Token};

use super::session::{Peer, Session};

const PEERS: [(Peer, &str); 2] =
    [(Peer::Switch, "the switch"), (Peer::Controller, "the controller")];

/// How long what a peer sent before it hung up may take to get to the other.
const LINGER: Duration = Duration::from_secs(2);

struct Socket {
    stream: TcpStream,
    is_readable: bool,
    is_writable: bool,
}

pub(crate) struct Link {
    pub session: Session,
    /// By peer.
    sockets: [Socket; 2],
    /// The peer that is gone, why, and when to give up on the rest of its bytes.
    ending: Option<(Peer, String, Instant)>,
}

impl Link {
    /// Its sockets get the token `first` and the next.
    pub fn open(
        switch: TcpStream,
        session: Session,
        controller: SocketAddr,
        registry: &Registry,
        first: usize,
    ) -> io::Result<Self> {
        let mut sockets = [switch, TcpStream::connect(controller)?].map(|stream| Socket {
            stream,
            is_readable: false,
            is_writable: false,
        });
        for (token, Socket { stream, .. }) in (first..).zip(&mut sockets) {
            stream.set_nodelay(true)?;
            registry.register(stream, Token(token), Interest::READABLE | Interest::WRITABLE)?;
        }
        Ok(Self { session, sockets, ending: None })
    }

    pub fn wake(&mut self, side: usize, event: &mio::event::Event) {
        self.sockets[side].is_readable |=
            event.is_readable() || event.is_read_closed() || event.is_error();
        self.sockets[side].is_writable |= event.is_writable();
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.session.deadline().into_iter().chain(self.ending.as_ref().map(|ending| ending.2)).min()
    }

    fn end(&mut self, (peer, name): (Peer, &str), error: Option<io::Error>) {
        let reason = error.map_or_else(
            || format!("{name} hung up"),
            |error| format!("{name} is out of reach: {error}"),
        );
        self.ending.get_or_insert((peer, reason, Instant::now() + LINGER));
    }

    /// Reads once from each peer that the session has room for. Returns whether there may be more.
    pub fn receive(&mut self, buffer: &mut [u8]) -> bool {
        let mut has_read = false;
        for (side, peer) in PEERS.into_iter().enumerate() {
            let socket = &mut self.sockets[side];
            let Some(input) = self.session.input(peer.0).filter(|_| socket.is_readable) else {
                continue;
            };
            match socket.stream.read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => socket.is_readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => has_read = true,
                Ok(length @ 1..) => {
                    input.extend_from_slice(&buffer[..length]);
                    has_read = true;
                }
                end => {
                    socket.is_readable = false;
                    self.end(peer, end.err());
                }
            }
        }
        has_read
    }

    /// Writes what each peer will take. Returns whether that was anything.
    pub fn send(&mut self) -> bool {
        let mut has_sent = false;
        for (side, peer) in PEERS.into_iter().enumerate() {
            let (socket, output) = (&mut self.sockets[side], self.session.output(peer.0));
            if output.is_empty() || !socket.is_writable {
                continue;
            }
            match socket.stream.write(output) {
                Ok(length) => has_sent |= output.drain(..length).len() > 0,
                Err(error) if error.kind() == ErrorKind::Interrupted => has_sent = true,
                Err(error) => {
                    socket.is_writable = false;
                    if error.kind() != ErrorKind::WouldBlock {
                        self.end(peer, Some(error));
                    }
                }
            }
        }
        has_sent
    }

    /// Why it is over, if it is.
    pub fn outcome(&mut self, now: Instant) -> Option<String> {
        let (gone, reason, deadline) = self.ending.as_mut()?;
        if *gone == Peer::Controller && self.session.awaits_verdict() {
            *deadline = now + LINGER;
            return None;
        }
        let other = if *gone == Peer::Switch { Peer::Controller } else { Peer::Switch };
        let is_drained = self.session.input(*gone).is_some_and(|input| input.is_empty())
            && self.session.output(other).is_empty();
        (is_drained || now >= *deadline).then(|| reason.clone())
    }
}
