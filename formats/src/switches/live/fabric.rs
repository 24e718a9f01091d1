//! Every switch that has connected, and its rules.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;
use std::time::Instant;

use deltanet_engine::{Batch, Network, Node, Operation, PacketSet};

use super::super::lower::{Layout, Lowering, Shape};
use super::super::model::{Edit, Switch, port};
use super::cabling::{Cabling, Socket};
use crate::devices::cables::Cables;
use crate::devices::{Devices, Topology};
use crate::error::{Error, Notice, Place, quote};
use crate::stream::doubt::Doubt;

/// Applies changes to a network, and hears what else there is to know.
pub trait Judge {
    /// Returns whether it applied the change, which it must unless that is a request.
    fn judge(&mut self, change: &Change<'_>) -> bool;
    /// Hears something that the user should know.
    fn notice(&mut self, notice: Notice);
    /// Hears that verdicts are approximate from here on.
    fn doubt(&mut self, doubt: Doubt);
}

/// One change of the switches.
pub struct Change<'a> {
    /// The name of the switch.
    pub switch: &'a str,
    /// What happened there.
    pub what: &'a dyn Display,
    /// One atomic change, or nothing.
    pub batch: &'a Batch,
    /// Whether it is a controller's, and can still be kept from the switch.
    pub is_request: bool,
    /// All switches, as they are after it.
    pub fabric: &'a Fabric,
    touched: &'a [u64],
    is_opaque: bool,
}

impl Change<'_> {
    /// A doubt about the change as a whole.
    pub fn doubt(&self, cause: &dyn Display) -> Doubt {
        doubt(self.switch, format!("{} cannot be checked: {cause}", self.what), PacketSet::all())
    }

    /// Whether [`doubts`](Self::doubts) could give any.
    pub fn may_raise_doubts(&self) -> bool {
        self.is_opaque
            || self.touched.iter().any(|id| self.fabric.switches[id].lowering.has_unknowns())
    }

    /// What cannot be modelled, and more packets get to in `after` than in `before`.
    pub fn doubts(&self, before: &Network, after: &Network) -> Vec<Doubt> {
        let mut doubts =
            Vec::from_iter(self.is_opaque.then(|| self.doubt(&"its effect is not known")));
        for Live { name, lowering, .. } in self.touched.iter().map(|id| &self.fabric.switches[id]) {
            for (node, unknown, packets) in lowering.reached_unknowns(after) {
                let gained =
                    packets.difference(&lowering.reaching(before, std::slice::from_ref(node)));
                doubts.extend(
                    (!gained.is_empty())
                        .then(|| doubt(name, format!("{unknown} cannot be modelled"), gained)),
                );
            }
        }
        doubts
    }
}

pub(super) fn doubt(switch: &str, message: String, packets: PacketSet) -> Doubt {
    Doubt { notice: Place::named(switch).notice(message), device: switch.to_owned(), packets }
}

pub(super) struct Live {
    pub name: String,
    pub switch: Switch,
    pub lowering: Lowering,
    /// Rises with each change.
    pub changes: u64,
}

/// Live switches and their cables. One that disconnects stays as it was, since it goes on forwarding.
#[derive(Default)]
pub struct Fabric {
    /// By datapath id.
    pub(super) switches: BTreeMap<u64, Live>,
    pub(super) cabling: Cabling,
    pub(super) shape: Shape,
    wirings: u64,
    /// Whether every port has a node, as a policy needs. No loop depends on that.
    pub tells_ports_apart: bool,
}

impl Fabric {
    /// No switch yet. Cables come from the list at `cables`, from the local Open vSwitch if that is asked, and from LLDP.
    ///
    /// # Errors
    ///
    /// If either cannot be read.
    pub fn new(cables: Option<&Path>, asks_ovs: bool) -> Result<Self, Error> {
        let mut this = Self::default();
        cables.into_iter().try_for_each(|path| this.cabling.listed.read(path))?;
        if let Some((port, end)) = this.cabling.listed.ends().find(|(_, end)| end.peers.len() > 1) {
            return Err(end
                .place
                .invalid(format!("port {} has two cables", quote(&port.to_string()))));
        }
        this.cabling.local = asks_ovs.then(local_cables).transpose()?;
        Ok(this)
    }

    /// Rises whenever [`devices`](Self::devices) may have changed.
    pub fn wirings(&self) -> u64 {
        self.wirings
    }

    /// Rises whenever [`files`](Self::files) may have changed.
    pub fn changes(&self) -> u64 {
        self.wirings + self.switches.values().map(|live| live.changes).sum::<u64>()
    }

    /// The switches, for the names of a policy.
    ///
    /// # Errors
    ///
    /// If two would have a node of one name.
    pub fn devices(&self) -> Result<Devices, Error> {
        let mut topology = Topology::default();
        self.switches.values().for_each(|live| live.lowering.describe(&mut topology, false));
        let mut devices = topology.finish(&Place::named("the switches"))?;
        devices.is_live = true;
        Ok(devices)
    }

    /// The nodes at which packets come in, whether or not they have a rule.
    pub fn entrances(&self) -> Vec<Node> {
        self.switches.values().flat_map(|live| live.lowering.entrance_nodes()).collect()
    }

    /// The doubt that stands while the list does not fit the switches, or there are several and no known cable.
    pub fn lacks_cables(&self) -> Option<Doubt> {
        let lacks = self.switches.len() > 1
            && self.switches.values().all(|live| live.lowering.layout.cables.is_empty());
        let message = "no cable between the switches is known, so no loop can be seen; give a cable list, ask the local Open vSwitch, or have the controller send LLDP";
        let message = self.cabling.mismatch.clone().or(lacks.then(|| message.into()))?;
        Some(doubt("cables", message, PacketSet::all()))
    }

    /// The names and the contents of files that make a folder of dumps.
    pub fn files(&self) -> Vec<(String, String)> {
        let (mut files, mut cables) = (Vec::new(), "# switch port switch port\n".to_owned());
        for Live { name, switch, lowering, .. } in self.switches.values() {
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

    /// Makes a switch known, by a name that can stand in a node's, a file's and a cable list.
    pub(super) fn admit(&mut self, id: u64, fresh: &Switch, judge: &mut dyn Judge) {
        if self.switches.contains_key(&id) {
            return;
        }
        let own = fresh.ports.get(&port::LOCAL).map(|state| state.name.as_str());
        if !self.cabling.has_just_listed(own.unwrap_or_default(), fresh) {
            self.ask_ovs(judge);
        }
        let is_fit = |name: &String| {
            let is_plain = name.starts_with(char::is_alphanumeric)
                && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
            is_plain && self.switches.values().all(|live| live.name != *name)
        };
        let names = [self.cabling.name_for(id, own), own.map(str::to_owned)].into_iter().flatten();
        let name = names
            .chain((0..).map(|taken| format!("{id:016x}{}", "_".repeat(taken))))
            .find(is_fit)
            .unwrap_or_default();
        let mut switch = Switch::default();
        (switch.knows_ports, switch.knows_groups) = (true, true);
        let mut lowering = Lowering::default();
        lowering.layout = Layout {
            name: name.clone(),
            apart: (!self.tells_ports_apart).then(Default::default),
            ..Layout::default()
        };
        self.switches.insert(id, Live { name, switch, lowering, changes: 0 });
    }

    fn ask_ovs(&mut self, judge: &mut dyn Judge) {
        match self.cabling.local.as_ref().map(|_| local_cables()) {
            Some(Ok(cables)) => {
                (self.cabling.local, self.cabling.asked) = (Some(cables), Some(Instant::now()))
            }
            Some(Err(error)) => judge.doubt(doubt(
                "cables",
                format!("they may be out of date: {error}"),
                PacketSet::all(),
            )),
            None => {}
        }
    }

    pub(super) fn learn(&mut self, near: Socket, far: Socket, judge: &mut dyn Judge) {
        self.cabling.learn(near, far);
        let touched = self.rewire(None);
        if !touched.is_empty() {
            let [a, b] =
                [near, far].map(|(id, number)| self.switches[&id].lowering.layout.port(number));
            judge.notice(
                Place::named("cables").notice(format!("LLDP shows a cable between {a} and {b}")),
            );
            self.put(near.0, &touched, &format_args!("a cable to {b}"), false, judge);
        }
    }

    /// Asks about a message whose effect is not known. Returns whether it may pass.
    pub(super) fn allows(&self, id: u64, what: &dyn Display, judge: &mut dyn Judge) -> bool {
        judge.judge(&Change {
            switch: &self.switches[&id].name,
            what,
            batch: &Batch::new(),
            is_request: true,
            fabric: self,
            touched: &[],
            is_opaque: true,
        })
    }

    /// Makes `edits` to a switch, and takes them back if the judge refuses. Returns whether they stand.
    pub(super) fn change(
        &mut self,
        id: u64,
        edits: Vec<Edit>,
        what: &dyn Display,
        is_request: bool,
        judge: &mut dyn Judge,
    ) -> bool {
        if edits.iter().fold(false, |grew, edit| self.shape.include(edit) | grew) {
            for Live { switch, lowering, .. } in
                self.switches.values_mut().filter(|live| live.changes > 0)
            {
                lowering.rebuild(switch, lowering.layout.clone(), &self.shape);
            }
            self.put(
                id,
                &Vec::from_iter(self.switches.keys().copied()),
                &"flows now look at another field",
                false,
                judge,
            );
        }
        let known = &self.switches[&id].lowering.layout;
        let grown = edits.iter().fold(None, |grown: Option<Layout>, edit| {
            grown.as_ref().unwrap_or(known).grown_by(edit).or(grown)
        });
        if let Some((layout, Live { switch, lowering, .. })) = grown.zip(self.switches.get_mut(&id))
        {
            lowering.rebuild(switch, layout, &self.shape);
            self.wirings += 1;
            self.put(id, &[id], &"flows now look at another port", false, judge);
        }
        let (undo, touched) = self.edit(id, edits, judge);
        let stands = self.put(id, &touched, what, is_request, judge);
        if !stands {
            let (_, more) = self.edit(id, undo, judge);
            self.put(id, &[touched, more].concat(), what, false, judge);
        }
        stands
    }

    /// Returns the edits that take these back, and the switches whose rules may have changed.
    fn edit(&mut self, id: u64, edits: Vec<Edit>, judge: &mut dyn Judge) -> (Vec<Edit>, Vec<u64>) {
        let Some(live) = self.switches.get_mut(&id) else { return Default::default() };
        let mut undo: Vec<Edit> =
            edits.iter().filter_map(|edit| live.switch.apply(edit.clone())).collect();
        undo.reverse();
        live.changes += 1;
        let is_new = live.changes == 1;
        if !is_new && !edits.iter().any(|edit| matches!(edit, Edit::Port(..))) {
            live.lowering.update(&live.switch, undo.iter().chain(&edits));
            return (undo, vec![id]);
        }
        for edit in &edits {
            if let Edit::Port(number, state) = edit
                && state.as_ref().is_none_or(|own| own.is_down())
            {
                self.cabling.unplugged.insert((id, *number));
            }
        }
        if !is_new && undo.iter().any(|edit| matches!(edit, Edit::Port(_, None))) {
            self.ask_ovs(judge);
        }
        (undo, self.rewire(Some(id)))
    }

    /// Lowers the switch `changed` again, and each whose cables are not as they were.
    fn rewire(&mut self, changed: Option<u64>) -> Vec<u64> {
        let mut touched = Vec::new();
        let layouts = self.cabling.layouts(
            &self
                .switches
                .iter()
                .map(|(&id, live)| (id, (live.name.as_str(), &live.switch)))
                .collect(),
        );
        for ((&id, Live { switch, lowering, .. }), layout) in
            self.switches.iter_mut().zip(layouts.into_values())
        {
            let layout = Layout { apart: lowering.layout.apart.clone(), ..layout };
            if changed == Some(id) || lowering.layout != layout {
                lowering.rebuild(switch, layout, &self.shape);
                touched.push(id);
            }
        }
        self.wirings += u64::from(!touched.is_empty());
        touched
    }

    fn put(
        &mut self,
        id: u64,
        touched: &[u64],
        what: &dyn Display,
        is_request: bool,
        judge: &mut dyn Judge,
    ) -> bool {
        let (mut touched, mut operations, mut batch): (Vec<u64>, Vec<Operation>, Batch) =
            (touched.to_vec(), Vec::new(), Batch::new());
        touched.sort_unstable();
        touched.dedup();
        touched.iter().for_each(|id| self.switches[id].lowering.operations(&mut operations));
        if !operations.is_empty() {
            batch.push_atomic(&operations);
        }
        let stands = judge.judge(&Change {
            switch: &self.switches[&id].name,
            what,
            batch: &batch,
            is_request,
            fabric: self,
            touched: &touched,
            is_opaque: false,
        });
        for id in touched.iter().filter(|_| stands) {
            self.switches.entry(*id).and_modify(|live| live.lowering.settle());
        }
        stands
    }
}

fn local_cables() -> Result<Cables, Error> {
    cfg_select! {
        target_os = "linux" => super::super::ovs::collect::local_cables(),
        _ => Err(Place::named("Open vSwitch").failed("only on Linux can it be asked".into())),
    }
}
