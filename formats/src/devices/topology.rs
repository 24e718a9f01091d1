//! Builds the map of devices from a list of cables.

use std::collections::BTreeMap;

use deltanet_engine::Node;

use super::map::{Device, Devices, Port};
use super::stages::Stages;
use crate::decode::name;
use crate::error::{Error, Fault, Place, quote};
use crate::limits;

/// Devices and cables, as a reader finds them.
#[derive(Default)]
pub(crate) struct Topology {
    devices: BTreeMap<String, Device>,
    cables: usize,
}

impl Topology {
    pub fn add_device(&mut self, name: &str) {
        self.device(name);
    }

    /// Adds one direction of a cable, and its devices. A port may have several peers.
    pub fn add_cable(&mut self, from: Port, to: Port) {
        self.device(&to.device).arrivals.insert(to.name.clone());
        let is_new = self.device(&from.device).peers.entry(from.name).or_default().insert(to);
        self.cables += usize::from(is_new);
    }

    /// Whether a cable with no filter, and no other, leads from one port to the other.
    pub fn has_bare_cable(&self, from: &Port, to: &Port) -> bool {
        self.devices.get(&from.device).is_some_and(|device| {
            let mut approaches = device.approaches.get(&from.name).into_iter().flatten();
            device.peers.get(&from.name).is_some_and(|peers| peers.contains(to))
                && approaches.all(|(end, _)| end.as_ref() != Some(to))
        })
    }

    /// Makes `first` the first node on the way from a port to the far `end` of its cable, or to none.
    pub fn add_approach(&mut self, from: Port, end: Option<Port>, first: Node) {
        end.iter().for_each(|end| self.add_cable(from.clone(), end.clone()));
        self.device(&from.device).approaches.entry(from.name).or_default().insert((end, first));
    }

    /// Makes a filter's node part of `device`.
    pub fn add_filter(&mut self, device: &str, filter: Node) {
        self.device(device).filters.insert(filter);
    }

    /// Gives an ingress port a node of its own.
    pub fn split(&mut self, port: Port) {
        let node = port.to_string().into();
        self.device(&port.device).ingress.insert(port.name, node);
    }

    /// Makes `node`, which may serve other ports too, that of the packets that come in by `port`.
    pub fn add_ingress(&mut self, port: Port, node: Node) {
        self.device(&port.device).ingress.insert(port.name, node);
    }

    pub fn set_stages(&mut self, device: &str, stages: Stages) {
        self.device(device).stages = Some(stages);
    }

    /// Splits every port that a cable leads to, so that no packet goes back the way it came.
    pub fn split_cabled_ports(&mut self) {
        let cables = self.devices.values().flat_map(|device| device.peers.values().flatten());
        cables.cloned().collect::<Vec<_>>().into_iter().for_each(|port| self.split(port));
    }

    /// Lets a reader stop as soon as a list grows past the limits.
    pub fn check_size(&self, place: &Place) -> Result<(), Error> {
        if self.devices.len() > limits::NODES {
            return Err(place.limit(format!("the input names over {} devices", limits::NODES)));
        }
        if self.cables > limits::CABLES {
            return Err(place.limit(format!("the input names over {} cables", limits::CABLES)));
        }
        Ok(())
    }

    /// Checks the names and the limits. An error points to `place`.
    pub fn finish(self, place: &Place) -> Result<Devices, Error> {
        self.check_size(place)?;
        let mut map = Devices::default();
        for (name, device) in &self.devices {
            check_ports(name, device).map_err(|fault| fault.at(place))?;
            for node in device.nodes() {
                name::check(node.as_str()).map_err(|fault| fault.at(place))?;
                if let Some(other) = map.owners.insert(node.clone(), device.node.clone())
                    && (other != device.node || device.stages.is_none())
                {
                    let [node, other, name] = [node.as_str(), other.as_str(), name].map(quote);
                    return Err(place.invalid(format!(
                        "{node} would name a node of the device {other} and one of {name}; rename one"
                    )));
                }
            }
        }
        Ok(Devices { devices: self.devices, ..map })
    }

    fn device(&mut self, name: &str) -> &mut Device {
        self.devices.entry(name.to_owned()).or_insert_with(|| Device::new(name))
    }
}

fn check_ports(name: &str, device: &Device) -> Result<(), Fault> {
    let cables: usize = device.peers.values().map(|peers| peers.len()).sum();
    let (what, most) = match () {
        () if device.ingress.len().max(device.peers.len()) > limits::PORTS => {
            ("ports", limits::PORTS)
        }
        // With the exit, a flood to every peer must fit in one rule.
        () if cables > limits::NEXT_HOPS - 2 && device.stages.is_none() => {
            ("neighbours", limits::NEXT_HOPS - 2)
        }
        () => return Ok(()),
    };
    Err(Fault::limit(format!("the device {} has over {most} {what}", quote(name))))
}
