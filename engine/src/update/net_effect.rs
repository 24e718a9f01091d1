//! The exact loop check of a change within one slice: its graphs before and after are compared.

use super::check::{Applied, Checker};
use super::findings::Notes;
use super::job::Job;
use super::rule_change::change_rule;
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

impl Checker {
    /// Whether `ops`, which are one change and did what `log` says, together introduce a loop.
    #[inline(never)]
    pub fn check_net_effect<A: Address>(
        &mut self,
        job: &Job<'_>,
        slice: &Slice<A>,
        ops: &[Op<A>],
        log: &[Applied],
    ) -> bool {
        let (before, index) =
            (undone(job, slice, ops, log), change_at(job.atomic, ops[0].index).start);
        let overlap = Overlap { before: before.view(), after: slice.view() };
        if ops.iter().any(|op| job.outline_at(op).is_some()) {
            self.compare_regions(job, overlap, index)
        } else {
            self.compare_classes(job, overlap, index)
        }
    }

    /// Among rules with conditions, whether some header gets round a new cycle.
    fn compare_regions(&mut self, job: &Job<'_>, overlap: Overlap<'_>, index: u32) -> bool {
        let Notes { introduced, work, is_exceeded, .. } = &mut **self.notes.get_or_insert_default();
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
        looping
    }

    fn compare_classes(&mut self, job: &Job<'_>, overlap: Overlap<'_>, index: u32) -> bool {
        let mut found = Notes::default();
        let mut looping = false;
        overlap.for_each_pair(None, Coverage::Changed, |pair| {
            found.graph.load(pair.after, pair.changed, None);
            let subject = Subject { class: pair.after, spans: pair.spans, names: job.names };
            looping |= found.loops.add(index, &found.graph, subject, |a, b| pair.is_new(a, b));
        });

        if job.check == Check::Witness {
            self.notes.get_or_insert_default().loops.merge(found.loops);
        }
        looping
    }
}

/// A copy of the slice as it was before `ops`.
fn undone<A: Address>(job: &Job<'_>, slice: &Slice<A>, ops: &[Op<A>], log: &[Applied]) -> Slice<A> {
    let mut before = slice.clone();
    for (op, applied) in ops.iter().zip(log).rev() {
        let (removal, rule) = match (applied.change.evicted.is_empty(), op.removal) {
            (true, true) => continue,
            (true, false) => (true, applied.rule),
            (false, _) => (false, applied.change.evicted),
        };
        change_rule(&mut before, &Op { removal, ..*op }, rule, job.shape)
            .reclaim_row(&mut before, job.shape);
    }
    before
}
