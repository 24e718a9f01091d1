//! Open vSwitch drops a packet, with all its copies, whose translation takes too many resubmits or nests too deeply.
//!
//! A count in the state would unroll every loop. So the counts are bounded afterwards, over the graph of stages. A
//! cycle there adds nothing, and is reported as the loop that it is.

use foldhash::{HashMap, HashSet};

use super::exit::Call;
use super::{Lowering, Source, Stage};

pub(super) const RESUBMITS: u64 = 4096;
pub(super) const DEPTH: u64 = 64;

/// Whether a part's packets exceed a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Overrun {
    Always,
    Maybe,
}

/// What a part's packets go through next, in postfix order. What is left at the end are alternatives.
#[derive(Clone, Copy)]
pub(super) enum Cost {
    Stage(usize, Call),
    /// Copies take each of this many.
    All(usize),
    /// The packet takes one of this many.
    Any(usize),
}

/// The least and the most that the rest of a translation needs.
#[derive(Clone, Copy, Default)]
struct Needs {
    resubmits: [u64; 2],
    /// One more than the depth of the deepest resubmit, or zero if there is none.
    depth: [u64; 2],
}

impl Needs {
    fn and(self, other: Self) -> Self {
        Self {
            resubmits: [0, 1].map(|at| self.resubmits[at].saturating_add(other.resubmits[at])),
            depth: [0, 1].map(|at| self.depth[at].max(other.depth[at])),
        }
    }

    fn or(self, other: Self) -> Self {
        let span = |a: [u64; 2], b: [u64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        Self {
            resubmits: span(self.resubmits, other.resubmits),
            depth: span(self.depth, other.depth),
        }
    }

    fn after(self, call: Call) -> Self {
        if call.is_fresh {
            return Self::default();
        }
        let (groups, own) = (u64::from(call.groups), u64::from(call.is_resubmit));
        let [least, most] = self.depth.map(|below| match below {
            0 => own * (groups + 1),
            _ => groups + u64::from(call.is_backward) + below,
        });
        Self {
            resubmits: self.resubmits.map(|count| count.saturating_add(own)),
            depth: [if call.has_returned { 0 } else { least }, most],
        }
    }

    fn overrun(self) -> Option<Overrun> {
        let exceeds = |at: usize| self.resubmits[at] > RESUBMITS || self.depth[at] > DEPTH;
        exceeds(0).then_some(Overrun::Always).or(exceeds(1).then_some(Overrun::Maybe))
    }

    fn of(costs: &[Cost], known: &HashMap<usize, Self>) -> Self {
        let mut stack: Vec<Self> = Vec::new();
        for &cost in costs {
            let mut last = |count: usize| stack.split_off(stack.len() - count).into_iter();
            let needs = match cost {
                Cost::Stage(id, call) => known.get(&id).copied().unwrap_or_default().after(call),
                Cost::All(count) => last(count).fold(Self::default(), Self::and),
                Cost::Any(count) => last(count).reduce(Self::or).unwrap_or_default(),
            };
            stack.push(needs);
        }
        stack.into_iter().reduce(Self::or).unwrap_or_default()
    }
}

impl Lowering {
    /// Each part whose packets may exceed a limit, by its stage.
    pub(super) fn find_overruns(&self) -> Vec<(usize, Source, Overrun)> {
        let (mut known, mut found): (HashMap<usize, Needs>, Vec<_>) = Default::default();
        for id in self.callees_first() {
            let Stage { parts, key, .. } = &self.stages[&id];
            let priority = |part: &super::Part| part.flow.as_ref().map(|flow| flow.priority);
            let floor = parts
                .values()
                .filter(|part| part.takes_all)
                .filter_map(|part| priority(part))
                .max();
            let may_end =
                floor.is_none() && !parts.contains_key(&Source::Rest) && !key.job.is_tied();
            let mut all = may_end.then(Needs::default);
            for (&source, part) in parts.iter().filter(|(_, part)| priority(part) >= floor) {
                let mut needs = Needs::of(&part.costs, &known);
                if let Some(overrun) = needs.overrun() {
                    found.push((id, source, overrun));
                    // That settles it for the stages before, unless they have sent copies that are dropped too.
                    if !key.has_sent {
                        needs.resubmits[1] = needs.resubmits[0];
                        needs.depth[1] = needs.depth[0];
                    }
                }
                all = Some(all.map_or(needs, |all| all.or(needs)));
            }
            known.insert(id, all.unwrap_or_default());
        }
        found
    }

    /// Every stage, after those that it leads to, as far as cycles allow.
    fn callees_first(&self) -> Vec<usize> {
        let mut open: Vec<(usize, bool)> = self.stages.keys().map(|&id| (id, false)).collect();
        open.sort_unstable_by(|a, b| b.cmp(a));
        let (mut seen, mut order): (HashSet<usize>, Vec<usize>) = Default::default();
        while let Some((id, is_done)) = open.pop() {
            if is_done {
                order.push(id);
            } else if seen.insert(id) {
                open.push((id, true));
                let onward = self.stages[&id].parts.values().flat_map(|part| &part.stages);
                open.extend(onward.map(|&next| (next, false)));
            }
        }
        order
    }
}
