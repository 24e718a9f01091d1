//! The cables between live switches: from a list, from the local Open vSwitch, and as they are seen.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::super::lower::Layout;
use super::super::model::{Switch, port};
use super::super::ovs::names::{cut, ports_named};
use crate::devices::Port;
use crate::devices::cables::Cables;
use crate::error::quote;

/// A switch's datapath id, and a port's number.
pub(super) type Socket = (u64, u32);

#[derive(Default)]
pub(super) struct Cabling {
    pub listed: Cables,
    /// Those of the local Open vSwitch, if it is asked.
    pub local: Option<Cables>,
    pub asked: Option<Instant>,
    /// Both ways round.
    learned: BTreeMap<Socket, Socket>,
    /// The ports that have been down since their cable was learned, and so may have another now.
    pub unplugged: BTreeSet<Socket>,
    /// The listed ports that a switch has had. Any other may be misspelt.
    seen: BTreeSet<Port>,
    /// What the list names and the switches lack.
    pub mismatch: Option<String>,
}

impl Cabling {
    /// Whether a cable between these would be new. The first sighting stands, since a later one may have been forwarded.
    pub fn is_new(&self, a: Socket, b: Socket) -> bool {
        let is_free =
            |end: &Socket| !self.learned.contains_key(end) || self.unplugged.contains(end);
        a != b && is_free(&a) && is_free(&b)
    }

    pub fn learn(&mut self, a: Socket, b: Socket) {
        self.learned.retain(|near, far| ![a, b].contains(near) && ![a, b].contains(far));
        self.learned.extend([(a, b), (b, a)]);
        self.unplugged.retain(|end| ![a, b].contains(end));
    }

    /// Whether the local Open vSwitch listed all of a bridge's ports a moment ago. Bridges often connect together,
    /// and nothing is judged while it is asked.
    pub fn has_just_listed(&self, name: &str, switch: &Switch) -> bool {
        let own = self.local.iter().flat_map(Cables::ends).filter(|(port, _)| port.device == name);
        let listed: BTreeSet<u32> =
            own.filter_map(|(port, _)| port.name.parse().ok()).chain([port::LOCAL]).collect();
        self.asked.is_some_and(|time| time.elapsed().as_secs() < 2)
            && switch.ports.keys().eq(&listed)
    }

    /// What a list calls the switch: by the name of its own port, or by its datapath id.
    pub fn name_for(&self, id: u64, own_port: Option<&str>) -> Option<String> {
        let devices = || {
            [&self.listed]
                .into_iter()
                .chain(&self.local)
                .flat_map(Cables::ends)
                .map(|(port, _)| &port.device)
        };
        let by_id =
            devices().find(|name| name.len() == 16 && u64::from_str_radix(name, 16) == Ok(id));
        by_id.or_else(|| devices().find(|name| Some(cut(name)) == own_port)).cloned()
    }

    /// The layout of each switch. A listed port has no other cable.
    pub fn layouts(&mut self, switches: &BTreeMap<u64, (&str, &Switch)>) -> BTreeMap<u64, Layout> {
        let ids: BTreeMap<&str, u64> =
            switches.iter().map(|(&id, (name, _))| (*name, id)).collect();
        let socket = |port: &Port| {
            let id = *ids.get(port.device.as_str())?;
            let by_number =
                port.name.parse().ok().filter(|number| switches[&id].1.ports.contains_key(number));
            let by_name = || {
                <[u32; 1]>::try_from(ports_named(switches[&id].1, &port.name))
                    .ok()
                    .map(|[number]| number)
            };
            Some((id, by_number.or_else(by_name)?))
        };
        let mut layouts: BTreeMap<u64, Layout> = switches
            .iter()
            .map(|(&id, (name, _))| (id, Layout { name: (*name).to_owned(), ..Layout::default() }))
            .collect();
        let (mut cables, mut taken): (Vec<(Socket, Socket)>, BTreeSet<Socket>) = Default::default();
        let absent = self.listed.ends().find(|(port, _)| !ids.contains_key(port.device.as_str()));
        let unlisted =
            ids.keys().find(|name| self.listed.ends().all(|(port, _)| port.device != **name));
        self.mismatch = absent.zip(unlisted).map(|((port, end), name)| {
            format!(
                "{}: no switch is named {}, and the list lacks {name}",
                end.place,
                quote(&port.device)
            )
        });
        for (port, end) in
            self.listed.ends().filter(|(port, _)| ids.contains_key(port.device.as_str()))
        {
            let Some(near) = socket(port) else {
                let mismatch = || {
                    format!(
                        "{}: the switch has no port {}, or several",
                        end.place,
                        quote(&port.to_string())
                    )
                };
                self.mismatch = self.mismatch.take().or((!self.seen.contains(port)).then(mismatch));
                continue;
            };
            self.seen.insert(port.clone());
            taken.insert(near);
            layouts.entry(near.0).or_default().labels.insert(near.1, port.name.clone());
            cables.extend(end.peers.first().and_then(socket).map(|far| (near, far)));
        }
        let local = self
            .local
            .iter()
            .flat_map(Cables::ends)
            .filter_map(|(port, end)| socket(port).zip(end.peers.first().and_then(socket)));
        for found in
            [local.collect::<Vec<(Socket, Socket)>>(), self.learned.clone().into_iter().collect()]
        {
            let is_free = |end: &Socket| {
                !taken.contains(end)
                    && switches.get(&end.0).is_some_and(|(_, own)| own.ports.contains_key(&end.1))
            };
            cables.extend(found.into_iter().filter(|(near, far)| is_free(near) && is_free(far)));
            taken.extend(cables.iter().map(|(near, _)| *near));
        }
        for (near, far) in cables {
            let end = layouts[&far.0].port(far.1);
            layouts.entry(near.0).or_default().cables.insert(near.1, end);
        }
        layouts
    }
}
