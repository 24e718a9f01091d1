//! The `updates` file: `+ fwd device address length port priority`, one change a line.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;

use deltanet_engine::{Action, Operation, Priority, Rule};
use foldhash::HashMap;
use ipnet::{IpNet, Ipv4Net};

use super::layout::Vlans;
use crate::decode::{Lines, Progress};
use crate::devices::{DeviceRule, Devices, Output, Port};
use crate::error::{Error, Fault, Place, quote, suggestion};
use crate::import::{CHUNK_OPERATIONS, Import};
use crate::name;
use crate::options::Options;
use crate::prefix::whole_number;

/// The updates that have not been read yet.
pub(crate) struct Updates {
    lines: Lines,
    bytes_total: Option<u64>,
    tables: Tables,
}

impl Updates {
    pub(super) fn open(file: &Path, vlans: Vlans, options: &Options) -> Result<Self, Error> {
        Ok(Self {
            lines: Lines::open_until(file, options.last_line)?,
            bytes_total: fs::metadata(file).ok().map(|metadata| metadata.len()),
            tables: Tables { vlans, ports: HashMap::default(), has_warned: false },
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
            match parse(line, devices).map_err(|fault| fault.at(&place))? {
                Line::Forward(update) => {
                    self.tables.warn_of_unknown_vlan(&update, devices, &place, import);
                    let change = self.tables.apply(update, devices);
                    operations += change.len();
                    import.push(&place, &change);
                }
                Line::Other(kind) => {
                    import.unsupported(&place, format_args!("the {kind} entry {}", quote(line)))?;
                }
            }
        }
        Ok(operations > 0)
    }
}

enum Line {
    Forward(Update),
    /// `ACL` or `NAT`.
    Other(&'static str),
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

fn parse(line: &str, devices: &Devices) -> Result<Line, Fault> {
    let words: Vec<&str> =
        line.split_whitespace().take_while(|&word| word != "#").take(8).collect();
    let [sign @ ("+" | "-"), "fwd", device, address, length, port, priority] = words[..] else {
        return match words[..] {
            ["+" | "-", "acl", _, ..] => Ok(Line::Other("ACL")),
            ["+" | "-", "nat", _, ..] => Ok(Line::Other("NAT")),
            _ => Err(Fault::invalid(format!(
                "found {}; expected + or -, then fwd device address length port priority",
                quote(line)
            ))),
        };
    };
    if !devices.contains(device) {
        let (device, near) = (quote(device), suggestion(device, devices.names()));
        return Err(Fault::invalid(format!("{device} is not in topo.txt or devices.txt{near}")));
    }
    name::check(port)?;
    let refuse = |word: &str, what: &str, most: u32| {
        let word = quote(word);
        Fault::invalid(format!("{word} is not {what}: expected a whole number from 0 to {most}"))
    };
    let first = whole_number(address).map(Ipv4Addr::from_bits);
    let first = first.ok_or_else(|| refuse(address, "an address", u32::MAX))?;
    let prefix = whole_number(length).and_then(|length| Ipv4Net::new(first, length).ok());
    let prefix = prefix.ok_or_else(|| refuse(length, "a prefix length", 32))?.trunc().into();
    let priority =
        whole_number(priority).ok_or_else(|| refuse(priority, "a priority", u32::MAX))?;
    let key = Key { device: device.to_owned(), prefix, priority: Priority(priority) };
    Ok(Line::Forward(Update { is_removal: sign == "-", key, port: port.to_owned() }))
}

/// The devices' live rules. Two ports can give the same rule at some of a device's nodes, so only the
/// port tells whether a removal applies.
struct Tables {
    vlans: Vlans,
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
        let single = [Output::Port(port.to_owned())];
        let outputs = self.vlans.get(&Port::new(&key.device, port)).map_or(&single[..], |all| all);
        let Key { ref device, prefix, priority } = *key;
        devices.rules(&DeviceRule { device, in_port: None, prefix, priority, outputs })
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
