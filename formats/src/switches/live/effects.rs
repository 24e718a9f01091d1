//! What a message does to a switch, by OpenFlow's rules.

use std::fmt;
use std::sync::Arc;

use super::super::model::action::{for_each, holds};
use super::super::model::{Action, Edit, Flow, PortState, Switch};
use super::super::wire::{Command, FlowMod, Modification};

impl Modification {
    /// None for a message that the switch will surely reject.
    pub(super) fn edits(&self, switch: &mut Switch) -> Vec<Edit> {
        let removals = |test: &dyn Fn(&Flow) -> bool| {
            switch
                .flows()
                .filter(|flow| test(flow))
                .cloned()
                .map(Edit::Remove)
                .collect::<Vec<Edit>>()
        };
        match self {
            Self::Flow(own) => own.edits(switch),
            Self::SetGroup(id, _, Some(must_exist))
                if switch.groups.contains_key(id) != *must_exist =>
            {
                Vec::new()
            }
            Self::SetGroup(id, group, _) => vec![Edit::Group(*id, Some(group.clone()))],
            Self::DeleteGroup(wanted) => {
                let is_deleted = |id: &u32| wanted.is_none_or(|wanted| wanted == *id);
                let mut edits = removals(&|flow| {
                    let mut uses = false;
                    for_each(&flow.actions, &mut |action| {
                        uses |= matches!(action, Action::Group(id) if is_deleted(id))
                    });
                    uses
                });
                edits.extend(
                    switch
                        .groups
                        .keys()
                        .copied()
                        .filter(is_deleted)
                        .map(|id| Edit::Group(id, None)),
                );
                edits
            }
            Self::DeleteMeter(wanted) => removals(&|flow| {
                flow.meter.is_some() && (wanted.is_none() || *wanted == flow.meter)
            }),
            Self::Configure(number, config, mask) => {
                let Some(old) = switch.ports.get(number) else { return Vec::new() };
                let flag =
                    |bit: u32, old: bool| if mask & bit == 0 { old } else { config & bit != 0 };
                let is_disabled = flag(Self::PORT_DOWN, old.is_disabled);
                let new = PortState {
                    is_disabled,
                    // The link may well come up with the port, and a guard has to reckon with that.
                    has_no_link: old.has_no_link && is_disabled == old.is_disabled,
                    no_receive: flag(Self::NO_RECEIVE, old.no_receive),
                    no_forward: flag(Self::NO_FORWARD, old.no_forward),
                    ..old.clone()
                };
                Vec::from_iter((new != *old).then_some(Edit::Port(*number, Some(new))))
            }
            Self::PortStatus(number, new) => Vec::from_iter(
                (switch.ports.get(number) != new.as_ref())
                    .then(|| Edit::Port(*number, new.clone())),
            ),
            // A flow that cannot have expired yet has replaced the one that did. A deletion was seen on its way there.
            Self::Removed(like, expired) => {
                let has_expired = |flow: &&Arc<Flow>| {
                    flow.expiry.zip(*expired).is_some_and(|(earliest, at)| earliest <= at)
                };
                Vec::from_iter(switch.flow(like).filter(has_expired).cloned().map(Edit::Remove))
            }
        }
    }
}

impl FlowMod {
    fn edits(&self, switch: &mut Switch) -> Vec<Edit> {
        let Self { flow: like, cookie_mask, .. } = self;
        if self.command == Command::Add {
            let overlaps = self.checks_overlap
                && switch
                    .tables
                    .get(&like.table)
                    .is_some_and(|table| table.rivals(like).next().is_some());
            return Vec::from_iter((!overlaps).then(|| switch.insertion(like.clone())));
        }
        let mut found: Vec<Arc<Flow>> = Vec::new();
        for (_, table) in
            switch.tables.iter().filter(|(id, _)| self.is_for_all_tables || **id == like.table)
        {
            if self.is_strict {
                found.extend(table.get(like.priority, &like.matched).cloned());
            } else {
                found.extend(table.within(&like.matched).cloned());
            }
        }
        found.retain(|flow| {
            (flow.cookie ^ like.cookie) & cookie_mask == 0
                && self.outputs.iter().all(|output| holds(&flow.actions, output))
        });
        let edit = |old: Arc<Flow>| match self.command {
            Command::Delete => Edit::Remove(old),
            _ => switch.insertion(Flow {
                actions: like.actions.clone(),
                meter: like.meter,
                ..(*old).clone()
            }),
        };
        found.into_iter().map(edit).collect()
    }
}

/// The edits that make `old` the same as `new`.
pub(super) fn difference(old: &mut Switch, new: &Switch) -> Vec<Edit> {
    let mut edits: Vec<Edit> =
        old.flows().filter(|flow| new.flow(flow).is_none()).cloned().map(Edit::Remove).collect();
    let essence =
        |flow: &Flow| (flow.actions.clone(), flow.cookie, flow.meter, flow.expiry.is_some());
    for flow in new.flows() {
        if old.flow(flow).is_none_or(|own| essence(own) != essence(flow)) {
            edits.push(old.insertion((**flow).clone()));
        }
    }
    let groups =
        old.groups.keys().filter(|id| !new.groups.contains_key(id)).chain(new.groups.keys());
    edits.extend(
        groups
            .filter(|id| old.groups.get(id) != new.groups.get(id))
            .map(|id| Edit::Group(*id, new.groups.get(id).cloned())),
    );
    let ports = old.ports.keys().filter(|id| !new.ports.contains_key(id)).chain(new.ports.keys());
    edits.extend(
        ports
            .filter(|id| old.ports.get(id) != new.ports.get(id))
            .map(|id| Edit::Port(*id, new.ports.get(id).cloned())),
    );
    edits
}

/// In the words of `ovs-ofctl`.
impl fmt::Display for Modification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let or_all = |id: &Option<u32>| id.map_or("all".to_owned(), |id| id.to_string());
        match self {
            Self::Flow(FlowMod { command, is_strict, is_for_all_tables, flow, .. }) => {
                let table =
                    if *is_for_all_tables { "all".to_owned() } else { flow.table.to_string() };
                let strict = if *is_strict {
                    format!("--strict table={table},priority={}", flow.priority)
                } else {
                    format!("table={table}")
                };
                match command {
                    Command::Add => write!(f, "add-flow table={},{flow}", flow.table),
                    Command::Modify => write!(
                        f,
                        "mod-flows {strict}{} actions={}",
                        flow.matched,
                        super::super::model::List(&flow.actions)
                    ),
                    Command::Delete => write!(f, "del-flows {strict}{}", flow.matched),
                }
            }
            Self::SetGroup(id, _, must_exist) => {
                write!(f, "{}-group {id}", if *must_exist == Some(false) { "add" } else { "mod" })
            }
            Self::DeleteGroup(id) => write!(f, "del-groups {}", or_all(id)),
            Self::DeleteMeter(id) => write!(f, "del-meters {}", or_all(id)),
            Self::Configure(number, ..) => write!(f, "mod-port {number}"),
            Self::PortStatus(number, None) => write!(f, "port {number} is gone"),
            Self::PortStatus(number, Some(state)) => {
                write!(f, "port {number} is {}", if state.is_down() { "down" } else { "up" })
            }
            Self::Removed(flow, _) => {
                write!(f, "table={},priority={}{} expired", flow.table, flow.priority, flow.matched)
            }
        }
    }
}
