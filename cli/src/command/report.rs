//! `deltanet report`: one self-contained HTML page.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use deltanet_engine::{Detail, Sweep};
use serde::Serialize;

use crate::destination::{Destination, ensure_stdout_is_not};
use crate::feed::State;
use crate::flags::{Global, Inputs, Policies, Within};
use crate::output::{Output, verdict, wording};
use crate::report::{MOST_ENTRIES, Page};
use crate::scenario::{self, Failing, Ranking};

#[derive(Args)]
pub struct Report {
    #[command(flatten)]
    inputs: Inputs,
    /// The page to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    #[command(flatten)]
    failing: Failing,
    #[command(flatten)]
    policies: Policies,
    #[command(flatten)]
    within: Within,
}

#[derive(Serialize)]
struct ReportLine {
    file: String,
    loops: usize,
    violations: usize,
}

impl Report {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        let read = self.inputs.paths.iter().chain(&self.policies.file);
        let destination = if self.output.as_os_str() == "-" {
            ensure_stdout_is_not(read)?;
            None
        } else {
            Some(Destination::create(&self.output, read)?)
        };
        let (state, devices) = State::load(&self.inputs, global, output)?;
        self.failing.mention_assumptions(&state.formats, &devices, output);
        let policies = self.policies.read_for(&state.network, &devices)?;
        let query = self.within.query(&state.network);
        let (loops, violations) = (query.loops(), query.violations(&policies)?);
        output.note_findings(&loops, &violations);
        let verdicts = [verdict::on_loops(&loops)]
            .into_iter()
            .chain(verdict::on_policies(&policies, &violations));
        let verdicts: Vec<_> =
            verdicts.map(|(tone, text)| (tone, text + &self.within.phrase())).collect();

        let sweep = Sweep::new(devices.failures(&state.network).every_link(self.failing.directed))
            .reaction(self.failing.reaction())
            .falling_back_at(devices.failovers())
            .detail(Detail::Sets)
            .policies(policies.clone());
        let progress = output.start_progress(Some(sweep.len()));
        progress.set_message("failing each link");
        let mut ranking = Ranking::new(MOST_ENTRIES);
        query.sweep(&sweep, |result| {
            progress.inc(1);
            ranking.push(result);
            ControlFlow::Continue(())
        })?;
        output.end_progress();

        scenario::weigh_forks(&state.network, &devices, &self.within.packets(), output)?;
        let mut page = Page::new(self.title(global), &state.network, &devices);
        page.add_findings(&verdicts, &loops, &violations, output);
        page.add_filters(&state.network);
        page.add_failures(&ranking.into_worst(), sweep.len(), self.failing.reaction());
        page.add_caveat(output.approximation());
        page.add_reasons(&output.reasons());
        devices.scope().iter().for_each(|scope| page.add_caveat(Some(format!("Scope: {scope}."))));
        let html = page.into_html(&self.inputs.paths)?;

        let Some(mut destination) = destination else {
            output.leave_stdout();
            return Ok(std::io::stdout().write_all(html.as_bytes())?);
        };
        destination.write_all(html.as_bytes())?;
        destination.commit()?;
        let file = self.output.display().to_string();
        if output.is_json() {
            output.record(
                "report",
                ReportLine { file, loops: loops.len(), violations: violations.len() },
            )?;
        } else {
            for (tone, text) in verdicts {
                output.headline(tone, format_args!("{text}."))?;
            }
            output.line(format_args!("Wrote {file}."))?;
        }
        Ok(())
    }

    /// The inputs' names without their folders, which a shared page should not give away.
    fn title(&self, global: &Global) -> String {
        let name = |path: &PathBuf| match path.file_name().unwrap_or(path.as_os_str()) {
            name if name == "-" => "standard input".to_owned(),
            name => name.display().to_string(),
        };
        let names = wording::list(self.inputs.paths.iter().map(name), 3);
        global.until.map_or(names.clone(), |line| format!("{names}, at line {line}"))
    }
}
