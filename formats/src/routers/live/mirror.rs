//! The routers as they were last reported, and the operations that bring their rules up to date.

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::{Operation, Rule};
use foldhash::HashSet;
use ipnet::IpNet;

use super::routes::{How, RouteEvent};
use crate::devices::cables::Cables;
use crate::error::Error;
use crate::routers::lower::{Layout, Lowered, Plan};
use crate::routers::model::{Family, Hop, NEVER_ROUTED, Router};

pub(super) enum Update {
    Whole(Box<Router>),
    Routes(Vec<RouteEvent>),
}

/// What the new rules of each router met, without the rules.
pub(super) type Met = Vec<(usize, Lowered)>;

pub(super) struct Mirror {
    /// Sorted by name.
    pub routers: Vec<Router>,
    pub plan: Plan,
    cables: Cables,
}

/// Which of a router's rules are compared.
enum Extent {
    All,
    Prefixes(BTreeSet<IpNet>),
}

impl Mirror {
    pub fn new(routers: Vec<Router>, cables: Cables) -> Result<Self, Error> {
        crate::routers::wiring::Wiring::new(&routers, &cables, true)?;
        Ok(Self { plan: Plan::new(&routers, &cables, true)?, routers, cables })
    }

    /// Whether an event may change more than the rules of its own prefix.
    fn needs_plan(&self, owner: usize, RouteEvent { how, entry }: &RouteEvent) -> bool {
        let router = &self.routers[owner];
        let Some(table) = router.table(Family::of(entry.prefix.addr()), &entry.table) else {
            return true;
        };
        let is_new_on_link = |hop: &Hop| matches!(hop, Hop::Link { interface, gateway: None, .. } if !table.on_link.contains(&(interface.clone(), entry.prefix)));
        let may_join = entry.has_siblings && table.routes.contains_key(&entry.prefix);
        may_join
            || *how != How::Remove
                && (!table.vias.contains(&entry.hops[..]) || entry.hops.iter().any(is_new_on_link))
            || table.routes.len() < 2
            || !router.proxying.is_empty()
            || NEVER_ROUTED.iter().any(|own| entry.prefix.contains(own))
            || self
                .plan
                .layouts
                .iter()
                .flat_map(|layout| &layout.tunnel_ends)
                .any(|end| entry.prefix.contains(end))
    }

    /// Applies `updates` as one change. Returns its operations, and what each router's new rules met.
    pub fn apply(
        &mut self,
        updates: BTreeMap<usize, Update>,
    ) -> Result<(Vec<Operation>, Met), Error> {
        let mut extents: BTreeMap<usize, Extent> = BTreeMap::new();
        let mut needs_plan = false;
        for (&owner, update) in &updates {
            needs_plan |= !matches!(update, Update::Routes(events) if !events.iter().any(|event| self.needs_plan(owner, event)));
            extents.insert(
                owner,
                match update {
                    Update::Whole(_) => Extent::All,
                    Update::Routes(events) => {
                        Extent::Prefixes(events.iter().map(|event| event.entry.prefix).collect())
                    }
                },
            );
        }
        for owner in (0..self.routers.len()).filter(|_| needs_plan) {
            extents.entry(owner).or_insert(Extent::Prefixes(BTreeSet::new()));
        }
        let before: Vec<Lowered> =
            extents.iter().map(|(&owner, extent)| self.lower(owner, extent, needs_plan)).collect();
        for (owner, update) in updates {
            match update {
                Update::Whole(router) => self.routers[owner] = *router,
                Update::Routes(events) => {
                    events.iter().for_each(|event| event.apply(&mut self.routers[owner]))
                }
            }
        }
        let mut old: Vec<Layout> = Vec::new();
        if needs_plan {
            old = std::mem::replace(&mut self.plan, Plan::new(&self.routers, &self.cables, true)?)
                .layouts;
        }
        let (mut operations, mut met) = (Vec::new(), Vec::new());
        for ((owner, extent), mut before) in extents.into_iter().zip(before) {
            let (mut after, layout) =
                (self.lower(owner, &extent, needs_plan), &self.plan.layouts[owner]);
            if let (Extent::Prefixes(done), Some(old)) =
                (&extent, old.get(owner).filter(|old| !layout.continues(old)))
            {
                old.routes(&self.routers[owner], |prefix| !done.contains(&prefix), &mut before);
                layout.routes(&self.routers[owner], |prefix| !done.contains(&prefix), &mut after);
            }
            difference(&before.rules, &std::mem::take(&mut after.rules), &mut operations);
            met.push((owner, after));
        }
        Ok((operations, met))
    }

    fn lower(&self, owner: usize, extent: &Extent, with_fixed: bool) -> Lowered {
        let (router, layout, mut lowered) =
            (&self.routers[owner], &self.plan.layouts[owner], Lowered::new(false));
        match extent {
            Extent::All => layout.routes(router, |_| true, &mut lowered),
            Extent::Prefixes(all) => {
                all.iter().for_each(|&prefix| layout.routes_to(router, prefix, &mut lowered))
            }
        }
        if with_fixed {
            layout.fixed(router, &mut lowered);
        }
        lowered
    }
}

fn difference(before: &[Rule], after: &[Rule], operations: &mut Vec<Operation>) {
    let (old, new): (HashSet<&Rule>, HashSet<&Rule>) =
        (before.iter().collect(), after.iter().collect());
    operations
        .extend(before.iter().filter(|rule| !new.contains(rule)).cloned().map(Operation::Remove));
    operations
        .extend(after.iter().filter(|rule| !old.contains(rule)).cloned().map(Operation::Insert));
}
