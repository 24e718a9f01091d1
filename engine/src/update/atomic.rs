//! A change of several operations within one slice, which is checked for its net effect.

use super::findings::Witnesses;
use super::job::Job;
use super::worker::{Applied, Worker, change_rule};
use crate::analysis::classes::loops::Subject;
use crate::analysis::regions::cycles::introduces_loop;
use crate::analysis::regions::forwarding::Forwarding;
use crate::analysis::regions::region::Work;
use crate::model::address::Address;
use crate::model::answers::verdict::Check;
use crate::model::packets::collector::Merge;
use crate::model::rules::packed::{Op, change_at};
use crate::store::overlap::{Coverage, Overlap};
use crate::store::slice::Slice;

impl<A: Address> Worker<A> {
    /// Applies the change of several operations at the start of `ops`. Returns how many those are, or
    /// zero if the slice must be split first, since it cannot be split halfway through.
    #[inline(never)]
    pub(super) fn apply_atomic(
        &mut self,
        job: &Job<'_>,
        slice: &mut Slice<A>,
        ops: &[Op<A>],
    ) -> usize {
        let change = change_at(job.atomic, ops[0].index);
        let ops = &ops[..ops.partition_point(|op| op.index < change.end)];
        if ops.iter().filter(|op| op.first > slice.first).count() > 8 * job.shape.tuning.slice_rows
        {
            return 0;
        }
        // If the net effect closes a cycle, so does the last operation to add one of its links. So the
        // cheap check of each operation tells when the exact one is needed.
        let check = if job.check == Check::Skip { Check::Skip } else { Check::Detect };
        let log: Vec<Applied> = ops.iter().map(|op| self.apply(job, slice, op, check)).collect();
        if log.iter().any(|applied| applied.looping) {
            let before = undone(job, slice, ops, &log);
            let overlap = Overlap { before: before.view(), after: slice.view() };
            if ops.iter().any(|op| job.outline_at(op).is_some()) {
                self.check_states(job, overlap, change.start);
            } else {
                self.check_net_effect(job, overlap, change.start);
            }
        }
        ops.len()
    }

    /// The second step of the check among rules with conditions.
    fn check_states(&mut self, job: &Job<'_>, overlap: Overlap<'_>, index: u32) {
        let Witnesses { introduced, work, is_exceeded, .. } =
            &mut **self.findings.witnesses.get_or_insert_default();
        let work = work.get_or_insert_with(|| Work::new(job.shape.tuning.limits));
        let mut looping = false;
        overlap.for_each_pair(None, Coverage::Touched, |pair| {
            let [before, after] = [pair.before, pair.after].map(|class| Forwarding {
                class,
                names: job.names,
                fields: job.fields,
                network: None,
                outage: None,
            });
            let checked = work.for_each_region(None, pair.spans, |work, region| {
                for &node in pair.changed {
                    if job.check == Check::Witness {
                        looping |= !introduced
                            .add(index, work, [&before, &after], region, node)
                            .is_empty();
                    } else {
                        looping = looping
                            || !introduces_loop(work, [&before, &after], region, node).is_empty();
                    }
                }
            });
            *is_exceeded |= checked.is_err();
        });
        self.findings.looping.extend(looping.then_some(index));
    }

    fn check_net_effect(&mut self, job: &Job<'_>, overlap: Overlap<'_>, index: u32) {
        let mut found = Witnesses::default();
        let mut looping = false;
        overlap.for_each_pair(None, Coverage::Changed, |pair| {
            found.graph.load(pair.after, pair.changed, None);
            let subject = Subject { class: pair.after, spans: pair.spans, names: job.names };
            looping |= found.loops.add(index, &found.graph, subject, |a, b| pair.is_new(a, b));
        });
        if looping {
            self.findings.looping.push(index);
        }
        if job.check == Check::Witness {
            self.findings.witnesses.get_or_insert_default().loops.merge(found.loops);
        }
    }
}

/// A copy of the slice as it was before `ops`.
fn undone<A: Address>(job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>], log: &[Applied]) -> Slice<A> {
    let mut before = slice.clone();
    for (op, applied) in ops.iter().zip(log).rev() {
        let (removal, rule) = match (applied.evicted.is_empty(), op.removal) {
            (true, true) => continue,
            (true, false) => (true, applied.rule),
            (false, _) => (false, applied.evicted),
        };
        change_rule(job, &mut before, &Op { removal, ..*op }, rule, |_, _, _| ());
    }
    before
}
