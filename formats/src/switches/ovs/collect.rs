//! Captures the bridges of the local Open vSwitch, by running its programs.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::decode::program;
use crate::devices::Port;
use crate::devices::cables::Cables;
use crate::error::{Error, Notice, Place, quote};

/// `ovs-ofctl` picks the latest that a bridge allows.
const VERSIONS: &str = "OpenFlow10,OpenFlow11,OpenFlow12,OpenFlow13,OpenFlow14,OpenFlow15";

fn place() -> Place {
    Place::named("Open vSwitch")
}

fn run(words: &[&str]) -> Result<String, Error> {
    let output = program::run(words.iter().copied())
        .map_err(|cause| place().failed(format!("`{}` failed: {cause}", words.join(" "))))?;
    Ok(String::from_utf8_lossy(&output).into_owned())
}

/// The rows of a table of the database.
fn list(table: &str, columns: &str) -> Result<Vec<Value>, Error> {
    let text = run(&[
        "ovs-vsctl",
        "--timeout=10",
        "--format=json",
        &format!("--columns={columns}"),
        "list",
        table,
    ])?;
    match serde_json::from_str::<Value>(&text).map(|mut all| all.get_mut("data").map(Value::take)) {
        Ok(Some(Value::Array(rows))) => Ok(rows),
        _ => Err(place().invalid(format!("the list of the table {table} is not understood"))),
    }
}

/// The settings that `ovs-vsctl show` leaves out.
fn records() -> Result<String, Error> {
    let each = super::records::COLUMNS.map(|(table, columns)| {
        run(&["ovs-vsctl", "--timeout=10", &format!("--columns={columns}"), "list", table])
    });
    Ok(each.into_iter().collect::<Result<Vec<String>, Error>>()?.join("\n"))
}

/// The ids in a column that refers to other rows.
fn ids(column: &Value) -> Vec<&str> {
    let members = column[1].as_array().map_or(std::slice::from_ref(column), Vec::as_slice);
    members.iter().filter_map(|member| member[1].as_str()).collect()
}

fn lookup<'a>(map: &'a Value, key: &str) -> Option<&'a str> {
    map[1].as_array()?.iter().find(|pair| pair[0] == key)?[1].as_str()
}

struct Interface {
    port: Port,
    /// The name of the other half of a patch port or a veth pair.
    peer: Option<String>,
    is_blocked: bool,
}

/// Every interface but the bridges' own and those that failed, by name.
fn interfaces() -> Result<BTreeMap<String, Interface>, Error> {
    let (bridges, ports, rows) = (
        list("bridge", "name,ports")?,
        list("port", "_uuid,interfaces,status,rstp_status")?,
        list("interface", "_uuid,name,ofport,type,options")?,
    );
    let by_id = |rows: &[Value]| -> BTreeMap<String, Value> {
        rows.iter().filter_map(|row| Some((row[0][1].as_str()?.to_owned(), row.clone()))).collect()
    };
    let links: Value = match rows.iter().any(|row| row[3] == "" || row[3] == "system") {
        true => serde_json::from_str(&run(&["ip", "-j", "link", "show", "type", "veth"])?)
            .unwrap_or_default(),
        false => Value::Null,
    };
    let veth_peer =
        |name: &str| links.as_array()?.iter().find(|link| link["ifname"] == name)?["link"].as_str();
    let (ports, rows, mut all) = (by_id(&ports), by_id(&rows), BTreeMap::new());
    for (bridge, port) in bridges.iter().flat_map(|bridge| {
        ids(&bridge[1]).into_iter().filter_map(|id| ports.get(id)).map(move |port| (bridge, port))
    }) {
        let state = lookup(&port[2], "stp_state").or(lookup(&port[3], "rstp_port_state"));
        let is_blocked = state.is_some_and(|state| {
            !["forwarding", "disabled"].contains(&state.to_lowercase().as_str())
        });
        for row in ids(&port[1]).into_iter().filter_map(|id| rows.get(id)) {
            let (Some(device), Some(name)) = (bridge[0].as_str(), row[1].as_str()) else {
                continue;
            };
            // A switch announces a new port before the database has its number.
            let number = match row[2].as_u64() {
                Some(number @ ..0xff00) => number.to_string(),
                None if row[2].is_array() => name.to_owned(),
                _ => continue,
            };
            let peer = if row[3] == "patch" { lookup(&row[4], "peer") } else { veth_peer(name) };
            all.insert(
                name.to_owned(),
                Interface {
                    port: Port::new(device, number),
                    peer: peer.map(str::to_owned),
                    is_blocked,
                },
            );
        }
    }
    Ok(all)
}

fn far_end<'a>(all: &'a BTreeMap<String, Interface>, name: &str) -> Option<&'a Port> {
    all.get(all[name].peer.as_ref()?)
        .filter(|far| far.peer.as_deref() == Some(name) && far.port != all[name].port)
        .map(|far| &far.port)
}

/// The patch ports and the veth pairs between bridges, by their ports' numbers.
pub(in crate::switches) fn local_cables() -> Result<Cables, Error> {
    let (all, mut cables) = (interfaces()?, Cables::default());
    for (name, own) in &all {
        cables.end(&own.port, &place());
        far_end(&all, name).map(|far| cables.add(&own.port, far, &place())).transpose()?;
    }
    Ok(cables)
}

/// Writes the flows, groups, ports and settings of each of `bridges` to `folder`, or those of all if there is none, with the
/// cables that patch ports and veth pairs make between them. It changes no bridge.
///
/// It runs `ovs-vsctl`, `ovs-ofctl` and `ip`, which usually need root. It returns how many bridges it wrote, and a
/// notice for each cable that leads to another.
///
/// # Errors
///
/// If one of those programs fails, or a file exists. Then nothing is written.
pub fn capture_switches(
    folder: &Path,
    bridges: &[impl AsRef<str>],
) -> Result<(usize, Vec<Notice>), Error> {
    let (known, all) = (run(&["ovs-vsctl", "--timeout=10", "list-br"])?, interfaces()?);
    let mut names: Vec<&str> = if bridges.is_empty() {
        known.lines().collect()
    } else {
        bridges.iter().map(AsRef::as_ref).collect()
    };
    names.sort_unstable();
    names.dedup();
    let (mut files, mut notices) = (
        vec![
            ("bridges.show".to_owned(), run(&["ovs-vsctl", "--timeout=10", "show"])?),
            ("bridges.list".to_owned(), records()?),
        ],
        Vec::new(),
    );
    let mut cables = "# switch port switch port\n".to_owned();
    for &name in &names {
        // `ovs-ofctl` would take some names for an option, a path or an address.
        if !known.lines().any(|own| own == name)
            || name.starts_with(['-', '.', '@', '#'])
            || name.contains(['/', ':', ' ', ',', ';', '|', '"'])
        {
            return Err(place().invalid(format!("{} is no bridge, or its name cannot be that of a switch; `ovs-vsctl list-br` lists them", quote(name))));
        }
        let dump = |versions: &str, command: &str| {
            run(&["ovs-ofctl", "--timeout=600", "--no-names", "-O", versions, command, name])
        };
        let mut ports = dump(VERSIONS, "dump-ports-desc")?;
        // Only OpenFlow 1.0 shows NO_FLOOD and a spanning tree, whose state the database has too.
        ports += &dump("OpenFlow10", "dump-ports-desc").unwrap_or_default();
        for (interface, own) in all.iter().filter(|(_, own)| own.port.device == name) {
            if own.is_blocked {
                ports += &format!(
                    " {}({}): addr:00:00:00:00:00:00\n     state:      BLOCKED\n",
                    own.port.name,
                    super::names::cut(interface)
                );
            }
            let far = far_end(&all, interface);
            let outside = far.filter(|far| !names.contains(&far.device.as_str()));
            notices.extend(outside.map(|far| {
                place()
                    .notice(format!("the network ends at {}, whose cable leads to {far}", own.port))
            }));
            match far.filter(|_| outside.is_none()) {
                Some(far) if own.port < *far => {
                    cables += &format!("{name} {} {} {}\n", own.port.name, far.device, far.name)
                }
                Some(_) => {}
                None => {
                    cables +=
                        &format!("{name} {} -    # {}\n", own.port.name, interface.escape_debug())
                }
            }
        }
        cables += &format!("{name} LOCAL -\n");
        // Only these two versions can set what a table does on a miss, or show it.
        let tables = dump("OpenFlow11,OpenFlow12", "dump-tables").ok();
        files.extend(tables.map(|text| (format!("{name}.tables"), text)));
        files.extend(
            [
                ("flows", dump(VERSIONS, "dump-flows")?),
                ("groups", dump(VERSIONS, "dump-groups")?),
                ("ports", ports),
            ]
            .map(|(part, text)| (format!("{name}.{part}"), text)),
        );
    }
    if names.is_empty() {
        return Err(place().invalid("there is no bridge"));
    }
    files.push(("cables.txt".into(), cables));
    if let Some(path) =
        files.iter().map(|(name, _)| folder.join(name)).find(|path| path.symlink_metadata().is_ok())
    {
        return Err(
            Place::of(&path).invalid("it exists; remove it, or capture into another folder")
        );
    }
    for (path, text) in files.into_iter().map(|(name, text)| (folder.join(name), text)) {
        fs::create_dir_all(folder)
            .and_then(|()| fs::write(&path, text))
            .map_err(|error| Place::of(&path).failed(format!("cannot write: {error}")))?;
    }
    Ok((names.len(), notices))
}
