//! A firewall's chains as stages.
//!
//! A chain is built from its last rule to its first, for one [`Known`] packet and one place to return to. So no
//! stack is needed when packets pass.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use deltanet_engine::Field;

use super::cubes::{Cube, masked, product};
use super::pipeline::{Known, Pipeline};
use super::stage::{Label, Onward, Stage, Target};
use crate::devices::Unknown;
use crate::limits;
use crate::routers::model::{
    Address, Chain, ChainKind, Family, FilterRule, Name, Nat, Point, Step, Test, Values, number,
};

/// Connection tracking sees packets at this priority.
const TRACKING: i64 = -200;

/// Two tests become one list of rules if that has no more than this many, or than the longer of them.
const MERGED: usize = 256;

/// A chain, and all that its stages depend on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Call {
    chain: usize,
    known: Known,
    point: Point,
    accepted: Target,
    translated: Target,
    returned: Target,
}

/// The rule that is being built.
#[derive(Clone, Copy)]
struct At<'a> {
    call: &'a Call,
    chain: &'a Chain,
    rule: &'a FilterRule,
    label: &'a Label,
}

impl Pipeline<'_> {
    /// The chains at `point`. A packet that passes goes to the first of `next`, or to the second if a NAT chain
    /// has changed it.
    pub fn hook(&mut self, point: Point, known: &Known, next: [Target; 2]) -> Target {
        let [mut plain, mut translated] = next;
        let Some(firewall) = self.firewall else { return plain };
        let device = if point == Point::Egress { &known.output } else { &known.input };
        let mut chains = firewall.at(point);
        chains.retain(|&(_, chain, hook)| {
            firewall.chains[chain].family.is_none_or(|family| family == known.family)
                && (hook.devices.is_empty()
                    || hook.devices.iter().any(|name| Some(name.as_str()) == device.as_deref()))
                && !(known.is_returning && hook.kind == ChainKind::Nat)
        });
        let first_nat =
            chains.iter().position(|(.., hook)| hook.kind == ChainKind::Nat).unwrap_or(usize::MAX);
        for (position, &(priority, chain, hook)) in chains.iter().enumerate().rev() {
            let starts = matches!(point, Point::Prerouting | Point::Output);
            let is_tracked =
                known.is_returning || point != Point::Ingress && (!starts || priority > TRACKING);
            let known = Known { is_tracked, ..known.clone() };
            let base = |this: &mut Self, known: Known, accepted: Target, translated: Target| {
                let denied = || Target::Denied(label(&firewall.chains[chain], "policy drop"));
                let returned = if hook.drops { denied() } else { accepted.clone() };
                this.chain(Call { chain, known, point, accepted, translated, returned })
            };
            if hook.kind != ChainKind::Nat && position > first_nat {
                let known = Known { is_translated: known.is_translated || starts, ..known.clone() };
                translated = base(self, known, translated.clone(), translated);
            }
            let after_nat =
                if hook.kind == ChainKind::Nat { translated.clone() } else { plain.clone() };
            plain = base(self, known, plain, after_nat);
        }
        plain
    }

    fn chain(&mut self, call: Call) -> Target {
        if let Some(target) = self.calls.get(&call) {
            return target.clone();
        }
        self.is_too_large |= self.depth > limits::NESTING
            || self.stages.size + self.calls.len() > limits::FIREWALL_RULES;
        let Some(chain) = self
            .firewall
            .filter(|_| !self.is_too_large)
            .map(|firewall| &firewall.chains[call.chain])
        else {
            return call.returned;
        };
        self.depth += 1;
        let mut stage = Stage::ending(call.known.family, call.returned.clone());
        for rule in chain.rules.iter().rev() {
            self.prepend(
                &mut stage,
                &rule.steps,
                At { call: &call, chain, rule, label: &label(chain, &rule.text) },
            );
        }
        self.depth -= 1;
        let target = self.stages.seal(&mut stage, &chain.name);
        self.calls.insert(call, target.clone());
        target
    }

    fn passing(&self, test: &Test, at: At<'_>) -> Vec<Cube> {
        let known = &at.call.known;
        let [inputs, outputs]: [Vec<&Name>; 2] =
            [&known.input, &known.output].map(|name| name.iter().collect());
        self.cubes(test, known, [&inputs, &outputs])
    }

    /// Puts `steps` in front of `stage`. The tests that they start with become the entries' conditions.
    fn prepend(&mut self, stage: &mut Stage, mut steps: &[Step], at: At<'_>) {
        let mut cubes = vec![Cube::default()];
        while let [Step::Test(test), rest @ ..] = steps {
            let passing = self.passing(test, at);
            match (test.is_negated, passing.iter().any(Cube::is_everything)) {
                (true, true) => return,
                (true, false) if !passing.is_empty() => break,
                (true, false) | (false, true) => {}
                (false, false) => {
                    let is_small = cubes.len().min(passing.len()) <= 1
                        || cubes.len() * passing.len() <= MERGED;
                    let Some(Ok(both)) = is_small.then(|| product(&cubes, &passing)) else { break };
                    cubes = both;
                }
            }
            if cubes.is_empty() {
                return;
            }
            steps = rest;
        }
        if let Some(onward) = self.onward(stage, steps, at) {
            stage.prepend(cubes, onward, at.label);
        }
    }

    /// A stage that takes `steps`, and otherwise goes to `rest`.
    fn then(&mut self, steps: &[Step], rest: &Target, at: At<'_>) -> Stage {
        let mut stage = Stage::ending(at.call.known.family, rest.clone());
        self.prepend(&mut stage, steps, at);
        stage
    }

    /// Where `steps` send a packet, given that `later` holds the rules after theirs. `None` if on to those.
    fn onward(&mut self, later: &mut Stage, steps: &[Step], at: At<'_>) -> Option<Onward> {
        let ((first, tail), call, word) = (steps.split_first()?, at.call, at.chain.name.as_str());
        match first {
            Step::Accept => return Some(call.accepted.clone().into()),
            Step::Drop => return Some(Target::Denied(at.label.clone()).into()),
            Step::Return => return Some(call.returned.clone().into()),
            Step::Goto(chain) => {
                return Some(self.chain(Call { chain: *chain, ..call.clone() }).into());
            }
            Step::Nat(nat) => return Some(self.translate(*nat, at)),
            Step::Unknown(cause) => {
                let what = format!("{}: {} ({cause})", at.label.table, at.rule.text);
                let targets =
                    vec![Target::AnyPort, call.accepted.clone(), self.stages.seal(later, word)];
                let unknown = Unknown::new(&at.rule.place, what);
                return Some(self.stages.fork(unknown, call.known.family, targets).into());
            }
            Step::ReadsConnectionMark | Step::WritesConnectionMark | Step::Untrack => {
                return self.onward(later, tail, at);
            }
            _ => {}
        }
        let rest = self.stages.seal(later, word);
        let mut stage = match first {
            Step::Jump(chain) => {
                return Some(
                    self.chain(Call { chain: *chain, returned: rest, ..call.clone() }).into(),
                );
            }
            Step::Test(test) if test.is_negated => {
                let mut stage = self.then(tail, &rest, at);
                stage.prepend(self.passing(test, at), rest.into(), at.label);
                stage
            }
            Step::Test(_) => self.then(steps, &rest, at),
            Step::Choose(cases) => {
                let mut stage = Stage::ending(call.known.family, rest.clone());
                for (atoms, own) in cases.iter().rev() {
                    let cubes = self.passing(&Test::all(atoms.clone()), at);
                    let mut later = Stage::ending(call.known.family, rest.clone());
                    if let Some(onward) = (!cubes.is_empty())
                        .then(|| self.onward(&mut later, &[own, tail].concat(), at))
                        .flatten()
                    {
                        stage.prepend(cubes, onward, at.label);
                    }
                }
                stage
            }
            Step::Write { field, value, mask } => {
                let mut stage = self.then(tail, &rest, at);
                let rewrites = masked(*field, call.known.family, *value, *mask);
                return Some(Onward {
                    targets: vec![self.stages.seal(&mut stage, word)],
                    rewrites,
                });
            }
            _ => {
                let ways = match first {
                    Step::Any(ways) => ways.iter().map(|own| [own, tail].concat()).collect(),
                    _ => vec![tail.to_vec(), Vec::new()],
                };
                let mut targets: Vec<Target> = Vec::new();
                for steps in ways {
                    let mut stage = self.then(&steps, &rest, at);
                    targets.push(self.stages.seal(&mut stage, word));
                }
                targets.sort_unstable();
                targets.dedup();
                return Some(Onward { targets, rewrites: String::new() });
            }
        };
        Some(self.stages.seal(&mut stage, word).into())
    }

    fn translate(&mut self, nat: Nat, at: At<'_>) -> Onward {
        let Known { family, input, output, gateway, .. } = &at.call.known;
        let loopback: IpAddr = if *family == Family::V4 {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        };
        let (fields, address, port) = match nat {
            Nat::Destination(address, port) => ([Field::Dst, Field::Dport], Some(address), port),
            Nat::Source(address, port) => ([Field::Src, Field::Sport], Some(address), port),
            Nat::Redirect(port) if at.call.point == Point::Output => {
                ([Field::Dst, Field::Dport], Some(Some(loopback)), port)
            }
            Nat::Redirect(port) => (
                [Field::Dst, Field::Dport],
                self.addresses(input, *family).next().map(|own| Some(own.local)),
                port,
            ),
            Nat::Masquerade(port) => (
                [Field::Src, Field::Sport],
                self.source_for(output, *gateway, *family).map(Some),
                port,
            ),
        };
        // With no address to write, the kernel drops the packet.
        let Some(address) = address else { return Target::Denied(at.label.clone()).into() };
        let values = [address.map(number), port.map(u128::from)];
        let written =
            || fields.into_iter().zip(values).filter_map(|(field, value)| Some((field, value?)));
        let words: Vec<String> =
            written().map(|(field, value)| masked(field, *family, value, u128::MAX)).collect();
        let onward =
            Onward { targets: vec![at.call.translated.clone()], rewrites: words.join(" ") };
        if fields[0] != Field::Dst || !self.tests_translation {
            return onward;
        }
        // A packet that a translation leaves as it is does not count as translated.
        let same = written().fold(vec![Cube::default()], |cubes, (field, value)| {
            product(&cubes, &[Cube::of(field, Values::one(value))]).unwrap_or_default()
        });
        let mut stage = Stage::ending(*family, at.call.translated.clone());
        stage.prepend(vec![Cube::default()], onward, at.label);
        stage.prepend(same, at.call.accepted.clone().into(), at.label);
        self.stages.seal(&mut stage, &at.chain.name).into()
    }

    fn addresses(
        &self,
        interface: &Option<Name>,
        family: Family,
    ) -> impl Iterator<Item = &Address> {
        let addresses = interface
            .iter()
            .filter_map(|name| self.router.interfaces.get(name))
            .flat_map(|own| &own.addresses);
        addresses.filter(move |own| Family::of(own.local) == family && !own.is_link_local())
    }

    /// The interface's address in the gateway's subnet, or its first, or else any of the router's.
    fn source_for(
        &self,
        output: &Option<Name>,
        gateway: Option<IpAddr>,
        family: Family,
    ) -> Option<IpAddr> {
        let near = self
            .addresses(output, family)
            .find(|own| gateway.is_some_and(|gateway| own.subnet.contains(&gateway)));
        let mut interfaces: Vec<_> = self.router.interfaces.values().collect();
        interfaces.sort_by_key(|own| own.index);
        let others = interfaces
            .into_iter()
            .flat_map(|own| &own.addresses)
            .filter(|own| Family::of(own.local) == family && !own.is_link_local());
        near.into_iter()
            .chain(self.addresses(output, family))
            .chain(others)
            .map(|own| own.local)
            .find(|own| !own.is_loopback())
    }
}

fn label(chain: &Chain, text: &str) -> Label {
    Label { table: format!("{} {}", chain.table, chain.name).into(), text: text.into() }
}
