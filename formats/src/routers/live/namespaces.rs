//! The public face of live routers.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use deltanet_engine::{Batch, Node, Operation};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::mirror::{Met, Mirror, Update};
use super::order::take_settled;
use super::routes::RouteEvent;
use super::watched::Watched;
use crate::devices::cables::Cables;
use crate::devices::{Devices, Unknown};
use crate::error::{Error, Notice, Place, quote};
use crate::routers::lower::Lowered;
use crate::routers::model::{Family, Router};
use crate::routers::remarks;
use crate::stream::doubt::Doubt;
use crate::stream::import::Import;
use crate::stream::options::Options;

/// Where `ip netns` keeps its names.
const NAMED: &str = "/var/run/netns";
/// How often to look for deleted namespaces, and to confirm a reading.
const TICK: Duration = Duration::from_millis(250);
/// How many passes over the sockets a call makes for a settled state, once its time is up.
const LAST_PASSES: usize = 8;

/// Live Linux routers, one for each network namespace. It only reads, and needs `CAP_SYS_ADMIN`.
///
/// Routes become rules just as in a captured folder, except that parallel cables share their nodes.
/// Firewalls are not read. A route that changes costs the same however large its table is. A change of a link,
/// an address or a rule costs one reading of that router's tables.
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
    sources: Sources,
    mirror: Mirror,
    devices: Devices,
    import: Import,
    ready: VecDeque<RoutingChange>,
    /// The skipped entries, doubts and notices that have been given, and are not repeated.
    reported: BTreeSet<(usize, String)>,
    /// What each fork was last said to stand for.
    unknowns: BTreeMap<Node, Unknown>,
    last_tick: Instant,
}

/// What changed between two states that the routers really were in.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RoutingChange {
    /// The routers whose tables or interfaces changed, sorted.
    pub routers: Vec<String>,
    /// One atomic change. It is empty if there are only notices or skipped entries.
    pub batch: Batch,
    /// What the user should know: skipped entries, gateways outside the network, deleted namespaces.
    pub notices: Vec<Notice>,
    /// The [forks](Node::fork) that are new or stand for something else now, each with its entry.
    pub unknowns: Vec<(Node, Unknown)>,
}

/// The namespaces, sorted by name, and what they have said that is not reported yet.
struct Sources {
    watched: Vec<Watched>,
    pending: Vec<(usize, RouteEvent)>,
    /// Readings of whole tables. While there is one, nothing is reported until every socket is quiet.
    readings: BTreeMap<usize, Router>,
}

impl Sources {
    /// Drains each socket once, and reads the routers that need it. Returns whether all were quiet.
    fn pass(&mut self, last: &[Router], options: &Options) -> Result<bool, Error> {
        let mut is_quiet = true;
        for (owner, watched) in self.watched.iter_mut().enumerate() {
            let mut reading = self.readings.get_mut(&owner);
            is_quiet &= !watched.drain(|event| match &mut reading {
                Some(router) => event.apply(router),
                None => self.pending.push((owner, event)),
            })?;
            if watched.is_stale {
                is_quiet = false;
                self.pending.retain(|(own, _)| *own != owner);
                if let Some(mut router) = watched.read(&last[owner])? {
                    router.leave_out(options);
                    self.readings.insert(owner, router);
                }
            }
        }
        Ok(is_quiet)
    }

    fn is_torn(&self) -> bool {
        !self.readings.is_empty() || self.watched.iter().any(|watched| watched.is_stale)
    }

    fn wait(&self, timeout: Duration) -> Result<(), Error> {
        let sockets = self.watched.iter().filter_map(Watched::events);
        let mut sockets: Vec<PollFd<'_>> =
            sockets.map(|socket| PollFd::from_borrowed_fd(socket, PollFlags::IN)).collect();
        match poll(&mut sockets, Some(&Timespec::try_from(timeout).unwrap_or_default())) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(Place::named("network namespaces").io(&error.into())),
        }
    }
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
        let mut watched = BTreeMap::<&str, Watched>::new();
        for namespace in namespaces.iter().map(AsRef::as_ref) {
            let (name, path) = match namespace.split_once('=') {
                Some((name, path)) => (name, PathBuf::from(path)),
                None => (namespace, Path::new(NAMED).join(namespace)),
            };
            let new = Watched::open(name, path)?;
            if let Some((twin, _)) =
                watched.iter().find(|(other, w)| **other == name || w.identity() == new.identity())
            {
                return Err(new.place.invalid(format!("it is already watched as {}", quote(twin))));
            }
            watched.insert(name, new);
        }
        let mut list = Cables::default();
        cables.map(|path| list.read(path)).transpose()?;
        let unread: Vec<Router> =
            watched.iter().map(|(name, own)| Router::new(name, own.place.clone())).collect();
        let mut sources = Sources {
            watched: watched.into_values().collect(),
            pending: Vec::new(),
            readings: BTreeMap::new(),
        };
        while !sources.pass(&unread, options)? {}
        let mut mirror =
            Mirror::new(std::mem::take(&mut sources.readings).into_values().collect(), list)?;
        let mut devices = std::mem::take(&mut mirror.plan.topology)
            .finish(&Place::named("network namespaces"))?;
        (devices.is_live, devices.scope) = (true, remarks::scope(&mirror.routers, true));
        let (mut operations, mut met) = (Vec::new(), Vec::new());
        for (owner, (router, layout)) in mirror.routers.iter().zip(&mirror.plan.layouts).enumerate()
        {
            let mut lowered = Lowered::new(false);
            layout.all(router, &mut lowered);
            operations.extend(lowered.rules.drain(..).map(Operation::Insert));
            met.push((owner, lowered));
        }
        let (import, names) =
            (Import::new(options), unread.into_iter().map(|router| router.name).collect());
        let mut this = Self {
            sources,
            mirror,
            devices,
            import,
            ready: VecDeque::new(),
            reported: BTreeSet::new(),
            unknowns: BTreeMap::new(),
            last_tick: Instant::now(),
        };
        this.mirror.plan.remarks.iter().for_each(|remark| {
            this.import.notice(Place::named("network namespaces").notice(remark))
        });
        let first = this.change(names, &operations, met)?;
        this.ready.push_back(first);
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

    /// What the routers have left open so far. A new one comes with a change, which may be empty.
    pub fn doubts(&self) -> &[Doubt] {
        self.import.doubts()
    }

    /// Waits up to `timeout` for the rules to change. The first call gives the whole state at once.
    ///
    /// An entry that is not understood becomes a [fork](Node::fork). After an error the changes no longer add up to
    /// the routers' state.
    pub fn next_change(&mut self, timeout: Duration) -> Result<Option<RoutingChange>, Error> {
        let (start, mut late_passes) = (Instant::now(), 0);
        while self.ready.is_empty() {
            if self.last_tick.elapsed() >= TICK {
                self.last_tick = Instant::now();
                self.sources
                    .watched
                    .iter_mut()
                    .filter_map(Watched::tick)
                    .for_each(|notice| self.import.notice(notice));
            }
            self.advance()?;
            let is_busy = !self.sources.pending.is_empty() || self.sources.is_torn();
            match timeout.checked_sub(start.elapsed()) {
                Some(left) if !is_busy && self.ready.is_empty() => {
                    self.sources.wait(left.min(TICK))?
                }
                None if !is_busy || late_passes == LAST_PASSES => break,
                None => late_passes += 1,
                Some(_) => {}
            }
        }
        Ok(self.ready.pop_front())
    }

    /// Makes one pass, and queues the changes that it settles.
    fn advance(&mut self) -> Result<(), Error> {
        let (fresh, sources) = (self.sources.pending.len(), &mut self.sources);
        let is_quiet = sources.pass(&self.mirror.routers, self.import.options())?;
        let (steps, mut readings) = match (sources.is_torn(), is_quiet) {
            (true, false) => return Ok(()),
            (true, true) => {
                (vec![std::mem::take(&mut sources.pending)], std::mem::take(&mut sources.readings))
            }
            (false, _) => (
                take_settled(&mut sources.pending, fresh, |event| event.entry.prefix),
                BTreeMap::new(),
            ),
        };
        readings.retain(|&owner, router| *router != self.mirror.routers[owner]);
        for (&owner, router) in &readings {
            self.note_forwarding(owner, router);
        }
        let mut updates: BTreeMap<usize, Update> = readings
            .into_iter()
            .map(|(owner, router)| (owner, Update::Whole(Box::new(router))))
            .collect();
        for step in steps {
            for (owner, event) in step {
                if let Update::Routes(events) =
                    updates.entry(owner).or_insert(Update::Routes(Vec::new()))
                {
                    events.push(event);
                }
            }
            let (names, before) = (
                updates.keys().map(|&owner| self.mirror.routers[owner].name.clone()).collect(),
                (self.skipped(), self.doubts().len()),
            );
            let (operations, met) = self.mirror.apply(std::mem::take(&mut updates))?;
            let change = self.change(names, &operations, met)?;
            let is_news = !change.batch.is_empty()
                || !change.notices.is_empty()
                || !change.unknowns.is_empty()
                || before != (self.skipped(), self.doubts().len());
            self.ready.extend(is_news.then_some(change));
        }
        Ok(())
    }

    fn note_forwarding(&mut self, owner: usize, router: &Router) {
        let last = &self.mirror.routers[owner];
        for (family, name) in [(Family::V4, "IPv4"), (Family::V6, "IPv6")] {
            let [was, is] = [last, router].map(|own| own.forwards(family, &"all".into()));
            if was != is && !router.tables.is_empty() && !last.tables.is_empty() {
                self.import.notice(router.place.notice(format!(
                    "{name} forwarding was switched {}",
                    if is { "on" } else { "off" }
                )));
            }
        }
    }

    fn change(
        &mut self,
        routers: Vec<String>,
        operations: &[Operation],
        met: Met,
    ) -> Result<RoutingChange, Error> {
        for (owner, lowered) in met {
            let (router, mut is_new) = (&self.mirror.routers[owner], |text: &str| {
                self.reported.insert((owner, text.to_owned()))
            });
            for (_, what) in lowered.unsupported.iter().filter(|(_, what)| is_new(what)) {
                self.import.unsupported(&router.place, what)?;
            }
            for (doubt, prefixes) in lowered.doubts.into_iter().filter(|(doubt, _)| is_new(doubt)) {
                self.import.doubt(
                    router.place.notice(&*doubt),
                    &router.name,
                    prefixes.into_iter().collect(),
                );
            }
            let strangers = self.mirror.plan.layouts[owner]
                .strangers
                .iter()
                .filter(|gateway| is_new(&gateway.to_string()));
            remarks::on_edge(strangers)
                .into_iter()
                .for_each(|remark| self.import.notice(router.place.notice(remark)));
        }
        let mut batch = Batch::new();
        if !operations.is_empty() {
            batch.push_atomic(operations);
        }
        let notices =
            self.import.take_chunks().iter().flat_map(|chunk| chunk.notices()).cloned().collect();
        let news =
            self.mirror.plan.unknowns().filter(|&(fork, own)| self.unknowns.get(fork) != Some(own));
        let unknowns = Vec::from_iter(news.map(|(fork, own)| (fork.clone(), own.clone())));
        self.unknowns.extend(unknowns.iter().cloned());
        Ok(RoutingChange { routers, batch, notices, unknowns })
    }
}

impl std::fmt::Debug for Namespaces {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.mirror.routers.iter().map(|router| &router.name)).finish()
    }
}
