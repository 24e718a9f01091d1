//! What one router's pipeline has to know about the others: the packets that come back to it, and those that it
//! sends back.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use deltanet_engine::{Node, Rule, TooComplex};
use ipnet::IpNet;

use super::entrances::Entrances;
use super::layout::{Layout, Lowered};
use super::trials::network;
use crate::routers::model::{
    End, Family, Name, NewAddress, Router, Setting, Step, System, Translation,
};
use crate::routers::wiring::Wiring;

/// A simpler network than the real one, which shows where packets can return to a router.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Draft {
    /// It has no firewalls, and a packet may have any mark.
    Routes,
    /// A translation ends a packet, since it makes another connection of it for the routers that follow.
    Untranslated,
}

/// Destinations, by the interface that their packets come back in by.
pub(super) type Returns = BTreeMap<Name, Vec<IpNet>>;

#[derive(Clone, Default)]
pub(super) struct Surroundings {
    pub draft: Option<Draft>,
    pub routers: usize,
    /// Live routers do not model `rp_filter`, since each route would change its rules.
    pub filters_reverse_paths: bool,
    /// Each captured host that the router translates destinations to, with the sources that are martian there.
    pub hairpins: BTreeMap<IpAddr, Vec<IpAddr>>,
    /// The interfaces on whose links every captured neighbour has a permanent entry for the router.
    pub never_asked: BTreeSet<(Family, Name)>,
    /// The packets that may have been at the router before.
    pub returning: Returns,
    /// Those of them that it may then already have a connection for.
    pub repeating: Returns,
}

impl Surroundings {
    pub fn of(owner: usize, wiring: &Wiring<'_>, is_live: bool) -> Self {
        let routers = wiring.ports.routers;
        let mut this =
            Self { routers: routers.len(), filters_reverse_paths: !is_live, ..Self::default() };
        for id in wiring.ports.of(owner) {
            let port = wiring.ports.get(id);
            for family in Family::BOTH {
                let knows = |other| {
                    let other = wiring.ports.get(other);
                    let mut own = port
                        .interface
                        .addresses
                        .iter()
                        .filter(|own| Family::of(own.local) == family);
                    own.any(|own| {
                        other.router.permanent_neighbours.contains(&(other.name.clone(), own.local))
                    })
                };
                if wiring.neighbours(id).next().is_some() && wiring.neighbours(id).all(knows) {
                    this.never_asked.insert((family, port.name.clone()));
                }
            }
        }
        let targets: BTreeSet<(IpAddr, IpAddr)> = (routers[owner].firewall.iter())
            .flat_map(|firewall| firewall.steps())
            .filter_map(|step| match *step {
                Step::Translate(Translation { address: NewAddress::Subnet(net), .. }) => {
                    Some((net.network(), net.broadcast()))
                }
                Step::Translate(Translation {
                    end: End::Destination,
                    address: NewAddress::Range(low, high),
                    ..
                }) => Some((low, high)),
                _ => None,
            })
            .collect();
        let near = wiring
            .ports
            .of(owner)
            .filter(|_| !targets.is_empty())
            .flat_map(|id| wiring.neighbours(id));
        for host in
            near.map(|id| wiring.ports.get(id)).filter(|host| host.router.system == System::Linux)
        {
            if host.router.settings.is_on(Setting::AcceptLocal, host.name) != Some(true) {
                let own: Vec<IpAddr> =
                    host.router.addresses(host.interface.vrf()).filter(is_unicast_ipv4).collect();
                let is_target = |address: &&IpAddr| {
                    targets.iter().any(|(low, high)| (low..=high).contains(address))
                };
                this.hairpins
                    .extend(own.iter().filter(is_target).map(|&address| (address, own.clone())));
            }
        }
        this
    }
}

pub(super) fn is_unicast_ipv4(address: &IpAddr) -> bool {
    address.is_ipv4() && !address.is_loopback()
}

/// Whether a packet's second pass through `router` may differ from a first.
pub(super) fn remembers(router: &Router) -> bool {
    let mut steps = router.firewall.iter().flat_map(|firewall| firewall.steps());
    steps.any(|step| matches!(step, Step::Translate(_)) || step.marks_connection())
}

/// For each router that remembers, the packets that get from it back to it in a draft.
pub(super) fn returns(
    wiring: &Wiring<'_>,
    entrances: &[Entrances],
    drafts: &[Layout],
) -> Vec<Returns> {
    let (routers, mut lowered) = (wiring.ports.routers, Lowered::new(false));
    for (router, draft) in routers.iter().zip(drafts) {
        draft.all(router, &mut lowered);
        let any_values = draft.any_values.iter();
        lowered
            .rules
            .extend(any_values.map(|any| Rule::new(&any.node, any.everything, any.next.clone())));
    }
    let network = network(lowered.rules);
    let of_router = |(owner, own): (usize, &Entrances)| {
        let exists = |node: &&Node| network.node(node.as_str()).is_ok();
        let sources: Vec<Node> = own.heads.keys().filter(exists).cloned().collect();
        let linked = wiring.ports.of(owner).filter(|&id| wiring.neighbours(id).next().is_some());
        let of_port = |id| {
            let node = own.of(id, wiring).filter(exists)?;
            let found =
                TooComplex::catch(|| network.query().reach(&sources, std::slice::from_ref(node)));
            let prefixes: Vec<IpNet> = match found {
                Ok(Ok(packets)) => packets.prefixes().collect(),
                _ => Family::BOTH.map(Family::everything).into(),
            };
            (!prefixes.is_empty()).then(|| (wiring.ports.get(id).name.clone(), prefixes))
        };
        if remembers(&routers[owner]) {
            linked.filter_map(of_port).collect()
        } else {
            Returns::new()
        }
    };
    entrances.iter().enumerate().map(of_router).collect()
}
