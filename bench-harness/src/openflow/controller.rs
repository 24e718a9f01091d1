//! Just enough of an OpenFlow 1.3 controller to route prefixes.

use std::io::{BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use anyhow::Result;
use ipnet::Ipv4Net;

const ECHO_REQUEST: u8 = 2;
const FEATURES_REPLY: u8 = 6;
const BARRIER_REPLY: u8 = 21;

pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[4, kind][..], &(8 + body.len() as u16).to_be_bytes(), &[0, 0, 0, 7], body].concat()
}

/// The flow for a prefix, at the priority of its length. Without a port, its deletion.
pub fn route(prefix: Ipv4Net, port: Option<u32>) -> Vec<u8> {
    let fields = [
        &[0x80, 0, 10, 2, 8, 0, 0x80, 0, 25, 8][..],
        &prefix.addr().octets(),
        &prefix.netmask().octets(),
    ]
    .concat();
    let output = port.map(|port| {
        [&[0, 4, 0, 24, 0, 0, 0, 0, 0, 0, 0, 16][..], &port.to_be_bytes(), &[0; 8]].concat()
    });
    let start = [0, if port.is_some() { 0 } else { 4 }, 0, 0, 0, 0, 0, prefix.prefix_len()];
    message(
        14,
        &[
            &[0; 16][..],
            &start,
            &[0xff; 12],
            &[0; 4],
            &[0, 1, 0, 22],
            &fields,
            &[0; 2],
            &output.unwrap_or_default(),
        ]
        .concat(),
    )
}

pub struct Switch {
    stream: BufReader<TcpStream>,
    id: Vec<u8>,
}

impl Switch {
    /// The next `count` switches that connect, by datapath id.
    pub fn accept(listener: &TcpListener, count: usize) -> Result<Vec<Self>> {
        let greet = |stream: std::io::Result<TcpStream>| -> Result<Self> {
            let stream = stream?;
            stream.set_nodelay(true)?;
            stream.set_read_timeout(Some(Duration::from_secs(60)))?;
            let mut this = Self { stream: BufReader::new(stream), id: Vec::new() };
            this.send(&[message(0, &[]), message(5, &[])].concat())?;
            Ok(this)
        };
        let mut all: Vec<Self> =
            listener.incoming().take(count).map(greet).collect::<Result<_>>()?;
        for this in &mut all {
            this.id = this
                .until(FEATURES_REPLY)?
                .pop()
                .unwrap_or_default()
                .into_iter()
                .skip(8)
                .take(8)
                .collect();
        }
        all.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(all)
    }

    pub fn send(&mut self, messages: &[u8]) -> Result<()> {
        Ok(self.stream.get_mut().write_all(messages)?)
    }

    /// The messages up to and including the next of this type.
    pub fn until(&mut self, kind: u8) -> Result<Vec<Vec<u8>>> {
        let mut all: Vec<Vec<u8>> = Vec::new();
        while all.last().is_none_or(|last| last[1] != kind) {
            let mut bytes = vec![0; 8];
            self.stream.read_exact(&mut bytes)?;
            bytes.resize(usize::from(u16::from_be_bytes([bytes[2], bytes[3]])).max(8), 0);
            self.stream.read_exact(&mut bytes[8..])?;
            if bytes[1] == ECHO_REQUEST {
                self.send(&[&[4, ECHO_REQUEST + 1], &bytes[2..]].concat())?;
            }
            all.push(bytes);
        }
        Ok(all)
    }

    /// Sends `messages` and a barrier. Returns the type and the code of each error that came before its reply.
    pub fn commit(&mut self, messages: &[u8]) -> Result<Vec<[u8; 2]>> {
        self.send(&[messages, &message(20, &[])].concat())?;
        let errors = self
            .until(BARRIER_REPLY)?
            .into_iter()
            .filter(|bytes| bytes[1] == 1 && bytes.len() >= 12);
        Ok(errors.map(|bytes| [bytes[9], bytes[11]]).collect())
    }
}
