//! What the kernel does to a packet beside its routes and its firewall's rules.

use deltanet_engine::Field;

use super::cubes::{Cube, product};
use super::pipeline::{Known, Pipeline, Then};
use super::stage::{Context, Label, Leads, Stage, Target};
use super::state::{ConnectionMark, Destination, KnownBits, State};
use super::surroundings::{Returns, is_unicast_ipv4};
use crate::devices::Unknown;
use crate::routers::model::{AddressType, Family, Name, Setting};

fn label(text: &str) -> Label {
    Label { table: "kernel".into(), text: text.into() }
}

impl Pipeline<'_> {
    /// The lookup of a packet that came in by `input`, with the checks that go with it.
    pub fn route_arrived(&mut self, context: &Context, input: &Name) -> Target {
        let routed = match context.state.destination {
            Destination::Loopback => self.bound_for_loopback(context, input),
            Destination::Router => self.accept(context),
            Destination::Anywhere | Destination::Hairpin => self.lookup(context, Some(input)),
        };
        let routed = self.with_directed_broadcasts(context.family, input, routed);
        let known = Known { input: Some(input.clone()), has_arrived: true, ..Known::of(context) };
        let (passing, label) =
            (self.reverse_path_filter(&known, input), label(&format!("rp_filter on {input}")));
        let mut stage = Stage::ending(context.family, Target::Denied(label.clone()));
        if let Some((cubes, cause)) = passing.unknown {
            let unknown =
                Unknown::new(&self.router.place.whole(), format!("{} ({cause})", label.text));
            let fork =
                self.stages.fork(unknown, context.family, vec![routed.clone(), stage.rest.clone()]);
            stage.prepend(cubes, fork.into(), &label);
        }
        stage.prepend(passing.sure, routed.into(), &label);
        self.stages.seal(&mut stage, "rp_filter")
    }

    fn bound_for_loopback(&mut self, context: &Context, input: &Name) -> Target {
        let martian = Target::Denied(label("martian destination: route_localnet is off"));
        let accepted = self.accept(context);
        match self.router.settings.is_on(Setting::RouteLocalnet, input) {
            _ if context.family == Family::V6 => {
                Target::Denied(label("martian destination: only the router itself can reach ::1"))
            }
            Some(true) => accepted,
            Some(false) => martian,
            None => {
                let message = format!(
                    "a packet from {input} that is translated to a loopback address is dropped unless route_localnet \
                     is on; add the output of `sysctl -a`"
                );
                let unknown = Unknown::new(&self.router.place.whole(), message);
                self.stages.fork(unknown, context.family, vec![accepted, martian])
            }
        }
    }

    fn with_directed_broadcasts(&mut self, family: Family, input: &Name, routed: Target) -> Target {
        let is_set = |name: &Name| self.router.settings.is_set(Setting::BroadcastForwarding, name);
        if family == Family::V6 || !is_set(input) || !is_set(&"all".into()) {
            return routed;
        }
        let broadcasts =
            self.router.subnet_addresses.iter().filter(|own| *own.1 == AddressType::Broadcast);
        let message =
            format!("bc_forwarding on {input} passes broadcasts on, which is not modelled");
        let unknown = Unknown::new(&self.router.place.whole(), message);
        let mut stage = Stage::ending(family, routed.clone());
        let fork = self.stages.fork(unknown, family, vec![routed, Target::AnyPort]);
        let cubes = broadcasts.map(|(&address, _)| Cube::within(Field::Dst, address)).collect();
        stage.prepend(cubes, fork.into(), &label("bc_forwarding"));
        self.stages.seal(&mut stage, "broadcasts")
    }

    /// `first` is for a packet that is new to the router. One that it has seen before has a connection already, or
    /// bears the address that the router gave it.
    pub fn with_second_passes(&mut self, first: Target, then: &Then, known: &Known) -> Target {
        let (family, around) = (known.family, self.around);
        let Some(input) = &known.input else { return first };
        let cubes = |returns: &Returns| -> Vec<Cube> {
            let prefixes = returns
                .get(input)
                .into_iter()
                .flatten()
                .filter(|own| Family::of(own.addr()) == family);
            prefixes.map(|&prefix| Cube::within(Field::Dst, prefix)).collect()
        };
        let (mut stage, repeating) =
            (Stage::ending(family, first.clone()), cubes(&around.repeating));
        if !repeating.is_empty() {
            let connection_mark = if self.marks_connections() {
                ConnectionMark::UNKNOWN
            } else {
                ConnectionMark::default()
            };
            let state = State {
                is_repeat: true,
                mark: KnownBits::ZERO,
                connection_mark,
                ..State::default()
            };
            let targets = vec![first, self.follow(then, state)];
            let message = format!(
                "a packet that comes in by {input} may have passed {} before, and a connection meets the NAT chains \
                 and gets its mark only once",
                self.router.name
            );
            let fork = self.stages.fork(
                Unknown::new(&self.router.place.whole(), message),
                family,
                targets,
            );
            stage.prepend(repeating, fork.into(), &label("a first or a second pass"));
        }
        if family == Family::V4
            && self.router.settings.is_on(Setting::AcceptLocal, input) != Some(true)
        {
            let own = self.router.addresses(&known.vrf).filter(is_unicast_ipv4);
            let own: Vec<Cube> =
                own.map(|address| Cube::within(Field::Src, address.into())).collect();
            let label = label("martian source: it is this router's own address");
            let mut sources = Stage::ending(family, self.stages.seal(&mut stage, "returning"));
            sources.prepend(own, Target::Denied(label.clone()).into(), &label);
            let checked = self.stages.seal(&mut sources, "sources");
            stage.prepend(cubes(&around.returning), checked.into(), &Label::default());
        }
        self.stages.seal(&mut stage, "returning")
    }

    fn marks_connections(&self) -> bool {
        self.firewall.is_some_and(|firewall| firewall.steps().any(|step| step.marks_connection()))
    }

    /// What can still go wrong once a packet has passed the last chain.
    pub fn over_link(&mut self, known: &Known, mut next: Target, state: State) -> Target {
        let family = known.family;
        if self.stages.leads(&next) == Leads::Nowhere {
            return self.if_finds(known, next);
        }
        next = self.without_mark(family, next);
        if let Some(ttl) = state.ttl.filter(|&ttl| usize::from(ttl) < self.around.routers) {
            let message =
                format!("a packet leaves with its TTL set to {ttl}, and may expire on its way");
            let targets = vec![next, Target::Denied(label("the TTL was set too low"))];
            next = self.stages.fork(
                Unknown::new(&self.router.place.whole(), message),
                family,
                targets,
            );
        }
        let mut stage = Stage::ending(family, self.if_finds(known, next));
        let hosts =
            self.around.hairpins.iter().filter(|_| state.destination == Destination::Hairpin);
        for (&host, own) in
            hosts.filter(|own| known.gateway.is_none_or(|gateway| gateway == *own.0))
        {
            let sources: Vec<Cube> =
                own.iter().map(|&address| Cube::within(Field::Src, address.into())).collect();
            let martians =
                product(&[Cube::within(Field::Dst, host.into())], &sources).unwrap_or_default();
            let label =
                label(&format!("martian source: {host} gets the packet back from its own address"));
            stage.prepend(martians, Target::Denied(label.clone()).into(), &label);
        }
        self.stages.seal(&mut stage, "hairpin")
    }
}
