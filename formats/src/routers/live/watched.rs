//! One namespace: its sockets, and whether its tables have to be read again.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::kernel::{Heard, Kernel};
use super::netlink::Netlink;
use super::routes::RouteEvent;
use crate::error::{Error, Notice, Place, quote};
use crate::routers::model::Router;

pub(super) struct Watched {
    pub place: Place,
    path: PathBuf,
    /// `None` while the namespace does not exist.
    connection: Option<Connection>,
    kernel: Kernel,
    pub is_stale: bool,
    /// The kernel announces some changes before it has finished them, so a second reading follows.
    is_unconfirmed: bool,
}

struct Connection {
    netlink: Netlink,
    identity: Identity,
}

/// The device and inode of a namespace's file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity(u64, u64);

impl From<Metadata> for Identity {
    fn from(file: Metadata) -> Self {
        Self(file.dev(), file.ino())
    }
}

impl Connection {
    fn open(path: &Path) -> io::Result<Self> {
        // Opening anything else, such as a FIFO, could block.
        if !fs::metadata(path)?.is_file() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let file = File::open(path)?;
        Ok(Self { netlink: Netlink::open(&file)?, identity: file.metadata()?.into() })
    }
}

impl Watched {
    pub fn open(name: &str, path: PathBuf) -> Result<Self, Error> {
        let place = Place::named(&format!("namespace {name}"));
        let connection = Connection::open(&path).map_err(|error| {
            let path = quote(&path.to_string_lossy());
            let cause = match error.kind() {
                io::ErrorKind::NotFound => {
                    format!("{path} does not exist; `ip netns` lists the names")
                }
                io::ErrorKind::InvalidInput => format!("{path} is not a network namespace"),
                io::ErrorKind::PermissionDenied => "entering it needs root (CAP_SYS_ADMIN)".into(),
                _ => return place.io(&error),
            };
            place.io(&io::Error::new(error.kind(), cause))
        })?;
        Ok(Self {
            place,
            path,
            connection: Some(connection),
            kernel: Kernel::default(),
            is_stale: true,
            is_unconfirmed: false,
        })
    }

    pub fn identity(&self) -> Option<Identity> {
        self.connection.as_ref().map(|connection| connection.identity)
    }

    pub fn events(&self) -> Option<BorrowedFd<'_>> {
        self.connection.as_ref().map(|connection| connection.netlink.events())
    }

    /// Looks for what nothing announces. Our sockets would keep a deleted namespace and its links alive, so they
    /// are closed.
    pub fn tick(&mut self) -> Option<Notice> {
        self.is_stale |= std::mem::take(&mut self.is_unconfirmed) || self.kernel.has_expired();
        let before = self.identity();
        if fs::metadata(&self.path).ok().map(Identity::from) != before {
            self.connection = Connection::open(&self.path).ok();
        }
        self.is_stale |= self.identity() != before;
        let news = if self.connection.is_some() {
            "it exists again"
        } else {
            "it was deleted, and has no routes now"
        };
        (self.identity() != before).then(|| self.place.notice(news))
    }

    /// Visits the routes that were announced since the last call. Returns whether anything was.
    pub fn drain(&mut self, mut visit: impl FnMut(RouteEvent)) -> Result<bool, Error> {
        let Some(Connection { netlink, .. }) = &mut self.connection else { return Ok(false) };
        let (mut needs_reading, mut has_news) = (false, false);
        let is_whole = netlink.take_events(|message| {
            match self.kernel.hear(message)? {
                Heard::Nothing => return Ok(()),
                Heard::Route(event) => visit(event),
                Heard::Upheaval => needs_reading = true,
            }
            has_news = true;
            Ok(())
        });
        needs_reading |= !is_whole.map_err(|error| self.place.io(&error))?;
        self.is_stale |= needs_reading;
        self.is_unconfirmed |= needs_reading;
        Ok(has_news || needs_reading)
    }

    /// Reads every table. `None` if they changed meanwhile in a way that shows, and then it stays stale.
    pub fn read(&mut self, last: &Router) -> Result<Option<Router>, Error> {
        let mut router = Router::new(&last.name, self.place.clone());
        let Some(Connection { netlink, .. }) = &mut self.connection else {
            // Its addresses stay, so that packets sent to them are lost and do not seem to leave the network.
            router.interfaces.clone_from(&last.interfaces);
            router.interfaces.values_mut().for_each(|interface| interface.up = false);
            (self.is_stale, self.kernel) = (false, Kernel::default());
            return Ok(Some(router));
        };
        self.kernel = Kernel::default();
        self.is_stale =
            !self.kernel.read(netlink, &mut router).map_err(|error| self.place.io(&error))?;
        Ok((!self.is_stale).then_some(router))
    }
}
