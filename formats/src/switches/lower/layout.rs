//! A switch's place in the network, and the names of its nodes.

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::Node;

use super::super::model::action::for_each;
use super::super::model::{Action, Edit, PortState, Slot, Spec, Switch, Table, port};
use super::key::{Job, Key, Lookup, Scope};
use super::state::State;
use crate::devices::Port;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    pub name: String,
    /// What a port is called, if not by its number.
    pub labels: BTreeMap<u32, String>,
    /// The far end of each cable.
    pub cables: BTreeMap<u32, Port>,
    /// If there is a set, the ports without a cable that are not in it share the switch's own node. That saves a
    /// rule a flow for each, and only hides that a packet is dropped which is sent back out of such a port.
    pub apart: Option<BTreeSet<u32>>,
}

impl Layout {
    pub fn port(&self, number: u32) -> Port {
        let plain = || if number == port::LOCAL { "LOCAL".to_owned() } else { number.to_string() };
        Port::new(&self.name, self.labels.get(&number).cloned().unwrap_or_else(plain))
    }

    /// The node of each port that has one. The switch's own is that of `LOCAL` if all ports are known, and
    /// otherwise that of the ports which make no difference.
    pub(super) fn entrances(
        &self,
        switch: &Switch,
        learned: &BTreeMap<u32, Table>,
    ) -> Vec<(Option<u32>, Node)> {
        let mut ports: BTreeSet<u32> = self.cables.keys().copied().collect();
        let own = Some(port::LOCAL)
            .filter(|local| switch.knows_ports && self.apart.is_none() && !ports.contains(local));
        if let Some(apart) = &self.apart {
            let differs = |number: &u32, state: &PortState| {
                apart.contains(number) || state.is_blocked || state.no_receive || state.no_forward
            };
            ports.extend(
                switch
                    .ports
                    .iter()
                    .filter(|(number, state)| !state.is_down() && differs(number, state))
                    .map(|(number, _)| number),
            );
        } else if switch.knows_ports {
            ports.extend(
                switch
                    .ports
                    .iter()
                    .filter(|(number, state)| !state.is_down() && **number != port::LOCAL)
                    .map(|(number, _)| number),
            );
        } else {
            let matched = (switch.flows())
                .chain(learned.values().flat_map(Table::flows))
                .filter_map(|flow| Some(flow.matched.values.exact(Slot::InPort)? as u32));
            ports.extend(
                matched.filter(|&number| number < port::FIRST_RESERVED || number == port::LOCAL),
            );
        }
        let nodes =
            ports.into_iter().map(|number| (Some(number), self.port(number).to_string().into()));
        [(own, self.name.as_str().into())].into_iter().chain(nodes).collect()
    }

    /// The same with a node for each port that `edit` can tell from the others, if one lacks it.
    pub fn grown_by(&self, edit: &Edit) -> Option<Self> {
        let (apart, mut reads_port) = (self.apart.as_ref()?, false);
        let mut look = |action: &Action| {
            let bits = match action {
                Action::Move(bits, _) | Action::OutputFrom(bits) => Some(*bits),
                Action::Track(track) => track.zone_from,
                _ => None,
            };
            reads_port |= matches!(action, Action::Learn(own) if own.matched.values.exact(Slot::InPort).is_some());
            reads_port |= bits.is_some_and(|bits| bits.slot == Slot::InPort);
        };
        let mut matched: Option<u32> = None;
        match edit {
            Edit::Insert(flow) => {
                for_each(&flow.actions, &mut look);
                matched = flow
                    .matched
                    .values
                    .exact(Slot::InPort)
                    .map(|number| number as u32)
                    .filter(|number| !apart.contains(number));
            }
            Edit::Group(_, Some(group)) => {
                group.buckets.iter().for_each(|bucket| for_each(&bucket.actions, &mut look))
            }
            _ => {}
        }
        let is_all = reads_port || apart.len() >= crate::limits::PORTS;
        (reads_port || matched.is_some()).then(|| Self {
            apart: (!is_all).then(|| apart.iter().copied().chain(matched).collect()),
            ..self.clone()
        })
    }

    /// A node inside the switch.
    pub(super) fn inner(&self, words: &str) -> Node {
        format!("{}:@{}", self.name, plain(words)).into()
    }

    pub(super) fn fork(&self, words: &str) -> Node {
        Node::fork(&self.name, plain(words))
    }

    /// The job and the port, and a digest of any other state. So a name does not depend on the order of changes.
    pub(super) fn stage_words(&self, key: &Key, switch: &Switch) -> String {
        let (job, plain) = match key.job {
            Job::Entrance | Job::Gate => ("entrance".to_owned(), key.job),
            Job::Lookup(Lookup { table, scope, .. }) => {
                let part = match scope {
                    Scope::All => String::new(),
                    Scope::Below(priority) => format!(".below-{priority}"),
                    Scope::Tied { priority, .. } => format!(".at-{priority}"),
                };
                let name = format!("table-{:.64}{part}", switch.table_name(table));
                (name, Job::Lookup(Lookup { scope, ..Lookup::of(table) }))
            }
            Job::Split(slot) => (Spec::whole(slot, 0).name().to_owned(), key.job),
        };
        let input = key
            .state
            .port
            .map(|number| format!(".in-{:.64}", self.port(number).name))
            .unwrap_or_default();
        let is_plain = *key
            == Key {
                job: plain,
                state: State { port: key.state.port, ..State::default() },
                has_sent: false,
            };
        if is_plain {
            job + &input
        } else {
            format!("{job}{input}~{:06x}", super::digest(key) >> 8)
        }
    }
}

fn plain(words: &str) -> String {
    let is_kept = |c: char| c.is_alphanumeric() || "~._+".contains(c);
    words.chars().map(|c| if is_kept(c) { c } else { '-' }).collect()
}
