//! Questions that the lowering has to put to its own first draft.

use std::collections::BTreeSet;
use std::net::IpAddr;

use deltanet_engine::{Batch, Check, Network, Node, Operation, Rule, TooComplex};
use foldhash::HashMap;
use ipnet::IpNet;

use super::World;
use super::layout::{Layout, Lowered};
use crate::devices::{AnyValue, Disposition, Unknown};
use crate::routers::model::{DEFAULT_VRF, Name, around};

/// What becomes of packets from one router to a tunnel's end point.
#[derive(Default)]
pub(super) struct Reach {
    pub accepted: BTreeSet<usize>,
    pub exits: bool,
    pub fails: bool,
    /// The routers on the way that have no label to send it on with.
    pub unlabelled: BTreeSet<usize>,
    /// The first unknown on the way.
    pub depends_on: Option<Unknown>,
}

/// By router, VRF and end point.
pub(super) type Underlay = HashMap<(usize, Name, IpAddr), Reach>;

pub(super) fn network(rules: Vec<Rule>) -> Network {
    let mut network = Network::new();
    network.apply_batch(&rules.into_iter().map(Operation::Insert).collect::<Batch>(), Check::Skip);
    network
}

/// Follows a packet from each router to each end point of its tunnels, in `drafts` whose overlays are all down
/// and whose tunnel interfaces all work.
pub(super) fn underlay(world: &World<'_>, drafts: &[Layout]) -> Underlay {
    let (routers, mut lowered) = (world.wiring.ports.routers, Lowered::new(true));
    let prefixes: BTreeSet<IpNet> = drafts
        .iter()
        .flat_map(|draft| &draft.tunnel_ends)
        .flat_map(|&end| around(end.into()))
        .collect();
    let mut owners: HashMap<&Node, usize> =
        world.owners.iter().map(|(node, &owner)| (node, owner)).collect();
    for (owner, (router, draft)) in routers.iter().zip(drafts).enumerate() {
        draft.fixed(router, &mut lowered);
        let unwritten = |any: &AnyValue| Rule::new(&any.node, any.everything, any.next.clone());
        lowered.rules.extend(draft.any_values.iter().map(unwritten));
        prefixes.iter().for_each(|&prefix| draft.routes_to(router, prefix, &mut lowered));
        owners.extend(draft.stages.inner.iter().map(|node| (node, owner)));
    }
    let (entries, network) = (lowered.entries.unwrap_or_default(), network(lowered.rules));
    let follow = |owner: usize, vrf: &Name, end: IpAddr| {
        let mut reach = Reach::default();
        let start = Vec::from_iter(world.entrances[owner].vrfs.get(vrf).cloned());
        let Ok(Ok(trace)) = TooComplex::catch(|| network.trace(&start, end)) else {
            return reach;
        };
        for step in &trace.steps {
            let unknown =
                || drafts[*owners.get(&step.node)?].stages.unknowns.get(&step.node).cloned();
            reach.depends_on = reach.depends_on.take().or_else(unknown);
            let is_bare = |at: &&usize| routers[**at].unlabelled.ends.contains(&end);
            reach.unlabelled.extend(owners.get(&step.node).filter(is_bare));
            // A filter that stops only some packets is taken to let the tunnel's own through.
            reach.fails |= !step.packets.is_partial() && (step.rule.is_none() || step.fate.loops);
            for disposition in step
                .rule
                .iter()
                .filter_map(|rule| entries.get(rule))
                .flat_map(|entry| &entry.dispositions)
            {
                match disposition {
                    Disposition::Accepted => reach.accepted.extend(owners.get(&step.node)),
                    Disposition::ExitsNetwork | Disposition::DeliveredToSubnet => {
                        reach.exits = true
                    }
                    _ => reach.fails |= !step.packets.is_partial(),
                }
            }
        }
        reach
    };
    let overlays = drafts.iter().enumerate().flat_map(|(owner, draft)| {
        draft.tunnel_ends.iter().map(move |&end| (owner, Name::from(DEFAULT_VRF), end))
    });
    let ports = world.wiring.ports.ids().map(|id| world.wiring.ports.get(id));
    let interfaces =
        ports.filter_map(|port| port.transport().map(|(vrf, end)| (port.owner, vrf, end)));
    let all: BTreeSet<_> = overlays.chain(interfaces).collect();
    all.into_iter()
        .map(|(owner, vrf, end)| ((owner, vrf.clone(), end), follow(owner, &vrf, end)))
        .collect()
}
