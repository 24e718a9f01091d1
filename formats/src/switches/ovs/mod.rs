//! Open vSwitch: each switch's flows, groups and ports as `ovs-ofctl` prints them, and a cable list.

mod actions;
mod bridges;
#[cfg(target_os = "linux")]
pub(super) mod collect;
pub(super) mod flow;
mod folder;
pub(super) mod names;
mod outputs;
mod switch;
mod words;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use deltanet_engine::{Batch, Check, Network, Node, Operation, PacketSet};
pub(crate) use folder::{detect, is_dump, is_named_in};

use self::folder::Dumps;
use self::names::Names;
use super::lower::{Layout, Lowering, Shape, Unknown};
use super::model::{Edit, Switch};
use super::remarks;
use crate::devices::cables::Cables;
use crate::devices::{Devices, Entries, Port, Topology};
use crate::error::{Error, Place, quote};
use crate::stream::import::Import;

/// Imports a folder, or one file. Each flow is one atomic change.
pub(crate) fn read(path: &Path, import: &mut Import) -> Result<Devices, Error> {
    let files: Vec<PathBuf> =
        if path.is_dir() { crate::decode::folder::files(path)? } else { vec![path.to_owned()] };
    let (place, mut cables) = (Place::of(path), Cables::among(&files)?);
    let all = folder::read(&files, &cables, import)?;
    add_patches(&all, &mut cables)?;
    if all.is_empty() {
        return Err(place.invalid(
            "no switch found: expected a SWITCH.flows with the output of `ovs-ofctl dump-flows`",
        ));
    }
    let mut switches: BTreeMap<&str, (Names, &Place)> = BTreeMap::new();
    for (name, dumps) in &all {
        let flows = dumps.flows.as_ref().ok_or_else(|| {
            place.invalid(format!(
                "switch {} lacks the output of `ovs-ofctl dump-flows`",
                quote(name)
            ))
        })?;
        let found = switch::read(dumps, flows)?;
        found.notices.into_iter().for_each(|notice| import.notice(notice));
        found.doubts.into_iter().for_each(|doubt| import.doubt(doubt, name, PacketSet::all()));
        switches.insert(name, (found.names, &flows.place));
    }
    if all.len() > 1 && cables.ends().next().is_none() {
        return Err(place.invalid("cables.txt is missing or empty: expected a line `switch port switch port` for each cable"));
    }
    let layouts = layouts(&mut switches, &cables)?;
    let mut shape = Shape::default();
    switches.values().for_each(|(names, _)| shape.include_all(&names.switch));
    let listed = || switches.iter().map(|(&name, (names, _))| (name, &names.switch));
    remarks::on_switches(listed())
        .into_iter()
        .for_each(|remark| import.notice(place.notice(remark)));
    let scope = remarks::scope(listed(), |name| all[name].bridge.is_some());

    let (mut topology, mut entries) = (Topology::default(), Entries::default());
    for ((Names { mut switch, .. }, file), layout) in switches.into_values().zip(layouts) {
        let mut lowering = Lowering::default();
        lowering.rebuild(&switch, layout, &shape);
        refuse_unknowns(&mut switch, &mut lowering, file, import)?;
        lowering.describe(&mut topology, true);
        if import.options().keep_entries {
            lowering.add_entries(&switch, &mut entries);
        }
        for (flow, rules) in lowering.changes() {
            import.insert(
                flow.and_then(|flow| flow.source.as_ref()).map_or(file, |(place, _)| place),
                rules,
            );
        }
    }
    let mut devices = topology.finish(&place)?;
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
    switches: &mut BTreeMap<&str, (Names, &Place)>,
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
    let layout = |(&name, (names, _)): (&&str, &(Names, &Place))| Layout {
        name: name.to_owned(),
        labels: names.labels.clone(),
        cables: ends.remove(name).unwrap_or_default(),
        apart: None,
    };
    Ok(switches.iter().map(layout).collect())
}

/// What cannot be modelled is an error if a packet can get there. Skipping a flow may uncover another.
fn refuse_unknowns(
    switch: &mut Switch,
    lowering: &mut Lowering,
    file: &Place,
    import: &mut Import,
) -> Result<(), Error> {
    let (mut network, mut known): (Network, BTreeSet<Node>) = Default::default();
    while lowering.has_unknowns() {
        let mut operations: Vec<Operation> = Vec::new();
        lowering.operations(&mut operations);
        lowering.settle();
        network.apply_batch(&operations.into_iter().collect::<Batch>(), Check::Skip);
        let mut removals: Vec<Edit> = Vec::new();
        for (_, unknown @ Unknown { flow, .. }, _) in
            lowering.reached_unknowns(&network).filter(|(node, ..)| known.insert((*node).clone()))
        {
            let undo = flow.clone().map(|flow| switch.apply(Edit::Remove(flow)));
            if !matches!(undo, Some(None)) {
                import.unsupported(
                    flow.as_ref()
                        .and_then(|flow| flow.source.as_ref())
                        .map_or(file, |(place, _)| place),
                    unknown,
                )?;
            }
            removals.extend(undo.flatten());
        }
        if removals.is_empty() {
            break;
        }
        lowering.update(switch, &removals);
    }
    Ok(())
}
