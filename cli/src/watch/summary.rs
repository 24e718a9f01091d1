//! The last lines of a watch.

use std::io;

use deltanet_engine::{Counts, Network};
use indicatif::HumanCount;
use serde::Serialize;

use super::episode::Tally;
use crate::output::{Output, Tone, json, wording};

/// What the guard said.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Answers {
    pub accepted: u64,
    pub refused: u64,
}

pub struct Summary {
    pub loops: Tally,
    /// Only with policies.
    pub violations: Option<Tally>,
    /// Only with a guard.
    pub answers: Option<Answers>,
}

#[derive(Serialize)]
struct SummaryLine {
    #[serde(flatten)]
    summary: json::Summary,
    #[serde(flatten)]
    tallies: serde_json::Map<String, serde_json::Value>,
    #[serde(flatten)]
    answers: Option<Answers>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    scope: Vec<String>,
}

impl Summary {
    pub fn print(&self, network: &Network, counts: Counts, output: &mut Output) -> io::Result<()> {
        let stats = network.stats();
        let tallies = [("loops", self.loops)]
            .into_iter()
            .chain(self.violations.map(|tally| ("violations", tally)));
        if output.is_json() {
            let fields = |(name, Tally { started, ended, standing }): (&str, Tally)| {
                [
                    (format!("{name}_started"), started),
                    (format!("{name}_ended"), ended),
                    (name.to_owned(), standing),
                ]
            };
            let tallies =
                tallies.flat_map(fields).map(|(name, count)| (name, count.into())).collect();
            let summary = json::Summary::new(counts, &stats);
            return output.record(
                "summary",
                SummaryLine {
                    summary,
                    tallies,
                    answers: self.answers,
                    scope: output.scope().to_vec(),
                },
            );
        }

        for (name, Tally { started, ended, standing }) in tallies {
            let tone = if started == 0 { Tone::Good } else { Tone::Bad };
            let remark = if started == ended + standing {
                ""
            } else {
                " One that grew or partly cleared counts each time."
            };
            let [started, ended, standing] = [started, ended, standing].map(HumanCount);
            let title = name[..1].to_uppercase() + &name[1..];
            output.headline(
                tone,
                format_args!(
                    "{title}: {started} started, {ended} ended, {standing} standing.{remark}"
                ),
            )?;
        }
        if let Some(Answers { accepted, refused }) = self.answers {
            output.field(
                "guard",
                format_args!("{} accepted, {} refused", HumanCount(accepted), HumanCount(refused)),
            )?;
        }
        output.field("applied", wording::counted(counts.operations, "operation"))?;
        output.field("network", wording::size(&stats))
    }
}
