//! A Linux firewall, from `nft -j list ruleset` and from `iptables-save`.
//!
//! The JSON shows the rules of iptables-nft too, but an extension only by its name. So a table that is in both is
//! read from `iptables-save`.

mod expression;
mod extensions;
mod iptables;
mod nft;

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::Field;
pub(super) use iptables::IPTABLES;
pub(super) use nft::read_json;

use super::model::{Atom, Chain, ChainKind, Family, Firewall, Point, Router, Step};
use super::show::{Reader, starts_with_words};
use crate::limits;

/// `nft list ruleset` without `-j`. It is only noticed, so that it is not taken for a router without a firewall.
pub(super) static NFT_TEXT: Reader = Reader {
    starts: |line, _| {
        line.contains('{')
            && ["ip", "ip6", "inet", "netdev", "bridge", "arp"]
                .iter()
                .any(|family| line.starts_with("table ") && starts_with_words(&line[6..], family))
    },
    owns: None,
    read: |_, draft| {
        draft.firewall.has_nft_text = true;
        Ok(())
    },
};

/// The chains of each table. A jump counts from the start of its table.
#[derive(Default)]
pub(super) struct Parts {
    nft: Option<Vec<Vec<Chain>>>,
    iptables: Vec<Vec<Chain>>,
    has_nft_text: bool,
}

/// The steps of one rule, as they are read.
#[derive(Default)]
struct Steps {
    steps: Vec<Step>,
    /// A test that cannot be modelled. It matters only to packets that pass the others.
    unknown: Option<String>,
    /// How many steps lead up to the last that does something.
    needed: usize,
}

impl Steps {
    fn test(&mut self, tests: Result<Vec<Step>, String>) {
        match tests {
            Ok(tests) => self.steps.extend(tests),
            Err(cause) => _ = self.unknown.get_or_insert(cause),
        }
    }

    fn act(&mut self, actions: Result<Vec<Step>, String>) {
        let actions = actions.unwrap_or_else(|cause| vec![Step::Unknown(cause)]);
        if !actions.is_empty() {
            self.steps.extend(self.unknown.take().map(Step::Unknown).into_iter().chain(actions));
            self.needed = self.steps.len();
        }
    }

    fn finish(mut self) -> Vec<Step> {
        self.steps.truncate(self.needed);
        if self.steps.len() > 8 * limits::NESTING {
            vec![Step::Unknown("it is too long".into())]
        } else {
            self.steps
        }
    }
}

impl Parts {
    pub fn finish(self, router: &mut Router) {
        if self.has_nft_text && self.nft.is_none() {
            let doubt = format!(
                "the nftables ruleset of {} is text, which is not read; add `nft -j list ruleset`",
                router.name
            );
            router.doubts.extend(Family::BOTH.map(|family| (doubt.clone(), family.everything())));
        }
        if self.nft.is_none() && self.iptables.is_empty() {
            return;
        }
        let is_replaced = |table: &Vec<Chain>| {
            self.iptables.iter().any(|other| {
                table.iter().all(|chain| {
                    other.iter().any(|own| (&own.table, &own.name) == (&chain.table, &chain.name))
                })
            })
        };
        let mut firewall = Firewall::default();
        for table in
            self.nft.iter().flatten().filter(|table| !is_replaced(table)).chain(&self.iptables)
        {
            let start = firewall.chains.len();
            firewall.chains.extend_from_slice(table);
            firewall.chains[start..]
                .iter_mut()
                .flat_map(|chain| &mut chain.rules)
                .flat_map(|rule| &mut rule.steps)
                .for_each(|step| shift(step, start));
        }
        firewall.upgrade();
        settle(&mut firewall, !router.vrfs.is_empty());
        router.firewall = Some(firewall);
    }
}

fn shift(step: &mut Step, by: usize) {
    match step {
        Step::Jump(chain) | Step::Goto(chain) => *chain += by,
        Step::Choose(cases) => {
            cases.iter_mut().flat_map(|case| &mut case.1).for_each(|step| shift(step, by))
        }
        Step::Any(ways) => ways.iter_mut().flatten().for_each(|step| shift(step, by)),
        _ => {}
    }
}

/// Marks the steps that cannot be modelled because of what else the firewall does.
fn settle(firewall: &mut Firewall, has_vrfs: bool) {
    let (tracks, late) = (firewall.tracks_connections(), late_reads(firewall));
    let reroutes = firewall.at(Point::Output).iter().any(|&(_, chain, hook)| {
        hook.kind != ChainKind::Filter && !firewall.chains[chain].rules.is_empty()
    });
    for (index, chain) in firewall.chains.iter_mut().enumerate() {
        let is_output_filter = chain
            .hook
            .as_ref()
            .is_some_and(|hook| hook.point == Point::Output && hook.kind == ChainKind::Filter);
        for (position, rule) in chain.rules.iter_mut().enumerate() {
            for step in &mut rule.steps {
                let cause = match step {
                    Step::Untrack if tracks => "it keeps packets from connection tracking, which other rules rely on",
                    Step::ReadsConnectionMark if late.contains(&(index, position)) => "it reads a connection mark that an earlier rule may have set",
                    Step::Write { field: Field::Mark, .. } if is_output_filter && reroutes => "it sets a mark between two lookups",
                    _ if has_vrfs && step.atoms().iter().any(|atom| matches!(atom, Atom::Input(name) | Atom::Output(name) if name != "lo")) => {
                        "with VRFs, the chains see a packet once for each of two interfaces"
                    }
                    _ => continue,
                };
                *step = Step::Unknown(cause.into());
            }
        }
    }
}

/// The rules that a packet may get to after one that writes its connection's mark.
fn late_reads(firewall: &Firewall) -> BTreeSet<(usize, usize)> {
    struct Walk<'a> {
        firewall: &'a Firewall,
        late: BTreeSet<(usize, usize)>,
        known: BTreeMap<(usize, bool), bool>,
    }
    impl Walk<'_> {
        fn chain(&mut self, chain: usize, was_written: bool, depth: usize) -> bool {
            if let Some(&after) =
                self.known.get(&(chain, was_written)).or((depth > limits::NESTING).then_some(&true))
            {
                return after;
            }
            let mut is_written = was_written;
            self.known.insert((chain, was_written), true);
            for (position, rule) in self.firewall.chains[chain].rules.iter().enumerate() {
                for step in &rule.steps {
                    self.late.extend(
                        (is_written && *step == Step::ReadsConnectionMark)
                            .then_some((chain, position)),
                    );
                    is_written |= *step == Step::WritesConnectionMark;
                    is_written = step
                        .callees()
                        .into_iter()
                        .fold(is_written, |written, callee| self.chain(callee, written, depth + 1));
                }
            }
            self.known.insert((chain, was_written), is_written);
            is_written
        }
    }
    let mut walk = Walk { firewall, late: BTreeSet::new(), known: BTreeMap::new() };
    let ways: [&[Point]; 3] = [
        &[Point::Prerouting, Point::Forward, Point::Postrouting],
        &[Point::Prerouting, Point::Input],
        &[Point::Output, Point::Postrouting],
    ];
    for points in ways {
        points
            .iter()
            .flat_map(|&point| firewall.at(point))
            .fold(false, |written, (_, chain, _)| walk.chain(chain, written, 0));
    }
    walk.late
}
