//! Tests that ask the routing tables about an address: its type, and the reverse path.

use std::collections::BTreeMap;

use deltanet_engine::Field;
use ipnet::IpNet;

use super::conditions::{Passing, is_named};
use super::cubes::{Cube, product};
use super::pipeline::{Known, Pipeline};
use super::policy::rules;
use crate::routers::model::{
    AddressType, Atom, Carrier, DEFAULT_VRF, Direction, Family, Hop, Kind, NEVER_ROUTED, Name,
    PolicyAction, PolicyRule, Route, RouteTest, Selector, Setting, Table, number,
};

const ASSUMED: &str =
    "it asks the routing tables, which were not read; add `ip addr` and `ip route show table all`";
const UNCLEAR: &str =
    "it asks the routing tables, whose answer depends on something that is not modelled";

/// Policy rules may cut the packets into this many parts. Past that, the answer is unknown.
const MOST_PARTS: usize = 1 << 16;

/// What a table says of an address.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Pass,
    Fail,
    Unknown,
    /// It has no route that counts.
    Onward,
}

impl From<bool> for Answer {
    fn from(passes: bool) -> Self {
        if passes { Self::Pass } else { Self::Fail }
    }
}

/// The first address of each run with one answer.
type Runs = BTreeMap<u128, Answer>;

/// A lookup of one of the packet's addresses, from the other.
struct Lookup<'a> {
    known: &'a Known,
    test: &'a RouteTest,
    /// The interface that policy rules take the packet to come from, if that is known.
    input: Option<Name>,
    /// Whether they see the packet's mark, if that is known.
    uses_mark: Option<bool>,
    /// The addresses that pass whatever the tables say.
    exempt: &'a [IpNet],
    /// Whether the router's own do.
    exempts_own: bool,
}

impl Pipeline<'_> {
    pub fn address_type(
        &self,
        field: Field,
        kind: AddressType,
        on: Option<Direction>,
        known: &Known,
    ) -> Passing {
        let (router, family) = (self.router, known.family);
        let interface = on.and_then(|direction| known.interface(direction));
        let is_own =
            |name: Option<&str>| interface.is_none_or(|own| name.is_none_or(|name| name == &**own));
        if router.has_assumed_routes && matches!(kind, AddressType::Local | AddressType::Unicast) {
            return Passing::open(ASSUMED);
        }
        let fixed =
            NEVER_ROUTED.iter().filter(|own| Family::of(own.addr()) == family).map(|&own| {
                let found = match own.addr() {
                    address if address.is_loopback() && is_own(Some("lo")) => AddressType::Local,
                    address if address.is_multicast() => AddressType::Multicast,
                    address if address.is_ipv4() && !address.is_loopback() => {
                        AddressType::Broadcast
                    }
                    _ => AddressType::Unicast,
                };
                (own, Answer::from(found == kind))
            });
        let fixed: Vec<(IpNet, Answer)> = fixed.collect();
        let judge = |prefix: IpNet, route: &Route| {
            let found = match &*route.via {
                [Hop::Accept(name)] if is_own(name.as_deref()) => {
                    router.subnet_addresses.get(&prefix).copied().unwrap_or(AddressType::Local)
                }
                _ => AddressType::Unicast,
            };
            Answer::from(found == kind)
        };
        let in_tables = |names: &[&str]| {
            let mut runs = Runs::from([(0, Answer::from(kind == AddressType::Unicast))]);
            for table in names.iter().filter_map(|&name| router.table(family, &name.into())) {
                if table.has(|hop| matches!(hop, Hop::Accept(_))) {
                    paint_table(&mut runs, table, judge);
                }
            }
            fixed.iter().for_each(|&(prefix, answer)| paint(&mut runs, prefix, answer));
            cubes_of(&runs, Answer::Pass, field, family, &Cube::default())
        };
        // IPv4 asks only the local table, but that holds the main one too until a rule is added.
        let has_main =
            family == Family::V6 || PolicyRule::are_standard(&rules(router, family), family);
        let usual = in_tables(if has_main { &["main", "local"] } else { &["local"] });
        match router.vrfs.get(&known.vrf).filter(|_| &*known.vrf != DEFAULT_VRF) {
            Some(vrf) => {
                let own = in_tables(&[&vrf.table]);
                let cause = "in a VRF, kernels differ in the table that they ask";
                let sure = product(&usual, &own).unwrap_or_default();
                Passing { sure, ..Passing::unknown([usual, own].concat(), cause) }
            }
            None => usual.into(),
        }
    }

    pub fn route_test(&self, test: &RouteTest, known: &Known) -> Passing {
        if self.router.has_assumed_routes {
            return Passing::open(ASSUMED);
        }
        if known.is_returning && test.field == Field::Src {
            return true.into();
        }
        let link_local = NEVER_ROUTED
            .iter()
            .filter(|own| matches!(own, IpNet::V6(net) if net.addr().is_unicast_link_local()));
        let exempt: Vec<IpNet> = link_local.copied().collect();
        let input =
            known.output.clone().filter(|_| known.has_arrived && test.by == Some(Direction::Input));
        let input = Some(input.unwrap_or("lo".into()));
        let uses_mark = Some(test.uses_mark);
        self.look_up(&Lookup { known, test, input, uses_mark, exempt: &exempt, exempts_own: false })
    }

    /// The packets that `rp_filter` lets in by `input`. Martian sources are left to others, so that a loose filter
    /// with a default route tests nothing.
    pub fn reverse_path_filter(&self, known: &Known, input: &Name) -> Passing {
        let settings = &self.router.settings;
        let mode = settings.of(Setting::ReversePath, input).unwrap_or(0);
        if mode == 0 || known.family == Family::V6 || !self.around.filters_reverse_paths {
            return true.into();
        }
        let addresses = self.router.interfaces.get(input).map_or(&[][..], |own| &own.addresses);
        // An interface with no address is always strict.
        let is_strict = mode == 1 || !addresses.iter().any(|own| own.local.is_ipv4());
        let by = is_strict.then_some(Direction::Input);
        let test = RouteTest { field: Field::Src, uses_mark: true, by, accepts_local: true };
        let uses_mark = settings.is_on(Setting::ReversePathUsesMark, input);
        self.look_up(&Lookup {
            known,
            test: &test,
            input: None,
            uses_mark,
            exempt: &[],
            exempts_own: !is_strict,
        })
    }

    fn look_up(&self, lookup: &Lookup<'_>) -> Passing {
        let (family, field) = (lookup.known.family, lookup.test.field);
        let vrf = self.router.vrfs.get(&lookup.known.vrf);
        let mut start = Runs::from([(0, Answer::Onward)]);
        let exempt = lookup.exempt.iter().filter(|own| Family::of(own.addr()) == family);
        exempt.for_each(|&prefix| paint(&mut start, prefix, Answer::Pass));
        let [mut sure, mut open] = [Answer::Pass, Answer::Onward]
            .map(|own| cubes_of(&start, own, field, family, &Cube::default()));
        let (mut unknown, mut jumped) = (Vec::new(), BTreeMap::<u32, Vec<Cube>>::new());
        for rule in
            rules(self.router, family).iter().filter(|rule| !rule.needs_vrf || vrf.is_some())
        {
            open.extend(jumped.remove(&rule.priority).into_iter().flatten());
            let selected = self.selected(rule, lookup);
            let split = selected
                .as_ref()
                .filter(|_| open.len() <= MOST_PARTS)
                .and_then(|own| split(&open, own, family));
            let Some(mut parts) = split else {
                return Passing { sure, ..Passing::unknown([unknown, open].concat(), UNCLEAR) };
            };
            parts.rotate_left(rule.test.is_negated.into());
            let [mut hit, missed] = parts;
            open = missed;
            match &rule.action {
                PolicyAction::Nothing => open.append(&mut hit),
                PolicyAction::Discard => {}
                PolicyAction::Unknown(_) => unknown.append(&mut hit),
                PolicyAction::Goto(priority) => {
                    match rules(self.router, family).iter().any(|own| own.priority == *priority) {
                        true => jumped.entry(*priority).or_default().append(&mut hit),
                        false => open.append(&mut hit),
                    }
                }
                PolicyAction::Lookup { table, suppress } => {
                    let name =
                        table.clone().or(vrf.map(|own| own.table.clone())).unwrap_or("main".into());
                    let mut runs = Runs::from([(0, Answer::Onward)]);
                    if let Some(table) =
                        self.router.table(family, &name).filter(|_| !hit.is_empty())
                    {
                        paint_table(&mut runs, table, |prefix, route| {
                            self.judge(prefix, route, *suppress, lookup)
                        });
                    }
                    for (answer, cubes) in [
                        (Answer::Pass, &mut sure),
                        (Answer::Unknown, &mut unknown),
                        (Answer::Onward, &mut open),
                    ] {
                        cubes.extend(
                            hit.iter()
                                .flat_map(|cube| cubes_of(&runs, answer, field, family, cube)),
                        );
                    }
                }
            }
        }
        Passing { sure: Cube::merged(sure, field, family), ..Passing::unknown(unknown, UNCLEAR) }
    }

    /// The packets whose lookup `rule` selects if it is not negated, as one cube or none. `None` if that is not known.
    fn selected(&self, rule: &PolicyRule, lookup: &Lookup<'_>) -> Option<Option<Cube>> {
        let (known, is_reversed) = (lookup.known, lookup.test.field == Field::Src);
        let ([atoms], None) = (&rule.test.any[..], &rule.unknown_selector) else { return None };
        let (mut cubes, mut is_known) = (vec![Cube::default()], true);
        for atom in atoms {
            let constant = |holds: bool| Some(Passing::from(holds).sure);
            let own = match *atom {
                Atom::Family(family) => constant(family == known.family),
                Atom::Field(Field::Dst, values) if is_reversed => {
                    Some(vec![Cube::of(Field::Src, values)])
                }
                Atom::Field(Field::Src, values) if is_reversed => {
                    Some(vec![Cube::of(Field::Dst, values)])
                }
                Atom::Field(Field::Mark, values)
                    if lookup.uses_mark == Some(false)
                        || known.has_arrived && !self.writes_marks =>
                {
                    constant(values.contains(0))
                }
                Atom::Field(Field::Mark, _) if lookup.uses_mark.is_none() => None,
                Atom::Field(
                    field @ (Field::Src | Field::Dst | Field::Mark | Field::Dscp),
                    values,
                ) => Some(vec![Cube::of(field, values)]),
                Atom::Input(ref pattern) => {
                    lookup.input.as_ref().and_then(|own| constant(is_named(Some(own), pattern)))
                }
                Atom::Output(_) => constant(false),
                _ => None,
            };
            is_known &= own.is_some();
            cubes = product(&cubes, &own.unwrap_or(vec![Cube::default()])).ok()?;
        }
        let cube = cubes.pop().filter(|_| rule.users.is_none_or(|(first, _)| first == 0));
        (is_known || cube.is_none()).then_some(cube)
    }

    fn judge(
        &self,
        prefix: IpNet,
        route: &Route,
        suppress: Option<u8>,
        lookup: &Lookup<'_>,
    ) -> Answer {
        let wanted = lookup.test.by.map(|direction| lookup.known.interface(direction));
        let is_wanted = |name: &Name| wanted.is_none_or(|own| own == Some(name));
        let is_vrf =
            |name: &Name| self.router.interfaces.get(name).is_some_and(|own| own.kind == Kind::Vrf);
        let of_hop = |hop: &Hop| match hop {
            Hop::Discard => Answer::Fail,
            Hop::Throw => Answer::Onward,
            _ if suppress.is_some_and(|length| prefix.prefix_len() <= length) => Answer::Onward,
            Hop::Accept(_) if lookup.exempts_own => Answer::Pass,
            Hop::Accept(_) if self.router.subnet_addresses.contains_key(&prefix) => Answer::Fail,
            Hop::Accept(name) => {
                let is_near = prefix.addr().is_ipv6() || name.as_ref().is_none_or(is_wanted);
                (lookup.test.accepts_local && is_near).into()
            }
            Hop::Link { interface, .. } if !is_vrf(interface) => is_wanted(interface).into(),
            _ => Answer::Unknown,
        };
        let answers: Vec<Answer> = route.via.iter().map(of_hop).collect();
        let best = [Answer::Pass, Answer::Unknown, Answer::Fail]
            .into_iter()
            .find(|own| answers.contains(own));
        best.unwrap_or(Answer::Onward)
    }
}

/// The parts of `cubes` inside `selected`, and those outside it.
fn split(cubes: &[Cube], selected: &Option<Cube>, family: Family) -> Option<[Vec<Cube>; 2]> {
    let Some(selected) = selected else { return Some([Vec::new(), cubes.to_vec()]) };
    let inside = product(cubes, std::slice::from_ref(selected)).ok()?;
    Some([inside, product(cubes, &selected.complement(family)).ok()?])
}

/// Gives each address of `table` the answer for its route. A prefix comes before those inside it.
fn paint_table(runs: &mut Runs, table: &Table, judge: impl Fn(IpNet, &Route) -> Answer) {
    for (&prefix, rivals) in &table.routes {
        let is_dead = |hop: &Hop| matches!(hop, Hop::Link { carrier: Carrier::Dead, .. });
        let live = || rivals.iter().filter(|route| !route.via.iter().all(is_dead));
        let Some(best) = live().min_by_key(|route| (route.metric, -route.preference)) else {
            continue;
        };
        let answer = judge(prefix, best);
        // IPv6 may prefer a worse route that has the wanted interface.
        let is_unclear = live().any(|route| {
            route.selector() != Selector::default()
                || prefix.addr().is_ipv6() && judge(prefix, route) != answer
        });
        paint(runs, prefix, if is_unclear { Answer::Unknown } else { answer });
    }
}

fn paint(runs: &mut Runs, prefix: IpNet, answer: Answer) {
    let (low, high) = (number(prefix.network()), number(prefix.broadcast()));
    let at = |runs: &Runs, address: u128| runs.range(..=address).next_back().map(|(_, &own)| own);
    let next = high.checked_add(1).filter(|&next| next <= Family::of(prefix.addr()).last());
    let after = next.and_then(|next| Some((next, at(runs, next)?)));
    let covered: Vec<u128> =
        runs.range(low..=next.unwrap_or(high)).map(|(&start, _)| start).collect();
    covered.iter().for_each(|start| _ = runs.remove(start));
    if at(runs, low) != Some(answer) {
        runs.insert(low, answer);
    }
    runs.extend(after.filter(|&(_, own)| own != answer));
}

/// The parts of `within` whose address in `field` has this answer.
fn cubes_of(runs: &Runs, answer: Answer, field: Field, family: Family, within: &Cube) -> Vec<Cube> {
    let (low, high) = within.range(field).unwrap_or((0, family.last()));
    let first = runs.range(..=low).next_back().map_or(0, |(&start, _)| start);
    let ends = runs.range(first..=high).skip(1).map(|(&start, _)| start - 1).chain([high]);
    let found = runs.range(first..=high).zip(ends).filter(|((_, own), _)| **own == answer);
    found
        .map(|((&start, _), end)| within.with_range(field, (start.max(low), end), family))
        .collect()
}
