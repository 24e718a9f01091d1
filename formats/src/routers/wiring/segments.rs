//! Links with more than two members.

use std::collections::{BTreeMap, BTreeSet};

use super::{PortId, Wiring};

impl Wiring<'_> {
    /// The sockets of each link that has three or more, by a name such as `10.0.0.0/24`.
    pub fn segments(&self) -> BTreeMap<String, BTreeSet<PortId>> {
        let mut joined: BTreeMap<PortId, BTreeSet<PortId>> = BTreeMap::new();
        for id in self.ports.ids().filter(|&id| !self.links[id].is_empty()) {
            joined
                .entry(self.ports.socket(id))
                .or_default()
                .extend(self.neighbours(id).map(|other| self.ports.socket(other)));
        }
        let mut segments = BTreeMap::new();
        while let Some((first, others)) = joined.pop_first() {
            let (mut members, mut open) = (BTreeSet::from([first]), Vec::from_iter(others));
            while let Some(id) = open.pop() {
                members.insert(id);
                open.extend(joined.remove(&id).into_iter().flatten());
            }
            if members.len() > 2 {
                let ports = members.iter().flat_map(|&id| self.ports.carried(id));
                let subnet = ports
                    .flat_map(|id| self.ports.get(id).interface.subnets())
                    .map(|own| own.subnet)
                    .min();
                let stem = subnet.map_or("segment".to_owned(), |subnet| subnet.to_string());
                let names =
                    (1..).map(
                        |count: usize| {
                            if count == 1 { stem.clone() } else { format!("{stem}#{count}") }
                        },
                    );
                let is_free = |name: &String| {
                    !segments.contains_key(name) && self.ports.router(name).is_none()
                };
                let name = names.into_iter().find(is_free).unwrap_or_default();
                segments.insert(name, members);
            }
        }
        segments
    }
}
