//! The actions that send a packet out, and the mirrors that copy it.

use std::collections::BTreeSet;
use std::ops::ControlFlow::{self, Continue};

use super::super::model::{
    Action, Mirror, MirrorTarget, PortKind, PortState, Slot, Tag, Term, Values, Vlans, port,
};
use super::exit::{self, Call, Exit, Target, Why};
use super::key::{Job, Lookup};
use super::run::{Packet, Run};
use super::state::Mirrored;
use super::writes::tag_term;
use crate::devices::Disposition;

/// A packet on its way out, with its tag as far as a port or a mirror cares.
#[derive(Clone, Copy)]
struct Outgoing<'a> {
    packet: &'a Packet,
    tag: Tag,
}

fn unknown_word(own: &PortState) -> Option<Why> {
    let (place, word) = own.unknown.as_ref()?;
    let text = format!("port {} may let nothing pass, for {word} is not understood", own.name);
    Some(Why { text: text.into(), place: Some(place.clone()) })
}

impl<'a> Run<'a> {
    fn port(&self, number: Option<u32>) -> Option<&'a PortState> {
        self.switch.ports.get(&number?)
    }

    fn vlans(&self, number: Option<u32>) -> &'a Vlans {
        self.port(number).map_or(&Vlans::All, |own| &own.vlans)
    }

    /// Those that are listed or have a cable.
    fn numbers(&self) -> BTreeSet<u32> {
        self.switch.ports.keys().chain(self.layout.cables.keys()).copied().collect()
    }

    fn is_reserved(&self, number: u32) -> bool {
        self.switch.mirrors.iter().any(|mirror| mirror.reserves(number))
    }

    fn end(&mut self, disposition: Disposition) {
        self.exits.push(Target::End(disposition).into());
    }

    /// What happens at a [gate](Job::Gate), up to the first lookup.
    pub fn admit(&mut self, mut packet: Packet) {
        let mut exits = self.apart(|run| {
            let (mut mirrored, tag) = (packet.state.mirrored, packet.tag().flatten());
            if let Some(number) = packet.state.port {
                let out = Outgoing { packet: &packet, tag };
                run.mirror(out, number, |mirror| &mirror.sources, &mut mirrored);
            }
            packet.state.mirrored = mirrored;
            _ = run.call(&packet, Job::Lookup(Lookup::of(0)), &[], Call::default());
        });
        if let Some(why) = self.port(packet.state.port).and_then(unknown_word) {
            exits = exit::fork(why, vec![exits, Vec::new()]);
        }
        self.exits.append(&mut exits);
    }

    /// `from_here` starts with the action at hand.
    pub fn output(
        &mut self,
        packet: &mut Packet,
        number: u32,
        from_here: &[Action],
    ) -> ControlFlow<()> {
        if matches!(number, port::CONTROLLER | port::ANY) {
            return Continue(());
        }
        let needs_tag = !self.outline.vlans.is_empty()
            && (number == port::NORMAL || !self.switch.mirrors.is_empty());
        let tag = match packet.tag() {
            _ if !needs_tag => None,
            _ if packet.is_tag_unknown() => {
                let why = "sends a packet whose VLAN is not known, among ports that have VLANs";
                return self.unknown_action(packet, why, &from_here[1..]);
            }
            Some(tag) => tag,
            None => return self.split(packet, Slot::Tci, from_here),
        };
        let (out, mut mirrored) = (Outgoing { packet, tag }, packet.state.mirrored);
        match (number, packet.state.port) {
            (port::IN_PORT, Some(own)) => self.send(out, own, &mut mirrored),
            (port::IN_PORT, None) => self.end(Disposition::ExitsNetwork),
            (port::NORMAL, _) => self.normal(out, &mut mirrored),
            (port::FLOOD | port::ALL, _) => {
                for own in self.flooded(packet, number) {
                    self.send(out, own, &mut mirrored);
                }
            }
            (_, input) if input == Some(number) => {}
            _ => self.send(out, number, &mut mirrored),
        }
        packet.state.mirrored = mirrored;
        Continue(())
    }

    /// The known ports that a flood takes. A copy for those that are not known ends here.
    fn flooded(&mut self, packet: &Packet, how: u32) -> Vec<u32> {
        if !self.switch.knows_ports {
            self.end(Disposition::ExitsNetwork);
        }
        let takes = |&number: &u32| {
            let is_mirrored =
                || self.switch.mirrors.iter().any(|own| own.destinations.contains(&number));
            packet.state.port != Some(number)
                && self.port(Some(number)).is_none_or(|own| {
                    (!own.is_down() || is_mirrored()) && (!own.no_flood || how == port::ALL)
                })
        };
        self.numbers().into_iter().filter(takes).collect()
    }

    /// A learning switch, which may always flood.
    fn normal(&mut self, out: Outgoing<'_>, mirrored: &mut Mirrored) {
        let (number, input) = (out.packet.state.port, self.port(out.packet.state.port));
        if matches!(self.vlans(number), Vlans::Dot1qTunnel(_)) && out.tag != Some(0) {
            return self.gap("gives a frame a second VLAN tag, at a dot1q-tunnel port");
        }
        let is_refused = number.is_some_and(|number| {
            let is_missing = input.is_none() && (number == 0 || self.switch.knows_ports);
            self.is_reserved(number) || is_missing && number < port::FIRST_RESERVED
        });
        let Some(vlan) = self.vlans(number).admit(out.tag).filter(|_| !is_refused) else { return };
        let bond = input.and_then(|own| own.bond.as_ref());
        for own in self.flooded(out.packet, port::NORMAL) {
            let is_same_bond =
                bond.is_some() && self.port(Some(own)).and_then(|own| own.bond.as_ref()) == bond;
            if !is_same_bond && !self.is_reserved(own) && self.vlans(Some(own)).carries(vlan) {
                self.send_in(vlan, out, own, mirrored);
            }
        }
    }

    /// Sends a frame of `vlan`, with the tag that the port gives those.
    fn send_in(&mut self, vlan: Tag, out: Outgoing<'_>, number: u32, mirrored: &mut Mirrored) {
        let (mut copy, tag) = (out.packet.clone(), self.vlans(Some(number)).tag_for(vlan));
        if let Some(id) = tag.filter(|_| tag != out.tag) {
            self.overwrite(&mut copy, tag_term(id));
        }
        self.send(Outgoing { packet: &copy, tag }, number, mirrored);
    }

    fn send(&mut self, out: Outgoing<'_>, number: u32, mirrored: &mut Mirrored) {
        if self.leave(out.packet, number) {
            self.mirror(out, number, |mirror| &mirror.destinations, mirrored);
        }
    }

    /// Copies a packet that passes the port `number`, for each mirror that has it among its `selected`.
    fn mirror(
        &mut self,
        out: Outgoing<'_>,
        number: u32,
        selected: fn(&Mirror) -> &BTreeSet<u32>,
        mirrored: &mut Mirrored,
    ) {
        if matches!(self.vlans(Some(number)), Vlans::Dot1qTunnel(_))
            && out.tag != Some(0)
            && self.switch.mirrors.iter().any(|own| selected(own).contains(&number))
        {
            return self.gap("mirrors a frame with a second VLAN tag, at a dot1q-tunnel port");
        }
        let Some(vlan) = self.vlans(Some(number)).admit(out.tag) else { return };
        let is_patch = self.port(Some(number)).is_some_and(|own| own.kind == PortKind::Patch);
        for (mirror, at) in self.switch.mirrors.iter().zip(0..u32::BITS) {
            let has_vlan =
                mirror.vlans.is_empty() || mirror.vlans.iter().any(|&id| Some(id) == vlan);
            if mirrored.done >> at & 1 != 0 || !selected(mirror).contains(&number) || !has_vlan {
                continue;
            }
            let twins = (self.switch.mirrors.iter().zip(0..u32::BITS))
                .fold(0, |bits, (own, at)| bits | u32::from(own.target == mirror.target) << at);
            let mut after = Mirrored { done: mirrored.done | twins, ..*mirrored };
            let mut exits = self.apart(|run| run.copy_to(&mirror.target, vlan, out, &mut after));
            if is_patch || mirrored.is_open {
                let why = match is_patch {
                    true => {
                        "may be mirrored at a patch port, which depends on the version of Open vSwitch"
                    }
                    false => "may be mirrored, unless a copy of the packet has been already",
                };
                exits = exit::fork(why, vec![exits, Vec::new()]);
                after = Mirrored { is_open: true, ..*mirrored };
            }
            *mirrored = after;
            self.exits.append(&mut exits);
        }
    }

    fn copy_to(
        &mut self,
        target: &MirrorTarget,
        vlan: Tag,
        out: Outgoing<'_>,
        mirrored: &mut Mirrored,
    ) {
        match *target {
            MirrorTarget::Ports(ref all) => {
                all.iter().for_each(|&number| self.send_in(vlan, out, number, mirrored));
            }
            MirrorTarget::Vlan(id) if vlan == Some(id) => {}
            MirrorTarget::Vlan(id) => {
                for number in self.numbers() {
                    if !self.is_reserved(number) && self.vlans(Some(number)).carries(Some(id)) {
                        self.send_in(Some(id), out, number, mirrored);
                    }
                }
            }
        }
    }

    /// The ways of a packet that may be dropped, delivered, or sent by any port: if `goes_back`, also by its own.
    pub fn by_any_port(&mut self, packet: &Packet, goes_back: bool) -> Vec<Vec<Exit>> {
        let has_edge = !self.switch.knows_ports;
        let ends = [Some(Disposition::Accepted), has_edge.then_some(Disposition::ExitsNetwork)];
        let mut ways = vec![Vec::new()];
        ways.extend(ends.into_iter().flatten().map(|end| vec![Target::End(end).into()]));
        for number in self.numbers() {
            if goes_back || packet.state.port != Some(number) {
                ways.push(self.apart(|run| _ = run.leave(packet, number)));
            }
        }
        ways
    }

    /// Returns whether the switch hands the packet to the port.
    fn leave(&mut self, packet: &Packet, number: u32) -> bool {
        let (own, start) = (self.port(Some(number)), self.exits.len());
        let is_protected = |own: Option<&PortState>| own.is_some_and(|own| own.is_protected);
        match own {
            Some(own) if own.no_forward || own.is_blocked => return false,
            _ if is_protected(own) && is_protected(self.port(packet.state.port)) => return false,
            _ if own.map_or(self.switch.knows_ports || number == 0, PortState::is_down) => {
                self.end(Disposition::NeighborUnreachable);
                return own.is_some();
            }
            _ if self.layout.cables.contains_key(&number) => {
                self.down_cable(packet, number, own.map(|own| own.kind).unwrap_or_default());
            }
            _ if number == port::LOCAL => self.end(Disposition::Accepted),
            _ => self.end(Disposition::ExitsNetwork),
        }
        if let Some(why) = own.and_then(unknown_word) {
            let ways = vec![self.exits.split_off(start), Vec::new()];
            self.exits.extend(exit::fork(why, ways));
        }
        true
    }

    fn down_cable(&mut self, packet: &Packet, number: u32, kind: PortKind) {
        let state = &packet.state;
        if state.is_reframed {
            return self.gap(
                "sends a packet on as another kind of frame, such as MPLS, which is not followed",
            );
        }
        if !state.inner_tags.is_empty() {
            self.gap("sends on a frame with two VLAN tags, which is followed as if it had only the outer one; match `vlan_tci=0` before a push if no tagged frame is meant");
        }
        if state.is_tag_bare {
            self.gap("sends on a VLAN tag that has no identifier, which is followed as no tag");
        }
        if kind == PortKind::Patch
            && state.translations.iter().any(|own| self.shape.reads(own.0) != 0)
        {
            self.gap("sends a packet over a patch port after `nat` with no `table`: the next bridge still matches the old address, and is followed with the new one");
        }
        let exit = |packet: &Packet| {
            let of_header =
                packet.state.unknown.terms().iter().filter(|term| !term.slot.is_metadata());
            let unknown: Values = of_header.copied().collect();
            vec![Exit { writes: packet.writes.clone(), target: Target::Cable(number, unknown) }]
        };
        self.translated(packet, |run, mut packet| {
            let marked = exit(&packet);
            run.overwrite(&mut packet, Term::new(Slot::Mark, 0, u32::MAX.into()));
            let why = "keeps its pkt_mark only if it leaves by a patch port; add the output of `ovs-vsctl show`";
            run.exits.extend(match kind {
                PortKind::Patch => marked,
                PortKind::Plain | PortKind::Tunnel => exit(&packet),
                PortKind::Unknown => exit::fork(why, vec![marked, exit(&packet)]),
            });
        });
    }
}
