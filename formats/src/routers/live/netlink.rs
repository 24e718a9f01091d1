//! Route netlink sockets inside another network namespace, and the framing of their messages.
//!
//! Only dump requests are ever sent, so nothing here can change a router.

use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use ipnet::IpNet;
use rustix::io::{Errno, retry_on_intr};
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::routers::model::Family;

const HEADER: usize = 16;
const NLMSG_ERROR: u16 = 2;
const NLMSG_DONE: u16 = 3;
const NLM_F_REQUEST_DUMP: u16 = 0x301;
const NLM_F_DUMP_INTR: u16 = 0x10;
/// The kernel fills at most 32 KiB a datagram, unless one link's description is larger.
const DATAGRAM: usize = 1 << 18;
/// Room for the announcements of a large table that is loaded at once.
const BACKLOG: usize = 64 << 20;
/// The `RTNLGRP_` groups of links; IPv4 addresses, routes and rules; the same for IPv6; both
/// families' settings; and nexthops.
const GROUPS: [u32; 10] = [1, 5, 7, 8, 9, 11, 19, 24, 25, 32];

/// A table that the kernel can list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dump {
    Links = 18,
    Addresses = 22,
    Routes = 26,
    Neighbours = 30,
    Rules = 34,
    Settings = 82,
    Nexthops = 106,
}

impl Dump {
    /// The table of a message, whose type is two less for an addition and one less for a removal.
    fn of(kind: u16) -> Option<Self> {
        let all = [
            Self::Links,
            Self::Addresses,
            Self::Routes,
            Self::Neighbours,
            Self::Rules,
            Self::Settings,
            Self::Nexthops,
        ];
        all.into_iter().find(|&table| table as u16 == kind & !3 | 2)
    }

    /// The size of the fixed structure that precedes a message's attributes.
    fn fixed_size(self) -> usize {
        match self {
            Self::Links => 16,
            Self::Routes | Self::Neighbours | Self::Rules => 12,
            Self::Addresses | Self::Nexthops => 8,
            Self::Settings => 4,
        }
    }
}

/// A connection to one namespace's kernel tables.
#[derive(Debug)]
pub(super) struct Netlink {
    requests: OwnedFd,
    events: OwnedFd,
    buffer: Vec<u8>,
}

/// An entry that was added to a table, or removed from it.
#[derive(Clone, Copy)]
pub(super) struct Announcement<'a> {
    pub table: Dump,
    pub is_removal: bool,
    pub flags: u16,
    pub message: Message<'a>,
}

impl Netlink {
    /// A socket stays in the namespace where it was made, so only a short-lived thread enters it.
    pub fn open(namespace: &File) -> io::Result<Self> {
        let enter = || -> io::Result<Self> {
            move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network))?;
            let groups = GROUPS.iter().fold(0, |mask, group| mask | 1 << (group - 1));
            let events = socket(groups)?;
            // With less room, an overrun only makes us read the tables again.
            net::sockopt::set_socket_recv_buffer_size_force(&events, BACKLOG).ok();
            Ok(Self { requests: socket(0)?, events, buffer: vec![0; DATAGRAM] })
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().spawn_scoped(scope, enter)?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Becomes readable when the kernel announces a change.
    pub fn events(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }

    /// Visits the waiting announcements. Returns whether none was lost to an overrun.
    pub fn take_events(
        &mut self,
        mut visit: impl FnMut(Announcement<'_>) -> io::Result<()>,
    ) -> io::Result<bool> {
        let mut is_whole = true;
        loop {
            let length = match net::recv(
                &self.events,
                &mut self.buffer[..],
                RecvFlags::DONTWAIT | RecvFlags::TRUNC,
            ) {
                Ok((_, length)) => length,
                Err(Errno::AGAIN) => return Ok(is_whole),
                Err(Errno::INTR) => continue,
                Err(Errno::NOBUFS) => usize::MAX,
                Err(error) => return Err(error.into()),
            };
            is_whole &= length <= self.buffer.len();
            let mut rest = self.buffer.get(..length).unwrap_or_default();
            while !rest.is_empty() {
                let (kind, flags, body) = take_message(&mut rest)?;
                if let Some(table) = Dump::of(kind) {
                    let message = Message::split(body, table.fixed_size())?;
                    visit(Announcement { table, is_removal: kind % 2 == 1, flags, message })?;
                }
            }
        }
    }

    /// Visits each entry of a table, in all families. Returns whether the table held still meanwhile.
    pub fn dump(
        &mut self,
        table: Dump,
        mut visit: impl FnMut(Message<'_>) -> io::Result<()>,
    ) -> io::Result<bool> {
        let mut request = vec![0; HEADER + table.fixed_size()];
        let length = request.len() as u32;
        request[..4].copy_from_slice(&length.to_ne_bytes());
        request[4..6].copy_from_slice(&(table as u16).to_ne_bytes());
        request[6..8].copy_from_slice(&NLM_F_REQUEST_DUMP.to_ne_bytes());
        retry_on_intr(|| net::send(&self.requests, &request, SendFlags::empty()))?;

        let (buffer, mut still) = (&mut self.buffer, true);
        loop {
            let (_, length) =
                retry_on_intr(|| net::recv(&self.requests, &mut buffer[..], RecvFlags::TRUNC))?;
            let mut rest = buffer.get(..length).ok_or_else(malformed)?;
            while !rest.is_empty() {
                let (kind, flags, body) = take_message(&mut rest)?;
                still &= flags & NLM_F_DUMP_INTR == 0;
                if kind == NLMSG_DONE || kind == NLMSG_ERROR {
                    return end_of_dump(table, u32_at(body, 0)?.cast_signed()).map(|()| still);
                }
                visit(Message::split(body, table.fixed_size())?)?;
            }
        }
    }
}

/// Takes a message off `rest`, and returns its type, its flags and its body.
fn take_message<'a>(rest: &mut &'a [u8]) -> io::Result<(u16, u16, &'a [u8])> {
    let (length, kind, flags) = (u32_at(rest, 0)? as usize, u16_at(rest, 4)?, u16_at(rest, 6)?);
    Ok((kind, flags, take_record(rest, HEADER, length)?))
}

fn socket(groups: u32) -> io::Result<OwnedFd> {
    let socket =
        net::socket_with(AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
    net::bind(&socket, &SocketAddrNetlink::new(0, groups))?;
    Ok(socket)
}

fn end_of_dump(table: Dump, status: i32) -> io::Result<()> {
    let code = status.saturating_neg();
    // A kernel can be too old for nexthop objects, or be built without policy rules.
    let absent =
        matches!(table, Dump::Nexthops | Dump::Rules) && code == Errno::OPNOTSUPP.raw_os_error();
    if status >= 0 || absent { Ok(()) } else { Err(io::Error::from_raw_os_error(code)) }
}

/// One entry of a table.
#[derive(Clone, Copy)]
pub(super) struct Message<'a> {
    /// The table's fixed structure, at its full size.
    pub fixed: &'a [u8],
    attributes: &'a [u8],
}

impl<'a> Message<'a> {
    pub fn split(body: &'a [u8], fixed_size: usize) -> io::Result<Self> {
        let (fixed, attributes) = body.split_at_checked(fixed_size).ok_or_else(malformed)?;
        Ok(Self { fixed, attributes })
    }

    /// The type and value of each attribute.
    pub fn attributes(self) -> io::Result<Attributes<'a>> {
        let mut rest = self.attributes;
        let mut attributes = Vec::with_capacity(8);
        while !rest.is_empty() {
            // The top two bits of the type are flags.
            let (length, kind) = (u16_at(rest, 0)?, u16_at(rest, 2)? & 0x3fff);
            attributes.push((kind, take_record(&mut rest, 4, length.into())?));
        }
        Ok(Attributes(attributes))
    }
}

pub(super) struct Attributes<'a>(pub Vec<(u16, &'a [u8])>);

impl<'a> Attributes<'a> {
    pub fn find(&self, kind: u16) -> Option<&'a [u8]> {
        self.0.iter().find(|attribute| attribute.0 == kind).map(|attribute| attribute.1)
    }

    pub fn number(&self, kind: u16) -> io::Result<Option<u32>> {
        self.find(kind).map(|value| u32_at(value, 0)).transpose()
    }

    pub fn text(&self, kind: u16) -> Option<String> {
        self.find(kind).map(text)
    }

    pub fn address(&self, kind: u16) -> io::Result<Option<IpAddr>> {
        self.find(kind).map(ip).transpose()
    }

    pub fn prefix(&self, kind: u16, length: u8) -> io::Result<Option<IpNet>> {
        let net = |address: IpAddr| {
            IpNet::new(address, length).map(|net| net.trunc()).map_err(|_| malformed())
        };
        self.address(kind)?.map(net).transpose()
    }

    /// The attributes inside one. There are none if it is absent.
    pub fn nested(&self, kind: u16) -> io::Result<Self> {
        Message::split(self.find(kind).unwrap_or_default(), 0)?.attributes()
    }
}

pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned()
}

pub(super) fn ip(bytes: &[u8]) -> io::Result<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).map_err(|_| malformed())
}

pub(super) fn family(number: u8) -> Option<Family> {
    match number {
        2 => Some(Family::V4),
        10 => Some(Family::V6),
        _ => None,
    }
}

/// Takes a record of `length` bytes and its padding off `rest`, and returns what follows its header.
pub(super) fn take_record<'a>(
    rest: &mut &'a [u8],
    header: usize,
    length: usize,
) -> io::Result<&'a [u8]> {
    let body = rest.get(header..length).ok_or_else(malformed)?;
    *rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
    Ok(body)
}

pub(super) fn u16_at(bytes: &[u8], offset: usize) -> io::Result<u16> {
    bytes_at(bytes, offset).map(u16::from_ne_bytes)
}

pub(super) fn u32_at(bytes: &[u8], offset: usize) -> io::Result<u32> {
    bytes_at(bytes, offset).map(u32::from_ne_bytes)
}

fn bytes_at<const N: usize>(bytes: &[u8], offset: usize) -> io::Result<[u8; N]> {
    bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().ok_or_else(malformed)
}

pub(super) fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the kernel sent a malformed netlink message")
}
