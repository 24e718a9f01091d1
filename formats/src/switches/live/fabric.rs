//! Every switch that has connected, and its rules.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use deltanet_engine::Node;

use super::super::lower::{Lowering, Shape};
use super::super::model::Switch;
use super::any_values::AnyValues;
use super::cabling::Cabling;
use super::change::Judge;
use super::effects::difference;
use super::update::Update;
use super::upkeep::{check_size, local_cables};
use crate::devices::{Devices, Topology, Unknown};
use crate::error::{Error, Place, quote};
use crate::stream::doubt::Doubt;

pub(super) struct Live {
    pub name: String,
    pub switch: Switch,
    pub lowering: Lowering,
    /// Rises with each change.
    pub changes: u64,
}

/// Live switches, by their datapath ids, and the cables between them.
#[derive(Default)]
pub struct Switches {
    /// By datapath id.
    pub(super) by_id: BTreeMap<u64, Live>,
    pub(super) cabling: Cabling,
    pub(super) shape: Shape,
    pub(super) any_values: AnyValues,
    pub(super) wirings: u64,
    pub(super) tells_ports_apart: bool,
}

impl Switches {
    /// No switch, and no cable.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes cables from a list, which names a switch as its `LOCAL` port is named, or by the 16 digits of its id.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or gives a port two cables.
    pub fn cables(mut self, list: impl AsRef<Path>) -> Result<Self, Error> {
        self.cabling.listed.read(list.as_ref())?;
        if let Some((port, end)) = self.cabling.listed.ends().find(|(_, end)| end.peers.len() > 1) {
            return Err(end
                .place
                .invalid(format!("port {} has two cables", quote(&port.to_string()))));
        }
        Ok(self)
    }

    /// Asks the local Open vSwitch for its patch ports and veth pairs: now, and whenever a switch or a port is new.
    ///
    /// # Errors
    ///
    /// If it does not answer now.
    pub fn cables_from_ovs(mut self) -> Result<Self, Error> {
        self.cabling.local = Some(local_cables()?);
        Ok(self)
    }

    /// Gives every port of later switches a node, as policies need. Otherwise the ports that have no cable and that
    /// no flow names share the switch's own, which saves rules and hides no loop.
    #[must_use]
    pub fn node_for_each_port(self, tells_ports_apart: bool) -> Self {
        Self { tells_ports_apart, ..self }
    }

    /// Says that the switch `id`, which may be new, holds just what `updates` make of an empty one. Any difference
    /// is one change, which displays as `why`.
    ///
    /// # Errors
    ///
    /// Past [`PORTS`](crate::limits::PORTS) or [`FLOWS`](crate::limits::FLOWS).
    pub fn replace<'a>(
        &mut self,
        id: u64,
        updates: impl IntoIterator<Item = &'a Update>,
        why: &str,
        judge: &mut dyn Judge,
    ) -> Result<(), Error> {
        let mut fresh = Switch::default();
        for update in updates {
            update.edits(&mut fresh).into_iter().for_each(|edit| _ = fresh.apply(edit));
            check_size(id, &fresh)?;
        }
        let is_new = !self.by_id.contains_key(&id);
        if is_new {
            self.admit(id, &fresh, judge);
        }
        let edits = difference(self.switch(id)?, &fresh);
        if is_new || !edits.is_empty() {
            self.change(id, edits, &why, false, judge);
        }
        Ok(())
    }

    /// Makes an update unless the judge refuses it. Returns whether it stands.
    ///
    /// # Errors
    ///
    /// If the switch is not known, or is past a limit as for [`replace`](Self::replace).
    pub fn request(
        &mut self,
        id: u64,
        update: &Update,
        judge: &mut dyn Judge,
    ) -> Result<bool, Error> {
        self.update(id, update, true, judge)
    }

    /// Follows an update that has happened.
    ///
    /// # Errors
    ///
    /// As for [`request`](Self::request).
    pub fn report(&mut self, id: u64, update: &Update, judge: &mut dyn Judge) -> Result<(), Error> {
        self.update(id, update, false, judge).map(drop)
    }

    /// Says that a frame went from one port to another, each given by its switch's id and its number. That makes a
    /// cable, unless a switch is not known, or either port has had another since it was last down.
    pub fn see_cable(&mut self, a: (u64, u32), b: (u64, u32), judge: &mut dyn Judge) {
        if [a, b].iter().all(|(id, _)| self.by_id.contains_key(id)) && self.cabling.is_new(a, b) {
            self.learn(a, b, judge);
        }
    }

    /// What a switch is called in nodes, lists and messages.
    pub fn name(&self, id: u64) -> Option<&str> {
        Some(&self.by_id.get(&id)?.name)
    }

    /// Rises whenever [`devices`](Self::devices), [`entrances`](Self::entrances) or
    /// [`lacks_cables`](Self::lacks_cables) may have changed.
    pub fn wiring_version(&self) -> u64 {
        self.wirings
    }

    /// Rises whenever [`dumps`](Self::dumps) may have changed.
    pub fn version(&self) -> u64 {
        self.wirings + self.by_id.values().map(|live| live.changes).sum::<u64>()
    }

    /// The switches, for the names of a policy.
    ///
    /// # Errors
    ///
    /// If two would have a node of one name.
    pub fn devices(&self) -> Result<Devices, Error> {
        let mut topology = Topology::default();
        self.by_id.values().for_each(|live| live.lowering.describe(&mut topology, false));
        let mut devices = topology.finish(&Place::named("the switches"))?;
        devices.is_live = true;
        Ok(devices)
    }

    /// What some forks stand for, such as those that a finding [depends on](deltanet_engine::Uncertainty). The place
    /// of each is its switch and its flow, as in `s1 table=0,priority=7,ip`. Other nodes are left out.
    pub fn unknowns<'a>(
        &self,
        forks: impl IntoIterator<Item = &'a Node>,
    ) -> BTreeMap<Node, Unknown> {
        let (wanted, mut found) = (BTreeSet::from_iter(forks), BTreeMap::new());
        let owners =
            BTreeSet::from_iter(wanted.iter().filter_map(|fork| fork.as_str().split(':').next()));
        for Live { name, lowering, .. } in
            self.by_id.values().filter(|live| owners.contains(&*live.name))
        {
            for (fork, cause) in
                lowering.forks().into_iter().filter(|(fork, _)| wanted.contains(fork))
            {
                let place = cause.flow.as_ref().map_or(name.clone(), |flow| {
                    format!(
                        "{name} table={},priority={}{}",
                        flow.table, flow.priority, flow.matched
                    )
                });
                found.insert(fork, cause.unknown(&Place::named(&place)));
            }
        }
        found
    }

    /// The nodes at which packets come in, whether or not they have a rule.
    pub fn entrances(&self) -> Vec<Node> {
        self.by_id.values().flat_map(|live| live.lowering.entrance_nodes()).collect()
    }

    /// The doubt that stands while the list does not fit the switches, or there are several and no known cable.
    pub fn lacks_cables(&self) -> Option<Doubt> {
        let lacks = self.by_id.len() > 1
            && self.by_id.values().all(|live| live.lowering.layout.cables.is_empty());
        let message = "no cable between the switches is known, so no loop can be seen; give a cable list, ask the local Open vSwitch, or have the controller send LLDP";
        let message = self.cabling.mismatch.clone().or(lacks.then(|| message.into()))?;
        Some(Doubt::about("cables", message))
    }

    /// The names and the contents of files that make a folder of dumps.
    pub fn dumps(&self) -> Vec<(String, String)> {
        let (mut files, mut cables) = (Vec::new(), "# switch port switch port\n".to_owned());
        for Live { name, switch, lowering, .. } in self.by_id.values() {
            // An empty dump alone could be that of a bridge which floods for want of a controller.
            let bridge = if switch.flows().next().is_none() {
                format!("Bridge {name}\n")
            } else {
                String::new()
            };
            files.push((format!("{name}.flows"), format!("{switch}{bridge}")));
            for &number in switch.ports.keys() {
                let far = lowering
                    .layout
                    .cables
                    .get(&number)
                    .map_or("-".to_owned(), |far| format!("{} {}", far.device, far.name));
                cables += &format!("{name} {} {far}\n", lowering.layout.port(number).name);
            }
        }
        files.push(("cables.txt".into(), cables));
        files
    }
}
