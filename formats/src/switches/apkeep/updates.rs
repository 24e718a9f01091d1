//! The `updates` file: a route, an ACL entry or a NAT entry on each line, after `+` or `-`.

use std::collections::BTreeSet;
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;

use deltanet_engine::{Action, Operation, Priority, Rule};
use foldhash::HashMap;
use ipnet::{IpNet, Ipv4Net};

use super::acl::{self, Lists};
use super::layout::Vlans;
use super::nat;
use super::words::{address, number, words};
use crate::decode::name;
use crate::decode::{Lines, Progress};
use crate::devices::{DeviceRule, Devices, Port};
use crate::error::{Error, Fault, Place, quote, suggestion};
use crate::stream::import::{CHUNK_OPERATIONS, Import};
use crate::stream::options::Options;

/// The updates that have not been read yet.
pub(crate) struct Updates {
    lines: Lines,
    bytes_total: Option<u64>,
    tables: Tables,
    lists: Lists,
}

impl Updates {
    pub(super) fn open(
        file: &Path,
        (vlans, nats, lists): (Vlans, BTreeSet<String>, Lists),
        options: &Options,
    ) -> Result<Self, Error> {
        Ok(Self {
            lines: Lines::open_until(file, options.last_line)?,
            bytes_total: fs::metadata(file).ok().map(|metadata| metadata.len()),
            tables: Tables { vlans, nats, ports: HashMap::default(), has_warned: false },
            lists,
        })
    }

    pub fn bytes_total(&self) -> Option<u64> {
        self.bytes_total
    }

    pub fn progress(&self) -> Progress {
        self.lines.progress()
    }

    /// Reads about a chunk into `import`. False if nothing was left.
    pub fn read(&mut self, devices: &Devices, import: &mut Import) -> Result<bool, Error> {
        let mut operations = 0;
        while operations < CHUNK_OPERATIONS
            && let Some((place, line)) = self.lines.next_line()?
        {
            let change =
                match parse(line, devices, &self.tables.nats).map_err(|fault| fault.at(&place))? {
                    Line::Forward(update) => {
                        self.tables.warn_of_unknown_vlan(&update, devices, &place, import);
                        self.tables.apply(update, devices)
                    }
                    Line::Acl { entry, is_removal } => {
                        self.lists.apply(&entry, is_removal).unwrap_or_else(|| {
                            import.notice(place.notice(Lists::unused(&entry)));
                            Vec::new()
                        })
                    }
                    Line::NatToSeveral => {
                        import.unsupported(
                            &place,
                            format_args!(
                                "the NAT entry {}, which is to several addresses,",
                                quote(line)
                            ),
                        )?;
                        continue;
                    }
                };
            operations += change.len();
            import.push(&place, &change);
        }
        Ok(operations > 0)
    }
}

enum Line {
    /// A route, or a NAT entry, whose port is the address that it writes.
    Forward(Update),
    Acl {
        entry: acl::Entry,
        is_removal: bool,
    },
    NatToSeveral,
}

struct Update {
    is_removal: bool,
    key: Key,
    port: String,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    device: String,
    prefix: IpNet,
    priority: Priority,
}

fn parse(line: &str, devices: &Devices, nats: &BTreeSet<String>) -> Result<Line, Fault> {
    let words: Vec<&str> = words(line).take(20).collect();
    let is_removal = words.first() == Some(&"-");
    let expected = |shape: &str| {
        Fault::invalid(format!("found {}; expected + or -, then {shape}", quote(line)))
    };
    let prefix = |first: Ipv4Addr, length: &str| -> Result<IpNet, Fault> {
        Ok(Ipv4Net::new_assert(first, number(length, "a prefix length", 32)? as u8).trunc().into())
    };
    let (key, port) = match words[..] {
        ["+" | "-", "fwd", device, first, length, port, priority] => {
            if nats.contains(device) {
                return Err(Fault::invalid(format!(
                    "{} is a NAT, which has no routes",
                    quote(device)
                )));
            }
            if !devices.contains(device) {
                let (device, near) = (quote(device), suggestion(device, devices.names()));
                return Err(Fault::invalid(format!(
                    "{device} is not in topo.txt or devices.txt{near}"
                )));
            }
            name::check(port)?;
            let prefix = prefix(number(first, "an address", u32::MAX)?.into(), length)?;
            let priority = Priority(number(priority, "a priority", u32::MAX)?);
            (Key { device: device.to_owned(), prefix, priority }, port.to_owned())
        }
        ["+" | "-", "acl", ref entry @ ..] => {
            return Ok(Line::Acl { entry: acl::Entry::parse(entry, line)?, is_removal });
        }
        ["+" | "-", "nat", device, port, old, old_length, new, new_length] => {
            let (old, new) =
                (prefix(address(old)?, old_length)?, prefix(address(new)?, new_length)?);
            if new.prefix_len() < 32 {
                return Ok(Line::NatToSeveral);
            }
            let name = nat::name(&Port::new(device, port));
            if !nats.contains(&name) {
                let (device, port) = (quote(device), quote(port));
                return Err(Fault::invalid(format!(
                    "nat.txt does not list the port {port} of {device}"
                )));
            }
            (Key { device: name, prefix: old, priority: nat::PRIORITY }, new.addr().to_string())
        }
        ["+" | "-", "nat", ..] => {
            return Err(expected("nat device port address length address length"));
        }
        _ => return Err(expected("fwd device address length port priority")),
    };
    Ok(Line::Forward(Update { is_removal, key, port }))
}

/// The devices' live rules. Two ports can give the same rule at some of a device's nodes, so only the
/// port tells whether a removal applies.
struct Tables {
    vlans: Vlans,
    nats: BTreeSet<String>,
    ports: HashMap<Key, String>,
    has_warned: bool,
}

impl Tables {
    /// The operations of one change. They take effect at all of the device's nodes, or at none.
    fn apply(&mut self, update: Update, devices: &Devices) -> Vec<Operation> {
        let Update { is_removal, key, port } = update;
        let rules = self.rules(&key, &port, devices);
        let live = self.ports.get(&key).filter(|&live| *live != port);
        if is_removal && live.is_some() {
            return vec![Operation::Remove(never_live(&key))];
        }
        if is_removal {
            self.ports.remove(&key);
            return rules.into_iter().map(Operation::Remove).collect();
        }
        // Insertion replaces the rule at each node, except one at an exit that is no longer used.
        let replaced = live.map(|live| self.rules(&key, live, devices)).unwrap_or_default();
        let stale = replaced.into_iter().skip(rules.len()).map(Operation::Remove);
        self.ports.insert(key, port);
        rules.into_iter().map(Operation::Insert).chain(stale).collect()
    }

    fn rules(&self, key: &Key, port: &str, devices: &Devices) -> Vec<Rule> {
        if self.nats.contains(&key.device) {
            return nat::rules(&key.device, key.prefix, port, devices);
        }
        let single = [port.to_owned()];
        let outputs = self.vlans.get(&Port::new(&key.device, port)).map_or(&single[..], |all| all);
        let Key { ref device, prefix, priority } = *key;
        devices.rules(&DeviceRule { device, prefix, priority, outputs })
    }

    /// The format lets such a port leave the network, but the likely cause is a missing `vlan.txt`.
    fn warn_of_unknown_vlan(
        &mut self,
        update: &Update,
        devices: &Devices,
        place: &Place,
        import: &mut Import,
    ) {
        let (device, port) = (&update.key.device, &update.port);
        if !self.has_warned
            && port.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("vlan"))
            && !self.vlans.contains_key(&Port::new(device, port))
            && devices.ports(device).all(|cabled| cabled != port)
        {
            self.has_warned = true;
            import.notice(place.notice(format!(
                "vlan.txt does not list {} of {}; packets sent to such a VLAN leave the network",
                quote(port),
                quote(device)
            )));
        }
    }
}

/// A rule for `key` whose removal is absent: cables lead to ports, never to a device's own node.
fn never_live(key: &Key) -> Rule {
    let action = Action::forward(key.device.as_str());
    Rule::new(key.device.as_str(), key.prefix, action).with_priority(key.priority)
}
