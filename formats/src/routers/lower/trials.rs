//! Questions that the lowering has to put to its own first draft.

use std::collections::BTreeSet;
use std::net::IpAddr;

use deltanet_engine::{Batch, Check, Network, Node, Operation, Rule, TooComplex};
use foldhash::HashMap;
use ipnet::IpNet;

use super::World;
use super::layout::{Layout, Lowered};
use crate::devices::{AnyValue, Disposition, Unknown};
use crate::routers::model::around;

/// What becomes of packets from one router to a tunnel's end point.
#[derive(Default)]
pub(super) struct Reach {
    pub accepted: BTreeSet<usize>,
    pub exits: bool,
    pub fails: bool,
    /// The first unknown on the way.
    pub depends_on: Option<Unknown>,
}

pub(super) type Underlay = HashMap<(usize, IpAddr), Reach>;

pub(super) fn network(rules: Vec<Rule>) -> Network {
    let mut network = Network::new();
    network.apply_batch(&rules.into_iter().map(Operation::Insert).collect::<Batch>(), Check::Skip);
    network
}

/// Follows a packet from each router to each end point of its tunnels, in `drafts` whose tunnels are all down.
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
    let follow = |owner: usize, end: IpAddr| {
        let mut reach = Reach::default();
        let Ok(Ok(trace)) =
            TooComplex::catch(|| network.trace(&[routers[owner].name.as_str().into()], end))
        else {
            return reach;
        };
        for step in &trace.steps {
            let unknown =
                || drafts[*owners.get(&step.node)?].stages.unknowns.get(&step.node).cloned();
            reach.depends_on = reach.depends_on.take().or_else(unknown);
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
    let pairs = drafts
        .iter()
        .enumerate()
        .flat_map(|(owner, draft)| draft.tunnel_ends.iter().map(move |&end| (owner, end)));
    pairs.map(|(owner, end)| ((owner, end), follow(owner, end))).collect()
}
