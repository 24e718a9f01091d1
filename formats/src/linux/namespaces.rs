//! Follows the routing tables of live network namespaces.
//!
//! An announcement from the kernel only marks its router as stale, and the router's tables are then
//! read whole. So routes that vanish unannounced with a downed link, and announcements lost to an
//! overrun, need no handling of their own.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use deltanet_engine::{Batch, Operation, Rule};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::forwarding::Forwarding;
use super::kernel;
use super::lookup;
use super::netlink::Netlink;
use super::router::Router;
use super::wiring::Wiring;
use crate::cables::Cables;
use crate::devices::{Devices, Topology};
use crate::error::{Error, Notice, Place, quote};
use crate::import::Import;
use crate::options::Options;

/// Where `ip netns` keeps its names.
const NAMED: &str = "/var/run/netns";
/// How often to look for deleted namespaces, and to confirm a reading.
const TICK: Duration = Duration::from_millis(250);
/// How often to read again for a state in which no router moved, before settling for the latest.
const ROUNDS: usize = 8;

/// Live Linux routers, one for each network namespace. It only reads, and needs `CAP_SYS_ADMIN`.
///
/// Routes become rules just as in a captured folder, except that parallel cables share their nodes.
/// A change costs one reading of the tables of the routers that announced it.
///
/// ```no_run
/// use std::time::Duration;
/// use deltanet_engine::{Check, Network};
/// use deltanet_formats::{Namespaces, Options};
///
/// let mut routers = Namespaces::open(&["r1", "r2=/proc/4242/ns/net"], None, &Options::new())?;
/// let mut network = Network::new();
/// while let Some(change) = routers.next_change(Duration::from_secs(60))? {
///     network.apply_batch(&change.batch, Check::Skip);
///     println!("{} loops", network.loops().len());
/// }
/// # Ok::<(), deltanet_formats::Error>(())
/// ```
pub struct Namespaces {
    watched: BTreeMap<String, Watched>,
    routers: BTreeMap<String, Router>,
    cables: Cables,
    devices: Devices,
    import: Import,
    first: Option<RoutingChange>,
    last_tick: Instant,
}

/// The difference between two readings of the routers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RoutingChange {
    /// The routers whose tables or interfaces changed, sorted.
    pub routers: Vec<String>,
    /// One atomic change. It is empty if there are only notices or skipped entries.
    pub batch: Batch,
    /// What the user should know: skipped entries, gateways outside the network, deleted namespaces.
    pub notices: Vec<Notice>,
}

impl Namespaces {
    /// Connects to each namespace and reads its tables.
    ///
    /// A namespace is `NAME`, as `ip netns` lists it, or `NAME=PATH`, such as `r1=/proc/4242/ns/net`.
    /// `cables` is a cable list, for links that the addresses leave open.
    pub fn open(
        namespaces: &[impl AsRef<str>],
        cables: Option<&Path>,
        options: &Options,
    ) -> Result<Self, Error> {
        let mut watched = BTreeMap::<String, Watched>::new();
        let mut topology = Topology::default();
        for namespace in namespaces.iter().map(AsRef::as_ref) {
            let (name, path) = match namespace.split_once('=') {
                Some((name, path)) => (name, PathBuf::from(path)),
                None => (namespace, Path::new(NAMED).join(namespace)),
            };
            let new = Watched::open(name, path)?;
            if let Some((twin, _)) =
                watched.iter().find(|(other, w)| *other == name || w.identity() == new.identity())
            {
                return Err(new.place.invalid(format!("it is already watched as {}", quote(twin))));
            }
            topology.add_device(name);
            watched.insert(name.to_owned(), new);
        }
        let mut this = Self {
            routers: watched.keys().map(|name| (name.clone(), Router::default())).collect(),
            watched,
            cables: Cables::default(),
            devices: topology.finish(&Place::named("network namespaces"))?,
            import: Import::new(options),
            first: None,
            last_tick: Instant::now(),
        };
        cables.map(|path| this.cables.read(path)).transpose()?;
        // Every namespace has a loopback interface, so only an unread one has none.
        while this.routers.values().any(|router| router.interfaces.is_empty()) {
            this.read_stale()?;
        }
        Wiring::new(&this.routers, &this.cables).check_cables()?;
        let everything = Stirred { routers: this.routers.keys().cloned().collect(), wiring: true };
        this.first = Some(this.translate(everything)?);
        Ok(this)
    }

    /// The routers, for resolving names in policies.
    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// How many entries [`Options::skip_unsupported`] has left out so far.
    pub fn skipped(&self) -> u64 {
        self.import.skipped()
    }

    /// Waits up to `timeout` for the rules to change. The first call gives the whole state at once.
    ///
    /// An entry that cannot be modelled is an error, whenever it appears, unless the options skip
    /// it. After an error the changes no longer add up to the routers' state.
    pub fn next_change(&mut self, timeout: Duration) -> Result<Option<RoutingChange>, Error> {
        if let Some(first) = self.first.take() {
            return Ok(Some(first));
        }
        let (start, skipped) = (Instant::now(), self.skipped());
        loop {
            if self.last_tick.elapsed() >= TICK {
                self.last_tick = Instant::now();
                self.watched.values_mut().for_each(|watched| watched.tick(&mut self.import));
            }
            let stirred = self.read_stale()?;
            let change = self.translate(stirred)?;
            if !change.batch.is_empty() || !change.notices.is_empty() || self.skipped() > skipped {
                return Ok(Some(change));
            }
            match timeout.checked_sub(start.elapsed()) {
                Some(left) => self.wait(left.min(TICK))?,
                None => return Ok(None),
            }
        }
    }

    fn wait(&self, timeout: Duration) -> Result<(), Error> {
        if self.watched.values().any(|watched| watched.stale) {
            return Ok(());
        }
        let connections = self.watched.values().filter_map(|watched| watched.connection.as_ref());
        let mut sockets: Vec<_> = connections
            .map(|c| PollFd::from_borrowed_fd(c.netlink.events(), PollFlags::IN))
            .collect();
        match poll(&mut sockets, Some(&Timespec::try_from(timeout).unwrap_or_default())) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(Place::named("network namespaces").io(&error.into())),
        }
    }

    /// Reads routers until none has announced anything since its reading, so that the readings
    /// describe one instant and a loop among them was real.
    fn read_stale(&mut self) -> Result<Stirred, Error> {
        let mut stirred = Stirred::default();
        for _ in 0..ROUNDS {
            let mut quiet = true;
            for ((name, watched), known) in self.watched.iter_mut().zip(self.routers.values_mut()) {
                let reading = watched.read_if_stale().map_err(|error| watched.place.io(&error))?;
                quiet &= reading.is_none() && !watched.stale;
                if let Some(router) = reading.filter(|router| router != known) {
                    stirred.wiring |= !router.looks_the_same_to_neighbours(known);
                    stirred.routers.insert(name.clone());
                    *known = router;
                }
            }
            if quiet {
                break;
            }
        }
        Ok(stirred)
    }

    fn translate(&mut self, stirred: Stirred) -> Result<RoutingChange, Error> {
        let mut change = RoutingChange::default();
        if !stirred.routers.is_empty() {
            let wiring = Wiring::new(&self.routers, &self.cables);
            let mut operations = Vec::new();
            for ((name, router), watched) in self.routers.iter().zip(self.watched.values_mut()) {
                if stirred.wiring || stirred.routers.contains(name) {
                    let forwarding = lookup::forwarding(name, router, &wiring);
                    watched.report(&forwarding, &mut self.import)?;
                    watched.replace_rules(forwarding.rules(name, &self.devices), &mut operations);
                }
            }
            if !operations.is_empty() {
                change.batch.push_atomic(&operations);
            }
        }
        change.routers.extend(stirred.routers);
        change.notices =
            self.import.take_chunks().iter().flat_map(|chunk| chunk.notices()).cloned().collect();
        Ok(change)
    }
}

impl std::fmt::Debug for Namespaces {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.watched.keys()).finish()
    }
}

/// The routers that a reading found changed.
#[derive(Default)]
struct Stirred {
    routers: BTreeSet<String>,
    /// Whether other routers' gateways may now lead elsewhere.
    wiring: bool,
}

struct Watched {
    place: Place,
    path: PathBuf,
    /// `None` while the namespace does not exist.
    connection: Option<Connection>,
    stale: bool,
    /// The kernel announces some changes before it has finished them, so a second reading follows.
    unconfirmed: bool,
    rules: Vec<Rule>,
    /// The skipped entries and notices that hold now, which are not repeated.
    reported: BTreeSet<String>,
}

struct Connection {
    netlink: Netlink,
    identity: Identity,
}

/// The device and inode of a namespace's file.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Identity(u64, u64);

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
    fn open(name: &str, path: PathBuf) -> Result<Self, Error> {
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
        let connection = Some(connection);
        Ok(Self {
            place,
            path,
            connection,
            stale: true,
            unconfirmed: true,
            rules: Vec::new(),
            reported: BTreeSet::new(),
        })
    }

    fn identity(&self) -> Option<Identity> {
        self.connection.as_ref().map(|connection| connection.identity)
    }

    /// Our sockets would keep a deleted namespace and its links alive, so they are closed.
    fn tick(&mut self, import: &mut Import) {
        self.stale |= std::mem::take(&mut self.unconfirmed);
        let before = self.identity();
        if fs::metadata(&self.path).ok().map(Identity::from) != before {
            self.connection = Connection::open(&self.path).ok();
            if self.identity() != before {
                self.stale = true;
                let news = if self.connection.is_some() {
                    "it exists again"
                } else {
                    "it was deleted, and has no routes now"
                };
                import.notice(self.place.notice(news));
            }
        }
    }

    fn read_if_stale(&mut self) -> io::Result<Option<Router>> {
        let Some(Connection { netlink, .. }) = &self.connection else {
            return Ok(std::mem::take(&mut self.stale).then(Router::default));
        };
        let announced = netlink.take_events()?;
        self.unconfirmed |= announced;
        if !announced && !self.stale {
            return Ok(None);
        }
        let router = kernel::read(netlink)?;
        self.stale = router.is_none();
        Ok(router)
    }

    fn report(&mut self, forwarding: &Forwarding<'_>, import: &mut Import) -> Result<(), Error> {
        for entry in forwarding.unsupported.iter().filter(|entry| !self.reported.contains(*entry)) {
            import.unsupported(&self.place, entry)?;
        }
        let edge = forwarding.edge_notice();
        if let Some(notice) = edge.as_ref().filter(|notice| !self.reported.contains(*notice)) {
            import.notice(self.place.notice(notice));
        }
        self.reported = forwarding.unsupported.iter().cloned().chain(edge).collect();
        Ok(())
    }

    fn replace_rules(&mut self, rules: Vec<Rule>, operations: &mut Vec<Operation>) {
        let (old, new): (HashSet<_>, HashSet<_>) =
            (self.rules.iter().collect(), rules.iter().collect());
        operations.extend(
            self.rules.iter().filter(|rule| !new.contains(rule)).cloned().map(Operation::Remove),
        );
        operations.extend(
            rules.iter().filter(|rule| !old.contains(rule)).cloned().map(Operation::Insert),
        );
        self.rules = rules;
    }
}
