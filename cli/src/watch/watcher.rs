//! Applies each change, and finds what it starts and clears.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Instant;

use anyhow::{Context, Result};
use deltanet_engine::{
    DeltaGraph, Loop, Monitor, Network, Node, Policy, Report, Review, Violation,
};
use deltanet_formats::Spelling;

use super::episode::Episodes;
use super::event::Moment;
use super::intake::{Changes, Intake, Message, Source};
use super::summary::{Answers, Summary};
use crate::feed::State;
use crate::flags::Policies;
use crate::output::Output;

/// How many messages a source may be ahead of the reports.
const WINDOW: usize = 16;

pub struct Watcher<'a> {
    policies: Vec<Policy>,
    spelling: Spelling,
    loops: Episodes<Vec<Node>>,
    violations: Episodes<(String, Node)>,
    /// Only with `--guard`.
    answers: Option<Answers>,
    began: Instant,
    /// News must not sit in the buffer, however busy the input is.
    has_news: bool,
    output: &'a mut Output,
}

impl<'a> Watcher<'a> {
    /// Watches until the source ends or the user interrupts, and prints the summary.
    pub fn run(
        source: Source,
        policy_file: &Policies,
        guard: bool,
        output: &'a mut Output,
    ) -> Result<()> {
        let Source { mut state, devices, spelling, produce } = source;
        let policies = policy_file.read(&devices)?;
        if let Err(error) = policy_file.validate(&policies, &state.network) {
            output.notice(
                "note",
                format_args!("{error:#} (an error unless such a node appears by the end)"),
            );
        }
        let (sender, messages) = mpsc::sync_channel(WINDOW);
        let interrupted = end_on_interrupt(sender.clone())?;
        Intake::new(sender).spawn(produce)?;

        let mut watcher = Self {
            policies,
            spelling,
            loops: Episodes::new(),
            violations: Episodes::new(),
            answers: guard.then(Answers::default),
            began: Instant::now(),
            has_news: false,
            output,
        };
        watcher.report_starting_state(&state.network)?;
        watcher.listen(&mut state, &messages, &interrupted)?;
        watcher.output.warnings(&watcher.spelling.take_warnings());
        policy_file.validate(&watcher.policies, &state.network)?;
        watcher.summarize(&state)
    }

    fn report_starting_state(&mut self, network: &Network) -> Result<()> {
        let from_nothing = DeltaGraph::between(&Network::new(), network);
        let violations = from_nothing.policy_changes(&self.policies).started;
        let moment = Moment { origin: None, at: self.began, began: self.began };
        self.start(moment, &network.loops(), &violations)
    }

    fn listen(
        &mut self,
        state: &mut State,
        messages: &Receiver<Message>,
        interrupted: &AtomicBool,
    ) -> Result<()> {
        let mut monitor = Monitor::new().loop_changes().policies(self.policies.as_slice());
        while !interrupted.load(Ordering::Relaxed) {
            if std::mem::take(&mut self.has_news) {
                self.output.flush()?;
            }
            let message = match messages.try_recv() {
                Ok(message) => message,
                Err(_) => self.idle().map(|()| messages.recv())??,
            };
            match message {
                Message::Changes(changes) => self.follow(state, &mut monitor, &changes)?,
                Message::Notice(text) => self.output.notice("note", text),
                Message::Skipped(entries) => self.output.note_skipped(entries),
                Message::Doubts(doubts) => self.output.note_doubts(&doubts),
                Message::End(result) => return result,
            }
        }
        Ok(())
    }

    /// The input may never end, so doubts about names cannot wait for that.
    fn idle(&mut self) -> Result<()> {
        self.output.warnings(&self.spelling.take_likely());
        self.output.say_caveats();
        Ok(self.output.flush()?)
    }

    fn follow(
        &mut self,
        state: &mut State,
        monitor: &mut Monitor,
        changes: &Changes,
    ) -> Result<()> {
        if let Changes::Lines(chunk) = changes {
            self.spelling.observe(chunk);
        }
        let mut unanswered = changes.batch().changes().peekable();
        let report = state.apply_each(changes.batch(), monitor, |state, review| {
            let earlier = std::iter::from_fn(|| unanswered.next_if(|c| *c != review.change));
            self.accept(state, changes, earlier, review.report)?;
            unanswered.next();
            self.review(state, changes, review)
        })?;
        self.accept(state, changes, unanswered, &report)?;
        state.counts += report.counts();
        Ok(())
    }

    /// Answers changes that stay, in order.
    fn accept(
        &mut self,
        state: &mut State,
        changes: &Changes,
        accepted: impl Iterator<Item = Range<usize>>,
        report: &Report,
    ) -> Result<()> {
        let absent = state.first_absent(report);
        for change in accepted {
            if let (Changes::Lines(chunk), Some(index)) =
                (changes, absent.filter(|i| change.contains(i)))
            {
                state.object_to_absent(chunk, index, self.output)?;
            }
            if let Some(answers) = &mut self.answers {
                answers.accepted += 1;
                let (outcome, origin) = (report.outcome(change.start), changes.origin(change));
                let moment = Moment { origin: Some(&origin), at: self.began, began: self.began };
                moment.accepted(outcome, self.output)?;
            }
        }
        Ok(())
    }

    /// Reports on a change that may matter, and returns whether it stays.
    fn review(&mut self, state: &mut State, changes: &Changes, review: Review<'_>) -> Result<bool> {
        let Review { change, delta, loops, report, .. } = review;
        let origin = changes.origin(change.clone());
        let moment = Moment { origin: Some(&origin), at: changes.time(), began: self.began };
        let is_guarded = self.answers.is_some();
        if is_guarded && !loops.is_empty() {
            return self.refuse(moment, loops, &[]).map(|()| false);
        }
        let violations = delta.policy_changes(&self.policies);
        if is_guarded && !violations.started.is_empty() {
            return self.refuse(moment, &[], &violations.started).map(|()| false);
        }
        self.accept(state, changes, std::iter::once(change), report)?;
        let loops = delta.loop_changes();
        self.end(moment, &loops.ended, &violations.ended)?;
        self.start(moment, &loops.started, &violations.started)?;
        Ok(true)
    }

    fn refuse(
        &mut self,
        moment: Moment<'_>,
        loops: &[Loop],
        violations: &[Violation],
    ) -> Result<()> {
        self.answers.get_or_insert_default().refused += 1;
        self.output.note_violation(true);
        self.has_news = true;
        Ok(moment.refused(loops, violations, self.output)?)
    }

    fn start(
        &mut self,
        moment: Moment<'_>,
        loops: &[Loop],
        violations: &[Violation],
    ) -> Result<()> {
        let any = !loops.is_empty() || !violations.is_empty();
        self.output.note_violation(any);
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

    fn end(&mut self, moment: Moment<'_>, loops: &[Loop], violations: &[Violation]) -> Result<()> {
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

    fn summarize(self, state: &State) -> Result<()> {
        let violations = (!self.policies.is_empty()).then(|| self.violations.tally());
        let summary = Summary { loops: self.loops.tally(), violations, answers: self.answers };
        Ok(summary.print(state, self.output)?)
    }
}

fn key(violation: &Violation) -> (String, Node) {
    (violation.policy.clone(), violation.source.clone())
}

/// The first Ctrl-C ends the watch with its summary: the flag stops a busy watcher, and the message
/// wakes an idle one. The second is for when the output is stuck.
fn end_on_interrupt(watcher: SyncSender<Message>) -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&interrupted);
    let handler = move || {
        if flag.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        watcher.try_send(Message::End(Ok(()))).ok();
    };
    ctrlc::set_handler(handler).context("cannot handle Ctrl-C")?;
    Ok(interrupted)
}
