//! Applies each change, and finds what it starts and clears.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};

use anyhow::Result;
use deltanet_engine::{DeltaGraph, Monitor, Network, Policy, Report, Review};
use deltanet_formats::Spelling;

use super::event::Moment;
use super::intake::{Changes, Intake, Message, Source};
use super::journal::{Journal, on_interrupt};
use crate::feed::State;
use crate::flags::Policies;
use crate::output::Output;

/// How many messages a source may be ahead of the reports.
const WINDOW: usize = 16;

pub struct Watcher<'a> {
    policies: Vec<Policy>,
    spelling: Spelling,
    journal: Journal<'a>,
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
        // The flag stops a busy watcher, and the message wakes an idle one.
        let waker = sender.clone();
        let interrupted = on_interrupt(move || _ = waker.try_send(Message::End(Ok(()))))?;
        Intake::new(sender).spawn(produce)?;

        let mut watcher = Self { policies, spelling, journal: Journal::new(guard, output) };
        watcher.report_starting_state(&state.network)?;
        watcher.listen(&mut state, &messages, &interrupted)?;
        watcher.journal.output.warnings(&watcher.spelling.take_warnings());
        policy_file.validate(&watcher.policies, &state.network)?;
        watcher.journal.summarize(!watcher.policies.is_empty(), &state.network, state.counts)
    }

    fn report_starting_state(&mut self, network: &Network) -> Result<()> {
        let from_nothing = DeltaGraph::between(&Network::new(), network);
        let violations = from_nothing.policy_changes(&self.policies).started;
        let moment = Moment { origin: None, at: self.journal.began, began: self.journal.began };
        self.journal.start(moment, &network.loops(), &violations)
    }

    fn listen(
        &mut self,
        state: &mut State,
        messages: &Receiver<Message>,
        interrupted: &AtomicBool,
    ) -> Result<()> {
        let mut monitor = Monitor::new().loop_changes().policies(self.policies.as_slice());
        while !interrupted.load(Ordering::Relaxed) {
            self.journal.flush_news()?;
            let message = match messages.try_recv() {
                Ok(message) => message,
                Err(_) => self.idle().map(|()| messages.recv())??,
            };
            match message {
                Message::Changes(changes) => self.follow(state, &mut monitor, &changes)?,
                Message::Notice(text) => self.journal.output.notice("note", text),
                Message::Skipped(entries) => self.journal.output.note_skipped(entries),
                Message::Doubts(doubts) => self.journal.output.note_doubts(&doubts),
                #[cfg(target_os = "linux")]
                Message::Unknowns(all) => all.iter().for_each(|(fork, own)| {
                    self.journal.output.causes.name(fork, own.place(), own.message())
                }),
                Message::End(result) => return result,
            }
        }
        Ok(())
    }

    /// The input may never end, so doubts about names cannot wait for that.
    fn idle(&mut self) -> Result<()> {
        self.journal.output.warnings(&self.spelling.take_likely());
        self.journal.output.say_caveats();
        Ok(self.journal.output.flush()?)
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
                state.object_to_absent(chunk, index, self.journal.output)?;
            }
            if let Some(answers) = &mut self.journal.answers {
                answers.accepted += 1;
                let (outcome, origin) = (report.outcome(change.start), changes.origin(change));
                let moment = Moment {
                    origin: Some(&origin),
                    at: self.journal.began,
                    began: self.journal.began,
                };
                moment.accepted(outcome, self.journal.output)?;
            }
        }
        Ok(())
    }

    /// Reports on a change that may matter, and returns whether it stays.
    fn review(&mut self, state: &mut State, changes: &Changes, review: Review<'_>) -> Result<bool> {
        let Review { change, delta, loops, report, .. } = review;
        let origin = changes.origin(change.clone());
        let moment =
            Moment { origin: Some(&origin), at: changes.time(), began: self.journal.began };
        let is_guarded = self.journal.answers.is_some();
        if is_guarded && !loops.is_empty() {
            return self.journal.refuse(moment, loops, &[], &[]).map(|()| false);
        }
        let violations = delta.policy_changes(&self.policies);
        if is_guarded && !violations.started.is_empty() {
            return self.journal.refuse(moment, &[], &violations.started, &[]).map(|()| false);
        }
        self.accept(state, changes, std::iter::once(change), report)?;
        let loops = delta.loop_changes();
        self.journal.end(moment, &loops.ended, &violations.ended)?;
        self.journal.start(moment, &loops.started, &violations.started)?;
        Ok(true)
    }
}
