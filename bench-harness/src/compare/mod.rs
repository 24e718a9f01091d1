//! This tree beside another revision: both are built, and measured in turns on the same inputs.

mod row;
mod tree;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use indexmap::IndexMap;

use crate::evaluation::Spread;
use crate::run::{Job, Mode, System, write_trace_file};
use crate::workload::{Kind, Priorities, Workload};
use row::Row;
use tree::Tree;

/// The flags of the comparison.
#[derive(Args, Debug)]
pub struct Comparison {
    /// A revision of this repository, or a folder with a copy of one
    #[arg(long, value_name = "REVISION")]
    against: String,
    /// Measure only the rows whose name holds one of these texts
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// How often each row is measured in each tree
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Prefixes of the trace of the `controller/` rows and the sweep with policies; the what-if has ten times as many
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    trace_prefixes: u32,
    /// Prefixes of the `mode/` and `contention` rows [default: the full size]
    #[arg(long, value_name = "N")]
    prefixes: Option<u32>,
    /// A policy file, for the rows that replay and sweep the trace under it
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
}

impl Comparison {
    /// Prints a Markdown table of medians. Fails if the trees' answers differ.
    pub fn run(&self, data: Option<&Path>, mut output: impl Write) -> Result<()> {
        let trees = [Tree::other(&self.against)?, Tree::own()?];
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("trace.csv");
        let trace = rocketfuel(Some(self.trace_prefixes), Priorities::Longest).trace(data)?;
        write_trace_file(&trace, &file)?;

        writeln!(
            output,
            "| What | {} | This tree | Ratio |\n| --- | ---: | ---: | ---: |",
            self.against
        )?;
        let mut rows = self.rows(&file);
        rows.extend(self.questions(data, folder.path())?);
        for (name, row) in rows.into_iter().filter(|(name, _)| self.is_wanted(name)) {
            let mut figures: IndexMap<String, [Vec<f64>; 2]> = IndexMap::new();
            let mut answers: Option<u64> = None;
            for round in 0..usize::from(self.rounds) {
                for side in [round % 2, 1 - round % 2] {
                    let sample = row.measure(&trees[side], &file, trace.len)?;
                    let first = *answers.get_or_insert(sample.answers);
                    ensure!(first == sample.answers, "{name}: the answers differ");
                    for (unit, figure) in sample.figures {
                        figures.entry(unit).or_default()[side].push(figure);
                    }
                }
            }
            for (unit, sides) in figures {
                let [(old, old_text), (new, new_text)] = sides.map(median);
                writeln!(
                    output,
                    "| {name}: {unit} | {old_text} | {new_text} | {:.2}× |",
                    old / new
                )?;
            }
        }
        Ok(())
    }

    fn is_wanted(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| name.contains(text))
    }

    /// The rows on full tables. Writes the files of those that are wanted to `folder`.
    fn questions(&self, data: Option<&Path>, folder: &Path) -> Result<Vec<(String, Row)>> {
        let mut rows: Vec<(String, Row)> = Vec::new();
        let mut add =
            |name: &str, workload: Workload, row: &dyn Fn(String, u64) -> Row| -> Result<()> {
                if self.is_wanted(name) {
                    let (file, trace) = (
                        folder.join(format!("{workload}.csv")),
                        Workload { load_only: true, ..workload }.trace(data)?,
                    );
                    write_trace_file(&trace, &file)?;
                    rows.push((name.to_owned(), row(file.display().to_string(), trace.len)));
                }
                Ok(())
            };
        let backbone = |prefixes: u32| rocketfuel(Some(prefixes), Priorities::Longest);
        let tree = Workload::new(Kind::FatTree, 1);
        add("question/what-if", backbone(10 * self.trace_prefixes), &|file, _| {
            Row::Question(vec!["what-if".into(), file])
        })?;
        add("question/fat tree sweep", tree, &|file, _| Row::Question(vec!["sweep".into(), file]))?;
        add("question/fat tree replay", tree, &|file, lines| Row::Replay(file.into(), lines))?;
        if let Some(policy) = &self.policy {
            let row =
                |file, _| Row::Question(vec!["sweep".into(), file, policy.display().to_string()]);
            add("question/sweep --policy", backbone(self.trace_prefixes), &row)?;
        }
        for hops in ["single", "ecmp"] {
            rows.extend([100, 200, 400, 700, 1_000, 1_100, 2_000, 4_000, 10_000].map(|nodes| {
                (
                    format!("nodes/{hops} {nodes}"),
                    Row::Question(vec![hops.into(), nodes.to_string()]),
                )
            }));
        }
        Ok(rows)
    }

    fn rows(&self, trace: &Path) -> Vec<(String, Row)> {
        let words = |text: &str| -> Vec<String> { text.split(' ').map(str::to_owned).collect() };
        let with_path =
            |text: &str, path: &Path| [words(text), vec![path.display().to_string()]].concat();
        let mut rows: Vec<(String, Row)> = vec![
            ("controller/watch".into(), Row::Piped(words("watch --json"))),
            ("controller/watch --guard".into(), Row::Piped(words("watch --guard --json"))),
            ("controller/stream".into(), Row::Probe(with_path("stream", trace))),
        ];
        for (name, flags) in [("", "--json"), (" --summary", "--json --summary")] {
            let replay =
                |file: &PathBuf| Row::Piped(with_path(&format!("replay {flags} --policy"), file));
            let name = format!("controller/replay --policy{name}");
            rows.extend(self.policy.as_ref().map(|file| (name, replay(file))));
        }
        for (role, sources) in [("no source", "s*"), ("a source", "h*")] {
            rows.extend([2_000, 20_000].map(|nodes| {
                let probe = Row::Probe(words(&format!("add-nodes {nodes} {sources}")));
                (format!("controller/add a node to {nodes}, {role}"), probe)
            }));
        }
        let mut contention = rocketfuel(self.prefixes, Priorities::Longest).arguments();
        contention.push("--milliseconds=2000".to_owned());
        rows.push(("contention".into(), Row::Contention(contention)));

        let job =
            |system, mode| Job::new(rocketfuel(self.prefixes, Priorities::Random), system, mode);
        let airtel = |mode| Job::new(Workload::new(Kind::AirtelLinks, 1), System::Engine, mode);
        let jobs = [
            ("airtel/single", airtel(Mode::Single)),
            ("airtel/batch", airtel(Mode::Batch)),
            ("mode/single", job(System::Engine, Mode::Single)),
            ("mode/batch", Job { sweep: true, ..job(System::Engine, Mode::Batch) }),
            ("mode/kept", job(System::Engine, Mode::Kept)),
            ("mode/pipeline", job(System::Engine, Mode::Pipeline)),
            ("mode/process", job(System::Engine, Mode::Process)),
            ("baseline", job(System::DeltaNet, Mode::Single)),
        ];
        rows.extend(jobs.map(|(name, job)| (name.to_owned(), Row::Job(job))));
        rows
    }
}

fn rocketfuel(prefixes: Option<u32>, priorities: Priorities) -> Workload {
    Workload { prefixes, priorities: Some(priorities), ..Workload::new(Kind::Rf1755, 1) }
}

/// The median, and that with the range as text.
fn median(figures: Vec<f64>) -> (f64, String) {
    let Some(Spread { median: middle, least, most, .. }) = Spread::of(figures) else {
        return (f64::NAN, "–".to_owned());
    };
    let digits = if middle < 10.0 { 2 } else { usize::from(middle < 100.0) };
    (middle, format!("{middle:.digits$} ({least:.digits$}–{most:.digits$})"))
}
