//! All that it takes to turn one router's routes into rules, one prefix at a time.
//!
//! The longest prefix wins, then the lowest metric. Routes that lose are kept at lower priorities, for a failure
//! to fall back on.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use deltanet_engine::{Action, Conditions, Field, Node, Priority, Rule};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::cubes::{Cube, product};
use super::stage::{Context, Label};
use crate::devices::{AnyValue, Disposition, Entries, Entry, Stages};
use crate::error::Place;
use crate::limits;
use crate::routers::model::{
    Family, Hop, Name, Route, Router, Selector, Table, Values, Via, around, inside, number,
};
use crate::routers::wiring::PortId;

/// Each prefix length has two priorities for each route. The upper is for the exceptions to it.
const PRIORITIES_A_LENGTH: u32 = 2 * limits::ROUTES_TO_A_PREFIX as u32;
pub(super) const PRIORITIES_A_TABLE: u32 = 200 * PRIORITIES_A_LENGTH;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Outcome {
    pub action: Action,
    /// Whether the node itself is a next hop too.
    pub stays: bool,
    pub dispositions: Vec<Disposition>,
    /// The filter that drops all of the packets.
    pub cause: Option<Label>,
    pub doubts: Vec<Arc<str>>,
}

impl Outcome {
    pub fn action(&self, node: &Node) -> Action {
        let with_itself = || Action::multipath(self.action.hops().iter().chain([node]));
        self.stays.then(with_itself).flatten().unwrap_or_else(|| self.action.clone())
    }

    pub fn entry(&self, label: &Label) -> Entry {
        let Label { table, text } = match &self.cause {
            Some(cause) if label.text.is_empty() || cause == label => cause.clone(),
            Some(Label { table, text }) => Label {
                text: format!("{}; then {table}: {text}", label.text).into(),
                ..label.clone()
            },
            None => label.clone(),
        };
        Entry { table, text, dispositions: self.dispositions.clone() }
    }
}

/// What the routes with some next hops do.
#[derive(Debug, PartialEq)]
pub(super) enum Course {
    Goes(Box<Courses>),
    PassedOver,
    Throw,
}

#[derive(Debug, PartialEq)]
pub(super) struct Courses {
    pub rest: Outcome,
    pub exceptions: BTreeMap<IpNet, Outcome>,
    /// For the addresses of captured devices, where no exception applies.
    pub held: Option<(Arc<BTreeSet<IpNet>>, Outcome)>,
}

impl Courses {
    fn exception(&self, prefix: IpNet) -> Option<&Outcome> {
        (!self.exceptions.is_empty())
            .then(|| around(prefix).find_map(|prefix| self.exceptions.get(&prefix)))
            .flatten()
    }

    fn to(&self, prefix: IpNet) -> &Outcome {
        // The held prefixes are disjoint, so only the last one before can be around this.
        let covers = |held: &BTreeSet<IpNet>| {
            held.range(..=prefix).next_back().is_some_and(|before| before.contains(&prefix))
        };
        let to_held =
            || self.held.as_ref().filter(|(held, _)| covers(held)).map(|(_, outcome)| outcome);
        self.exception(prefix).or_else(to_held).unwrap_or(&self.rest)
    }

    /// The parts of `prefix` that go another way.
    fn parts(&self, prefix: IpNet) -> impl Iterator<Item = (IpNet, &Outcome)> {
        let held = self.held.iter().flat_map(move |(held, outcome)| {
            held.range(inside(prefix)).map(move |&part| (part, outcome))
        });
        let exceptions =
            self.exceptions.range(inside(prefix)).map(|(&part, outcome)| (part, outcome));
        exceptions
            .chain(held.filter(|(part, _)| self.exception(*part).is_none()))
            .filter(move |(part, _)| *part != prefix)
    }
}

/// Tables that act as one, at some nodes.
#[derive(Debug, PartialEq)]
pub(super) struct Lookup {
    pub nodes: Vec<Node>,
    pub tables: Vec<Name>,
    pub context: Context,
    pub suppress: Option<u8>,
    pub passed: Option<Outcome>,
    /// The lowest that its rules have.
    pub priority: u32,
}

#[derive(Default)]
pub(in crate::routers) struct Layout {
    /// The rules that are not routes.
    pub(super) fixed: Vec<(Rule, Entry)>,
    pub(super) lookups: Vec<Lookup>,
    pub(super) courses: BTreeMap<Context, BTreeMap<Via, Course>>,
    pub(super) unsupported: Vec<(Place, String)>,
    pub(super) stages: Stages,
    pub(super) approaches: Vec<(PortId, PortId, Node)>,
    /// The nodes whose rules depend on those of all routers.
    pub any_values: Vec<AnyValue>,
    /// The gateways that belong to no known router.
    pub strangers: BTreeSet<IpAddr>,
    pub tunnel_ends: BTreeSet<IpAddr>,
}

/// Rules, and what was met on the way to them.
#[derive(Default)]
pub(in crate::routers) struct Lowered {
    pub rules: Vec<Rule>,
    pub entries: Option<Entries>,
    pub unsupported: Vec<(Place, String)>,
    pub doubts: BTreeMap<Arc<str>, Vec<IpNet>>,
}

impl Lowered {
    pub fn new(keeps_entries: bool) -> Self {
        Self { entries: keeps_entries.then(Entries::default), ..Self::default() }
    }

    fn push(&mut self, rule: Rule, entry: impl FnOnce() -> Entry) {
        self.entries
            .iter_mut()
            .zip([entry])
            .for_each(|(entries, entry)| _ = entries.insert(rule.clone(), entry()));
        self.rules.push(rule);
    }

    fn refuse(&mut self, place: Place, what: String) {
        // A table that several lookups share gives the same complaint for each.
        if !self.unsupported.iter().rev().take(64).any(|known| known.1 == what) {
            self.unsupported.push((place, what));
        }
    }
}

/// A route, with its table.
type Listed<'a> = (&'a Name, &'a Table, &'a Route);

impl Layout {
    pub fn all(&self, router: &Router, lowered: &mut Lowered) {
        self.fixed(router, lowered);
        self.routes(router, |_| true, lowered);
    }

    pub fn fixed(&self, router: &Router, lowered: &mut Lowered) {
        self.fixed.iter().for_each(|(rule, entry)| lowered.push(rule.clone(), || entry.clone()));
        lowered.unsupported.extend_from_slice(&self.unsupported);
        router.doubts.iter().for_each(|(doubt, prefix)| {
            lowered.doubts.entry(doubt.as_str().into()).or_default().push(*prefix)
        });
    }

    /// The rules of the routes to each prefix that is `wanted`.
    pub fn routes(&self, router: &Router, wanted: impl Fn(IpNet) -> bool, lowered: &mut Lowered) {
        for lookup in &self.lookups {
            let tables = lookup.tables(router);
            for (index, &(name, table)) in tables.iter().enumerate() {
                for (&prefix, routes) in table.routes.iter().filter(|(prefix, _)| wanted(**prefix))
                {
                    let mut others = tables
                        .iter()
                        .enumerate()
                        .filter(|(at, other)| *at != index && other.1.routes.contains_key(&prefix));
                    match others.next() {
                        None => self.rivals(
                            lookup,
                            prefix,
                            routes.iter().map(|route| (name, table, route)).collect(),
                            lowered,
                        ),
                        Some((other, _)) if other > index => {
                            self.rivals(lookup, prefix, listed(&tables, prefix), lowered)
                        }
                        Some(_) => {}
                    }
                }
            }
        }
    }

    /// The rules of the routes to exactly `prefix`. Logarithmic in the tables.
    pub fn routes_to(&self, router: &Router, prefix: IpNet, lowered: &mut Lowered) {
        for lookup in
            self.lookups.iter().filter(|lookup| lookup.context.family == Family::of(prefix.addr()))
        {
            self.rivals(lookup, prefix, listed(&lookup.tables(router), prefix), lowered);
        }
    }

    /// Whether this turns each route that `old` knew of into the same rules.
    #[cfg(target_os = "linux")]
    pub fn continues(&self, old: &Self) -> bool {
        let agrees = |(context, courses): (&Context, &BTreeMap<Via, Course>)| {
            courses
                .iter()
                .all(|(via, course)| self.course(context, via).is_none_or(|own| own == course))
        };
        self.lookups == old.lookups && old.courses.iter().all(agrees)
    }

    fn course(&self, context: &Context, via: &Via) -> Option<&Course> {
        self.courses.get(context)?.get(via)
    }

    fn rivals(
        &self,
        lookup: &Lookup,
        prefix: IpNet,
        mut rivals: SmallVec<[Listed<'_>; 2]>,
        lowered: &mut Lowered,
    ) {
        if rivals.len() > 1 {
            // Once an IPv6 prefix has routes by source, Linux no longer finds its others, but for the default.
            if prefix.prefix_len() > 0 && rivals.iter().any(|own| own.2.selector().source.is_some())
            {
                rivals.retain(|own| own.2.selector().source.is_some());
            }
            rivals.sort_by_key(|&(name, _, route)| {
                let Selector { source, dscp } = route.selector();
                (
                    Reverse((source.map(|source| source.prefix_len()), dscp.is_some())),
                    &**name != "local",
                    route.metric,
                    -route.preference,
                )
            });
        }
        for (rank, &(name, table, route)) in rivals.iter().enumerate() {
            let mut refuse = |cause: &str| {
                let place = if route.line == 0 {
                    table.place.clone()
                } else {
                    table.place.at(route.line.into())
                };
                lowered.refuse(place, format!("route {} ({cause})", route.text(prefix)));
            };
            if rank >= limits::ROUTES_TO_A_PREFIX {
                return refuse(&format!(
                    "its prefix has more than {} routes",
                    limits::ROUTES_TO_A_PREFIX
                ));
            }
            let conditions = match conditions(route.selector(), lookup.context.family) {
                Ok(conditions) => conditions,
                Err(cause) => return refuse(&cause),
            };
            let is_kept = *route.via == [Hop::Discard];
            let is_suppressed =
                lookup.suppress.is_some_and(|length| prefix.prefix_len() <= length) && !is_kept;
            let priority = lookup.priority.saturating_add(
                (u32::from(prefix.prefix_len()) + 1) * PRIORITIES_A_LENGTH - 2 * (rank as u32 + 1),
            );
            let out = Emitter {
                lookup,
                conditions,
                label: &|| Label { table: name.clone(), text: route.text(prefix).into() },
            };
            match self.course(&lookup.context, &route.via) {
                None | Some(Course::PassedOver) => {}
                Some(Course::Goes(courses)) if !is_suppressed => {
                    out.route(prefix, priority, courses, lowered)
                }
                Some(_) => lookup
                    .passed
                    .iter()
                    .for_each(|passed| out.rule(prefix, priority, passed, lowered)),
            }
        }
    }
}

impl Lookup {
    fn tables<'a>(&'a self, router: &'a Router) -> SmallVec<[(&'a Name, &'a Table); 2]> {
        self.tables
            .iter()
            .filter_map(|name| Some((name, router.table(self.context.family, name)?)))
            .collect()
    }
}

fn listed<'a>(tables: &[(&'a Name, &'a Table)], prefix: IpNet) -> SmallVec<[Listed<'a>; 2]> {
    let of_table = |&(name, table): &(&'a Name, &'a Table)| {
        table.routes.get(&prefix).into_iter().flatten().map(move |route| (name, table, route))
    };
    tables.iter().flat_map(of_table).collect()
}

fn conditions(Selector { source, dscp }: Selector, family: Family) -> Result<Conditions, String> {
    if source.is_none() && dscp.is_none() {
        return Ok(Conditions::default());
    }
    if source.is_some_and(|source| Family::of(source.addr()) != family) {
        return Err("its source is of another family".into());
    }
    let source = source.map(|source| {
        Cube::of(Field::Src, Values::Range(number(source.network()), number(source.broadcast())))
    });
    let both = product(
        &[source.unwrap_or_default()],
        &[dscp.map(|values| Cube::of(Field::Dscp, values)).unwrap_or_default()],
    );
    Ok(both.unwrap_or_default().pop().unwrap_or_default().matches(family)?.1)
}

/// Writes the rules of one route.
struct Emitter<'a> {
    lookup: &'a Lookup,
    conditions: Conditions,
    label: &'a dyn Fn() -> Label,
}

impl Emitter<'_> {
    fn route(&self, prefix: IpNet, priority: u32, courses: &Courses, lowered: &mut Lowered) {
        let whole = courses.to(prefix);
        self.rule(prefix, priority, whole, lowered);
        for (part, outcome) in courses.parts(prefix) {
            self.rule(part, priority.saturating_add(1), outcome, lowered);
            if !outcome.action.hops().is_empty() && outcome.action != whole.action {
                // When that link fails, the packet must not fall back on the subnet and count as delivered.
                let dispositions = vec![Disposition::NeighborUnreachable];
                let lost = Outcome {
                    action: Action::lost(),
                    stays: false,
                    dispositions,
                    cause: None,
                    doubts: Vec::new(),
                };
                self.rule(part, priority, &lost, lowered);
            }
        }
    }

    fn rule(&self, prefix: IpNet, priority: u32, outcome: &Outcome, lowered: &mut Lowered) {
        outcome
            .doubts
            .iter()
            .for_each(|doubt| lowered.doubts.entry(doubt.clone()).or_default().push(prefix));
        for node in &self.lookup.nodes {
            let rule =
                Rule::new(node, prefix, outcome.action(node)).with_priority(Priority(priority));
            // The conditions were made for this family.
            if let Ok(rule) = rule.with_conditions(self.conditions.clone()) {
                lowered.push(rule, || outcome.entry(&(self.label)()));
            }
        }
    }
}
