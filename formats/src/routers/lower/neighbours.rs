//! Whether a firewall lets neighbours be found. Samples of ARP and of neighbour discovery are put to its chains.
//!
//! If one may be dropped, packets get across the link only while some cache still has the answer. That is unknown.

use std::net::{IpAddr, Ipv6Addr};

use deltanet_engine::Field;

use super::cubes::Cube;
use super::pipeline::{Known, Pipeline, Sample, Then};
use super::stage::{Label, Stage, Target};
use super::state::{KnownBits, State};
use crate::devices::{Disposition, Unknown};
use crate::routers::model::{Direction, Family, Kind, Name, Point, Setting, number};

const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;

/// Stands for a neighbour's link-local address.
const LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0xff, 0xfe00, 2);

/// A solicitation goes to this group, with the last 24 bits of the address that it asks for.
const SOLICITED: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);

impl Pipeline<'_> {
    /// Goes to `next` if the neighbours on the link of `input` can find this router.
    pub fn if_found(&mut self, family: Family, input: &Name, next: Target) -> Target {
        let is_asked = !self.around.never_asked.contains(&(family, input.clone()));
        let obstacle = is_asked.then(|| self.obstacle(family, input, Direction::Input)).flatten();
        self.doubted(obstacle, family, next)
    }

    /// Goes to `next` if this router can find the neighbour that it sends a packet to.
    pub fn if_finds(&mut self, known: &Known, next: Target) -> Target {
        let Some(output) = &known.output else { return next };
        let family = known.gateway.map_or(known.family, Family::of);
        let Some(obstacle) = self.obstacle(family, output, Direction::Output) else { return next };
        let permanent = self.router.permanent_neighbours.iter();
        let permanent = permanent.filter(|own| own.0 == *output && Family::of(own.1) == family);
        let cubes = permanent.filter_map(|&(_, address)| match known.gateway {
            Some(gateway) => (gateway == address).then(Cube::default),
            None => Some(Cube::within(Field::Dst, address.into())),
        });
        let mut stage =
            Stage::ending(known.family, self.doubted(Some(obstacle), known.family, next.clone()));
        stage.prepend(cubes.collect(), next.into(), &Label::default());
        self.stages.seal(&mut stage, "neighbours")
    }

    fn doubted(&mut self, obstacle: Option<Unknown>, family: Family, next: Target) -> Target {
        let Some(unknown) = obstacle else { return next };
        self.stages.fork(unknown, family, vec![next, Target::End(Disposition::NeighborUnreachable)])
    }

    /// What may stop a request that goes in `direction` over the link of `name`, or its answer.
    fn obstacle(&mut self, family: Family, name: &Name, direction: Direction) -> Option<Unknown> {
        let key = (family, name.clone(), direction);
        if let Some(known) = self.obstacles.get(&key) {
            return known.clone();
        }
        let interface = self.router.interfaces.get(name)?;
        if matches!(interface.kind, Kind::Loopback | Kind::PointToPoint | Kind::Keyed | Kind::Vrf) {
            return None;
        }
        let ignores_arp = direction == Direction::Input
            && self.router.settings.of(Setting::ArpIgnore, name) == Some(8);
        let cause = match family {
            Family::V4 if ignores_arp => Some("arp_ignore = 8".to_owned()),
            _ if self.firewall.is_none() => None,
            Family::V4 => [Direction::Input, Direction::Output]
                .into_iter()
                .find_map(|direction| self.dropper(Sample::Arp, name, direction)),
            Family::V6 => self
                .discovery(name, direction)
                .into_iter()
                .find_map(|(sample, direction)| self.dropper(sample, name, direction)),
        };
        let what = if family == Family::V4 { "ARP" } else { "neighbour discovery" };
        let found = cause.map(|cause| {
            let message = format!(
                "{what} on {name} may be stopped ({cause}), so packets cross its link only while a cache has the \
                 answer; let it through, or make the entries permanent"
            );
            Unknown::new(&self.router.place.whole(), message)
        });
        self.obstacles.insert(key, found.clone());
        found
    }

    /// Solicitations in `direction` and their answers, between the router's addresses and a neighbour's.
    fn discovery(&self, name: &Name, direction: Direction) -> Vec<(Sample, Direction)> {
        let own = self.router.interfaces[name].addresses.iter().filter(|own| own.local.is_ipv6());
        let near = |subnet: ipnet::IpNet, own: IpAddr| {
            let mut seen = self.router.neighbours.iter().map(|other| other.address);
            let seen = seen.find(|other| subnet.contains(other) && *other != own);
            seen.map_or(number(own) ^ 3, number)
        };
        let mut pairs: Vec<(u128, u128)> =
            own.map(|own| (number(own.local), near(own.subnet, own.local))).collect();
        pairs.extend(
            self.router
                .has_assumed_routes
                .then(|| (LINK_LOCAL.to_bits() ^ 3, LINK_LOCAL.to_bits())),
        );
        let back = if direction == Direction::Input { Direction::Output } else { Direction::Input };
        let exchange = |(own, other): (u128, u128)| {
            let (asker, asked) =
                if direction == Direction::Input { (other, own) } else { (own, other) };
            let group = SOLICITED.to_bits() | asked & 0xff_ffff;
            [
                (Sample::Discovery { kind: SOLICITATION, src: asker, dst: group }, direction),
                (Sample::Discovery { kind: ADVERTISEMENT, src: asked, dst: asker }, back),
            ]
        };
        pairs.into_iter().flat_map(exchange).collect()
    }

    /// The rule or the policy that may drop `sample`.
    fn dropper(&mut self, sample: Sample, name: &Name, direction: Direction) -> Option<String> {
        let (family, points): (Family, &[Point]) = match (&sample, direction) {
            (Sample::Arp, Direction::Input) => (Family::V4, &[Point::Ingress, Point::ArpInput]),
            (Sample::Arp, Direction::Output) => (Family::V4, &[Point::ArpOutput, Point::Egress]),
            (_, Direction::Input) => {
                (Family::V6, &[Point::Ingress, Point::Prerouting, Point::Input])
            }
            (_, Direction::Output) => {
                (Family::V6, &[Point::Output, Point::Postrouting, Point::Egress])
            }
        };
        let mut known = Known {
            sample: Some(sample),
            ..Known::new(family, self.router.interfaces[name].vrf().into())
        };
        known.has_arrived = direction == Direction::Input;
        *if known.has_arrived { &mut known.input } else { &mut known.output } = Some(name.clone());
        let then = Then::Go(Target::End(Disposition::Accepted)).after(points, &known);
        let head = self.follow(&then, State { mark: KnownBits::ZERO, ..State::default() });
        self.stages.ends(&head).into_iter().find_map(|end| match end {
            Target::Denied(Label { table, text }) => Some(format!("{table}: {text}")),
            Target::AnyPort => Some("a rule with an unknown action".to_owned()),
            _ => None,
        })
    }
}
