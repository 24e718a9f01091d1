//! The nodes that stand for what a router's outputs do not settle.

use deltanet_engine::{Action, Field, Node, Rule};
use foldhash::HashMap;
use indexmap::IndexSet;

use super::builder::Builder;
use super::paths::Way;
use super::stage::{Label, Leads, Stages, Target};
use crate::devices::{AnyValue, Choice, Disposition, Unknown};
use crate::error::Place;
use crate::routers::model::{Family, Name, Via};

/// A step after which the packet may be in any of several states.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Fork {
    /// `None` if the router itself picks, so that each way is real.
    unknown: Option<Unknown>,
    family: Family,
    /// What is written before the one target.
    write: Option<(Field, Choice)>,
    targets: Vec<Target>,
}

impl Stages {
    /// Where a packet goes that really takes just one of `targets`, when nobody knows which.
    pub fn fork(&mut self, unknown: Unknown, family: Family, mut targets: Vec<Target>) -> Target {
        targets.sort_unstable();
        targets.dedup();
        match &targets[..] {
            [only] if *only != Target::AnyPort => only.clone(),
            _ => self.add_fork(Fork { unknown: Some(unknown), family, write: None, targets }),
        }
    }

    /// Where a packet goes that gets any of some values written into a field, and then goes to `next`. Without an
    /// `unknown`, the router picks the value anew for each connection.
    pub fn any_value(
        &mut self,
        unknown: Option<Unknown>,
        family: Family,
        write: (Field, Choice),
        next: Target,
    ) -> Target {
        if matches!(next, Target::End(_) | Target::Denied(_)) {
            return next;
        }
        self.add_fork(Fork { unknown, family, write: Some(write), targets: vec![next] })
    }

    /// The targets that are no stage and no fork, and that some packet at `start` can get to.
    pub fn ends(&self, start: &Target) -> Vec<Target> {
        let (mut seen, mut at) = (IndexSet::<Target>::from_iter([start.clone()]), 0);
        while let Some(target) = seen.get_index(at) {
            match *target {
                Target::Stage(id) => seen.extend(self.get(id).targets().cloned()),
                Target::Fork(id) => seen.extend(self.forks.keys()[id].targets.iter().cloned()),
                _ => {}
            }
            at += 1;
        }
        seen.into_iter().filter(|own| !matches!(own, Target::Stage(_) | Target::Fork(_))).collect()
    }

    fn add_fork(&mut self, fork: Fork) -> Target {
        let leads = self.leads_together(Leads::Nowhere, &fork.targets);
        Target::Fork(self.forks.insert_full(fork, leads).0)
    }
}

/// The line of the first route with each set of next hops, by table. It is worked out when it is first needed.
pub(super) type Lines = HashMap<(Family, Name), HashMap<Via, u32>>;

impl Builder<'_, '_> {
    /// A new node for the fork at `id`.
    pub fn name_fork(&mut self, id: usize) -> Node {
        self.forks += 1;
        let (router, number) = (&self.pipeline.router.name, self.forks);
        match self.pipeline.stages.forks.keys()[id].unknown {
            Some(_) => Node::fork(router, number),
            None => format!("{router}:@any-value~{number}").into(),
        }
    }

    /// Gives the fork at `id` its rule.
    pub fn add_fork(&mut self, id: usize, node: Node) {
        let Fork { unknown, family, write, targets } =
            self.pipeline.stages.forks.keys()[id].clone();
        let mut way = Way::default();
        for target in targets {
            match target {
                Target::AnyPort => way.targets.extend(self.any_port(family)),
                other => _ = way.targets.insert(other),
            }
        }
        let outcome = self.outcome(&way);
        let text = unknown.as_ref().map_or("", Unknown::message).into();
        let entry = outcome.entry(&Label { table: "unknown".into(), text });
        let (everything, next): (_, Action) = (family.everything(), outcome.action(&node));
        match write {
            Some((field, choice)) => self.layout.any_values.push(AnyValue {
                node: node.clone(),
                everything,
                field,
                choice,
                next,
            }),
            None => self.layout.fixed.push((Rule::new(&node, everything, next), entry)),
        }
        self.layout.stages.unknowns.extend(unknown.map(|unknown| (node, unknown)));
    }

    /// All that a router can do with a packet.
    fn any_port(&mut self, family: Family) -> Vec<Target> {
        let world = self.world;
        let peers = world.wiring.ports.of(self.owner).flat_map(|own| world.wiring.neighbours(own));
        let entrances = peers.filter_map(|peer| {
            world.entrances[world.wiring.ports.get(peer).owner].of(peer, world.wiring)
        });
        let ends = [Disposition::Accepted, Disposition::ExitsNetwork, Disposition::Denied];
        let sent = |node: &Node| self.pipeline.without_mark(family, Target::Peer(node.clone()));
        entrances.map(sent).chain(ends.map(Target::End)).collect()
    }

    /// The place of the first route with the next hops that are being followed.
    pub fn place(&mut self) -> Place {
        let router = self.pipeline.router;
        let Some((key, via)) = &self.following else { return router.place.whole() };
        let Some(table) = router.tables.get(key) else { return router.place.whole() };
        let lines = self.lines.entry(key.clone()).or_insert_with(|| {
            let routes = table.routes.values().flatten().rev();
            routes.map(|route| (route.via.clone(), route.line)).collect()
        });
        match lines.get(via) {
            Some(&line) if line > 0 => table.place.at(line.into()),
            _ => table.place.clone(),
        }
    }
}
