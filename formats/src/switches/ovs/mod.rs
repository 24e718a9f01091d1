//! Open vSwitch: each switch's flows, groups and ports as `ovs-ofctl` prints them, and a cable list.

mod actions;
mod bridges;
#[cfg(target_os = "linux")]
pub(super) mod collect;
pub(super) mod flow;
mod folder;
mod learn;
pub(super) mod names;
mod outputs;
mod ports;
mod prompts;
mod records;
mod switch;
#[cfg(test)]
mod tests;
mod words;
mod wrapped;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use deltanet_engine::{Batch, Check, Network, Operation, PacketSet};
pub(crate) use folder::{detect, is_dump, is_named_in};

use self::bridges::Bridge;
use self::folder::{Dumps, Found};
use self::names::Names;
use super::lower::{Layout, Lowering, Shape};
use super::remarks;
use crate::devices::cables::Cables;
use crate::devices::{Devices, Entries, Port, Topology};
use crate::error::{Error, Place, quote};
use crate::limits;
use crate::stream::import::Import;

/// Imports a folder, or one file. Each flow is one atomic change.
pub(crate) fn read(path: &Path, import: &mut Import) -> Result<Devices, Error> {
    let files: Vec<PathBuf> =
        if path.is_dir() { crate::decode::folder::files(path)? } else { vec![path.to_owned()] };
    let (place, mut cables) = (Place::of(path), Cables::among(&files)?);
    let Found { switches: mut all, records, mut doubts } = folder::read(&files, &cables, import)?;
    let has_list = cables.ends().next().is_some();
    add_patches(&all, &mut cables)?;
    if all.is_empty() {
        return Err(place.invalid(
            "no switch found: expected a SWITCH.flows with the output of `ovs-ofctl dump-flows`",
        ));
    }
    let mut switches: BTreeMap<String, (Names, Place)> = BTreeMap::new();
    for (name, dumps) in &mut all {
        let flows = dumps.flows.take().ok_or_else(|| {
            place.invalid(format!(
                "switch {} lacks the output of `ovs-ofctl dump-flows`",
                quote(name)
            ))
        })?;
        let found = switch::read(dumps, &flows, &records)?;
        refuse(found.malformed, import)?;
        found.notices.into_iter().for_each(|notice| import.notice(notice));
        found.doubts.into_iter().for_each(|doubt| import.doubt(doubt, name, PacketSet::all()));
        switches.insert(name.clone(), (found.names, flows.place));
    }
    let has_sockets = |dumps: &&Dumps| dumps.bridge.as_ref().is_none_or(Bridge::has_sockets);
    if !has_list && all.values().filter(has_sockets).count() > 1 {
        doubts.push(place.notice("cables.txt is missing or empty, so only patch ports join the switches; add a line `switch port switch port` for each cable"));
    }
    doubts.into_iter().for_each(|doubt| import.doubt(doubt, "", PacketSet::all()));
    let layouts = layouts(&mut switches, &cables)?;
    let mut shape = Shape::default();
    switches.values().for_each(|(names, _)| shape.include_all(&names.switch));
    let listed = || switches.iter().map(|(name, (names, _))| (name.as_str(), &names.switch));
    remarks::on_switches(listed())
        .into_iter()
        .for_each(|remark| import.notice(place.notice(remark)));
    let has_records = |name: &str| all[name].bridge.as_ref().is_some_and(|own| own.has_records);
    let has_tables = |name: &str| all[name].tables.is_some();
    let scope =
        remarks::scope(listed(), |name| all[name].bridge.is_some(), has_records, has_tables);

    let (mut topology, mut entries, mut any_values) =
        (Topology::default(), Entries::default(), Vec::new());
    for ((Names { switch, .. }, file), layout) in switches.into_values().zip(layouts) {
        let lowering = Lowering::of(&switch, layout, &shape).ok_or_else(|| {
            let (nodes, rules) = (limits::SWITCH_NODES, limits::SWITCH_RULES);
            file.limit(format!("the switch needs over {nodes} nodes or {rules} rules"))
        })?;
        doubt_gaps(&lowering, &file, import);
        any_values.extend(lowering.any_values());
        lowering.describe(&mut topology, true);
        if import.options().keep_entries {
            lowering.add_entries(&switch, &mut entries);
        }
        for (flow, rules) in lowering.changes() {
            import.insert(
                flow.and_then(|flow| flow.source.as_ref()).map_or(&file, |(place, _)| place),
                rules,
            );
        }
    }
    let mut devices = topology.finish(&place)?;
    import.write_any_values(&place, &any_values, &mut devices);
    devices.entries.push(Arc::new(entries));
    devices.scope = scope;
    Ok(devices)
}

/// Adds a cable for each pair of patch ports between switches of which the list has none yet.
fn add_patches(all: &BTreeMap<String, Dumps>, cables: &mut Cables) -> Result<(), Error> {
    let joined: BTreeSet<(String, String)> = cables
        .ends()
        .flat_map(|(near, end)| {
            end.peers.iter().map(|far| (near.device.clone(), far.device.clone()))
        })
        .collect();
    let bridges = || all.values().filter_map(|dumps| dumps.bridge.as_ref());
    let owners: BTreeMap<(&str, &str), &str> = bridges()
        .flat_map(|bridge| bridge.patches().map(|patch| (patch, bridge.name.as_str())))
        .collect();
    for (bridge, (name, peer)) in
        bridges().flat_map(|bridge| bridge.patches().map(move |patch| (bridge, patch)))
    {
        if let Some(&far) = owners
            .get(&(peer, name))
            .filter(|&&far| !joined.contains(&(bridge.name.clone(), far.to_owned())))
        {
            cables.add(&Port::new(&bridge.name, name), &Port::new(far, peer), &bridge.place)?;
        }
    }
    Ok(())
}

/// One for each switch, in their order.
fn layouts(
    switches: &mut BTreeMap<String, (Names, Place)>,
    cables: &Cables,
) -> Result<Vec<Layout>, Error> {
    let mut ends: BTreeMap<&str, BTreeMap<u32, Port>> = BTreeMap::new();
    for (port, end) in cables.ends() {
        let shown = quote(&port.to_string());
        let missing = || {
            end.place.invalid(format!("switch {} has no dump in this folder", quote(&port.device)))
        };
        let (names, _) = switches.get_mut(port.device.as_str()).ok_or_else(missing)?;
        let Some(peer) = end.peers.first() else { continue };
        let number = names
            .cabled(&port.name)
            .map_err(|cause| end.place.invalid(format!("{shown}: {cause}")))?;
        if end.peers.len() > 1
            || ends.entry(&port.device).or_default().insert(number, peer.clone()).is_some()
        {
            return Err(end.place.invalid(format!(
                "port {shown} has two cables, or the first 15 bytes of another cabled port's name"
            )));
        }
    }
    let layout = |(name, (names, _)): (&String, &(Names, Place))| Layout {
        name: name.to_owned(),
        labels: names.labels.clone(),
        cables: ends.remove(name.as_str()).unwrap_or_default(),
        apart: None,
    };
    Ok(switches.iter().map(layout).collect())
}

/// What cannot be followed is a doubt for the packets that get there.
fn doubt_gaps(lowering: &Lowering, file: &Place, import: &mut Import) {
    if !lowering.has_gaps() {
        return;
    }
    let (mut network, mut operations): (Network, Vec<Operation>) = Default::default();
    lowering.operations(&mut operations);
    network.apply_batch(&operations.into_iter().collect::<Batch>(), Check::Skip);
    for (_, cause, packets) in lowering.reached_gaps(&network) {
        import.doubt(cause.place(file).notice(cause.to_string()), &lowering.layout.name, packets);
    }
}

/// A malformed line is an error, unless the user asked to skip those.
fn refuse(malformed: Vec<(Place, String)>, import: &mut Import) -> Result<(), Error> {
    for (place, cause) in malformed {
        if !import.options().skip_unsupported {
            return Err(place.invalid(cause));
        }
        import.unsupported(&place, format_args!("a malformed line ({cause})"))?;
    }
    Ok(())
}
