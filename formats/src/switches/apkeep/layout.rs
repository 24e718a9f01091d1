//! The files that describe the devices: cables, VLANs and NAT.

use std::collections::BTreeSet;
use std::path::Path;

use foldhash::HashMap;

use super::filters::{Boxes, Filter, is_filter};
use super::nat;
use super::words::words;
use crate::decode::Lines;
use crate::decode::name;
use crate::devices::{Devices, Port, Topology};
use crate::error::{Error, Place, quote};
use crate::limits;
use crate::stream::import::Import;

/// The ports that each VLAN floods.
pub(super) type Vlans = HashMap<Port, Vec<String>>;

#[derive(Default)]
pub(super) struct Layout {
    topology: Topology,
    vlans: Vlans,
    boxes: Boxes,
    nats: BTreeSet<String>,
}

/// What the updates refer to.
pub(super) struct Parts {
    pub devices: Devices,
    pub vlans: Vlans,
    pub filters: Vec<Filter>,
    pub nats: BTreeSet<String>,
}

impl Layout {
    /// `device port device port`, one direction a line.
    pub fn read_cables(&mut self, file: &Path, import: &mut Import) -> Result<(), Error> {
        let mut lines = Lines::open(file)?;
        while let Some((place, line)) = lines.next_line()? {
            let [from_device, from_port, to_device, to_port] = names(line, &place)?[..] else {
                let found = quote(line);
                return Err(
                    place.invalid(format!("found {found}; expected device port device port"))
                );
            };
            let (from, to) = (Port::new(from_device, from_port), Port::new(to_device, to_port));
            if is_filter(&from) && from.name != "permit" || is_filter(&to) && to.name != "inport" {
                let what = format_args!(
                    "the cable {}, which is not into an ACL's inport or out of its permit,",
                    quote(line)
                );
                import.unsupported(&place, what)?;
            } else if is_filter(&from) || is_filter(&to) {
                self.boxes.add(from, to, &place)?;
            } else {
                self.topology.add_cable(from, to);
                self.topology.check_size(&place)?;
            }
        }
        Ok(())
    }

    /// One name a line, for devices without a cable.
    pub fn read_devices(&mut self, file: &Path) -> Result<(), Error> {
        let mut lines = Lines::open(file)?;
        while let Some((place, line)) = lines.next_line()? {
            let [device] = names(line, &place)?[..] else {
                return Err(place.invalid(format!("found {}; expected one device", quote(line))));
            };
            self.topology.add_device(device);
            self.topology.check_size(&place)?;
        }
        Ok(())
    }

    /// `device vlan port...`. A VLAN that is named again gains the ports.
    pub fn read_vlans(&mut self, file: &Path) -> Result<(), Error> {
        let (mut lines, mut members) = (Lines::open(file)?, 0);
        while let Some((place, line)) = lines.next_line()? {
            let [device, vlan, ref ports @ ..] = names(line, &place)?[..] else {
                let found = quote(line);
                return Err(place.invalid(format!("found {found}; expected device vlan port...")));
            };
            self.topology.add_device(device);
            self.topology.check_size(&place)?;
            let outputs = self.vlans.entry(Port::new(device, vlan)).or_default();
            outputs.extend(ports.iter().map(|&port| port.to_owned()));
            members += ports.len().max(1);
            if outputs.len() > limits::PORTS {
                return Err(place.limit(format!("the VLAN has over {} ports", limits::PORTS)));
            }
            if members > limits::VLAN_MEMBERS {
                let most = limits::VLAN_MEMBERS;
                return Err(place.limit(format!("the VLANs have over {most} ports in all")));
            }
        }
        Ok(())
    }

    /// `device port`: that port also leads to a NAT.
    pub fn read_nats(&mut self, file: &Path) -> Result<(), Error> {
        let mut lines = Lines::open(file)?;
        while let Some((place, line)) = lines.next_line()? {
            let [device, port] = names(line, &place)?[..] else {
                return Err(place.invalid(format!("found {}; expected device port", quote(line))));
            };
            let (port, name) = (Port::new(device, port), nat::name(&Port::new(device, port)));
            self.topology.add_cable(port, Port::new(&name, nat::INPORT));
            self.topology.check_size(&place)?;
            self.nats.insert(name);
        }
        Ok(())
    }

    pub fn finish(mut self, place: &Place) -> Result<Parts, Error> {
        let filters = self.boxes.connect(&mut self.topology, place)?;
        self.topology.split_cabled_ports();
        Ok(Parts {
            devices: self.topology.finish(place)?,
            vlans: self.vlans,
            filters,
            nats: self.nats,
        })
    }
}

fn names<'a>(line: &'a str, place: &Place) -> Result<Vec<&'a str>, Error> {
    let checked = |word| name::check(word).map(|()| word).map_err(|fault| fault.at(place));
    words(line).map(checked).collect()
}
