//! Open vSwitch: a folder with each switch's `ovs-ofctl dump-flows`, and a cable list.

mod flow;
mod table;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use deltanet_engine::Priority;

use self::flow::{LOCAL, Output};
use self::table::Table;
use crate::decode::folder;
use crate::decode::holds::{self, Holds};
use crate::devices::cables::Cables;
use crate::devices::{self, DeviceRule, Devices, Port, Topology};
use crate::error::{Error, Place, quote};
use crate::stream::import::Import;

/// Whether a file holds flows.
pub(crate) fn detect(files: &[PathBuf]) -> bool {
    files.iter().any(|file| Holds::of(file) == Holds::Flows)
}

/// Whether a file has the name of a dump.
pub(crate) fn is_named_in(files: &[PathBuf]) -> bool {
    let is_dump = |file: &PathBuf| switch_name(file).is_some();
    let has_json = files.iter().any(|file| file.extension().is_some_and(|kind| kind == "json"));
    let has_cables = files.iter().any(|file| Cables::is_list(file));
    files.iter().any(|file| is_dump(file) && (says_flows(file) || has_cables && !has_json))
}

pub(crate) fn read(path: &Path, import: &mut Import) -> Result<Devices, Error> {
    let files = folder::files(path)?;
    let cables = Cables::among(&files)?;
    let switches = read_tables(&files, &cables, import)?;
    if switches.is_empty() {
        return Err(Place::of(path).invalid(
            "no switch found: expected a SWITCH.flows with the output of `ovs-ofctl dump-flows`",
        ));
    }
    if switches.len() > 1 && cables.ends().next().is_none() {
        return Err(Place::of(path).invalid(
            "cables.txt is missing or empty: expected a line `switch port switch port` for each cable",
        ));
    }
    let devices = topology(&switches, &cables)?.finish(&Place::of(path))?;
    for (device, table) in &switches {
        for (place, flow) in table.flows() {
            let outputs: Vec<_> =
                flow.outputs.iter().flat_map(|output| outputs(output, device, &devices)).collect();
            let (in_port, priority) = (flow.in_port.as_deref(), Priority(flow.priority.into()));
            let rules = |&prefix| {
                devices.rules(&DeviceRule { device, in_port, prefix, priority, outputs: &outputs })
            };
            import.insert(place, flow.destinations.iter().flat_map(rules).collect());
        }
    }
    Ok(devices)
}

fn read_tables(
    files: &[PathBuf],
    cables: &Cables,
    import: &mut Import,
) -> Result<BTreeMap<String, Table>, Error> {
    let mut switches = BTreeMap::new();
    let named = |file: &PathBuf| {
        let is_cabled = |name: &str| cables.ends().any(|(port, _)| port.device == name);
        switch_name(file).filter(|name| {
            says_flows(file)
                || is_cabled(name)
                || matches!(Holds::of(file), Holds::Flows | Holds::Nothing)
        })
    };
    // Beside dumps with proper names, one with another is more likely a backup than a switch.
    let goes_by_names = files.iter().any(|file| named(file).is_some());
    for file in files.iter().filter(|file| !Cables::is_list(file)) {
        let held =
            || (!goes_by_names && Holds::of(file) == Holds::Flows).then(|| holds::stem(file));
        if let Some(name) = named(file).or_else(held) {
            if switches.insert(name.clone(), Table::read(file, import)?).is_some() {
                return Err(Place::of(file)
                    .invalid(format!("this is a second dump of switch {}", quote(&name))));
            }
        } else if !file.extension().is_some_and(|kind| kind == "toml" || kind == "md") {
            import
                .notice(Place::of(file).notice("not read: a switch's dump is named SWITCH.flows"));
        }
    }
    Ok(switches)
}

fn says_flows(file: &Path) -> bool {
    file.file_name().is_some_and(|name| name.to_string_lossy().contains(".flows"))
}

fn switch_name(file: &Path) -> Option<String> {
    let name = file.file_name().filter(|_| !Cables::is_list(file))?.to_string_lossy();
    let name = folder::uncompressed(&name);
    [".flows", ".flows.txt", ".txt"]
        .iter()
        .find_map(|ending| name.strip_suffix(ending))
        .map(str::to_owned)
}

fn topology(switches: &BTreeMap<String, Table>, cables: &Cables) -> Result<Topology, Error> {
    let mut topology = Topology::default();
    for (name, table) in switches {
        topology.add_device(name);
        for port in table.flows().filter_map(|(_, flow)| flow.in_port.as_deref()) {
            topology.split(Port::new(name, port));
        }
    }
    for (port, end) in cables.ends() {
        let shown = quote(&port.to_string());
        let missing = || {
            end.place.invalid(format!("switch {} has no dump in this folder", quote(&port.device)))
        };
        let table = switches.get(&port.device).ok_or_else(missing)?;
        if end.peers.is_empty() {
            continue;
        }
        let [peer] = &end.peers[..] else {
            return Err(end.place.invalid(format!("port {shown} has two cables")));
        };
        // A port spelt otherwise than in the dump would silently count as the edge of the network.
        if flow::port(&port.name).as_ref() != Ok(&port.name) {
            return Err(end
                .place
                .invalid(format!("{shown} is not a port as `ovs-ofctl` prints it")));
        }
        if port.name != LOCAL
            && let Some(spelling) = table.other_spelling(&port.name)
        {
            return Err(end.place.invalid(format!(
                "{shown}: this switch's dump gives ports by {spelling}, so the cable list must too"
            )));
        }
        topology.add_cable(port.clone(), peer.clone());
    }
    topology.split_cabled_ports();
    Ok(topology)
}

fn outputs(output: &Output, switch: &str, devices: &Devices) -> Vec<devices::Output> {
    match output {
        Output::Port(port) => vec![devices::Output::Port(port.clone())],
        Output::InPort => vec![devices::Output::InPort],
        // A flood also reaches the ports that no file names, such as those of hosts.
        Output::Flood => {
            let known = devices.ports(switch).map(|port| devices::Output::Port(port.to_owned()));
            known.chain([devices::Output::Local]).collect()
        }
        Output::Controller => Vec::new(),
    }
}
