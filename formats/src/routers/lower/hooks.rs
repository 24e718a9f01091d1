//! The base chains of each hook, in the orders in which a packet may meet them.

use std::rc::Rc;

use super::filters::Frame;
use super::pipeline::{Known, Pipeline, Then};
use super::stage::Target;
use super::state::State;
use crate::devices::Unknown;
use crate::routers::model::{Chain, ChainKind, Family, Firewall, Hook, Name, Point, Step};

/// Connection tracking sees packets at this priority.
const TRACKING: i64 = -200;

/// Past this many orders of one hook's chains, anything may happen.
const MOST_ORDERS: usize = 24;

/// One way through a hook.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Walk {
    pub point: Point,
    pub known: Known,
    pub chains: Order,
    pub then: Then,
}

/// A chain that is attached to a hook.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Base {
    pub chain: usize,
    /// All NAT chains of a hook run at one priority, and their own only order them.
    priority: i64,
    own_priority: i64,
    pub kind: ChainKind,
    pub drops: bool,
    /// Whether it changes packets, so that it matters which chains come before it.
    writes: bool,
}

type Order = Vec<Base>;

impl Base {
    /// The chains at `point` that do anything, by priority. Among equals, the one that was added last runs first.
    pub fn all_at(firewall: &Firewall, point: Point) -> Order {
        let of_nat = if matches!(point, Point::Prerouting | Point::Output) { -100 } else { 100 };
        let base = |(index, chain): (usize, &Chain)| {
            let hook = chain.hook.as_ref().filter(|hook| hook.point == point)?;
            (hook.drops || !chain.rules.is_empty()).then(|| Self {
                chain: index,
                priority: if hook.kind == ChainKind::Nat { of_nat } else { hook.priority },
                own_priority: hook.priority,
                kind: hook.kind,
                drops: hook.drops,
                writes: firewall.steps_from([index]).any(Step::changes_packet),
            })
        };
        let mut all: Order = firewall.chains.iter().enumerate().rev().filter_map(base).collect();
        all.sort_by_key(|own| (own.priority, own.kind == ChainKind::Nat, own.own_priority));
        all
    }
}

impl Walk {
    /// Whether connection tracking has had its turn when the chain at `position` runs.
    pub fn is_past_tracking(&self, position: usize) -> bool {
        match self.point {
            _ if self.known.is_returning => true,
            Point::Ingress => false,
            Point::Prerouting | Point::Output => self.chains[position].priority > TRACKING,
            _ => true,
        }
    }
}

impl Pipeline<'_> {
    /// The chains at `point`, and `then` for the packets that pass.
    pub fn hook(&mut self, point: Point, known: &Known, then: &Then, state: State) -> Target {
        let Some(firewall) = self.firewall else { return self.follow(then, state) };
        let state = self.needed(state, point, known);
        let device = if point == Point::Egress { &known.output } else { &known.input };
        let (mut chains, mut at_ports) = (Order::new(), Order::new());
        for &base in self.bases.get(&point).into_iter().flatten() {
            let Chain { family, hook: Some(hook), .. } = &firewall.chains[base.chain] else {
                continue;
            };
            match self.is_attached(hook, device) {
                _ if family.is_some_and(|family| family != known.family) => {}
                Some(true) => chains.push(base),
                Some(false) => {}
                None => at_ports.push(base),
            }
        }
        let mut orders = Orders { firewall, tie: None, is_cut: false };
        let mut all = orders.of(&chains);
        if let Some(&first) = at_ports.first() {
            let some = at_ports.chunks(1).chain([&at_ports[..]]);
            all.extend(some.map(|own| [own, &chains].concat()));
            orders.tie =
                Some((first, "it is attached to a port, which a packet may or may not use".into()));
        }
        let mut targets = Vec::from_iter(orders.is_cut.then_some(Target::AnyPort));
        for chains in all {
            let walk = Walk { point, known: known.clone(), chains, then: then.clone() };
            let walk = self.walks.insert_full(Rc::new(walk)).0;
            targets.push(self.enter(walk, 0, state));
        }
        let Some((base, cause)) = orders.tie else { return targets.remove(0) };
        let chain = &firewall.chains[base.chain];
        let place = chain.rules.first().map_or(&self.router.place, |rule| &rule.place);
        let unknown = Unknown::new(place, format!("{} {} ({cause})", chain.table, chain.name));
        self.stages.fork(unknown, known.family, targets)
    }

    /// Whether a chain sees the packets of `device`. `None` if only those that use one of its ports.
    fn is_attached(&self, hook: &Hook, device: &Option<Name>) -> Option<bool> {
        let Some(device) = device.as_ref().filter(|_| !hook.devices.is_empty()) else {
            return Some(hook.devices.is_empty());
        };
        if hook.devices.iter().any(|name| **name == **device) {
            return Some(true);
        }
        let interfaces = &self.router.interfaces;
        let lower = interfaces.get(device).and_then(|own| own.parent.as_ref());
        let is_below = |name: &String| {
            let master = interfaces.get(name.as_str()).and_then(|own| own.master.as_ref());
            lower.is_some_and(|lower| **lower == **name)
                || master.is_some_and(|master| master == device || Some(master) == lower)
        };
        (!hook.devices.iter().any(is_below)).then_some(false)
    }

    /// The chains of a walk from `position` on.
    pub fn enter(&mut self, id: usize, position: usize, state: State) -> Target {
        if let Some(target) = self.entered.get(&(id, position, state)) {
            return target.clone();
        }
        let walk = self.walks[id].clone();
        // Only a connection's first pass meets the NAT chains.
        let skips_nat = state.is_untracked
            || state.is_repeat
            || walk.known.is_returning
            || walk.known.sample.is_some();
        let target = match walk.chains.get(position) {
            None => self.follow(&walk.then, state),
            Some(base) if base.kind == ChainKind::Nat && skips_nat => {
                self.enter(id, position + 1, state)
            }
            Some(base) => {
                let frame = Frame { walk: id, position, chain: base.chain, caller: None, depth: 0 };
                let called = self.call(frame, state);
                if base.kind == ChainKind::Nat && !self.is_tracking[walk.known.family as usize] {
                    let skipped = self.enter(id, position + 1, state);
                    self.if_tracking(base.chain, walk.known.family, vec![called, skipped])
                } else {
                    called
                }
            }
        };
        self.entered.insert((id, position, state), target.clone());
        target
    }

    fn if_tracking(&mut self, chain: usize, family: Family, targets: Vec<Target>) -> Target {
        let rule = self.firewall.and_then(|firewall| firewall.chains[chain].rules.first());
        let message = "a NAT chain runs only while connections are tracked, and no rule of this family asks for that; \
                       move its rules to a filter chain";
        let unknown = Unknown::new(rule.map_or(&self.router.place, |rule| &rule.place), message);
        self.stages.fork(unknown, family, targets)
    }
}

/// Finds the orders in which some chains may run. Nothing shows which of two tables came first.
struct Orders<'a> {
    firewall: &'a Firewall,
    /// A chain whose place is not known, and why.
    tie: Option<(Base, String)>,
    /// Whether there are more than were found.
    is_cut: bool,
}

impl Orders<'_> {
    fn of(&mut self, chains: &[Base]) -> Vec<Order> {
        let mut all = vec![Order::new()];
        for equals in chains.chunk_by(|a, b| a.priority == b.priority) {
            let (nat, others): (Order, Order) =
                equals.iter().partition(|own| own.kind == ChainKind::Nat);
            let mut block = vec![Order::new()];
            for equals in nat.chunk_by(|a, b| a.own_priority == b.own_priority) {
                let units = self.by_table(equals);
                let own = self.permuted(&units);
                block = self.joined(&block, &own);
            }
            let mut own = Vec::new();
            for nat in block {
                let mut units = self.by_table(&others);
                units.extend((!nat.is_empty()).then_some(nat));
                own.extend(self.permuted(&units));
            }
            all = self.joined(&all, &own);
        }
        all
    }

    fn by_table(&self, chains: &[Base]) -> Vec<Order> {
        let mut tables = indexmap::IndexMap::<&str, Order>::new();
        for &base in chains {
            tables.entry(&self.firewall.chains[base.chain].table).or_default().push(base);
        }
        tables.into_values().collect()
    }

    /// Each order of `units`, or just one if they only accept and drop.
    fn permuted(&mut self, units: &[Order]) -> Vec<Order> {
        if units.len() < 2 || !units.iter().flatten().any(|base| base.writes) {
            return vec![units.concat()];
        }
        let other = &self.firewall.chains[units[1][0].chain];
        self.tie.get_or_insert_with(|| {
            let (table, name) = (&other.table, &other.name);
            (units[0][0], format!("it has the priority of {table} {name}, and nothing shows which runs first; give one of them another"))
        });
        let mut all = Vec::new();
        for first in 0..units.len() {
            if all.len() >= MOST_ORDERS {
                self.is_cut = true;
                break;
            }
            let rest = self.permuted(&[&units[..first], &units[first + 1..]].concat());
            all.extend(self.joined(&units[first..=first], &rest));
        }
        all
    }

    fn joined(&mut self, heads: &[Order], tails: &[Order]) -> Vec<Order> {
        self.is_cut |= heads.len() * tails.len() > MOST_ORDERS;
        let all =
            heads.iter().flat_map(|head| tails.iter().map(move |tail| [&head[..], tail].concat()));
        all.take(MOST_ORDERS).collect()
    }
}
