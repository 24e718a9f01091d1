//! The ACLs on the cables. APKeep draws each use of a list as a box, named `LIST_PORT_in` or `..._out`.
//!
//! A box becomes a node. One that leads to several ports gets a node for each, so that every cable has
//! filters of its own and can fail alone, at the device that sends into it.

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::{Action, Node};

use crate::devices::{Port, Topology};
use crate::error::{Error, Place};
use crate::limits;

/// A node of a box.
pub(super) struct Filter {
    /// The box's name.
    pub name: String,
    pub node: Node,
    /// What becomes of the packets that it permits.
    pub permit: Action,
}

pub(super) fn is_filter(port: &Port) -> bool {
    (port.device.ends_with("_in") || port.device.ends_with("_out"))
        && ["inport", "permit", "deny"].contains(&port.name.as_str())
}

/// The far end of a way through boxes. `None` is a way that gets to no device.
type End = Option<Port>;

/// The cables that touch a box.
#[derive(Default)]
pub(super) struct Boxes {
    /// From a device's port to a box.
    entries: Vec<(Port, String)>,
    /// Where each box sends what it permits.
    exits: BTreeMap<String, Vec<Port>>,
    steps: usize,
}

impl Boxes {
    /// One of the ends is a box. If it is `from`, that is its port `permit`.
    pub fn add(&mut self, from: Port, to: Port, place: &Place) -> Result<(), Error> {
        count(&mut self.steps, place)?;
        if is_filter(&to) {
            self.exits.entry(to.device.clone()).or_default();
        }
        if is_filter(&from) {
            self.exits.entry(from.device).or_default().push(to);
        } else {
            self.entries.push((from, to.device));
        }
        Ok(())
    }

    /// Joins the devices by way of the boxes. `topology` has all other cables.
    pub fn connect(mut self, topology: &mut Topology, place: &Place) -> Result<Vec<Filter>, Error> {
        let ends = self.ends(place)?;
        let node = |name: &str, end: &End| -> Node {
            match end {
                Some(port) if ends[name].len() > 1 => format!("{name}:{port}").into(),
                _ => name.into(),
            }
        };
        let mut owners: BTreeMap<&str, &str> = BTreeMap::new();
        for (from, name) in &self.entries {
            owners.entry(name).or_insert(&from.device);
            for end in &ends[name] {
                count(&mut self.steps, place)?;
                if let Some(peer) = end.as_ref().filter(|peer| topology.has_bare_cable(from, peer))
                {
                    topology.add_approach(from.clone(), end.clone(), peer.to_string().into());
                }
                topology.add_approach(from.clone(), end.clone(), node(name, end));
            }
        }
        let mut filters: Vec<Filter> = Vec::new();
        for (name, exits) in &self.exits {
            for end in &ends[name] {
                let onward = |exit: &Port| match is_filter(exit) {
                    true => ends[&exit.device].contains(end).then(|| node(&exit.device, end)),
                    false => (end.as_ref() == Some(exit)).then(|| exit.to_string().into()),
                };
                let permit = Action::multipath(exits.iter().filter_map(onward))
                    .unwrap_or_else(Action::local);
                let owner = end.as_ref().map(|port| port.device.as_str());
                if let Some(owner) = owner.or(owners.get(name.as_str()).copied()) {
                    topology.add_filter(owner, node(name, end));
                }
                end.iter().for_each(|port| topology.split(port.clone()));
                filters.push(Filter { name: name.clone(), node: node(name, end), permit });
            }
        }
        Ok(filters)
    }

    /// The far ends of each box.
    fn ends(&mut self, place: &Place) -> Result<BTreeMap<String, BTreeSet<End>>, Error> {
        let mut beyond: BTreeMap<&str, (BTreeSet<&str>, BTreeSet<End>)> = BTreeMap::new();
        for start in self.exits.keys().map(String::as_str) {
            let (mut pending, mut passed, mut ends) =
                (vec![start], BTreeSet::from([start]), BTreeSet::new());
            while let Some(name) = pending.pop() {
                for exit in &self.exits[name] {
                    count(&mut self.steps, place)?;
                    if !is_filter(exit) {
                        ends.insert(Some(exit.clone()));
                    } else if passed.insert(&exit.device) {
                        pending.push(&exit.device);
                    }
                }
            }
            beyond.insert(start, (passed, ends));
        }
        let with_dead_ends = |(name, (passed, ends)): (&&str, &(BTreeSet<&str>, BTreeSet<End>))| {
            let dead_end = passed.iter().any(|name| beyond[name].1.is_empty()).then_some(None);
            (name.to_string(), ends.iter().cloned().chain(dead_end).collect())
        };
        Ok(beyond.iter().map(with_dead_ends).collect())
    }
}

fn count(steps: &mut usize, place: &Place) -> Result<(), Error> {
    *steps += 1;
    if *steps > limits::CABLES {
        return Err(place.limit(format!("the ACLs lie on over {} cables", limits::CABLES)));
    }
    Ok(())
}
