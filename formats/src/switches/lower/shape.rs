//! What the flows of a network need between them. A change of this has every switch lowered again.

use std::collections::{BTreeMap, BTreeSet};

use super::super::model::action::for_each;
use super::super::model::{
    Action, Bits, Edit, IPV6, Match, Nat, Slot, Switch, TAGGED, Term, Track, VLAN_ID, Vlans,
};

/// Past this many translations in a zone, a connection may have any.
pub(super) const TRANSLATIONS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    /// By slot, the bits that something looks at. A write to any other bit of the header is left out, which keeps a
    /// router's MAC rewrites on the engine's plain path.
    reads: [u128; Slot::COUNT],
    /// Whether frames that are not IP need rules apart from those for IPv6.
    pub has_band: bool,
    pub has_conjunctions: bool,
    /// Whether a time to live is written that the next decrement ends.
    pub(super) writes_last_ttl: bool,
    /// By zone, or under `None` if that comes from a register. Any two bridges may be on one host, and share them.
    commits: BTreeMap<Option<u16>, Commits>,
    /// Whether some connection gets a mark, a label or a translation.
    pub(super) remembers_connections: bool,
}

/// What connections may be committed with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Commits {
    /// The bits of the mark and of the label that may be one.
    pub marks: [u128; 2],
    pub translations: BTreeSet<Option<Nat>>,
}

impl Default for Shape {
    fn default() -> Self {
        let mut reads = [0; Slot::COUNT];
        for slot in [Slot::Ipv4Dst, Slot::Ipv6Dst] {
            reads[slot as usize] = u128::MAX;
        }
        Self {
            reads,
            has_band: false,
            has_conjunctions: false,
            writes_last_ttl: false,
            commits: BTreeMap::new(),
            remembers_connections: false,
        }
    }
}

impl Shape {
    pub fn reads(&self, slot: Slot) -> u128 {
        self.reads[slot as usize]
    }

    /// For one zone, or for any.
    pub(super) fn commits(&self, zone: Option<u16>) -> Commits {
        let mut all = Commits::default();
        let fits = |own: &Option<u16>| own.is_none() || zone.is_none() || *own == zone;
        for (_, own) in self.commits.iter().filter(|(own, _)| fits(own)) {
            all.marks = [all.marks[0] | own.marks[0], all.marks[1] | own.marks[1]];
            all.translations.extend(&own.translations);
        }
        all
    }

    pub fn include_all(&mut self, switch: &Switch) {
        switch.flows().for_each(|flow| _ = self.include_match(&flow.matched));
        switch.for_each_action(&mut |action| _ = self.include_action(action));
        if switch.ports.values().any(|port| port.vlans != Vlans::All)
            || switch.mirrors.iter().any(|mirror| mirror.ids().next().is_some())
        {
            self.read(Term::new(Slot::Tci, 0, VLAN_ID));
        }
    }

    /// Returns whether the shape grew.
    pub fn include(&mut self, edit: &Edit) -> bool {
        let mut grew = false;
        match edit {
            Edit::Insert(flow) => {
                grew |= self.include_match(&flow.matched);
                for_each(&flow.actions, &mut |action| grew |= self.include_action(action));
            }
            Edit::Group(_, Some(group)) => {
                for bucket in &group.buckets {
                    for_each(&bucket.actions, &mut |action| grew |= self.include_action(action));
                }
            }
            _ => {}
        }
        grew
    }

    fn include_match(&mut self, Match { values, .. }: &Match) -> bool {
        let covers_frames =
            values.exact(Slot::EthType) == Some(IPV6) && values.get(Slot::Ipv6Dst).value == 0;
        let grew = values.terms().iter().fold(false, |grew, &term| self.read(term) | grew);
        raise(&mut self.has_band, covers_frames) | grew
    }

    fn include_action(&mut self, action: &Action) -> bool {
        // The source is one whose value is kept, in metadata or as a port's number.
        let (source, target): (Option<Bits>, Option<Slot>) = match action {
            Action::Set(term, _) => (None, Some(term.slot)),
            Action::Move(from, to) => (
                Some(*from).filter(|_| from.slot.is_metadata() || to.slot.is_metadata()),
                Some(to.slot),
            ),
            Action::Forget(to) | Action::Pop(to) => (None, Some(to.slot)),
            Action::OutputFrom(bits) | Action::Push(bits) => (Some(*bits), None),
            Action::Track(track) => (track.zone_from, None),
            _ => (None, None),
        };
        use Slot::{ArpOp, ArpSha, ArpSpa, ArpTpa, Ipv6Dst, Ipv6Src};
        let tells_apart = (source.map(|bits| bits.slot).into_iter().chain(target))
            .any(|slot| matches!(slot, Ipv6Dst | Ipv6Src | ArpOp | ArpSpa | ArpTpa | ArpSha));
        let grew = source.is_some_and(|bits| self.read(Term::new(bits.slot, 0, bits.mask())))
            | raise(&mut self.has_band, tells_apart);
        grew | match action {
            Action::Conjunction { .. } => raise(&mut self.has_conjunctions, true),
            Action::PushVlan => self.read(Term::new(Slot::Tci, 0, VLAN_ID)),
            Action::Set(term @ Term { slot: Slot::Ttl, value: ..2, .. }, _) => {
                self.read(*term) | raise(&mut self.writes_last_ttl, true)
            }
            Action::Track(track) if track.commits => self.include_commit(track),
            Action::Learn(learn) => (learn.actions.iter())
                .fold(self.include_match(&learn.matched), |grew, own| {
                    self.include_action(own) | grew
                }),
            _ => false,
        }
    }

    fn include_commit(&mut self, track: &Track) -> bool {
        let known =
            self.commits.entry(track.zone_from.is_none().then_some(track.zone)).or_default();
        let (before, has_room) = (known.marks, known.translations.len() <= TRANSLATIONS);
        for action in &track.actions {
            let (slot, ones) = match action {
                Action::Set(term, _) => (term.slot, term.value),
                Action::Move(_, to) | Action::Forget(to) => (to.slot, to.mask()),
                _ => continue,
            };
            known.marks[usize::from(slot == Slot::CtLabel)] |= ones;
        }
        let grew = (has_room && known.translations.insert(track.nat)) | (known.marks != before);
        self.remembers_connections |= track.nat.is_some() || known.marks != [0; 2];
        grew && self.remembers_connections
    }

    fn read(&mut self, term: Term) -> bool {
        let wanted = match term.slot {
            Slot::CtMark | Slot::CtLabel => term.mask,
            Slot::EthType | Slot::Other => 0,
            Slot::Tci if term.value & TAGGED == 0 && term.mask & TAGGED != 0 => TAGGED | VLAN_ID,
            Slot::Tci if term.mask <= TAGGED | VLAN_ID => TAGGED | VLAN_ID,
            // Each switch knows by itself what its tables read of the rest.
            slot if slot.is_metadata() => 0,
            _ => u128::MAX,
        };
        let known = &mut self.reads[term.slot as usize];
        std::mem::replace(known, *known | wanted) != *known
    }
}

/// Returns whether that changed the flag.
fn raise(flag: &mut bool, is_needed: bool) -> bool {
    is_needed && !std::mem::replace(flag, true)
}
