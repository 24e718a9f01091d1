//! What an update does to a switch, by OpenFlow's rules.

use std::sync::Arc;

use super::super::model::action::{for_each, holds};
use super::super::model::{Action, Edit, Flow, Switch};
use super::flow::Selection;
use super::update::{Kind, Update};

impl Update {
    /// None for one that the switch will surely reject.
    pub(super) fn edits(&self, switch: &mut Switch) -> Vec<Edit> {
        let removals = |test: &dyn Fn(&Flow) -> bool| {
            switch
                .flows()
                .filter(|flow| test(flow))
                .cloned()
                .map(Edit::Remove)
                .collect::<Vec<Edit>>()
        };
        match &self.0 {
            Kind::AddFlow(new) => {
                let table = switch.tables.get(&new.flow.table).filter(|_| new.checks_overlap);
                let overlaps = table.is_some_and(|table| table.rivals(&new.flow).next().is_some());
                Vec::from_iter((!overlaps).then(|| switch.insertion(new.flow.clone())))
            }
            Kind::ModifyFlows(flows, new) => {
                let modified = |old: Arc<Flow>| Flow {
                    actions: new.list.clone(),
                    meter: new.meter,
                    ..(*old).clone()
                };
                flows.of(switch).into_iter().map(|old| switch.insertion(modified(old))).collect()
            }
            Kind::DeleteFlows(flows) => flows.of(switch).into_iter().map(Edit::Remove).collect(),
            Kind::ExpireFlow(like, now) => {
                let has_expired =
                    |flow: &&Arc<Flow>| flow.expiry.is_some_and(|earliest| earliest <= *now);
                Vec::from_iter(switch.flow(like).filter(has_expired).cloned().map(Edit::Remove))
            }
            Kind::SetGroup(id, _, Some(must_exist))
                if switch.groups.contains_key(id) != *must_exist =>
            {
                Vec::new()
            }
            Kind::SetGroup(id, group, _) => vec![Edit::Group(*id, Some(group.clone()))],
            Kind::DeleteGroups(wanted) => {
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
            Kind::DeleteMeters(wanted) => removals(&|flow| {
                flow.meter.is_some() && (wanted.is_none() || *wanted == flow.meter)
            }),
            Kind::ConfigurePort(number, flags) => {
                let Some(old) = switch.ports.get(number) else { return Vec::new() };
                let mut new = old.clone();
                flags.iter().for_each(|&(flag, is_set)| *flag.of(&mut new) = is_set);
                // The link may well come up with the port, and a guard has to reckon with that.
                new.has_no_link &= new.is_disabled == old.is_disabled;
                Vec::from_iter((new != *old).then_some(Edit::Port(*number, Some(new))))
            }
            Kind::SetPort(number, new) => Vec::from_iter(
                (switch.ports.get(number) != new.as_ref())
                    .then(|| Edit::Port(*number, new.clone())),
            ),
            Kind::Unknown(_) => Vec::new(),
        }
    }
}

impl Selection {
    fn of(&self, switch: &Switch) -> Vec<Arc<Flow>> {
        let mut found: Vec<Arc<Flow>> = Vec::new();
        for (_, table) in
            switch.tables.iter().filter(|(id, _)| self.table.is_none_or(|own| own == **id))
        {
            match self.priority {
                Some(priority) => found.extend(table.get(priority, &self.matched).cloned()),
                None => found.extend(table.within(&self.matched).cloned()),
            }
        }
        found.retain(|flow| {
            (flow.cookie ^ self.cookie) & self.cookie_mask == 0
                && self.outputs.iter().all(|output| holds(&flow.actions, output))
        });
        found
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
