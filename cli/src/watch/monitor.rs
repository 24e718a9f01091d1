//! The reader: follows the pipeline's versions, and finds what starts and clears in each.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use deltanet_concurrency::{Config, Guard, Receipt, Refusal, Subscription, Verifier};
use deltanet_engine::{Check, DeltaGraph, Loop, Network, Node, Policy, Report, Violation};

use super::episode::Episodes;
use super::event::Moment;
use super::intake::{Intake, Message, Origin, Source};
use super::summary::{Answers, Summary};
use crate::feed::State;
use crate::flags::Policies;
use crate::output::Output;

/// How many changes a source may be ahead of the reports.
const WINDOW: usize = 64;

pub struct Monitor<'a> {
    state: State,
    subscription: Subscription,
    policies: Vec<Policy>,
    loops: Episodes<Vec<Node>>,
    violations: Episodes<(String, Node)>,
    /// Only with `--guard`.
    answers: Option<Answers>,
    began: Instant,
    output: &'a mut Output,
}

impl<'a> Monitor<'a> {
    /// Watches until the source ends or the user interrupts, and prints the summary.
    pub fn run(
        source: Source,
        policy_file: &Policies,
        guard: bool,
        output: &'a mut Output,
    ) -> Result<()> {
        let Source { state, devices, produce } = source;
        let policies = policy_file.read(&devices)?;
        if let Err(error) = policy_file.validate(&policies, &state.network) {
            output.notice(
                "note",
                format_args!("{error:#} (an error unless such a node appears by the end)"),
            );
        }

        // With a version for each change, and a backlog that the window cannot overrun (it holds
        // WINDOW changes, and one more is in hand at each end), no state goes unseen.
        let config = Config::default()
            .version_operations(1)
            .check(Check::Skip)
            .threads(rayon::current_num_threads());
        let verifier = Verifier::with_config(Network::clone(&state.network), config)
            .context("cannot start a thread")?;
        let subscription = verifier.reader().subscribe(WINDOW + 2);
        let (sender, messages) = mpsc::sync_channel(WINDOW);
        let interrupted = end_on_interrupt(sender.clone())?;
        Intake::new(
            verifier.submitter(),
            if guard { guards(&policies) } else { Vec::new() },
            sender,
        )
        .spawn(produce)?;

        let (loops, violations, answers) =
            (Episodes::new(), Episodes::new(), guard.then(Answers::default));
        let mut monitor = Self {
            state,
            subscription,
            policies,
            loops,
            violations,
            answers,
            began: Instant::now(),
            output,
        };
        monitor.report_starting_state()?;
        monitor.listen(&messages, &interrupted)?;
        policy_file.validate(&monitor.policies, &monitor.state.network)?;
        monitor.summarize()
    }

    fn report_starting_state(&mut self) -> Result<()> {
        let network = Network::clone(&self.state.network);
        let from_nothing = DeltaGraph::between(&Network::new(), &network);
        let violations = from_nothing.policy_changes(&self.policies).started;
        let moment = Moment { origin: None, at: self.began, began: self.began };
        self.start(moment, &network.loops(), &violations)
    }

    fn listen(&mut self, messages: &Receiver<Message>, interrupted: &AtomicBool) -> Result<()> {
        while !interrupted.load(Ordering::Relaxed) {
            let message = match messages.try_recv() {
                Ok(message) => message,
                Err(_) => self.output.flush().map(|()| messages.recv())??,
            };
            match message {
                Message::Change { origin, at, receipt } => {
                    self.follow(
                        &origin,
                        Moment { origin: Some(&origin), at, began: self.began },
                        receipt,
                    )?;
                }
                Message::Notice(text) => self.output.notice("note", text),
                Message::Skipped(entries) => self.output.note_skipped(entries),
                Message::End(result) => return result,
            }
        }
        Ok(())
    }

    fn follow(&mut self, origin: &Origin, moment: Moment<'_>, receipt: Receipt) -> Result<()> {
        let commit = match receipt.wait() {
            Ok(commit) => commit,
            Err(Refusal::Loops(loops)) => return self.refuse(moment, &loops, &[]),
            Err(Refusal::Policies(violations)) => return self.refuse(moment, &[], &violations),
            Err(failure) => return Err(failure).with_context(|| format!("{origin} failed")),
        };
        self.count(origin, &commit.report)?;
        if let Some(answers) = &mut self.answers {
            answers.accepted += 1;
            moment.accepted(commit.report.outcome(0), self.output)?;
        }

        let update = self.subscription.recv()?;
        ensure!(
            update.snapshot.version() == commit.version && !update.lagged(),
            "{origin} went unchecked"
        );
        *self.state.network = update.snapshot.network().clone();
        let loops = update.delta.loop_changes();
        let violations =
            (!self.policies.is_empty()).then(|| update.delta.policy_changes(&self.policies));
        let (started, ended) =
            violations.map(|changes| (changes.started, changes.ended)).unwrap_or_default();
        self.end(moment, &loops.ended, &ended)?;
        self.start(moment, &loops.started, &started)
    }

    fn count(&mut self, origin: &Origin, report: &Report) -> Result<()> {
        match origin {
            Origin::Line(chunk, change) => {
                self.state.count(chunk, change.start, report, self.output)?
            }
            Origin::Router(_) => self.state.counts += report.counts(),
        }
        Ok(())
    }

    fn refuse(
        &mut self,
        moment: Moment<'_>,
        loops: &[Loop],
        violations: &[Violation],
    ) -> Result<()> {
        self.answers.get_or_insert_default().refused += 1;
        self.output.note_violation(true);
        moment.refused(loops, violations, self.output)?;
        self.flush_if(true)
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
        self.flush_if(any)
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
        self.flush_if(!loops.is_empty() || !violations.is_empty())
    }

    /// News must not sit in the buffer, however busy the input is.
    fn flush_if(&mut self, has_news: bool) -> Result<()> {
        if has_news {
            self.output.flush()?;
        }
        Ok(())
    }

    fn summarize(self) -> Result<()> {
        let violations = (!self.policies.is_empty()).then(|| self.violations.tally());
        let summary = Summary { loops: self.loops.tally(), violations, answers: self.answers };
        Ok(summary.print(&self.state, self.output)?)
    }
}

fn key(violation: &Violation) -> (String, Node) {
    (violation.policy.clone(), violation.source.clone())
}

fn guards(policies: &[Policy]) -> Vec<Guard> {
    let on_policies =
        (!policies.is_empty()).then(|| Guard::policies_unvalidated(policies.to_vec()));
    [Guard::loop_free()].into_iter().chain(on_policies).collect()
}

/// The first Ctrl-C ends the watch with its summary: the flag stops a busy monitor, and the message
/// wakes an idle one. The second is for when the output is stuck.
fn end_on_interrupt(monitor: SyncSender<Message>) -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&interrupted);
    let handler = move || {
        if flag.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        monitor.try_send(Message::End(Ok(()))).ok();
    };
    ctrlc::set_handler(handler).context("cannot handle Ctrl-C")?;
    Ok(interrupted)
}
