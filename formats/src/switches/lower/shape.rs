//! What the flows of a network need between them. A change of this has every switch lowered again.

use super::super::model::action::for_each;
use super::super::model::{Action, Bits, Edit, IPV6, Slot, Switch, TAGGED, Term, VLAN_ID, Vlans};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    /// By slot, the bits that something looks at. A write to any other is left out, which keeps a router's MAC
    /// rewrites on the engine's plain path.
    reads: [u128; Slot::COUNT],
    /// Whether frames that are not IP need rules apart from those for IPv6.
    pub has_band: bool,
    pub has_conjunctions: bool,
}

impl Default for Shape {
    fn default() -> Self {
        let mut this = Self { reads: [0; Slot::COUNT], has_band: false, has_conjunctions: false };
        for slot in [Slot::Ipv4Dst, Slot::Ipv6Dst] {
            this.reads[slot as usize] = u128::MAX;
        }
        this
    }
}

impl Shape {
    pub fn reads(&self, slot: Slot) -> u128 {
        self.reads[slot as usize]
    }

    pub fn include_all(&mut self, switch: &Switch) {
        let flows = switch.flows().cloned().map(Edit::Insert);
        let groups = switch.groups.iter().map(|(&id, group)| Edit::Group(id, Some(group.clone())));
        flows.chain(groups).for_each(|edit| _ = self.include(&edit));
        if switch.ports.values().any(|port| port.vlans != Vlans::All) {
            self.read(Term::new(Slot::Tci, 0, VLAN_ID));
        }
    }

    /// Returns whether the shape grew.
    pub fn include(&mut self, edit: &Edit) -> bool {
        let mut grew = false;
        match edit {
            Edit::Insert(flow) => {
                let values = &flow.matched.values;
                values.terms().iter().for_each(|&term| grew |= self.read(term));
                grew |= raise(
                    &mut self.has_band,
                    values.exact(Slot::EthType) == Some(IPV6)
                        && values.get(Slot::Ipv6Dst).value == 0,
                );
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

    fn include_action(&mut self, action: &Action) -> bool {
        let (source, target): (Option<Bits>, Option<Slot>) = match action {
            Action::Set(term, _) => (None, Some(term.slot)),
            Action::Move(from, to) => (Some(*from), Some(to.slot)),
            Action::Forget(to) => (None, Some(to.slot)),
            Action::OutputFrom(bits) => (Some(*bits), None),
            Action::Track(track) => (track.zone_from, None),
            _ => (None, None),
        };
        use Slot::{ArpOp, ArpSha, ArpSpa, ArpTpa, Ipv6Dst, Ipv6Src};
        let tells_apart =
            matches!(target, Some(Ipv6Dst | Ipv6Src | ArpOp | ArpSpa | ArpTpa | ArpSha));
        let register = source.filter(|bits| bits.slot.is_metadata());
        register.is_some_and(|bits| self.read(Term::new(bits.slot, 0, bits.mask())))
            | raise(&mut self.has_band, tells_apart)
            | raise(&mut self.has_conjunctions, matches!(action, Action::Conjunction { .. }))
    }

    fn read(&mut self, term: Term) -> bool {
        let wanted = match term.slot {
            Slot::EthType | Slot::InPort => 0,
            Slot::Tci if term.value & TAGGED == 0 || term.mask <= TAGGED | VLAN_ID => {
                TAGGED | VLAN_ID
            }
            slot if slot.is_metadata() => term.mask,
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
