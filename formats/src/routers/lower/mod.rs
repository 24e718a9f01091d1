//! Turns routers into nodes and rules. It is the only place that does.
//!
//! A router's [`pipeline`] is a graph of [`stage`]s. Its [`entrances`] get their nodes first, since other routers
//! send to them. The [`builder`] then names the rest and follows the [`paths`] of each kind of route, which leaves
//! a [`layout`] that can lower any one prefix by itself.
//!
//! A Linux firewall adds stages: its [`hooks`] call chains ([`filters`]), whose rules have [`conditions`], change
//! [`marks`] and translate ([`nat`]). What the header cannot hold is a [`state`], and what is unknown [`forks`].

mod builder;
mod checks;
mod conditions;
mod cubes;
mod entrances;
mod fib;
mod filters;
mod forks;
mod hooks;
mod layout;
mod marks;
mod nat;
mod neighbours;
mod paths;
mod pipeline;
mod policy;
mod stage;
mod state;
mod surroundings;
mod trials;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use deltanet_engine::{Field, Node};
use foldhash::HashMap;
use ipnet::IpNet;
pub(super) use layout::{Layout, Lowered};

use self::builder::Builder;
use self::entrances::Entrances;
use self::pipeline::Pipeline;
use self::stage::Context;
use self::surroundings::{Draft, Surroundings, remembers, returns};
use self::trials::Underlay;
use super::model::{Atom, Family, Kind, Router, System, is_routed};
use super::wiring::{Port, PortId, Wiring};
use crate::devices::cables::Cables;
use crate::devices::{Stages, Topology};
use crate::error::{Error, some};
use crate::limits;

/// How a set of routers is to be lowered.
pub(super) struct Plan {
    /// One for each router.
    pub layouts: Vec<Layout>,
    pub topology: Topology,
    pub remarks: Vec<String>,
}

/// What one router's lowering has to know about the others.
struct World<'a> {
    wiring: &'a Wiring<'a>,
    entrances: &'a [Entrances],
    /// The router of each entrance.
    owners: HashMap<Node, usize>,
    /// The addresses of captured devices, by VRF and family, as disjoint prefixes.
    held: BTreeMap<&'a str, [Arc<BTreeSet<IpNet>>; 2]>,
    none_held: Arc<BTreeSet<IpNet>>,
    underlay: Underlay,
}

impl World<'_> {
    fn held(&self, context: &Context) -> &Arc<BTreeSet<IpNet>> {
        self.held.get(&*context.vrf).map_or(&self.none_held, |both| &both[context.family as usize])
    }
}

impl Plan {
    /// `routers` are sorted by name. Live ones may have lost an interface that a cable ends at, and their
    /// parallel cables share their nodes.
    pub fn new(routers: &[Router], cables: &Cables, is_live: bool) -> Result<Self, Error> {
        let wiring = Wiring::new(routers, cables, !is_live)?;
        let segments = wiring.segments();
        let shared: BTreeSet<PortId> = segments.values().flatten().copied().collect();
        let shared = (!is_live).then_some(&shared);
        let mut around: Vec<Surroundings> =
            (0..routers.len()).map(|owner| Surroundings::of(owner, &wiring, is_live)).collect();
        if routers.iter().any(remembers)
            && wiring.ports.ids().any(|id| wiring.neighbours(id).next().is_some())
        {
            let returns_in = |draft: Draft| {
                let around = Vec::from_iter(
                    around.iter().map(|own| Surroundings { draft: Some(draft), ..own.clone() }),
                );
                let (entrances, layouts) = lay_out(&wiring, &around, shared)?;
                Ok::<_, Error>(returns(&wiring, &entrances, &layouts))
            };
            // The first draft is cheap, and nearly always shows that nothing comes back.
            let returning = returns_in(Draft::Routes)?;
            if returning.iter().any(|own| !own.is_empty()) {
                let both = returning.into_iter().zip(returns_in(Draft::Untranslated)?);
                around
                    .iter_mut()
                    .zip(both)
                    .for_each(|(own, both)| (own.returning, own.repeating) = both);
            }
        }
        let (entrances, layouts) = lay_out(&wiring, &around, shared)?;
        let topology = topology(&wiring, &entrances, &layouts, &segments);
        Ok(Self { layouts, topology, remarks: remarks(&wiring, &segments) })
    }
}

#[cfg(target_os = "linux")]
impl Plan {
    /// What each fork stands for.
    pub fn unknowns(&self) -> impl Iterator<Item = (&Node, &crate::devices::Unknown)> {
        self.layouts.iter().flat_map(|layout| &layout.stages.unknowns)
    }
}

/// The entrances and the layout of each router.
fn lay_out(
    wiring: &Wiring<'_>,
    around: &[Surroundings],
    shared: Option<&BTreeSet<PortId>>,
) -> Result<(Vec<Entrances>, Vec<Layout>), Error> {
    let routers = wiring.ports.routers;
    let mut pipelines: Vec<Pipeline<'_>> =
        routers.iter().zip(around).map(|(router, own)| Pipeline::new(router, own)).collect();
    let entrances: Vec<Entrances> = (pipelines.iter_mut().enumerate())
        .map(|(owner, pipeline)| Entrances::new(owner, pipeline, wiring, shared))
        .collect();
    let owners = entrances
        .iter()
        .enumerate()
        .flat_map(|(owner, own)| own.heads.keys().map(move |node| (node.clone(), owner)))
        .collect();
    let (none_held, underlay) = Default::default();
    let mut world =
        World { wiring, entrances: &entrances, owners, held: held(routers), none_held, underlay };
    let mut build = |world: &World<'_>| -> Vec<Layout> {
        pipelines
            .iter_mut()
            .enumerate()
            .map(|(owner, pipeline)| {
                Builder::build(world, owner, pipeline, &entrances[owner].heads)
            })
            .collect()
    };
    let mut layouts = build(&world);
    if layouts.iter().any(|layout| !layout.tunnel_ends.is_empty()) {
        world.underlay = trials::underlay(&world, &layouts);
        layouts = build(&world);
    }
    if let Some(pipeline) = pipelines.iter().find(|pipeline| pipeline.is_too_large) {
        let (rules, depth) = (limits::FIREWALL_RULES, limits::NESTING);
        return Err(pipeline.router.place.whole().limit(format!(
            "the firewall makes over {rules} rules, or nests over {depth} chains"
        )));
    }
    Ok((entrances, layouts))
}

fn held(routers: &[Router]) -> BTreeMap<&str, [Arc<BTreeSet<IpNet>>; 2]> {
    let mut all: BTreeMap<&str, [Vec<IpNet>; 2]> = BTreeMap::new();
    for router in routers {
        // Linux answers for the address of an interface that is down.
        for interface in router
            .interfaces
            .values()
            .filter(|own| !own.is_ignored && (own.up || router.system == System::Linux))
        {
            for host in interface
                .addresses
                .iter()
                .map(|own| IpNet::from(own.local))
                .filter(|&host| is_routed(host))
            {
                all.entry(interface.vrf()).or_default()[Family::of(host.addr()) as usize]
                    .push(host);
            }
        }
    }
    all.into_iter()
        .map(|(vrf, both)| {
            (vrf, both.map(|hosts| Arc::new(IpNet::aggregate(&hosts).into_iter().collect())))
        })
        .collect()
}

fn topology(
    wiring: &Wiring<'_>,
    entrances: &[Entrances],
    layouts: &[Layout],
    segments: &BTreeMap<String, BTreeSet<PortId>>,
) -> Topology {
    let (ports, mut topology) = (&wiring.ports, Topology::default());
    let mut all: Vec<Stages> = layouts.iter().map(|layout| layout.stages.clone()).collect();
    for (name, &member) in
        segments.iter().flat_map(|(name, members)| members.iter().map(move |member| (name, member)))
    {
        all[ports.get(member).owner]
            .segments
            .insert(ports.get(member).name.to_string(), name.clone());
    }
    for (owner, mut stages) in all.into_iter().enumerate() {
        let (router, entrances) = (&ports.routers[owner], &entrances[owner]);
        stages.vrfs =
            entrances.vrfs.iter().map(|(vrf, node)| (vrf.to_string(), node.clone())).collect();
        describe_addresses(router, &mut stages);
        let arrivals = ports
            .of(owner)
            .filter(|&id| ports.get(id).interface.is_entrance() && ports.get(id).interface.up);
        let entrance =
            |id| Some((ports.get(id).name.to_string(), entrances.of(id, wiring)?.clone()));
        stages.entrances = arrivals
            .filter(|&id| {
                !ports.get(id).interface.addresses.is_empty() || router.has_assumed_routes
            })
            .filter_map(entrance)
            .collect();
        topology.set_stages(&router.name, stages);
        for id in ports.of(owner) {
            entrances
                .ports
                .get(&id)
                .into_iter()
                .for_each(|node| topology.add_ingress(ports.get(id).named(), node.clone()));
            for other in wiring.neighbours(id) {
                let [near, far] = [id, other].map(|id| ports.get(ports.socket(id)).named());
                topology.add_cable(near, far);
            }
        }
        for (near, far, first) in &layouts[owner].approaches {
            topology.add_approach(
                ports.get(*near).named(),
                Some(ports.get(*far).named()),
                first.clone(),
            );
        }
    }
    topology
}

fn describe_addresses(router: &Router, stages: &mut Stages) {
    let is_mark = |atom: &Atom| matches!(atom, Atom::Field(Field::Mark, _));
    stages.checks_sources = router.checks_sources();
    stages.tests_marks = router.firewall.iter().any(|firewall| firewall.tests(is_mark))
        || router.policy.values().flatten().any(|rule| rule.test.atoms().any(is_mark));
    for (name, interface) in router.interfaces.iter().filter(|(_, own)| own.up && !own.is_ignored) {
        for own in interface.addresses.iter().filter(|own| is_routed(own.local.into())) {
            let (family, vrf) = (Family::of(own.local), interface.vrf().to_owned());
            if !router.tables.keys().any(|key| key.0 == family) {
                continue;
            }
            stages.sources.insert((vrf.clone(), own.local));
            if matches!(interface.kind, Kind::Loopback | Kind::Vrf)
                || own.stands_alone() && !own.is_shared
                || !router.forwards(family, name)
            {
                stages.addresses.insert((vrf, own.local));
            }
        }
    }
}

fn remarks(wiring: &Wiring<'_>, segments: &BTreeMap<String, BTreeSet<PortId>>) -> Vec<String> {
    let (ports, mut remarks) = (&wiring.ports, Vec::new());
    for (name, members) in segments {
        let owners: BTreeSet<usize> = members.iter().map(|&id| ports.get(id).owner).collect();
        let is_elsewhere = |id: PortId| {
            !members.contains(&ports.socket(id)) && wiring.neighbours(id).next().is_some()
        };
        if owners.len() == ports.routers.len() && ports.ids().any(is_elsewhere) {
            // A name that another device uses for something else needs its device.
            let others: BTreeSet<&str> = ports
                .ids()
                .filter(|&id| is_elsewhere(id))
                .map(|id| &**ports.get(id).name)
                .collect();
            let glob = |port: Port<'_>| {
                if others.contains(&**port.name) {
                    port.named().to_string()
                } else {
                    port.name.to_string()
                }
            };
            let names: BTreeSet<String> = members
                .iter()
                .flat_map(|&id| ports.carried(id))
                .map(|id| glob(ports.get(id)))
                .collect();
            let names = Vec::from_iter(names).join(",");
            remarks.push(format!("{name} joins every device; if it is for management, leave it out with --ignore-interface {names}"));
        }
    }
    if !wiring.guessed.is_empty() {
        let pairs = wiring
            .guessed
            .iter()
            .map(|&(a, b)| format!("{} and {}", ports.routers[a].name, ports.routers[b].name));
        remarks.push(format!("parallel unnumbered cables between {} are paired in the order of their names; LLDP or cables.txt would say which fail together", some(pairs)));
    }
    remarks
}
