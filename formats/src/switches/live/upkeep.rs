//! Keeps each switch's rules in step with its tables, ports and cables.

use std::fmt::Display;
use std::time::Instant;

use deltanet_engine::{Batch, Operation};

use super::super::lower::{Layout, Lowering};
use super::super::model::{Edit, Switch, port};
use super::cabling::Socket;
use super::change::{Change, Judge};
use super::fabric::{Live, Switches};
use super::update::{Kind, Update};
use crate::devices::cables::Cables;
use crate::error::{Error, Place};
use crate::limits;
use crate::stream::doubt::Doubt;

impl Switches {
    /// Makes a switch known, by a name that can stand in a node's, a file's and a cable list.
    pub(super) fn admit(&mut self, id: u64, fresh: &Switch, judge: &mut dyn Judge) {
        let own = fresh.ports.get(&port::LOCAL).map(|state| state.name.as_str());
        if !self.cabling.has_just_listed(own.unwrap_or_default(), fresh) {
            self.ask_ovs(judge);
        }
        let is_fit = |name: &String| {
            let is_plain = name.starts_with(char::is_alphanumeric)
                && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
            is_plain && self.by_id.values().all(|live| live.name != *name)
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
        self.by_id.insert(id, Live { name, switch, lowering, changes: 0 });
    }

    fn ask_ovs(&mut self, judge: &mut dyn Judge) {
        match self.cabling.local.as_ref().map(|_| local_cables()) {
            Some(Ok(cables)) => {
                (self.cabling.local, self.cabling.asked) = (Some(cables), Some(Instant::now()))
            }
            Some(Err(error)) => {
                judge.doubt(Doubt::about("cables", format!("they may be out of date: {error}")))
            }
            None => {}
        }
    }

    pub(super) fn learn(&mut self, near: Socket, far: Socket, judge: &mut dyn Judge) {
        self.cabling.learn(near, far);
        let touched = self.rewire(None);
        if !touched.is_empty() {
            let [a, b] =
                [near, far].map(|(id, number)| self.by_id[&id].lowering.layout.port(number));
            judge.notice(
                Place::named("cables").notice(format!("LLDP shows a cable between {a} and {b}")),
            );
            self.put(near.0, &touched, &format_args!("a cable to {b}"), false, judge);
        }
    }

    pub(super) fn switch(&mut self, id: u64) -> Result<&mut Switch, Error> {
        let live =
            self.by_id.get_mut(&id).ok_or_else(|| place(id).invalid("no switch has this id"))?;
        Ok(&mut live.switch)
    }

    pub(super) fn update(
        &mut self,
        id: u64,
        update: &Update,
        is_request: bool,
        judge: &mut dyn Judge,
    ) -> Result<bool, Error> {
        let switch = self.switch(id)?;
        if let Kind::Unknown(_) = update.0 {
            return Ok(judge.judge(&Change {
                switch: &self.by_id[&id].name,
                what: update,
                batch: &Batch::new(),
                is_request,
                switches: self,
                touched: &[],
                doubts: &[Doubt::about(
                    &self.by_id[&id].name,
                    format!("{update} cannot be checked: its effect is not known"),
                )],
            }));
        }
        check_size(id, switch)?;
        let edits = update.edits(switch);
        Ok(edits.is_empty() && !is_request || self.change(id, edits, update, is_request, judge))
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
                self.by_id.values_mut().filter(|live| live.changes > 0)
            {
                lowering.rebuild(switch, lowering.layout.clone(), &self.shape);
            }
            self.put(
                id,
                &Vec::from_iter(self.by_id.keys().copied()),
                &"flows now look at another field",
                false,
                judge,
            );
        }
        let known = &self.by_id[&id].lowering.layout;
        let grown = edits.iter().fold(None, |grown: Option<Layout>, edit| {
            grown.as_ref().unwrap_or(known).grown_by(edit).or(grown)
        });
        if let Some((layout, Live { switch, lowering, .. })) = grown.zip(self.by_id.get_mut(&id)) {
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
        let Some(live) = self.by_id.get_mut(&id) else { return Default::default() };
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
                .by_id
                .iter()
                .map(|(&id, live)| (id, (live.name.as_str(), &live.switch)))
                .collect(),
        );
        for ((&id, Live { switch, lowering, .. }), layout) in
            self.by_id.iter_mut().zip(layouts.into_values())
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
        touched.iter().for_each(|id| self.by_id[id].lowering.operations(&mut operations));
        let plan = self.any_values.plan(&self.by_id, &touched, &mut operations);
        if !operations.is_empty() {
            batch.push_atomic(&operations);
        }
        let stands = judge.judge(&Change {
            switch: &self.by_id[&id].name,
            what,
            batch: &batch,
            is_request,
            switches: self,
            touched: &touched,
            doubts: &plan.doubts,
        });
        if stands {
            touched
                .iter()
                .for_each(|id| _ = self.by_id.entry(*id).and_modify(|live| live.lowering.settle()));
            self.any_values.settle(plan);
        }
        stands
    }
}

fn place(id: u64) -> Place {
    Place::named(&format!("{id:016x}"))
}

pub(super) fn check_size(id: u64, switch: &Switch) -> Result<(), Error> {
    let (ports, flows) = (limits::PORTS, limits::FLOWS);
    if switch.ports.len() > ports || switch.flow_count + switch.groups.len() > flows {
        return Err(place(id).limit(format!(
            "the switch has over {ports} ports, or over {flows} flows and groups"
        )));
    }
    Ok(())
}

pub(super) fn local_cables() -> Result<Cables, Error> {
    cfg_select! {
        target_os = "linux" => super::super::ovs::collect::local_cables(),
        _ => Err(Place::named("Open vSwitch").invalid("only on Linux can it be asked")),
    }
}
