//! Prints what starts and clears, and keeps count.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::{Context, Result};
use deltanet_engine::{Counts, Loop, Network, Node, Violation};
use deltanet_formats::Doubt;

use super::episode::Episodes;
use super::event::Moment;
use super::intake::Origin;
use super::summary::{Answers, Summary};
use crate::output::Output;

pub struct Journal<'a> {
    loops: Episodes<Vec<Node>>,
    violations: Episodes<(String, Node)>,
    /// Only with `--guard`.
    pub answers: Option<Answers>,
    pub began: Instant,
    /// News must not sit in the buffer, however busy the input is.
    has_news: bool,
    pub output: &'a mut Output,
}

impl<'a> Journal<'a> {
    pub fn new(guard: bool, output: &'a mut Output) -> Self {
        Self {
            loops: Episodes::new(),
            violations: Episodes::new(),
            answers: guard.then(Answers::default),
            began: Instant::now(),
            has_news: false,
            output,
        }
    }

    pub fn moment<'o>(&self, origin: Option<&'o Origin<'o>>, at: Instant) -> Moment<'o> {
        Moment { origin, at, began: self.began }
    }

    pub fn flush_news(&mut self) -> Result<()> {
        if std::mem::take(&mut self.has_news) {
            self.output.flush()?;
        }
        Ok(())
    }

    pub fn refuse(
        &mut self,
        moment: Moment<'_>,
        loops: &[Loop],
        violations: &[Violation],
        doubts: &[Doubt],
    ) -> Result<()> {
        self.answers.get_or_insert_default().refused += 1;
        self.output.note_violation(true);
        self.output.note_findings(loops, violations);
        self.has_news = true;
        Ok(moment.refused(loops, violations, doubts, self.output)?)
    }

    pub fn start(
        &mut self,
        moment: Moment<'_>,
        loops: &[Loop],
        violations: &[Violation],
    ) -> Result<()> {
        let any = !loops.is_empty() || !violations.is_empty();
        self.output.note_findings(loops, violations);
        for found in loops {
            self.loops.start(found.nodes.clone(), &found.packets, moment.at);
            moment.loop_event(found, None, self.output)?;
        }
        for violation in violations {
            self.violations.start(key(violation), &violation.packets, moment.at);
            moment.violation_event(violation, None, self.output)?;
        }
        self.has_news |= any;
        Ok(())
    }

    pub fn end(
        &mut self,
        moment: Moment<'_>,
        loops: &[Loop],
        violations: &[Violation],
    ) -> Result<()> {
        for found in loops {
            let ending = self.loops.end(found.nodes.clone(), &found.packets, moment.at);
            moment.loop_event(found, Some(ending), self.output)?;
        }
        for violation in violations {
            let ending = self.violations.end(key(violation), &violation.packets, moment.at);
            moment.violation_event(violation, Some(ending), self.output)?;
        }
        self.has_news |= !loops.is_empty() || !violations.is_empty();
        Ok(())
    }

    pub fn summarize(self, has_policies: bool, network: &Network, counts: Counts) -> Result<()> {
        let summary = Summary {
            loops: self.loops.tally(),
            violations: has_policies.then(|| self.violations.tally()),
            answers: self.answers,
        };
        Ok(summary.print(network, counts, self.output)?)
    }
}

fn key(violation: &Violation) -> (String, Node) {
    (violation.policy.clone(), violation.source.clone())
}

/// The first Ctrl-C calls `wake` and sets the flag, to end with a summary. The second is for when the output is stuck.
pub fn on_interrupt(wake: impl Fn() + Send + 'static) -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&interrupted);
    let handler = move || {
        if flag.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        wake();
    };
    ctrlc::set_handler(handler).context("cannot handle Ctrl-C")?;
    Ok(interrupted)
}
