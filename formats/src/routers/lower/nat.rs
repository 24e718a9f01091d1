//! Address translation: which address and port the kernel picks, and what a packet is afterwards.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use deltanet_engine::Field;
use ipnet::IpNet;

use super::cubes::{Cube, masked, product};
use super::filters::At;
use super::pipeline::{Known, Pipeline};
use super::stage::{Onward, Target};
use super::state::{Destination, Route, State};
use super::surroundings::Draft;
use crate::devices::Choice;
use crate::routers::model::{
    Address, ChainKind, End, Family, Name, NewAddress, Point, Setting, Translation, Values, number,
};

/// Each value of a range up to this size gets a path of its own. Of a larger one, only those that rules tell apart.
const MOST_LISTED: u128 = 256;

/// The ports that a random source port is picked from, for each class of ports. The last is the usual one.
const PORT_CLASSES: [(Values, Values); 3] = [
    (Values::Range(0, 511), Values::Range(1, 511)),
    (Values::Range(512, 1023), Values::Range(600, 1023)),
    (Values::Range(0, 65535), Values::Range(1024, 65535)),
];

/// What is written into one field.
#[derive(Clone, Copy)]
struct Write {
    field: Field,
    /// One of a range, or some bits.
    values: Values,
    /// Whether a value that is among them stays.
    keeps: bool,
}

impl Pipeline<'_> {
    /// `None` if the rule does not apply to the packet's family.
    pub fn translate(&mut self, mut nat: Translation, at: At<'_>) -> Option<Onward> {
        let (Known { family, input, .. }, point) = (&at.walk.known, at.walk.point);
        if self.around.draft == Some(Draft::Untranslated) {
            return Some(Target::Denied(at.label.clone()).into());
        }
        let address = match nat.address {
            NewAddress::Same => None,
            NewAddress::Range(low, _) if Family::of(low) != *family => return None,
            NewAddress::Range(low, high) => Some(Values::Range(number(low), number(high))),
            NewAddress::Subnet(subnet) if Family::of(subnet.addr()) != *family => return None,
            NewAddress::Subnet(subnet) => {
                let is_early = matches!(point, Point::Prerouting | Point::Output);
                nat.end = if is_early { End::Destination } else { End::Source };
                Some(Values::Masked {
                    value: number(subnet.network()),
                    mask: number(subnet.netmask()),
                })
            }
            NewAddress::Interface if nat.end == End::Source => {
                return Some(self.masquerade(nat, at));
            }
            NewAddress::Interface if point == Point::Output => Some(Values::one(match family {
                Family::V4 => number(Ipv4Addr::LOCALHOST.into()),
                Family::V6 => number(Ipv6Addr::LOCALHOST.into()),
            })),
            NewAddress::Interface if self.router.has_assumed_routes => {
                let state = State { destination: Destination::Router, ..at.state };
                return Some(self.write_unknown_address(nat, at.in_state(state)));
            }
            NewAddress::Interface => match self.addresses(input, *family).next() {
                Some(own) => Some(Values::one(number(own.local))),
                // With no address to write, the kernel drops the packet.
                None => return Some(Target::Denied(at.label.clone()).into()),
            },
        };
        let mut onward = self.write_address(address, nat, at);
        if point == Point::Output && nat.end == End::Destination {
            onward = self.keeping_route(address, nat, onward, at);
            onward = self.leaving_loopback(address, onward, at);
        }
        Some(onward)
    }

    /// The router's own packet is routed again only if its address changes. A new port alone keeps the route.
    fn keeping_route(
        &mut self,
        address: Option<Values>,
        nat: Translation,
        onward: Onward,
        at: At<'_>,
    ) -> Onward {
        let kept = match address {
            _ if nat.ports.is_none() || !self.routes_by(Field::Dport) => return onward,
            Some(Values::Range(low, high)) if low != high => return onward,
            Some(values) => Cube::of(Field::Dst, values),
            None => Cube::default(),
        };
        let is_first_route = matches!(at.state.route, Route::Kept | Route::Stale);
        let route = if is_first_route { Route::Stale } else { Route::Unknown };
        let state = State { route, ..at.state.after_translating(Field::Dport, at.walk.point) };
        let [same, changed] =
            [at, at.in_state(state)].map(|at| self.translated(nat.end, false, at));
        let port_alone = self.write_port(nat, [&same, &changed], at);
        let port_alone = self.target_of(port_alone, at);
        self.unless(vec![kept], port_alone, onward, at)
    }

    /// A packet to a loopback address has one as its source too, and no route takes that off the router unless
    /// `route_localnet` is on.
    fn leaving_loopback(&mut self, address: Option<Values>, onward: Onward, at: At<'_>) -> Onward {
        let (Some(Values::Range(first, _) | Values::Masked { value: first, .. }), Family::V4) =
            (address, at.walk.known.family)
        else {
            return onward;
        };
        let (router, new) = (self.router, Family::V4.address(first));
        let exits = router.interfaces.iter().filter(|(_, own)| own.is_entrance());
        let settings: Vec<Option<bool>> =
            exits.map(|(name, _)| router.settings.is_on(Setting::RouteLocalnet, name)).collect();
        let stays = new.is_loopback() || router.addresses(&at.walk.known.vrf).any(|own| own == new);
        if stays
            || at.walk.known.output.as_deref() != Some("lo")
            || settings.iter().all(|own| *own == Some(true))
        {
            return onward;
        }
        let mut target = Target::Denied(at.label.clone());
        if settings.iter().any(|own| *own != Some(false)) {
            let unknown = at.unknown("a loopback source leaves only where route_localnet is on; add the output of `sysctl -a`");
            let targets = vec![self.target_of(onward.clone(), at), target];
            target = self.stages.fork(unknown, Family::V4, targets);
        }
        let loopback = IpNet::new_assert(Ipv4Addr::new(127, 0, 0, 0).into(), 8);
        let [src, dst] = [Field::Src, Field::Dst].map(|field| [Cube::within(field, loopback)]);
        self.unless(product(&src, &dst).unwrap_or_default(), target, onward, at)
    }

    fn write_address(&mut self, address: Option<Values>, nat: Translation, at: At<'_>) -> Onward {
        let mut state = at.state;
        if let (Some(values), End::Destination) = (address, nat.end) {
            state.destination = self.destination(values, at);
            if at.walk.point == Point::Output && state.route == Route::Kept {
                state.route = Route::Renewed;
            }
        }
        let at = at.in_state(state);
        let [same, changed] =
            [false, true].map(|is_changed| self.translated(nat.end, is_changed, at));
        let Some(values) = address else { return self.write_port(nat, [&same, &changed], at) };
        let (field, port_field) = fields(nat.end);
        let write = Write { field, values, keeps: nat.end == End::Source && !nat.is_random };
        // The usual translation, to one address and one port, takes one stage.
        if let (Some(address), Some((port, _))) =
            (constant(write, at), nat.ports.filter(|(low, high)| low == high))
        {
            let port = Write { field: port_field, values: Values::one(port), keeps: true };
            let rewrites = format!("{address} {}", constant(port, at).unwrap_or_default());
            let kept = product(&[Cube::of(field, values)], &[Cube::of(port.field, port.values)]);
            let onward = Onward { targets: vec![changed.clone()], rewrites };
            let kept = kept.ok().filter(|_| same != changed).unwrap_or_default();
            return self.unless(kept, same, onward, at);
        }
        let [kept, next] = [&same, &changed].map(|unchanged| {
            let onward = self.write_port(nat, [unchanged, &changed], at);
            self.target_of(onward, at)
        });
        self.write(write, kept, next, at)
    }

    fn write_unknown_address(&mut self, nat: Translation, at: At<'_>) -> Onward {
        let changed = self.translated(nat.end, true, at);
        let next = self.write_port(nat, [&changed, &changed], at);
        let (next, write) =
            (self.target_of(next, at), (fields(nat.end).0, Choice::Bits(u128::MAX)));
        let unknown =
            at.unknown("the interface's address is not known; add `ip addr` and `ip route`");
        self.stages.any_value(Some(unknown), at.walk.known.family, write, next).into()
    }

    fn write_port(
        &mut self,
        nat: Translation,
        [same, changed]: [&Target; 2],
        at: At<'_>,
    ) -> Onward {
        let field = fields(nat.end).1;
        let write = |this: &mut Self, values: Values| {
            this.write(
                Write { field, values, keeps: !nat.is_random },
                same.clone(),
                changed.clone(),
                at,
            )
        };
        match nat.ports {
            Some((low, high)) => {
                write(self, Values::Range(low.min(high).into(), high.max(low).into()))
            }
            None if nat.is_random && nat.end == End::Source => {
                let mut stage = at.ending(changed.clone());
                for (class, ports) in PORT_CLASSES.into_iter().rev() {
                    let onward = write(self, ports);
                    stage.prepend(vec![Cube::of(field, class)], onward, at.label);
                }
                self.stages.seal(&mut stage, &at.chain.name).into()
            }
            None => same.clone().into(),
        }
    }

    /// Goes to `same` if the field keeps its value, and otherwise to `changed`.
    fn write(&mut self, write: Write, same: Target, changed: Target, at: At<'_>) -> Onward {
        let (Write { field, values, keeps }, family) = (write, at.walk.known.family);
        let to = |rewrites: String| Onward { targets: vec![changed.clone()], rewrites };
        let (onward, keeps) = match (constant(write, at), values) {
            (None, Values::Range(low, high)) if high.saturating_sub(low) < MOST_LISTED => {
                let each =
                    (low..=high.max(low)).map(|value| to(masked(field, family, value, u128::MAX)));
                (Onward::any(each.map(|onward| self.target_of(onward, at)).collect()), keeps)
            }
            (None, Values::Range(low, high)) => {
                let write = (field, Choice::Range(low, high));
                (self.stages.any_value(None, family, write, changed.clone()).into(), keeps)
            }
            (rewrites, _) => (to(rewrites.unwrap_or_default()), same != changed),
        };
        self.unless(Vec::from_iter(keeps.then(|| Cube::of(field, values))), same, onward, at)
    }

    /// Sends the packets of `cubes` to `target`, and the others `onward`.
    fn unless(&mut self, cubes: Vec<Cube>, target: Target, onward: Onward, at: At<'_>) -> Onward {
        if cubes.is_empty() {
            return onward;
        }
        let mut stage = at.ending(onward.targets[0].clone());
        stage.prepend(vec![Cube::default()], onward, at.label);
        stage.prepend(cubes, target.into(), at.label);
        self.stages.seal(&mut stage, &at.chain.name).into()
    }

    /// What follows the NAT chains. A packet that a translation leaves as it is does not count as translated.
    fn translated(&mut self, end: End, is_changed: bool, at: At<'_>) -> Target {
        let (mut state, walk) = (at.state, at.walk);
        if is_changed {
            state = state.after_translating(fields(end).0, walk.point);
        }
        let later = walk.chains.iter().skip(at.frame.position + 1);
        let skipped = later.take_while(|base| base.kind == ChainKind::Nat).count();
        let state = self.needed(state, walk.point, &walk.known);
        self.enter(at.frame.walk, at.frame.position + 1 + skipped, state)
    }

    fn destination(&self, values: Values, at: At<'_>) -> Destination {
        let Known { family, input: Some(input), .. } = &at.walk.known else {
            return Destination::Anywhere;
        };
        let (Values::Range(first, _) | Values::Masked { value: first, .. }) = values;
        let on_link = self.router.interfaces.get(input);
        let mut hosts = self.around.hairpins.keys().filter(|&&host| values.contains(number(host)));
        match family.address(first) {
            first if first.is_loopback() => Destination::Loopback,
            IpAddr::V4(_)
                if hosts.any(|&host| on_link.is_some_and(|own| own.has_in_subnet(host))) =>
            {
                Destination::Hairpin
            }
            _ => Destination::Anywhere,
        }
    }

    /// IPv4 takes the interface's first address in the subnet of the next hop, or its first, or else the router's.
    fn masquerade(&mut self, nat: Translation, at: At<'_>) -> Onward {
        if self.router.has_assumed_routes {
            return self.write_unknown_address(nat, at);
        }
        let Known { family, output, gateway, .. } = &at.walk.known;
        let mut own: Vec<Address> = self.addresses(output, *family).copied().collect();
        if own.is_empty() {
            let mut interfaces: Vec<_> = self.router.interfaces.iter().collect();
            interfaces.sort_by_key(|(_, own)| own.index);
            let names = interfaces.into_iter().map(|(name, _)| Some(name.clone()));
            own.extend(names.flat_map(|name| Vec::from_iter(self.addresses(&name, *family))));
            own.truncate(if *family == Family::V4 { 1 } else { usize::MAX });
        }
        let to = |this: &mut Self, own: &Address| {
            this.write_address(Some(Values::one(number(own.local))), nat, at)
        };
        let near =
            own.iter().find(|own| gateway.is_some_and(|gateway| own.subnet.contains(&gateway)));
        match (&own[..], family) {
            ([], _) => Target::Denied(at.label.clone()).into(),
            ([only], _) => to(self, only),
            ([first, ..], Family::V4) if gateway.is_some() => to(self, near.unwrap_or(first)),
            ([first, ..], Family::V4) => {
                let mut stage = at.ending(Target::Denied(at.label.clone()));
                stage.prepend(vec![Cube::default()], to(self, first), at.label);
                for address in own.iter().rev() {
                    stage.prepend(
                        vec![Cube::within(Field::Dst, address.subnet)],
                        to(self, address),
                        at.label,
                    );
                }
                self.stages.seal(&mut stage, &at.chain.name).into()
            }
            (_, Family::V6) => {
                let each = own.iter().map(|own| {
                    let onward = to(self, own);
                    self.target_of(onward, at)
                });
                let targets = each.collect();
                let unknown =
                    at.unknown("IPv6 picks among several addresses by their labels and ages");
                self.stages.fork(unknown, *family, targets).into()
            }
        }
    }

    /// Those of an interface that a translation may pick.
    fn addresses(
        &self,
        interface: &Option<Name>,
        family: Family,
    ) -> impl Iterator<Item = &Address> + use<'_> {
        let interface = interface.as_ref().and_then(|name| self.router.interfaces.get(name));
        interface.into_iter().flat_map(|own| &own.addresses).filter(move |own| {
            Family::of(own.local) == family && !own.is_link_local() && !own.local.is_loopback()
        })
    }
}

/// The address and the port at one end.
fn fields(end: End) -> (Field, Field) {
    match end {
        End::Source => (Field::Src, Field::Sport),
        End::Destination => (Field::Dst, Field::Dport),
    }
}

/// The rewrite, if there is no choice.
fn constant(Write { field, values, .. }: Write, at: At<'_>) -> Option<String> {
    let family = at.walk.known.family;
    match values {
        Values::Range(low, high) => (low == high).then(|| masked(field, family, low, u128::MAX)),
        Values::Masked { value, mask } => Some(masked(field, family, value, mask)),
    }
}
