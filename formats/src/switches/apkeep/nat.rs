//! NATs. Each is a device `DEVICE_PORT`, whose ports are named after the addresses that it writes.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use deltanet_engine::{Priority, Rewrites, Rule};
use ipnet::IpNet;

use crate::devices::{DeviceRule, Devices, Port};

/// That of every entry, as in APKeep. Of two that overlap, the longer prefix wins.
pub(super) const PRIORITY: Priority = Priority(65_535);

/// Where the packets enter.
pub(super) const INPORT: &str = "inport";

/// Where those that no entry matches leave.
const UNMATCHED: &str = "default";

/// The device that stands for the NAT on `port`.
pub(super) fn name(port: &Port) -> String {
    format!("{}_{}", port.device, port.name)
}

/// The rules for the packets that no entry matches.
pub(super) fn unmatched_rules(nat: &str, devices: &Devices) -> Vec<Rule> {
    forwarding(nat, IpNet::default(), Priority(0), UNMATCHED, devices)
}

/// The rules that give the packets to `old` the destination `new`.
pub(super) fn rules(nat: &str, old: IpNet, new: &str, devices: &Devices) -> Vec<Rule> {
    let rewrites: Rewrites = format!("dst={new}").parse().unwrap_or_default();
    // A packet that leaves the network here needs no rewrite.
    let rewriting = |rule: Rule| rule.clone().with_rewrites(rewrites.clone()).unwrap_or(rule);
    forwarding(nat, old, PRIORITY, new, devices).into_iter().map(rewriting).collect()
}

/// A cabled port that is named after no address and is not `default` takes all packets.
fn forwarding(
    nat: &str,
    prefix: IpNet,
    priority: Priority,
    port: &str,
    devices: &Devices,
) -> Vec<Rule> {
    let takes = |name: &&str| {
        *name == port || ![INPORT, UNMATCHED].contains(name) && name.parse::<Ipv4Addr>().is_err()
    };
    let mut ports: BTreeSet<&str> = devices.exits(nat).filter(takes).collect();
    ports.extend(ports.is_empty().then_some(port));
    let outputs: Vec<String> = ports.into_iter().map(|port| port.to_owned()).collect();
    devices.rules(&DeviceRule { device: nat, prefix, priority, outputs: &outputs })
}
