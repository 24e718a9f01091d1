//! The nodes at which packets start or arrive.

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::Node;

use super::pipeline::Pipeline;
use super::stage::Target;
use crate::routers::model::{DEFAULT_VRF, Family, Name};
use crate::routers::wiring::{PortId, Wiring};

/// What first happens to a packet, in each family.
pub(super) type Head = [Target; 2];

#[derive(Default)]
pub(super) struct Entrances {
    pub heads: BTreeMap<Node, Head>,
    pub vrfs: BTreeMap<Name, Node>,
    /// Any other port has the node of its VRF.
    pub ports: BTreeMap<PortId, Node>,
}

impl Entrances {
    /// `shared` holds the sockets on segments. Without it, parallel cables share their nodes.
    pub fn new(
        owner: usize,
        pipeline: &mut Pipeline<'_>,
        wiring: &Wiring<'_>,
        shared: Option<&BTreeSet<PortId>>,
    ) -> Self {
        let (router, mut this) = (pipeline.router, Self::default());
        for vrf in router.vrf_names() {
            let node: Node = if &*vrf == DEFAULT_VRF {
                router.name.as_str().into()
            } else {
                format!("{}:vrf={vrf}", router.name).into()
            };
            this.heads
                .insert(node.clone(), Family::BOTH.map(|family| pipeline.start(family, &vrf)));
            this.vrfs.insert(vrf, node);
        }
        let mut classes: BTreeMap<(&str, Head), Vec<PortId>> = BTreeMap::new();
        for id in wiring.ports.of(owner) {
            let (port, is_linked) = (wiring.ports.get(id), wiring.neighbours(id).next().is_some());
            if port.interface.is_entrance()
                && port.interface.up
                && (is_linked || router.has_assumed_routes || !port.interface.addresses.is_empty())
            {
                let head = Family::BOTH.map(|family| pipeline.arrive(family, port.name));
                classes.entry((port.interface.vrf(), head)).or_default().push(id);
            }
        }
        for ((vrf, head), members) in classes {
            let parallel =
                shared.map(|shared| parallel(&members, wiring, shared)).unwrap_or_default();
            let (apart, mut together): (Vec<PortId>, Vec<PortId>) =
                members.into_iter().partition(|id| parallel.contains(id));
            if this.vrfs.get(vrf).is_some_and(|node| this.heads[node] == head) {
                together.clear();
            }
            for group in apart.chunks(1).chain([&together[..]]).filter(|group| !group.is_empty()) {
                let first = wiring.ports.get(group[0]).named();
                let node: Node = if group.len() == 1 {
                    first.to_string()
                } else {
                    format!("{first}+{}", group.len() - 1)
                }
                .into();
                this.ports.extend(group.iter().map(|&id| (id, node.clone())));
                this.heads.insert(node, head.clone());
            }
        }
        this
    }

    /// The node of the packets that come in by `id`.
    pub fn of(&self, id: PortId, wiring: &Wiring<'_>) -> Option<&Node> {
        self.ports.get(&id).or_else(|| self.vrfs.get(wiring.ports.get(id).interface.vrf()))
    }
}

/// Those of `members` that need a node of their own, so that one of several ways from a neighbour can fail alone.
fn parallel(
    members: &[PortId],
    wiring: &Wiring<'_>,
    shared: &BTreeSet<PortId>,
) -> BTreeSet<PortId> {
    let mut ways: BTreeMap<usize, BTreeMap<PortId, Vec<PortId>>> = BTreeMap::new();
    for &id in members {
        for other in wiring.neighbours(id) {
            ways.entry(wiring.ports.get(other).owner)
                .or_default()
                .entry(wiring.ports.socket(id))
                .or_default()
                .push(id);
        }
    }
    let mut apart = BTreeSet::new();
    for sockets in ways.values().filter(|sockets| sockets.len() > 1) {
        let cables = sockets.keys().filter(|socket| !shared.contains(socket)).count();
        apart.extend(
            sockets
                .iter()
                .filter(|(socket, _)| cables > 1 || shared.contains(socket))
                .flat_map(|(_, ids)| ids),
        );
    }
    apart
}
