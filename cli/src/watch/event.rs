//! What `watch` prints.

use std::fmt;
use std::io;
use std::time::{Duration, Instant};

use deltanet_engine::{Loop, Outcome, Violation};
use deltanet_formats::Doubt;
use serde::Serialize;

use super::episode::Ending;
use super::intake::Origin;
use crate::output::{Output, Tone, json, wording};

/// The change that a line is about, and when it came.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    /// `None` for the starting state.
    pub origin: Option<&'a Origin<'a>>,
    pub at: Instant,
    /// When the watch began.
    pub began: Instant,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Cause<'a> {
    Start { initial: bool },
    Line { line: u64, file: &'a str },
    Router { router: &'a str, elapsed_ms: f64 },
    Switch { switch: &'a str, change: &'a str, elapsed_ms: f64 },
}

#[derive(Serialize)]
struct EventLine<'a, Fault> {
    state: &'a str,
    #[serde(flatten)]
    cause: Cause<'a>,
    #[serde(flatten)]
    fault: Fault,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration_ms: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    partial: Option<bool>,
}

#[derive(Serialize)]
struct AcceptedLine<'a> {
    #[serde(flatten)]
    cause: Cause<'a>,
    outcome: Option<&'a str>,
}

#[derive(Serialize)]
struct RefusedLine<'a> {
    #[serde(flatten)]
    cause: Cause<'a>,
    loops: Vec<json::Loop<'a>>,
    violations: Vec<json::Violation<'a>>,
    #[serde(flatten)]
    uncertain: Option<json::Uncertain<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unverifiable: Vec<String>,
}

impl Moment<'_> {
    /// Some packets entered a loop, or with an `ending` left it.
    pub fn loop_event(
        self,
        found: &Loop,
        ending: Option<Ending>,
        output: &mut Output,
    ) -> io::Result<()> {
        if output.is_json() {
            return output
                .record("loop", self.event(json::Loop::new(found, &output.causes), ending));
        }
        let cycle = wording::cycle(&found.cycle);
        let Some(ending) = ending else {
            output.headline(Tone::Bad, format_args!("{self}: loop started: {cycle}"))?;
            return output.loop_evidence(found);
        };
        output.headline(
            Tone::Good,
            format_args!("{self}: loop {}: {cycle}", phrase("cleared", ending)),
        )?;
        output.field("packets", wording::packets(&found.packets))
    }

    /// Some packets began to break a policy, or with an `ending` ceased to.
    pub fn violation_event(
        self,
        violation: &Violation,
        ending: Option<Ending>,
        output: &mut Output,
    ) -> io::Result<()> {
        if output.is_json() {
            return output.record(
                "violation",
                self.event(json::Violation::new(violation, &output.causes), ending),
            );
        }
        let subject = format!("{self}: policy {} from {}", violation.policy, violation.source);
        let Some(ending) = ending else {
            output.headline(Tone::Bad, format_args!("{subject} broken"))?;
            return output.violation_evidence(violation);
        };
        output.headline(Tone::Good, format_args!("{subject} {}", phrase("restored", ending)))?;
        output.field("packets", wording::packets(&violation.packets))
    }

    /// The guard let the change through. `outcome` is that of its first operation.
    pub fn accepted(self, outcome: Option<Outcome>, output: &mut Output) -> io::Result<()> {
        if !output.is_json() {
            return output.line(format_args!("{self}: accepted"));
        }
        let outcome = outcome.map(|outcome| match outcome {
            Outcome::Inserted => "inserted",
            Outcome::Replaced => "replaced",
            Outcome::Removed => "removed",
            Outcome::Absent => "absent",
        });
        output.record("accepted", AcceptedLine { cause: self.cause(), outcome })
    }

    /// The guard refused the change, which would have started these, or raised these doubts.
    pub fn refused(
        self,
        loops: &[Loop],
        violations: &[Violation],
        doubts: &[Doubt],
        output: &mut Output,
    ) -> io::Result<()> {
        if output.is_json() {
            let uncertain = json::Uncertain::of_all(loops, violations, &output.causes);
            let (loops, violations) = (
                json::Loop::all(loops, &output.causes),
                json::Violation::all(violations, &output.causes),
            );
            return output.record(
                "refused",
                RefusedLine {
                    cause: self.cause(),
                    loops,
                    violations,
                    uncertain,
                    unverifiable: doubts.iter().map(Doubt::to_string).collect(),
                },
            );
        }
        output.headline(Tone::Bad, format_args!("{self}: refused"))?;
        output.first_entries(doubts, |output, doubt| output.field("doubt", doubt))?;
        output.first_entries(loops, |output, found| {
            output.field("loop", wording::cycle(&found.cycle))?;
            output.loop_evidence(found)
        })?;
        output.first_entries(violations, |output, violation| {
            output
                .field("policy", format_args!("{} from {}", violation.policy, violation.source))?;
            output.violation_evidence(violation)
        })
    }

    fn event<Fault>(&self, fault: Fault, ending: Option<Ending>) -> EventLine<'_, Fault> {
        EventLine {
            state: if ending.is_some() { "ended" } else { "started" },
            cause: self.cause(),
            fault,
            duration_ms: ending.map(|ending| milliseconds(ending.duration)),
            partial: ending.map(|ending| ending.partial),
        }
    }

    fn cause(&self) -> Cause<'_> {
        match self.origin {
            None => Cause::Start { initial: true },
            Some(Origin::Line(chunk, change)) => {
                Cause::Line { line: chunk.line(change.start), file: chunk.file() }
            }
            Some(Origin::Router(router)) => {
                Cause::Router { router, elapsed_ms: milliseconds(self.at - self.began) }
            }
            Some(Origin::Switch(switch, change)) => {
                Cause::Switch { switch, change, elapsed_ms: milliseconds(self.at - self.began) }
            }
        }
    }
}

impl fmt::Display for Moment<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.origin {
            None => f.write_str("at the start"),
            Some(line @ Origin::Line(..)) => line.fmt(f),
            Some(router) => write!(f, "{:.3}s {router}", (self.at - self.began).as_secs_f64()),
        }
    }
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1e3
}

/// `cleared after 1.25s`, or `partly cleared after 1.25s`.
fn phrase(verb: &str, Ending { duration, partial }: Ending) -> String {
    format!("{}{verb} after {duration:.2?}", if partial { "partly " } else { "" })
}
