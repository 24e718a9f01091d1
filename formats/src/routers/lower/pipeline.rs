//! The way of a packet through one router: filters, policy rules and lookups, in the kernel's order.
//!
//! All that is known when a stage is built, such as the two interfaces, is decided then and there. So a
//! router whose rules test only that, and destinations, has no rule with a condition.

use std::net::IpAddr;

use deltanet_engine::Field;
use foldhash::HashMap;
use indexmap::IndexSet;
use ipnet::IpNet;

use super::cubes::{Cube, product};
use super::filters::Call;
use super::stage::{Context, Label, Onward, Side, Stage, Stages, Target};
use crate::devices::Disposition;
use crate::routers::model::{
    Atom, ChainKind, DEFAULT_VRF, Family, Firewall, Hop, Kind, Name, Point, Router, Step, System,
    Table, Test, Values, is_host, number,
};

/// What is known about a packet at some point of its way.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Known {
    pub family: Family,
    pub vrf: Name,
    pub input: Option<Name>,
    pub output: Option<Name>,
    /// The gateway that it is sent to, by which a masquerade picks its address.
    pub gateway: Option<IpAddr>,
    /// Whether it came from another machine, and so has no mark but those that this router gives it.
    pub has_arrived: bool,
    pub is_tracked: bool,
    pub is_translated: bool,
    /// Whether it comes back by the loopback interface, and has been through the NAT chains.
    pub is_returning: bool,
}

pub(super) struct Pipeline<'a> {
    pub router: &'a Router,
    /// Only one that can do something.
    pub firewall: Option<&'a Firewall>,
    pub stages: Stages,
    pub calls: HashMap<Call, Target>,
    pub depth: usize,
    /// Whether a limit on the firewall was passed.
    pub is_too_large: bool,
    writes_marks: bool,
    pub tests_translation: bool,
    /// The distinct patterns that filters have for the ingress interface.
    inputs: IndexSet<&'a str>,
    representatives: HashMap<Vec<bool>, Name>,
}

impl<'a> Pipeline<'a> {
    pub fn new(router: &'a Router) -> Self {
        let firewall = router.firewall.as_ref().filter(|firewall| firewall.has_effect());
        let atoms = || firewall.into_iter().flat_map(Firewall::steps).flat_map(Step::atoms);
        let writes_mark = |step: &Step| matches!(step, Step::Write { field: Field::Mark, .. });
        Self {
            router,
            firewall,
            stages: Stages::default(),
            calls: HashMap::default(),
            depth: 0,
            is_too_large: false,
            writes_marks: firewall.is_some_and(|firewall| firewall.has(writes_mark)),
            tests_translation: atoms().any(|atom| *atom == Atom::Translated),
            inputs: atoms()
                .filter_map(
                    |atom| if let Atom::Input(name) = atom { Some(name.as_str()) } else { None },
                )
                .collect(),
            representatives: HashMap::default(),
        }
    }

    /// Where the packets go that start in `vrf`.
    pub fn start(&mut self, family: Family, vrf: &Name) -> Target {
        let side = if self.tells_sides_apart(family) { Side::Local } else { Side::Either };
        self.lookup(&Context { family, vrf: vrf.clone(), side, is_translated: false }, None)
    }

    /// Where those go that come in by `input`.
    pub fn arrive(&mut self, family: Family, input: &Name) -> Target {
        let (vrf, forwards) =
            (self.router.interfaces[input].vrf().into(), self.router.forwards(family, input));
        let side = match self.tells_sides_apart(family) || !forwards {
            true => Side::Arrived { input: self.representative(input), forwards },
            false => Side::Either,
        };
        let context = Context { family, vrf, side, is_translated: false };
        let known = Known { input: Some(input.clone()), has_arrived: true, ..self.known(&context) };
        let routed = [context.clone(), self.translated(&context)]
            .map(|context| self.lookup(&context, Some(input)));
        let filtered = self.hook(Point::Prerouting, &known, routed);
        let head = self.pass(Point::Ingress, &known, filtered);
        self.without_mark(family, head)
    }

    /// The stages between a route that picks `output` and the packet's getting to `next`.
    pub fn leave(
        &mut self,
        context: &Context,
        output: &Name,
        gateway: Option<IpAddr>,
        next: Target,
    ) -> Target {
        if matches!(context.side, Side::Arrived { forwards: false, .. }) {
            return Target::End(Disposition::NeighborUnreachable);
        }
        if self.firewall.is_none() {
            return next;
        }
        let known = Known { output: Some(output.clone()), gateway, ..self.known(context) };
        let next = if matches!(next, Target::Peer(_)) {
            self.without_mark(context.family, next)
        } else {
            next
        };
        let sent = self.pass(Point::Egress, &known, next);
        let sent = self.pass(Point::Postrouting, &known, sent);
        match context.side {
            Side::Local => self.output(context, &known, sent),
            Side::Arrived { .. } => self.pass(Point::Forward, &known, sent),
            Side::Either | Side::Rerouted => sent,
        }
    }

    /// The stages between a route that keeps the packet here, and its delivery.
    pub fn accept(&mut self, context: &Context) -> Target {
        let (known, accepted) = (self.known(context), Target::End(Disposition::Accepted));
        if matches!(context.side, Side::Either | Side::Arrived { .. }) {
            return self.pass(Point::Input, &known, accepted);
        }
        let back = Known { input: Some("lo".into()), is_returning: true, ..known.clone() };
        let received = [Point::Input, Point::Prerouting, Point::Ingress]
            .into_iter()
            .fold(accepted, |next, point| self.pass(point, &back, next));
        self.leave(context, &"lo".into(), None, received)
    }

    fn output(&mut self, context: &Context, known: &Known, sent: Target) -> Target {
        let Some(firewall) = self.firewall else { return sent };
        let reroutes = firewall.has(|step| matches!(step, Step::Write { .. }))
            && firewall.at(Point::Output).iter().any(|&(_, chain, hook)| {
                hook.kind == ChainKind::Route && !firewall.chains[chain].rules.is_empty()
            });
        let again = Context { side: Side::Rerouted, ..context.clone() };
        let unchanged = if reroutes { self.lookup(&again, None) } else { sent };
        let translated = self.lookup(&self.translated(&again), None);
        self.hook(Point::Output, known, [unchanged, translated])
    }

    /// The chains at a point after which all packets go the same way.
    fn pass(&mut self, point: Point, known: &Known, next: Target) -> Target {
        self.hook(point, known, [next.clone(), next])
    }

    pub fn without_mark(&mut self, family: Family, next: Target) -> Target {
        if !self.writes_marks {
            return next;
        }
        let mut stage = Stage::ending(family, next.clone());
        stage.prepend(
            vec![Cube::default()],
            Onward { targets: vec![next], rewrites: "mark=0".into() },
            &Label::default(),
        );
        self.stages.seal(&mut stage, "unmark")
    }

    fn translated(&self, context: &Context) -> Context {
        Context { is_translated: self.tests_translation, ..context.clone() }
    }

    pub fn known(&self, context: &Context) -> Known {
        let input =
            if let Side::Arrived { input, .. } = &context.side { input.clone() } else { None };
        Known {
            family: context.family,
            vrf: context.vrf.clone(),
            input,
            output: None,
            gateway: None,
            has_arrived: matches!(context.side, Side::Arrived { .. }),
            is_tracked: true,
            is_translated: context.is_translated,
            is_returning: false,
        }
    }

    /// Whether a route does something else with the router's own packets than with others'.
    fn tells_sides_apart(&self, family: Family) -> bool {
        let router = self.router;
        let is_loopback =
            |name: &Name| router.interfaces.get(name).is_some_and(|own| own.kind == Kind::Loopback);
        // Routing daemons install a route to the router's own loopback address, which the local table hides.
        let is_own = |name: &Name, prefix: IpNet| {
            is_host(prefix)
                && router.interfaces[name].addresses.iter().any(|own| own.local == prefix.addr())
        };
        let uses_loopback = |table: &Table| {
            table.has(|hop| matches!(hop, Hop::Link { interface, gateway: Some(_), .. } if is_loopback(interface)))
                || table.on_link.iter().any(|(name, prefix)| is_loopback(name) && !is_own(name, *prefix))
        };
        let mut tables = router.tables.iter().filter(|((of, _), _)| *of == family);
        self.firewall.is_some()
            || router.system == System::Linux
                && family == Family::V4
                && tables.any(|(_, table)| uses_loopback(table))
    }

    /// The first interface that the filters cannot tell from `input`.
    fn representative(&mut self, input: &Name) -> Option<Name> {
        let firewall = self.firewall?;
        if firewall.tests(|atom| matches!(atom, Atom::IsOwn(_, true))) {
            return Some(input.clone());
        }
        let fits: Vec<bool> =
            self.inputs.iter().map(|pattern| is_named(Some(input), pattern)).collect();
        Some(self.representatives.entry(fits).or_insert_with(|| input.clone()).clone())
    }

    /// The packets that pass `test` if it is not negated. `inputs` and `outputs` are the interfaces' names.
    pub fn cubes(&self, test: &Test, known: &Known, [inputs, outputs]: [&[&Name]; 2]) -> Vec<Cube> {
        let of_atom = |atom: &Atom| {
            let holds = match atom {
                Atom::Field(Field::Mark, values) if known.has_arrived && !self.writes_marks => {
                    values.contains(0)
                }
                Atom::Field(field, values) => return vec![Cube::of(*field, *values)],
                Atom::IsOwn(field, is_of_input) => {
                    return self.own_addresses(*field, known, *is_of_input);
                }
                Atom::Family(family) => *family == known.family,
                Atom::Input(pattern) => is_any_named(inputs, pattern),
                Atom::Output(pattern) => is_any_named(outputs, pattern),
                Atom::Tracked => known.is_tracked,
                Atom::Untracked => !known.is_tracked,
                Atom::Translated => known.is_translated,
                _ => false,
            };
            Vec::from_iter(holds.then(Cube::default))
        };
        // The readers put a range and a mask for one field in separate tests.
        let all = |atoms: &Vec<Atom>| {
            atoms.iter().fold(vec![Cube::default()], |cubes, atom| {
                product(&cubes, &of_atom(atom)).unwrap_or_default()
            })
        };
        test.any.iter().flat_map(all).collect()
    }

    fn own_addresses(&self, field: Field, known: &Known, is_of_input: bool) -> Vec<Cube> {
        let interfaces = self.router.interfaces.iter().filter(|(name, own)| {
            if is_of_input {
                known.input.as_ref() == Some(name)
            } else {
                own.vrf() == &*known.vrf || own.vrf() == DEFAULT_VRF
            }
        });
        let addresses = interfaces
            .flat_map(|(_, own)| own.addresses.iter().map(move |address| (own.kind, address)));
        let range = |(kind, address): (Kind, &crate::routers::model::Address)| match kind {
            // An IPv4 subnet on the loopback interface is local as a whole.
            Kind::Loopback if address.local.is_ipv4() => {
                Values::Range(number(address.subnet.network()), number(address.subnet.broadcast()))
            }
            _ => Values::one(number(address.local)),
        };
        addresses
            .filter(|(_, own)| Family::of(own.local) == known.family)
            .map(|own| Cube::of(field, range(own)))
            .collect()
    }
}

fn is_any_named(names: &[&Name], pattern: &str) -> bool {
    names.iter().any(|name| is_named(Some(name), pattern))
        || names.is_empty() && is_named(None, pattern)
}

/// A packet without such an interface has the empty name for it.
fn is_named(name: Option<&Name>, pattern: &str) -> bool {
    let name: &str = name.map_or("", |name| name);
    match (pattern.strip_suffix("\\*"), pattern.strip_suffix('*')) {
        (Some(stem), _) => name.strip_suffix('*') == Some(stem),
        (None, Some(stem)) => name.starts_with(stem),
        (None, None) => name == pattern,
    }
}
