//! The actions that send a packet on: outputs, floods and groups.

use super::super::model::{
    ActionSet, Bucket, GroupKind, PortState, Slot, Spec, TAGGED, Term, VLAN_ID, Vlans, port,
};
use super::run::{Exit, Packet, Run, Target};
use super::state::Job;
use crate::devices::Disposition;
use crate::limits;

/// When a bucket can be picked.
#[derive(PartialEq, Eq)]
enum Liveness {
    Always,
    /// While the cable at one of these ports is up, and so never if there is none.
    While(Vec<u32>),
    Unknown,
}

impl Run<'_> {
    pub fn output(&mut self, packet: &Packet, number: u32) {
        let has_vlans = || self.switch.ports.values().any(|own| own.vlans != Vlans::All);
        match number {
            port::IN_PORT => match packet.state.port {
                Some(own) => self.leave(packet, own),
                None => self.end(Disposition::ExitsNetwork),
            },
            port::NORMAL if has_vlans() => {
                let mut copy = packet.fork();
                copy.state.set = ActionSet::default();
                _ = self.call(&copy, Job::Vlans, &[]);
            }
            port::NORMAL | port::FLOOD | port::ALL => self.flood(packet, number, |_, _, _| true),
            port::CONTROLLER | port::ANY => {}
            _ if packet.state.port == Some(number) => {}
            _ => self.leave(packet, number),
        }
    }

    fn end(&mut self, disposition: Disposition) {
        self.exits.push(Target::End(disposition).into());
    }

    fn leave(&mut self, packet: &Packet, number: u32) {
        let own = self.switch.ports.get(&number);
        let changed = packet.state.unknown.terms().iter().find(|term| !term.slot.is_metadata());
        match own {
            Some(own) if own.no_forward || own.is_blocked => {}
            _ if own.map_or(self.switch.knows_ports || number == 0, PortState::is_down) => {
                self.end(Disposition::NeighborUnreachable)
            }
            _ if !self.layout.cables.contains_key(&number) => self.end(if number == port::LOCAL {
                Disposition::Accepted
            } else {
                Disposition::ExitsNetwork
            }),
            _ if packet.state.is_tag_bare => {
                _ = self.unknown("it sends a VLAN tag that has no identifier".into())
            }
            _ => match changed.map(|term| Spec::whole(term.slot, 0).name()) {
                Some(name) => {
                    _ = self.unknown(format!(
                        "it sends on a packet whose {name} is not known after a move"
                    ))
                }
                None => self
                    .exits
                    .push(Exit { writes: packet.writes.clone(), target: Target::Cable(number) }),
            },
        }
    }

    /// `prepare` may change the copy for a port, and says whether the port gets one.
    fn flood(
        &mut self,
        packet: &Packet,
        how: u32,
        prepare: impl Fn(&mut Self, &mut Packet, &PortState) -> bool,
    ) {
        let (switch, unlisted) = (self.switch, PortState::default());
        let input = packet.state.port.and_then(|number| switch.ports.get(&number));
        let cabled = self.layout.cables.keys().filter(|number| !switch.ports.contains_key(number));
        for (&number, own) in switch.ports.iter().chain(cabled.map(|number| (number, &unlisted))) {
            let is_same_bond = how == port::NORMAL
                && own.bond.is_some()
                && input.is_some_and(|input| input.bond == own.bond);
            if packet.state.port == Some(number)
                || own.is_down()
                || own.no_flood && how != port::ALL
                || is_same_bond
            {
                continue;
            }
            let mut copy = packet.clone();
            if prepare(self, &mut copy, own) {
                self.leave(&copy, number);
            }
        }
        if !switch.knows_ports {
            self.end(Disposition::ExitsNetwork);
        }
    }

    /// `NORMAL` for a packet whose tag is `tag`, zero for none. `None` is any that no port names.
    pub fn flood_vlan(&mut self, packet: &Packet, tag: Option<u16>) {
        let carries = |vlans: &Vlans, vlan: Option<u16>| match vlans {
            Vlans::All => true,
            Vlans::Access(own) => vlan == Some(*own),
            Vlans::Trunk(all) => vlan.is_some_and(|vlan| all.contains(&vlan)),
        };
        let vlan = match packet
            .state
            .port
            .and_then(|number| self.switch.ports.get(&number))
            .map(|own| &own.vlans)
        {
            Some(Vlans::Access(own)) if tag == Some(0) => Some(*own),
            Some(Vlans::Access(_)) => return,
            Some(vlans) if !carries(vlans, tag) => return,
            _ => tag,
        };
        self.flood(packet, port::NORMAL, |this, copy, own| {
            let sent = if matches!(own.vlans, Vlans::Access(_)) { Some(0) } else { vlan };
            if let Some(id) = sent.filter(|_| sent != tag) {
                this.write(
                    copy,
                    Term::new(
                        Slot::Tci,
                        if id == 0 { 0 } else { TAGGED | u128::from(id) },
                        TAGGED | VLAN_ID,
                    ),
                );
            }
            carries(&own.vlans, vlan)
        });
    }

    pub fn group(&mut self, packet: &Packet, id: u32) {
        self.groups.push(id);
        let Some(group) = self.switch.groups.get(&id) else {
            if !self.switch.knows_groups {
                _ = self.unknown(format!(
                    "group {id} was not read; add the output of `ovs-ofctl dump-groups`"
                ));
            }
            return;
        };
        let mut copy = packet.fork();
        copy.state.set = ActionSet::default();
        match group.kind {
            GroupKind::All | GroupKind::Indirect => {
                group.buckets.iter().for_each(|bucket| self.take(&copy, bucket))
            }
            GroupKind::FastFailover => {
                let (start, mut buckets): (usize, Vec<Vec<Exit>>) = (self.exits.len(), Vec::new());
                for bucket in &group.buckets {
                    let is_last = !matches!(self.pick(&copy, bucket), Liveness::While(_));
                    buckets.extend(
                        Some(self.exits.split_off(start)).filter(|exits| !exits.is_empty()),
                    );
                    if is_last {
                        break;
                    }
                }
                let is_dead = buckets.is_empty();
                self.exits.push(
                    if is_dead {
                        Target::End(Disposition::NeighborUnreachable)
                    } else {
                        Target::Failover(id, buckets)
                    }
                    .into(),
                );
            }
            GroupKind::Select => {
                let has_weights = group.buckets.iter().any(|bucket| bucket.weight > 0);
                for bucket in
                    group.buckets.iter().filter(|bucket| bucket.weight > 0 || !has_weights)
                {
                    self.pick(&copy, bucket);
                }
            }
        }
    }

    /// A bucket's actions are a set.
    fn take(&mut self, packet: &Packet, bucket: &Bucket) {
        let mut set = ActionSet::default();
        set.write(&bucket.actions);
        self.nested(packet.clone(), &set.into_list());
    }

    /// Takes a bucket, as far as it is live.
    fn pick(&mut self, packet: &Packet, bucket: &Bucket) -> Liveness {
        let (liveness, start) = (self.liveness(bucket, 0), self.exits.len());
        match &liveness {
            Liveness::Unknown => {
                _ = self.unknown(
                    "a bucket watches both a port and a group, or groups watch each other".into(),
                )
            }
            Liveness::While(ports) if ports.is_empty() => return liveness,
            _ => self.take(packet, bucket),
        }
        if self.exits.len() == start {
            self.end(Disposition::Denied);
        }
        if let Liveness::While(ports) = &liveness
            && !matches!((&self.exits[start..], &ports[..]), ([only], [watched]) if only.target == Target::Cable(*watched))
        {
            let exits = self.exits.split_off(start);
            self.exits.push(Target::Watched(ports.clone(), exits).into());
        }
        liveness
    }

    fn liveness(&mut self, bucket: &Bucket, depth: usize) -> Liveness {
        self.steps += 1;
        match (bucket.watch_port, bucket.watch_group) {
            _ if depth > limits::NESTING || self.steps > limits::ACTIONS => Liveness::Unknown,
            (None | Some(port::CONTROLLER), None) => Liveness::Always,
            (Some(number), None) => match self.switch.ports.get(&number) {
                own if own
                    .map_or(self.switch.knows_ports, |own| own.is_down() || own.is_blocked) =>
                {
                    Liveness::While(Vec::new())
                }
                _ if self.layout.cables.contains_key(&number) => Liveness::While(vec![number]),
                _ => Liveness::Always,
            },
            (None, Some(id)) => {
                self.groups.push(id);
                let mut all = Vec::new();
                for bucket in
                    self.switch.groups.get(&id).into_iter().flat_map(|group| &group.buckets)
                {
                    match self.liveness(bucket, depth + 1) {
                        Liveness::While(ports) => all.extend(ports),
                        other => return other,
                    }
                }
                Liveness::While(all)
            }
            (Some(_), Some(_)) => Liveness::Unknown,
        }
    }
}
