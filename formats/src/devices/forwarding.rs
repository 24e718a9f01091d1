//! A device's rule as the rules of its nodes.

use deltanet_engine::{Action, Node, Priority, Rule};
use ipnet::IpNet;

use super::map::{Device, Devices};

/// An entry of a device's forwarding table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeviceRule<'a> {
    pub device: &'a str,
    pub prefix: IpNet,
    pub priority: Priority,
    /// The ports that it sends to, but for the one that the packet came in by. One without a peer leaves the network.
    pub outputs: &'a [String],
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

    fn ways(&self, device: &Device, ingress: Option<&str>, outputs: &[String]) -> Ways {
        let mut ways = Ways::default();
        for port in outputs.iter().map(String::as_str).filter(|&port| Some(port) != ingress) {
            let (known, peers) = (ways.hops.len(), device.peers.get(port).into_iter().flatten());
            ways.hops.extend(peers.flat_map(|peer| self.first_hops(device, port, peer)));
            let approaches = device.approaches.get(port).into_iter().flatten();
            ways.hops
                .extend(approaches.filter(|(end, _)| end.is_none()).map(|(_, node)| node.clone()));
            ways.leaves |= ways.hops.len() == known;
        }
        ways
    }
}
