//! A device's rule as the rules of its nodes.

use deltanet_engine::{Action, Node, Priority, Rule};
use ipnet::IpNet;

use super::map::{Device, Devices};

/// One way out of a device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Output {
    /// To every peer of this port, unless the packet came in by it. Without a peer, out of the network.
    Port(String),
    /// Back out of the port that the packet came in by.
    InPort,
    /// Delivered here, or out of the network.
    Local,
}

/// An entry of a device's forwarding table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeviceRule<'a> {
    pub device: &'a str,
    /// Limits the rule to one ingress port, which must have a node of its own.
    pub in_port: Option<&'a str>,
    pub prefix: IpNet,
    pub priority: Priority,
    /// Without any, the packet is dropped.
    pub outputs: &'a [Output],
}

/// Where a rule sends the packets of one ingress port.
#[derive(Default)]
struct Ways {
    hops: Vec<Node>,
    leaves: bool,
}

impl Devices {
    /// The rules that stand for `rule`: one at each node of its device that it applies to, and last one at
    /// the device's exit, if a node needs it.
    pub(crate) fn rules(&self, rule: &DeviceRule<'_>) -> Vec<Rule> {
        let Some(device) = self.devices.get(rule.device) else { return Vec::new() };
        let at =
            |node: &Node, action| Rule::new(node, rule.prefix, action).with_priority(rule.priority);
        let ports = device.ingress.iter().map(|(port, node)| (Some(port.as_str()), node));
        let (mut rules, mut uses_exit) = (Vec::new(), false);
        for (ingress, node) in [(None, &device.node)].into_iter().chain(ports) {
            if rule.in_port.is_some() && rule.in_port != ingress {
                continue;
            }
            let Ways { mut hops, leaves } = self.ways(device, ingress, rule.outputs);
            if leaves && !hops.is_empty() {
                hops.push(device.exit.clone());
                uses_exit = true;
            }
            let end = if leaves { Action::local() } else { Action::drop() };
            rules.push(at(node, Action::multipath(hops).unwrap_or(end)));
        }
        rules.extend(uses_exit.then(|| at(&device.exit, Action::local())));
        rules
    }

    fn ways(&self, device: &Device, ingress: Option<&str>, outputs: &[Output]) -> Ways {
        let mut ways = Ways::default();
        for output in outputs {
            let port = match output {
                Output::Port(port) if Some(port.as_str()) == ingress => continue,
                Output::Port(port) => Some(port.as_str()),
                Output::InPort => ingress,
                Output::Local => None,
            };
            let known = ways.hops.len();
            if let Some(port) = port {
                let peers = device.peers.get(port).into_iter().flatten();
                ways.hops.extend(peers.flat_map(|peer| self.first_hops(device, port, peer)));
                let approaches = device.approaches.get(port).into_iter().flatten();
                ways.hops.extend(
                    approaches.filter(|(end, _)| end.is_none()).map(|(_, node)| node.clone()),
                );
            }
            ways.leaves |= ways.hops.len() == known;
        }
        ways
    }
}
