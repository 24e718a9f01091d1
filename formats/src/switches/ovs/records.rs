//! The settings that only the database has, from `ovs-vsctl list` of the tables `bridge`, `port` and `mirror`.

use std::collections::{BTreeMap, BTreeSet};

use super::super::model::{Mirror, MirrorTarget, Switch};
use super::bridges::{Bridge, is_uuid, members, string, vlan_ids};
use super::words::listed;
use crate::error::{Notice, Place, quote};

/// Each table with the columns that are understood, as `--columns` takes them.
pub(super) const COLUMNS: [(&str, &str); 3] = [
    ("bridge", "_uuid,name,ports,mirrors"),
    ("port", "_uuid,name,tag,trunks,vlan_mode,cvlans,protected"),
    (
        "mirror",
        "_uuid,name,select_all,select_src_port,select_dst_port,select_vlan,output_port,output_vlan",
    ),
];

/// Their other columns. What comes of them shows in the flows or the ports, or sends no packet elsewhere.
const HARMLESS: &str = "external_ids other_config status statistics auto_attach controller datapath_id datapath_type \
    datapath_version fail_mode flood_vlans flow_tables ipfix mcast_snooping_enable netflow protocols rstp_enable \
    rstp_status rstp_statistics sflow stp_enable bond_active_slave bond_downdelay bond_fake_iface bond_mode bond_updelay \
    fake_bridge interfaces lacp mac qos snaplen";

const MODES: &str = "access trunk native-tagged native-untagged dot1q-tunnel";

/// Open vSwitch allows no more on a bridge.
const MIRRORS: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Record {
    place: Place,
    columns: BTreeMap<String, String>,
}

/// The column and its value, if the line may be one of a record.
fn column(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once(": ")?;
    let is_name = key.trim_end().bytes().all(|byte| byte == b'_' || byte.is_ascii_lowercase());
    is_name.then(|| (key.trim_end(), value.trim()))
}

pub(super) fn starts(line: &str) -> bool {
    column(line).is_some_and(|(key, value)| key == "_uuid" && is_uuid(value))
}

/// Returns whether the line is part of a record.
pub(super) fn read(line: &str, place: &Place, records: &mut Vec<Record>) -> bool {
    if starts(line) {
        records.push(Record { place: place.clone(), columns: BTreeMap::new() });
    }
    let Some(((key, value), record)) = column(line).zip(records.last_mut()) else { return false };
    record.columns.insert(key.to_owned(), value.to_owned()).is_none()
}

impl Record {
    fn get(&self, column: &str) -> Option<&str> {
        self.columns.get(column).map(String::as_str)
    }

    /// By the column that only its table has.
    fn table(&self) -> Option<&'static str> {
        let marks = [("mirrors", "bridge"), ("vlan_mode", "port"), ("select_all", "mirror")];
        marks.into_iter().find(|(mark, _)| self.columns.contains_key(*mark)).map(|(_, table)| table)
    }

    fn doubt(&self, what: &str) -> Notice {
        self.place.notice(format!("this record of the database is not followed: {what}"))
    }
}

/// The records of all files, by their ids.
#[derive(Default)]
pub(super) struct Records(BTreeMap<String, Record>);

impl Records {
    pub fn add(&mut self, records: Vec<Record>, doubts: &mut Vec<Notice>) {
        for record in records {
            let Some(table) = record.table() else { continue };
            let is_known = |key: &&String| {
                let columns =
                    COLUMNS.iter().filter(|own| own.0 == table).flat_map(|own| own.1.split(','));
                listed(HARMLESS, key) || columns.into_iter().any(|own| own == *key)
            };
            let unknown = record.columns.keys().find(|key| !is_known(key));
            doubts.extend(
                unknown.map(|key| record.doubt(&format!("{} is not understood", quote(key)))),
            );
            self.0.insert(record.get("_uuid").unwrap_or_default().to_owned(), record);
        }
    }

    /// A doubt for records that belong to no bridge among `shown`.
    pub fn strays(&self, shown: &[&Bridge]) -> Option<Notice> {
        let owners = shown.iter().filter_map(|bridge| self.of_bridge(bridge));
        let owned: BTreeSet<&str> = owners
            .flat_map(|own| ["_uuid", "ports", "mirrors"].map(|column| own.get(column)))
            .flat_map(|ids| members(ids.unwrap_or_default()))
            .collect();
        let (_, stray) = self.0.iter().find(|(id, _)| !owned.contains(id.as_str()))?;
        Some(stray.doubt("it needs the output of `ovs-vsctl show` and `ovs-vsctl list bridge` too"))
    }

    fn of_bridge(&self, bridge: &Bridge) -> Option<&Record> {
        let is_it = |own: &&Record| own.get("name").and_then(string).as_ref() == Some(&bridge.name);
        self.0.values().filter(|own| own.table() == Some("bridge")).find(is_it)
    }

    /// Each record that a column of `owner` refers to.
    fn referred(&self, owner: &Record, column: &str) -> Option<Vec<&Record>> {
        members(owner.get(column)?).into_iter().map(|id| self.0.get(id)).collect()
    }

    /// Gives the ports of `bridge` their settings, and `switch` its mirrors.
    pub fn apply(&self, bridge: &mut Bridge, switch: &mut Switch, doubts: &mut Vec<Notice>) {
        let Some(own) = self.of_bridge(bridge) else { return };
        let Some((ports, mirrors)) = self.referred(own, "ports").zip(self.referred(own, "mirrors"))
        else {
            return doubts
                .push(own.doubt("add the output of `ovs-vsctl list port` and `list mirror`"));
        };
        bridge.has_records = true;
        for record in ports {
            if set_port(record, bridge).is_none() {
                doubts.push(record.doubt("a value is not understood, or the port has `cvlans`"));
            }
        }
        for record in mirrors {
            match self.mirror(record, bridge, switch).filter(|_| switch.mirrors.len() < MIRRORS) {
                Some(mirror) => switch.mirrors.push(mirror),
                None => doubts.push(
                    record.doubt("a value is not understood, or a port's number is not known"),
                ),
            }
        }
    }

    fn mirror(&self, record: &Record, bridge: &Bridge, switch: &Switch) -> Option<Mirror> {
        let numbers = |column: &str| {
            let mut all = BTreeSet::new();
            for port in self.referred(record, column)? {
                let name = string(port.get("name")?)?;
                all.extend(bridge.ports.iter().find(|own| own.name == name)?.numbers(switch)?);
            }
            Some(all)
        };
        let selects_all = record.get("select_all")?.parse::<bool>().ok()?;
        let selected = |column: &str| match (numbers(column)?, selects_all) {
            (_, true) => switch.knows_ports.then(|| switch.ports.keys().copied().collect()),
            (own, false) => Some(own),
        };
        string(record.get("name")?).or((record.get("name")? == "\"\"").then(String::new))?;
        let target = match (numbers("output_port")?, &vlan_ids(record.get("output_vlan")?)?[..]) {
            (ports, &[id]) if ports.is_empty() => MirrorTarget::Vlan(id),
            (ports, _) => MirrorTarget::Ports(ports),
        };
        Some(Mirror {
            sources: selected("select_src_port")?,
            destinations: selected("select_dst_port")?,
            vlans: vlan_ids(record.get("select_vlan")?)?,
            target,
        })
    }
}

fn set_port(record: &Record, bridge: &mut Bridge) -> Option<()> {
    let name = string(record.get("name")?)?;
    let port = bridge.ports.iter_mut().find(|own| own.name == name)?;
    port.mode = Some(match record.get("vlan_mode")?.trim_matches('"') {
        "[]" => String::new(),
        mode => listed(MODES, mode).then(|| mode.to_owned())?,
    });
    port.is_protected = record.get("protected").map_or(Some(false), |text| text.parse().ok())?;
    if let Some(tag) = record.get("tag") {
        port.tag = vlan_ids(tag)?.first().copied();
    }
    if let Some(trunks) = record.get("trunks") {
        port.trunks = vlan_ids(trunks)?;
    }
    let has_cvlans = !vlan_ids(record.get("cvlans").unwrap_or_default())?.is_empty();
    (!has_cvlans || port.mode.as_deref() != Some("dot1q-tunnel")).then_some(())
}
