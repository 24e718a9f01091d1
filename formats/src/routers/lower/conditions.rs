//! The packets that pass a test. All that is known when a stage is built, such as the two interfaces, is decided
//! then and there, and only the rest becomes a condition.

use deltanet_engine::Field;

use super::cubes::{Cube, product};
use super::pipeline::{Known, Pipeline, Sample};
use super::state::{ConnectionMark, State};
use crate::routers::model::{
    AddressType, Atom, Connection, Direction, End, Family, Name, Test, Values,
};

/// What a test is put to.
pub(super) struct Packet<'a> {
    pub known: &'a Known,
    pub state: State,
    /// `New`, `Invalid` or `Untracked`.
    pub connection: Connection,
    /// For a policy rule, all the names that its two interfaces go by.
    pub names: Option<[&'a [&'a Name]; 2]>,
}

#[derive(Default)]
pub(super) struct Passing {
    pub sure: Vec<Cube>,
    /// Further packets that may pass, and why that is not known.
    pub unknown: Option<(Vec<Cube>, String)>,
}

impl From<Vec<Cube>> for Passing {
    fn from(sure: Vec<Cube>) -> Self {
        Self { sure, unknown: None }
    }
}

impl From<bool> for Passing {
    fn from(holds: bool) -> Self {
        Vec::from_iter(holds.then(Cube::default)).into()
    }
}

impl Passing {
    pub fn unknown(cubes: Vec<Cube>, cause: &str) -> Self {
        Self { sure: Vec::new(), unknown: (!cubes.is_empty()).then(|| (cubes, cause.to_owned())) }
    }

    /// Any packet may or may not pass.
    pub fn open(cause: &str) -> Self {
        Self::unknown(vec![Cube::default()], cause)
    }

    pub fn possible(&self) -> Vec<Cube> {
        self.sure.iter().chain(self.unknown.iter().flat_map(|own| &own.0)).cloned().collect()
    }

    pub fn or(mut self, mut other: Self) -> Self {
        self.sure.append(&mut other.sure);
        match (&mut self.unknown, other.unknown) {
            (Some((cubes, _)), Some((mut more, _))) => cubes.append(&mut more),
            (own, theirs) => *own = own.take().or(theirs),
        }
        self
    }

    pub fn and(self, other: Self) -> Self {
        let Ok(sure) = product(&self.sure, &other.sure) else {
            return Self::unknown(
                self.possible(),
                "it tests one field with both a range and a mask",
            );
        };
        let Some((_, cause)) = self.unknown.as_ref().or(other.unknown.as_ref()) else {
            return sure.into();
        };
        let possible =
            product(&self.possible(), &other.possible()).unwrap_or_else(|_| self.possible());
        Self { sure, ..Self::unknown(possible, cause) }
    }
}

impl Pipeline<'_> {
    /// The packets that pass `test` if it is not negated.
    pub fn passing(&self, test: &Test, packet: &Packet<'_>) -> Passing {
        let all = |atoms: &Vec<Atom>| {
            atoms.iter().fold(true.into(), |all: Passing, atom| all.and(self.atom(atom, packet)))
        };
        test.any.iter().map(all).fold(Passing::default(), Passing::or)
    }

    fn atom(&self, atom: &Atom, packet: &Packet<'_>) -> Passing {
        let passing = self.headers(atom, packet);
        let Some(sample) = &packet.known.sample else { return passing };
        let mark = packet.state.mark;
        if matches!(atom, Atom::Field(Field::Mark, _)) && mark.mask != u32::MAX {
            return Passing::open("the mark is not known");
        }
        let has = |cubes: &[Cube]| cubes.iter().any(|cube| sample.is_in(cube, mark.value));
        match &passing.unknown {
            Some((cubes, cause)) if has(cubes) && !has(&passing.sure) => Passing::open(cause),
            _ => has(&passing.sure).into(),
        }
    }

    fn headers(&self, atom: &Atom, packet: &Packet<'_>) -> Passing {
        let &Packet { known, state, connection, .. } = packet;
        let (is_arp, is_tracked) =
            (known.sample == Some(Sample::Arp), connection == Connection::New);
        let is_translated = |end: End| state.translated[end as usize];
        match *atom {
            Atom::Arp => is_arp.into(),
            Atom::Family(family) => (family == known.family && !is_arp).into(),
            Atom::Field(Field::Mark, values) if known.has_arrived && !self.writes_marks => {
                values.contains(0).into()
            }
            Atom::Field(field, values) => vec![Cube::of(field, values)].into(),
            Atom::Input(ref pattern) => self.interface(pattern, Direction::Input, packet),
            Atom::Output(ref pattern) => self.interface(pattern, Direction::Output, packet),
            Atom::Connection(Connection::SourceTranslated) => is_translated(End::Source).into(),
            Atom::Connection(Connection::DestinationTranslated) => {
                is_translated(End::Destination).into()
            }
            Atom::Connection(own) => (own == connection).into(),
            Atom::ConnectionMark(_) | Atom::Original(..) if !is_tracked => false.into(),
            Atom::ConnectionMark(values) => connection_mark(state.connection_mark, values),
            Atom::Original(Field::Src | Field::Sport, _) if is_translated(End::Source) => {
                Passing::open("the source has been translated, and its old value is not kept")
            }
            Atom::Original(Field::Dst | Field::Dport, _) if is_translated(End::Destination) => {
                Passing::open("the destination has been translated, and its old value is not kept")
            }
            Atom::Original(field, values) => vec![Cube::of(field, values)].into(),
            Atom::PacketType(AddressType::Multicast) if is_arp => false.into(),
            Atom::PacketType(_) if is_arp => Passing::open("ARP is both broadcast and unicast"),
            // Only a sample can be sent to several, since no router passes such a packet on.
            Atom::PacketType(kind) => {
                let to_several = matches!(known.sample, Some(Sample::Discovery { dst, .. }) if Family::V6.address(dst).is_multicast());
                (kind == if to_several { AddressType::Multicast } else { AddressType::Unicast })
                    .into()
            }
            Atom::AddressType(field, kind, on) => self.address_type(field, kind, on, known),
            Atom::Route(ref test) => self.route_test(test, known),
        }
    }

    fn interface(&self, pattern: &str, direction: Direction, packet: &Packet<'_>) -> Passing {
        if let Some(names) = packet.names.map(|both| both[direction as usize]) {
            return names.iter().any(|name| is_named(Some(name), pattern)).into();
        }
        let name = packet.known.interface(direction);
        let vrf = name.and_then(|name| self.router.interfaces.get(name)?.vrf.as_ref());
        match is_named(name, pattern) {
            holds if vrf.is_some() && is_named(vrf, pattern) != holds => Passing::open(
                "in a VRF, the chains see a packet with its interface and with the VRF's",
            ),
            holds => holds.into(),
        }
    }
}

fn connection_mark(mark: ConnectionMark, values: Values) -> Passing {
    const CAUSE: &str = "the connection's mark is not known";
    let (value, mask) = match values {
        Values::Masked { value, mask } => (value as u32, mask as u32),
        Values::Range(low, high) if low == high => (low as u32, u32::MAX),
        _ if mark.as_mark | mark.unknown == 0 => return values.contains(mark.ones.into()).into(),
        _ if mark.as_mark == u32::MAX => return vec![Cube::of(Field::Mark, values)].into(),
        _ => return Passing::open(CAUSE),
    };
    if (value ^ mark.ones & mask) & !(mask & (mark.as_mark | mark.unknown)) != 0 {
        return false.into();
    }
    let cubes = vec![match mask & mark.as_mark {
        0 => Cube::default(),
        bits => Cube::of(
            Field::Mark,
            Values::Masked { value: (value & bits).into(), mask: bits.into() },
        ),
    }];
    if mask & mark.unknown == 0 { cubes.into() } else { Passing::unknown(cubes, CAUSE) }
}

/// A packet without such an interface has the empty name for it.
pub(super) fn is_named(name: Option<&Name>, pattern: &str) -> bool {
    let name: &str = name.map_or("", |name| name);
    match (pattern.strip_suffix("\\*"), pattern.strip_suffix('*')) {
        (Some(stem), _) => name.strip_suffix('*') == Some(stem),
        (None, Some(stem)) => name.starts_with(stem),
        (None, None) => name == pattern,
    }
}
