//! The rule, and any further nodes, that send a packet's copies to their exits.

use std::hash::Hash;

use deltanet_engine::{Action as Hops, Node, Priority, Rule};
use smallvec::SmallVec;

use super::super::model::Values;
use super::digest;
use super::exit::{self, Exit, Target, Why};
use super::headers::{Kind, Packets, rewrites, shares};
use super::key::Key;
use super::overruns::{Cost, DEPTH, Overrun, RESUBMITS};
use super::part::{BAND, Builder, Unsettled};
use crate::devices::{AnyValue, Choice, Disposition};
use crate::limits;

impl Builder<'_> {
    pub fn add(&mut self, packets: &Packets, priority: u32, exits: Vec<Exit>) {
        let priority = Priority(priority + if packets.is_in_band { BAND } else { 0 });
        let exits = match self.overrun {
            None => exits,
            Some(Overrun::Always) => Vec::new(),
            Some(Overrun::Maybe) => {
                let why = format!(
                    "may take over {RESUBMITS} resubmits or nest them over {DEPTH} deep, and then Open vSwitch drops the packet"
                );
                exit::fork(why, vec![exits, Vec::new()])
            }
        };
        let has_sent = self.key.has_sent;
        // Only next hops are the alternatives of a fork, so no rule there may end a path or rewrite.
        let exits =
            if self.key.job.is_tied() { vec![Target::Choice(vec![exits]).into()] } else { exits };
        let (rule, ends) = self.rule(self.node, packets, exits, has_sent);
        self.part.rules.extend(
            rule.with_priority(priority)
                .with_conditions(packets.conditions.clone())
                .ok()
                .map(|rule| (rule, ends)),
        );
    }

    /// A rule has one action and one rewrite. So an ending beside anything else is by way of a node, and so is
    /// each of several rewrites. It also adds one cost.
    fn rule(
        &mut self,
        node: &Node,
        packets: &Packets,
        exits: Vec<Exit>,
        has_sent: bool,
    ) -> (Rule, Vec<Disposition>) {
        let mut ends: Vec<Disposition> =
            Vec::from_iter(exits.is_empty().then_some(Disposition::Denied));
        let (has_sent, mut count) = (has_sent || exits.len() > 1, 0);
        let mut ways: SmallVec<[(Values, Vec<Node>); 1]> = SmallVec::new();
        for Exit { writes, target } in exits {
            if let Target::End(disposition) = target {
                ends.push(disposition);
                continue;
            }
            let at = ways.iter().position(|way| way.0 == writes).unwrap_or_else(|| {
                ways.push((writes, Vec::new()));
                ways.len() - 1
            });
            self.hops(target, packets, has_sent, &mut ways[at].1);
            count += 1;
        }
        self.part.costs.push(Cost::All(count));
        let forward = |node: &Node, writes: &Values, hops: Vec<Node>| {
            let rule =
                Rule::new(node, packets.prefix, Hops::multipath(hops).unwrap_or_else(Hops::drop));
            if writes.is_empty() {
                rule
            } else {
                rule.clone().with_rewrites(rewrites(writes, packets.kind)).unwrap_or(rule)
            }
        };
        let (writes, mut hops) = match ways.len() {
            0 if ends.iter().all(|end| end.action() == ends[0].action()) => {
                return (Rule::new(node, packets.prefix, ends[0].action()), ends);
            }
            1 => ways.remove(0),
            _ => {
                let hop = |(writes, hops): (Values, Vec<Node>)| {
                    if writes.is_empty() {
                        hops
                    } else {
                        vec![self.step("set", forward(node, &writes, hops), Vec::new())]
                    }
                };
                (Values::default(), ways.into_iter().flat_map(hop).collect())
            }
        };
        for end in ends.iter().map(|end| end.action()) {
            let own = self.lowering.layout.inner(end.to_string().trim_start_matches('@'));
            let everything = packets_of_both_families()
                .map(|prefix| (Rule::new(&own, prefix, end.clone()), Vec::new()));
            self.part.rules.extend(everything);
            hops.push(own);
        }
        (forward(node, &writes, hops), ends)
    }

    /// A node that does what `like` does.
    fn step(&mut self, word: &str, like: Rule, ends: Vec<Disposition>) -> Node {
        let node =
            self.lowering.layout.inner(&format!("{word}~{}", long_digest(&(text(&like), &ends))));
        self.part.rules.push((Rule::new(&node, like.prefix(), like.action().clone()), ends));
        node
    }

    /// A next hop for each of `ways`.
    fn one_hop_each(
        &mut self,
        ways: Vec<Vec<Exit>>,
        packets: &Packets,
        has_sent: bool,
    ) -> Vec<Node> {
        let (count, mut hops) = (ways.len(), Vec::new());
        for exits in ways {
            let (rule, ends) = self.rule(self.node, packets, exits, has_sent);
            let is_plain = ends.is_empty() && rule.action().rewrites().is_none();
            hops.push(match Vec::from_iter(rule.action().hops())[..] {
                [only] if is_plain => only.clone(),
                _ => self.step("way", rule.clone(), ends),
            });
        }
        self.part.costs.push(Cost::Any(count));
        hops
    }

    /// Words for the name of a node that stands for something about the flow at hand.
    fn label(&self, word: &str, more: &impl Hash) -> String {
        let flow = self.part.flow.as_ref().map(|flow| (flow.table, flow.priority, &flow.matched));
        let waiting = flow.is_none().then_some(&self.key.state.frames);
        format!("{word}~{}", long_digest(&(flow, waiting, more)))
    }

    /// The first of a row of forks that write any value to the bits `unknown`, and lead to `next`.
    fn any_values(&mut self, unknown: &Values, kind: Kind, mut next: Node) -> Node {
        let everything = packets_of_both_families()[usize::from(kind != Kind::Ipv4)];
        for (field, bits) in shares(unknown) {
            let node =
                self.lowering.layout.fork(&self.label(field.name(), &(bits, everything, &next)));
            let why =
                Why::from(format!("sends on a packet whose {field} is not known, and may be any"));
            let (choice, onward) = (Choice::Bits(bits), Hops::forward(next));
            let any = AnyValue { node: node.clone(), everything, field, choice, next: onward };
            self.part.unsettled.push((node.clone(), Unsettled::AnyValue(why, any)));
            next = node;
        }
        next
    }

    /// Also adds one cost.
    fn hops(&mut self, target: Target, packets: &Packets, has_sent: bool, hops: &mut Vec<Node>) {
        if matches!(target, Target::End(_) | Target::Cable(..) | Target::Gap(_)) {
            self.part.costs.push(Cost::All(0));
        }
        match target {
            Target::End(_) => {}
            Target::Cable(number, unknown) => {
                let peer = self.lowering.peers.get(&number).cloned();
                hops.extend(peer.map(|peer| self.any_values(&unknown, packets.kind, peer)));
            }
            Target::Stage(key, call) => {
                match self.lowering.stage(Key { has_sent, ..*key }, self.switch) {
                    Some((id, node)) => {
                        self.part.stages.push(id);
                        self.part.costs.push(Cost::Stage(id, call));
                        hops.push(node);
                    }
                    None => {
                        let why = format!(
                            "makes the switch need over {} nodes or {} rules",
                            limits::SWITCH_NODES,
                            limits::SWITCH_RULES
                        );
                        self.hops(Target::Gap(why.into()), packets, has_sent, hops);
                    }
                }
            }
            Target::Choice(ways) => hops.extend(self.one_hop_each(ways, packets, has_sent)),
            Target::Fork(why, ways) => {
                let each = self.one_hop_each(ways, packets, has_sent);
                let node = self.lowering.layout.fork(&self.label("flow", &(&why, &each)));
                let onward = Hops::multipath(each).unwrap_or_else(Hops::drop);
                self.part.rules.push((Rule::new(&node, packets.prefix, onward), Vec::new()));
                self.part.unsettled.push((node.clone(), Unsettled::Fork(why)));
                hops.push(node);
            }
            Target::Watched(ports, exits) => {
                let (rule, ends) = self.rule(self.node, packets, exits, has_sent);
                let onward = Rule::new(
                    self.node,
                    packets.prefix,
                    Hops::forward(self.step("bucket", rule, ends)),
                );
                for number in ports {
                    let node = self.step(&format!("watch-{number}"), onward.clone(), Vec::new());
                    self.part.watches.push((number, node.clone()));
                    hops.push(node);
                }
            }
            // The node has rules for just the flow's packets, so that a failure affects no others.
            Target::Failover(id, buckets) => {
                let each = |exits| self.rule(self.node, packets, exits, has_sent);
                let all: Vec<(Rule, Vec<Disposition>)> = buckets.into_iter().map(each).collect();
                self.part.costs.push(Cost::Any(all.len()));
                let texts: Vec<_> = all.iter().map(|(rule, ends)| (text(rule), ends)).collect();
                let node =
                    self.lowering.layout.inner(&format!("group-{id}~{}", long_digest(&texts)));
                for ((like, ends), priority) in all.into_iter().rev().zip(1..) {
                    let rule = Rule::new(&node, like.prefix(), like.action().clone())
                        .with_priority(Priority(priority));
                    self.part.rules.extend(
                        rule.with_conditions(packets.conditions.clone())
                            .ok()
                            .map(|rule| (rule, ends)),
                    );
                }
                self.part.failovers.push((id, node.clone()));
                hops.push(node);
            }
            Target::Gap(why) => {
                let node = self.lowering.layout.inner(&self.label("unknown", &why));
                self.part.unsettled.push((node.clone(), Unsettled::Gap(why)));
                hops.push(node);
            }
        }
    }
}

fn packets_of_both_families() -> [ipnet::IpNet; 2] {
    [ipnet::IpNet::V4(Default::default()), ipnet::IpNet::V6(Default::default())]
}

fn text(rule: &Rule) -> (String, Option<String>) {
    (rule.action().to_string(), rule.action().rewrites().map(ToString::to_string))
}

/// A name that two different nodes shared would join their ways.
fn long_digest(value: &impl Hash) -> String {
    format!("{:08x}{:08x}", digest(value), digest(&(value, 1)))
}
