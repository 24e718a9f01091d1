//! Works out who is on the link of each interface.
//!
//! A listed cable is taken as it is. Otherwise LLDP or a shared subnet makes a link, unless the [`evidence`]
//! says that the subnet is merely reused. Last, [`unnumbered`] interfaces are joined by the gateways that they
//! name. Where several routers fit and nothing tells them apart, all are linked, with a doubt
//! that becomes a fork. So does a gateway that a router could hold without showing it ([`gateways`]).

mod answers;
mod evidence;
mod gateways;
mod ports;
mod segments;
mod unnumbered;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

pub(super) use answers::{Answer, ProxyArp};
use ipnet::IpNet;
pub(super) use ports::{Port, PortId, Ports};

use self::evidence::{Apart, Evidence, is_shared};
use super::model::{Address, Kind, Router};
use super::vendors::full_name;
use crate::devices::{self, cables::Cables};
use crate::error::{Error, Place, quote};

pub(super) type Doubt = Option<Arc<str>>;

pub(super) struct Wiring<'a> {
    pub ports: Ports<'a>,
    evidence: Evidence,
    /// For each port, the others on its link.
    links: Vec<BTreeMap<PortId, Doubt>>,
    /// For each port, the addresses that routes expect a router to answer for.
    asked: Vec<BTreeSet<IpAddr>>,
    /// The ports whose neighbours the cable list gives in full, and whether strangers are among those.
    listed: BTreeMap<PortId, bool>,
    /// For a tunnel with several peers, the destinations that go to each, or to a stranger.
    pub shares: BTreeMap<PortId, Vec<(IpNet, Option<PortId>)>>,
    /// The pairs of routers whose parallel cables were paired by the order of their names.
    pub guessed: BTreeSet<(usize, usize)>,
}

impl<'a> Wiring<'a> {
    /// `routers` are sorted by name. With `is_strict`, a listed cable must end at interfaces that exist.
    pub fn new(routers: &'a [Router], cables: &Cables, is_strict: bool) -> Result<Self, Error> {
        let ports = Ports::new(routers);
        let (evidence, links) = (Evidence::new(&ports), vec![BTreeMap::new(); ports.ids().len()]);
        let (listed, shares, guessed) = Default::default();
        let asked = unnumbered::asked(&ports);
        let mut wiring = Self { ports, evidence, links, asked, listed, shares, guessed };
        wiring.add_listed(cables, is_strict)?;
        for (near, far) in wiring.evidence.cables.clone() {
            for (a, b) in wiring.across(near, far) {
                wiring.link_unlisted(a, b, wiring.doubt_about_tags(a, b));
            }
        }
        wiring.add_subnets();
        wiring.add_unnumbered();
        Ok(wiring)
    }

    /// The other ports on the link of `id`.
    pub fn neighbours(&self, id: PortId) -> impl Iterator<Item = PortId> + '_ {
        self.links[id].keys().copied()
    }

    pub fn is_listed(&self, id: PortId) -> bool {
        self.listed.contains_key(&id)
    }

    /// Whether the cable list leaves room for machines that were not captured on the link of `id`.
    pub fn may_have_strangers(&self, id: PortId) -> bool {
        self.listed.get(&id) != Some(&false)
    }

    /// The end of a message about a link that the outputs leave open.
    pub fn ask_for_cable(&self, near: PortId, far: Option<PortId>) -> String {
        let end =
            |id: PortId| format!("{} {}", self.ports.get(id).router.name, self.ports.get(id).name);
        let (near, far) = (end(near), far.map_or("DEVICE PORT".into(), end));
        format!(
            "settle it in cables.txt, with a line such as `{near} {far}`, or `{near} -` for no captured device"
        )
    }

    fn link(&mut self, a: PortId, b: PortId, doubt: Doubt) {
        for (near, far) in [(a, b), (b, a)] {
            self.links[near].entry(far).or_insert_with(|| doubt.clone());
        }
    }

    fn link_unlisted(&mut self, a: PortId, b: PortId, doubt: Doubt) {
        if !self.is_listed(a) && !self.is_listed(b) {
            self.link(a, b, doubt);
        }
    }

    /// The pairs of routed ports that a cable between two sockets joins.
    fn across(&self, near: PortId, far: PortId) -> Vec<(PortId, PortId)> {
        let fit = |a: Port<'_>, b: Port<'_>| {
            let is_tagged =
                a.interface.kind == Kind::Switched || b.interface.kind == Kind::Switched;
            a.shares_subnet(b)
                || !a.has_subnet() && !b.has_subnet() && a.tag() == b.tag() && !is_tagged
        };
        let far = self.ports.carried(far);
        let pairs =
            self.ports.carried(near).into_iter().flat_map(|a| far.iter().map(move |&b| (a, b)));
        pairs.filter(|&(a, b)| fit(self.ports.get(a), self.ports.get(b))).collect()
    }

    fn add_listed(&mut self, cables: &Cables, is_strict: bool) -> Result<(), Error> {
        let find = |wiring: &Self, port: &devices::Port, place: &Place| {
            let owner = wiring.ports.router(&port.device);
            let found = owner.and_then(|owner| {
                wiring.ports.find(owner, full_name(&wiring.ports.routers[owner], &port.name)?)
            });
            match found {
                None if is_strict => Err(place
                    .invalid(format!("no router has the interface {}", quote(&port.to_string())))),
                found => Ok(found),
            }
        };
        for (port, end) in cables.ends() {
            let Some(near) = find(self, port, &end.place)? else { continue };
            let mut peers: Vec<PortId> = Vec::new();
            for peer in &end.peers {
                peers.extend(find(self, peer, &end.place)?);
            }
            for (prefix, peer) in &end.shares {
                let peer =
                    peer.as_ref().map(|peer| find(self, peer, &end.place)).transpose()?.flatten();
                self.shares.entry(near).or_default().push((*prefix, peer));
            }
            self.add_listed_end(near, &peers, end.has_strangers);
        }
        Ok(())
    }

    fn add_listed_end(&mut self, near: PortId, peers: &[PortId], has_strangers: bool) {
        // A port that only switches has any number of others behind it, which the subnets have to find.
        let switches = |wiring: &Self, id: PortId| {
            let carried = wiring.ports.carried(id);
            let is_bridged = |&above: &PortId| {
                above != id
                    && matches!(
                        wiring.ports.get(above).interface.kind,
                        Kind::Bridge | Kind::Switched
                    )
            };
            carried.is_empty() || !carried.contains(&id) && carried.iter().any(is_bridged)
        };
        let is_whole = !switches(self, near) && !peers.iter().any(|&far| switches(self, far));
        for &far in peers {
            self.evidence.add_cable(&self.ports, near, far);
            self.evidence.cables.insert((near, far));
            let mut pairs = self.across(near, far);
            let are_routed =
                [near, far].iter().all(|&id| self.ports.get(id).interface.is_entrance());
            pairs.extend((pairs.is_empty() && are_routed).then_some((near, far)));
            for (a, b) in pairs {
                self.link(a, b, self.doubt_about_tags(a, b).filter(|_| (a, b) != (near, far)));
            }
        }
        let is_bridge =
            |id: PortId| matches!(self.ports.get(id).interface.kind, Kind::Bridge | Kind::Switched);
        let has_strangers =
            has_strangers || is_bridge(near) || peers.iter().any(|&far| is_bridge(far));
        if is_bridge(near) {
            for (index, &a) in peers.iter().enumerate() {
                let pairs: Vec<_> =
                    peers[..index].iter().flat_map(|&b| self.across(a, b)).collect();
                pairs.into_iter().for_each(|(a, b)| self.link(a, b, None));
            }
        }
        if is_whole {
            self.listed.extend(self.ports.carried(near).into_iter().map(|id| (id, has_strangers)));
        }
    }

    fn add_subnets(&mut self) {
        let is_open =
            |id: &PortId| self.ports.get(*id).interface.is_entrance() && !self.is_listed(*id);
        let views: BTreeMap<PortId, View> =
            self.ports.ids().filter(is_open).map(|id| (id, self.view(id))).collect();
        for (&near, view) in &views {
            for (&far, doubt) in &view.taken {
                let Some(back) = views.get(&far) else { continue };
                match back.taken.get(&near) {
                    None if back.rejected.contains(&near) => {}
                    theirs => self.link(near, far, doubt.clone().or(theirs.cloned().flatten())),
                }
            }
        }
    }

    /// The ports that seem to be on the link of `id`, by its subnets.
    fn view(&self, id: PortId) -> View {
        let mut view = View::default();
        for ours in self.ports.get(id).interface.subnets() {
            for (&address, holders) in
                self.ports.holders.range(ours.subnet.network()..=ours.subnet.broadcast())
            {
                // A bridge such as docker0 has the same address on every machine, and joins none.
                if self.ports.is_own(id, address) {
                    continue;
                }
                let fits = |&other: &PortId| {
                    self.agrees(id, ours, other, address)
                        && self.evidence.apart(&self.ports, id, other) != Apart::Yes
                };
                let holders: Vec<PortId> = holders.iter().copied().filter(fits).collect();
                let (taken, doubt) = self.choose(id, address, holders.clone());
                view.rejected.extend(holders);
                for other in taken {
                    let doubt = doubt.clone().or_else(|| self.doubt_about_pair(id, other));
                    // Any address that leaves no doubt settles it.
                    view.taken
                        .entry(other)
                        .and_modify(|known| *known = known.take().and(doubt.clone()))
                        .or_insert(doubt);
                }
            }
        }
        view
    }

    /// Whether `other`, which holds `address`, would put `ours` on its link too.
    fn agrees(&self, id: PortId, ours: &Address, other: PortId, address: IpAddr) -> bool {
        let theirs = self.ports.get(other);
        // An address that is also on another interface is borrowed, and says nothing about the link.
        let is_borrowed = || {
            self.ports
                .holding(address)
                .iter()
                .any(|&any| any != other && self.ports.get(any).owner == theirs.owner)
        };
        let fits = |own: &Address| {
            own.local == address
                && (own.subnet.contains(&ours.local) || own.stands_alone() && !is_borrowed())
        };
        theirs.owner != self.ports.get(id).owner
            && theirs.interface.is_entrance()
            && !self.is_listed(other)
            && theirs.interface.addresses.iter().any(fits)
    }

    /// Which of the `holders` of `address` answer when `id` asks for it.
    fn choose(&self, id: PortId, address: IpAddr, holders: Vec<PortId>) -> (Vec<PortId>, Doubt) {
        if holders.len() < 2 || is_shared(&self.ports, address, &holders) {
            return (holders, None);
        }
        let nearest = self.evidence.narrow(&self.ports, id, address, holders);
        // A bond may have a cable to each of them.
        let are_cabled =
            || nearest.iter().all(|&other| self.evidence.is_cabled(&self.ports, id, other));
        let doubt =
            (nearest.len() > 1 && !is_shared(&self.ports, address, &nearest) && !are_cabled())
                .then(|| {
                    let mut names: Vec<String> = nearest
                        .iter()
                        .take(3)
                        .map(|&other| self.ports.get(other).named().to_string())
                        .collect();
                    names.extend((nearest.len() > 3).then(|| "others".to_owned()));
                    let (own, advice) =
                        (self.ports.get(id).named(), self.ask_for_cable(id, Some(nearest[0])));
                    format!("from {own}, {address} may be {}; {advice}", names.join(" or ")).into()
                });
        (nearest, doubt)
    }

    /// Different tags meet only if both are native, or if something on the way translates them.
    fn doubt_about_tags(&self, a: PortId, b: PortId) -> Doubt {
        let [near, far] = [a, b].map(|id| self.ports.get(id));
        let (ours, theirs) = near.interface.vlan.zip(far.interface.vlan)?;
        (ours != theirs).then(|| {
            let (near, far, advice) = (near.named(), far.named(), self.ask_for_cable(a, Some(b)));
            format!("{near} has the VLAN tag {ours}, and {far} has {theirs}; {advice}").into()
        })
    }

    fn doubt_about_pair(&self, a: PortId, b: PortId) -> Doubt {
        if let Some(doubt) = self.doubt_about_tags(a, b) {
            return Some(doubt);
        }
        (self.evidence.apart(&self.ports, a, b) == Apart::Perhaps).then(|| {
            let ([near, far], advice) = ([a, b].map(|id| self.ports.get(id).named()), self.ask_for_cable(a, Some(b)));
            format!("{near} and {far} share a subnet, but one seems to be a veth pair with a third; {advice}").into()
        })
    }
}

#[derive(Default)]
struct View {
    taken: BTreeMap<PortId, Doubt>,
    /// Those that were considered. Any that are not taken lost to better evidence.
    rejected: BTreeSet<PortId>,
}
