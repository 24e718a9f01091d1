//! What is worked out about a switch as a whole, before any flow is lowered.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::super::model::action::for_each;
use super::super::model::{Action, Edit, Flow, Mirror, Switch, Table};
use super::liveness::Liveness;

/// The unknown condition of a flow that stands for those which `learn` may add.
const LEARNED: &str = "what has been learned";

#[derive(Default)]
pub(super) struct Outline {
    /// By table, one flow for all that a `learn` may add.
    pub learned: BTreeMap<u32, Table>,
    pub liveness: Liveness,
    /// The VLANs that its ports and mirrors name.
    pub vlans: BTreeSet<u16>,
}

impl Outline {
    /// What `liveness` keeps stays kept, so that a flow which comes and goes has the switch lowered only once.
    pub fn of(switch: &Switch, mut liveness: Liveness) -> Self {
        let (mut learned, mut serial): (BTreeMap<u32, Table>, u64) = (BTreeMap::new(), u64::MAX);
        let mut add = |actions: &[Action], flow: Option<&Flow>| {
            for_each(actions, &mut |action| {
                let Action::Learn(learn) = action else { return };
                let mut matched = learn.matched.clone();
                matched.add_other(LEARNED.into());
                // Two templates with one match may differ in their actions, and then both stand.
                matched.others.push(learn.text.as_ref().into());
                let place = flow.and_then(|flow| flow.source.as_ref()).map(|(place, _)| place);
                serial -= 1;
                learned.entry(learn.table).or_default().insert(Arc::new(Flow {
                    serial,
                    table: learn.table,
                    priority: learn.priority,
                    matched,
                    actions: learn.actions.clone(),
                    source: place.map(|place| (place.clone(), learn.text.as_ref().into())),
                    ..Flow::default()
                }));
            })
        };
        switch.flows().for_each(|flow| add(&flow.actions, Some(flow)));
        let buckets = switch.groups.values().flat_map(|group| &group.buckets);
        buckets.for_each(|bucket| add(&bucket.actions, None));
        let of_ports = switch.ports.values().flat_map(|own| own.vlans.ids());
        let vlans = of_ports.chain(switch.mirrors.iter().flat_map(Mirror::ids)).collect();
        liveness.include(switch, &learned);
        Self { liveness, learned, vlans }
    }

    /// Whether it still holds after `edit`, or after that is taken back.
    pub fn survives(&self, edit: &Edit) -> bool {
        let mut learns = false;
        let mut look = |action: &Action| learns |= matches!(action, Action::Learn(_));
        match edit {
            Edit::Insert(flow) | Edit::Remove(flow) => for_each(&flow.actions, &mut look),
            Edit::Group(_, Some(group)) => {
                group.buckets.iter().for_each(|bucket| for_each(&bucket.actions, &mut look));
            }
            _ => {}
        }
        !learns && self.liveness.covers(edit)
    }

    /// The flows of a table, and those that it may learn.
    pub fn tables<'a>(&'a self, switch: &'a Switch, id: u32) -> impl Iterator<Item = &'a Table> {
        switch.tables.get(&id).into_iter().chain(self.learned.get(&id))
    }
}
