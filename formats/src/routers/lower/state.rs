//! What a router remembers about a packet between its hooks, beside the header.
//!
//! Stages are built for one [`State`] at a time, so none of it needs a header field. Each part is forgotten once
//! no later hook reads it, and then the stages of packets that differed in it are shared again.

use deltanet_engine::Field;

use crate::routers::model::{
    Atom, Connection, End, Firewall, Mark, MarkChange, Point, Step, Values, Written,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct State {
    /// Whether a rule has kept it from connection tracking.
    pub is_untracked: bool,
    /// Whether its connection has been through the NAT chains on an earlier pass, and so skips them.
    pub is_repeat: bool,
    /// Whether each [`End`] has been translated.
    pub translated: [bool; 2],
    /// The header holds the mark. This is what can be told without testing it.
    pub mark: KnownBits,
    pub connection_mark: ConnectionMark,
    pub route: Route,
    pub destination: Destination,
    /// A TTL that was written, if it may run out within the network.
    pub ttl: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct KnownBits {
    pub mask: u32,
    /// Zero outside the mask.
    pub value: u32,
}

/// No bit is in two of these, and one that is in none is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ConnectionMark {
    pub ones: u32,
    /// The bits that equal those of the packet's mark.
    pub as_mark: u32,
    pub unknown: u32,
}

/// What the output chains have done to the route that the router's own packet started with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Route {
    #[default]
    Kept,
    /// It is kept, although a chain has changed what a lookup goes by.
    Stale,
    /// It was looked up again, for the packet as it is now.
    Renewed,
    /// It may have been looked up for the packet as it was between two changes.
    Unknown,
}

/// Where a translation has sent the packet, if the routes alone do not say what follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Destination {
    #[default]
    Anywhere,
    Loopback,
    /// To an address of the router that is not known.
    Router,
    /// To a host on the link that it came from, which may be its sender.
    Hairpin,
}

impl KnownBits {
    pub const ZERO: Self = Self { mask: u32::MAX, value: 0 };

    fn only(self, bits: u32) -> Self {
        Self { mask: self.mask & bits, value: self.value & bits }
    }
}

impl ConnectionMark {
    pub const UNKNOWN: Self = Self { ones: 0, as_mark: 0, unknown: u32::MAX };

    fn only(self, bits: u32) -> Self {
        Self { ones: self.ones & bits, as_mark: self.as_mark & bits, unknown: self.unknown & bits }
    }
}

impl State {
    pub fn keeping(self, reads: &Reads) -> Self {
        Self {
            is_untracked: self.is_untracked && reads.tracking,
            is_repeat: self.is_repeat && reads.nat,
            translated: [0, 1].map(|end| self.translated[end] && reads.translated[end]),
            mark: self.mark.only(reads.saved),
            connection_mark: self.connection_mark.only(reads.connection_mark),
            ..self
        }
    }

    /// The state once a translation at `point` has changed `field`.
    pub fn after_translating(mut self, field: Field, point: Point) -> Self {
        match field {
            Field::Src | Field::Sport => self.translated[End::Source as usize] = true,
            Field::Dst | Field::Dport => self.translated[End::Destination as usize] = true,
            _ => return self,
        }
        if point == Point::Output {
            self.route = Route::Renewed;
        }
        self
    }

    /// The same, for the packets whose mark has the bits that are `known`.
    pub fn given(mut self, known: KnownBits) -> Self {
        self.mark =
            KnownBits { mask: self.mark.mask | known.mask, value: self.mark.value | known.value };
        self.connection_mark.ones |= self.connection_mark.as_mark & known.value;
        self.connection_mark.as_mark &= !known.mask;
        self
    }
}

/// The parts of a [`State`] that some chains depend on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reads {
    tracking: bool,
    nat: bool,
    translated: [bool; 2],
    connection_mark: u32,
    /// The bits of the packet's mark that are copied to the connection's.
    saved: u32,
}

/// The hooks that a packet from elsewhere may meet, in order.
const ARRIVED: [Point; 6] = [
    Point::Ingress,
    Point::Prerouting,
    Point::Input,
    Point::Forward,
    Point::Postrouting,
    Point::Egress,
];
/// Those of the router's own packet, which may come back by the loopback interface.
const LOCAL: [Point; 6] = [
    Point::Output,
    Point::Postrouting,
    Point::Egress,
    Point::Ingress,
    Point::Prerouting,
    Point::Input,
];

/// What is read at each hook or after it, for local packets and for those that arrived.
#[derive(Default)]
pub(super) struct Liveness([[Reads; 6]; 2]);

impl Liveness {
    pub fn of(firewall: &Firewall) -> Self {
        Self([LOCAL, ARRIVED].map(|points| {
            let (mut all, mut later) = ([Reads::default(); 6], Reads::default());
            for (reads, point) in all.iter_mut().zip(points).rev() {
                let saved_later = later.saved;
                firewall.steps_at(point).for_each(|step| later.add(step));
                later.saved = saved_later | later.saved & later.connection_mark;
                *reads = later;
            }
            all
        }))
    }

    pub fn from(&self, point: Point, has_arrived: bool) -> Reads {
        let points = if has_arrived { ARRIVED } else { LOCAL };
        let position = points.iter().position(|&own| own == point);
        position.map_or_else(Reads::default, |at| self.0[usize::from(has_arrived)][at])
    }
}

impl Reads {
    fn add(&mut self, step: &Step) {
        match *step {
            Step::Translate(_) => (self.tracking, self.nat) = (true, true),
            Step::Mark(MarkChange { mark: Mark::Packet, copy, .. }) if copy != 0 => {
                self.tracking = true;
                self.connection_mark |= copy;
            }
            Step::Mark(MarkChange { mark: Mark::Connection, copy, .. }) => self.saved |= copy,
            Step::WriteUnknown(Written::ConnectionMark, _) => self.tracking = true,
            _ => {}
        }
        for atom in step.atoms() {
            match *atom {
                Atom::Connection(Connection::SourceTranslated) => {
                    self.translated[End::Source as usize] = true
                }
                Atom::Connection(Connection::DestinationTranslated) => {
                    self.translated[End::Destination as usize] = true
                }
                Atom::Original(..) => self.translated = [true; 2],
                Atom::ConnectionMark(Values::Masked { mask, .. }) => {
                    self.connection_mark |= mask as u32
                }
                Atom::ConnectionMark(Values::Range(..)) => self.connection_mark = u32::MAX,
                Atom::Connection(_) => {}
                _ => continue,
            }
            self.tracking = true;
        }
    }
}
