//! The files that describe the devices: cables, VLANs and NAT.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use foldhash::HashMap;

use crate::decode::Lines;
use crate::devices::{Devices, Output, Port, Topology};
use crate::error::{Error, Place, quote};
use crate::import::Import;
use crate::{limits, name};

/// The ports that each VLAN floods.
pub(super) type Vlans = HashMap<Port, Vec<Output>>;

#[derive(Default)]
pub(super) struct Layout {
    topology: Topology,
    vlans: Vlans,
}

impl Layout {
    /// `device port device port`, one direction a line.
    pub fn read_cables(&mut self, file: &Path, import: &mut Import) -> Result<(), Error> {
        let (mut lines, mut filters) = (Lines::open(file)?, Filters::default());
        while let Some((place, line)) = lines.next_line()? {
            let [from_device, from_port, to_device, to_port] = names(line, &place)?[..] else {
                let found = quote(line);
                return Err(
                    place.invalid(format!("found {found}; expected device port device port"))
                );
            };
            let (from, to) = (Port::new(from_device, from_port), Port::new(to_device, to_port));
            if is_filter(&to) && !filters.entered.contains(&to.device) {
                import.unsupported(&place, format_args!("the ACL {}", quote(&to.device)))?;
            }
            if is_filter(&from) || is_filter(&to) {
                filters.add(from, to, &place)?;
            } else {
                self.topology.add_cable(from, to);
                self.topology.check_size(&place)?;
            }
        }
        filters.bypass(&mut self.topology, &Place::of(file))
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
            outputs.extend(ports.iter().map(|&port| Output::Port(port.to_owned())));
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

    pub fn finish(mut self, place: &Place) -> Result<(Devices, Vlans), Error> {
        self.topology.split_cabled_ports();
        Ok((self.topology.finish(place)?, self.vlans))
    }
}

/// Each line places a NAT on a port.
pub(super) fn read_nats(file: &Path, import: &mut Import) -> Result<(), Error> {
    let mut lines = Lines::open(file)?;
    while let Some((place, line)) = lines.next_line()? {
        import.unsupported(&place, format_args!("the NAT {}", quote(line)))?;
    }
    Ok(())
}

fn names<'a>(line: &'a str, place: &Place) -> Result<Vec<&'a str>, Error> {
    let checked = |word| name::check(word).map(|()| word).map_err(|fault| fault.at(place));
    line.split_whitespace().take_while(|&word| word != "#").map(checked).collect()
}

/// APKeep draws an ACL as a box on the cable, named `..._in` or `..._out`.
fn is_filter(port: &Port) -> bool {
    (port.device.ends_with("_in") || port.device.ends_with("_out"))
        && ["inport", "permit", "deny"].contains(&port.name.as_str())
}

/// The cables that touch an ACL. A skipped ACL permits everything, so they are joined around it.
#[derive(Default)]
struct Filters {
    entered: BTreeSet<String>,
    /// From a device's port to an ACL.
    entries: Vec<(Port, Port)>,
    /// Where each ACL sends what it permits.
    exits: BTreeMap<String, Vec<Port>>,
    cables: usize,
}

impl Filters {
    fn add(&mut self, from: Port, to: Port, place: &Place) -> Result<(), Error> {
        self.count(place)?;
        self.entered.extend(is_filter(&to).then(|| to.device.clone()));
        if !is_filter(&from) {
            self.entries.push((from, to));
        } else if from.name == "permit" {
            self.exits.entry(from.device).or_default().push(to);
        }
        Ok(())
    }

    fn bypass(mut self, topology: &mut Topology, place: &Place) -> Result<(), Error> {
        let exits = std::mem::take(&mut self.exits);
        for (from, filter) in std::mem::take(&mut self.entries) {
            topology.add_device(&from.device);
            let (mut pending, mut passed) = (vec![&filter], BTreeSet::new());
            while let Some(port) = pending.pop() {
                self.count(place)?;
                if !is_filter(port) {
                    topology.add_cable(from.clone(), port.clone());
                } else if passed.insert(&port.device) {
                    pending.extend(exits.get(&port.device).into_iter().flatten());
                }
            }
        }
        exits
            .values()
            .flatten()
            .filter(|to| !is_filter(to))
            .for_each(|to| topology.add_device(&to.device));
        Ok(())
    }

    fn count(&mut self, place: &Place) -> Result<(), Error> {
        self.cables += 1;
        if self.cables > limits::CABLES {
            return Err(place.limit(format!("the ACLs lie on over {} cables", limits::CABLES)));
        }
        Ok(())
    }
}
