//! Results go to standard output, for people or as JSON Lines. Notices and progress go to
//! standard error.

pub mod causes;
mod caveats;
pub mod delivery;
pub mod dot;
pub mod json;
pub mod pairs;
pub mod table;
pub mod verdict;
mod witness;
pub mod wording;

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::time::Duration;

use console::Style;
use deltanet_formats::Devices;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use self::causes::Causes;
use self::caveats::Caveats;
use self::dot::Drawing;
use self::table::Table;
use self::wording::printable;

/// How a headline looks on a terminal.
#[derive(Clone, Copy, Debug)]
pub enum Tone {
    /// Neither good nor bad news.
    Plain,
    /// Nothing is wrong, or no longer.
    Good,
    /// A violation.
    Bad,
}

/// The program's two output streams, and the verdict that becomes its exit status.
///
/// Text passes through [`printable`], so callers hand over users' names as they are.
pub struct Output {
    results: BufWriter<Stdout>,
    json: bool,
    limit: usize,
    progress: ProgressBar,
    /// Whether results share the screen with the progress bar.
    on_terminal: bool,
    shows_progress: bool,
    violation: bool,
    /// What the forks of the inputs stand for.
    pub causes: Causes,
    caveats: Caveats,
    said_approximate: bool,
}

#[derive(Serialize)]
struct Line<'a, Fields> {
    r#type: &'a str,
    #[serde(flatten)]
    fields: Fields,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    approximate: bool,
}

impl Output {
    /// Output as JSON Lines if `json`, and otherwise for people, with lists cut at `limit`.
    pub fn new(json: bool, limit: usize) -> Self {
        Self {
            results: BufWriter::with_capacity(1 << 16, io::stdout()),
            json,
            limit,
            progress: ProgressBar::hidden(),
            on_terminal: io::stdout().is_terminal(),
            shows_progress: true,
            violation: false,
            causes: Causes::default(),
            caveats: Caveats::default(),
            said_approximate: false,
        }
    }

    /// Whether results are JSON Lines.
    pub fn is_json(&self) -> bool {
        self.json
    }

    /// How many entries a list for people shows.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Makes the exit status 1 if `found`. Call it before printing, which fails on a closed pipe.
    pub fn note_violation(&mut self, found: bool) {
        self.violation |= found;
    }

    /// Whether any violation has been noted.
    pub fn saw_violation(&self) -> bool {
        self.violation
    }

    /// Writes one JSON line: its `type`, then the fields of a struct or a map.
    pub fn record(&mut self, r#type: &str, fields: impl Serialize) -> io::Result<()> {
        let line = Line { r#type, fields, approximate: self.is_approximate() };
        self.said_approximate = line.approximate;
        self.write(|results| {
            serde_json::to_writer(&mut *results, &line)?;
            results.write_all(b"\n")
        })
    }

    /// Writes one line for people.
    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        self.write(|results| writeln!(results, "{}", printable(&text.to_string())))
    }

    /// Writes one line that stands out on a terminal.
    pub fn headline(&mut self, tone: Tone, text: impl Display) -> io::Result<()> {
        let (tone, text) = match (tone, text.to_string()) {
            (Tone::Good, text) if self.is_approximate() => (
                Tone::Plain,
                text.strip_suffix('.').map_or(text.clone(), |news| self.hedged(news) + "."),
            ),
            other => other,
        };
        let style = match tone {
            Tone::Plain => Style::new().bold(),
            Tone::Good => Style::new().bold().green(),
            Tone::Bad => Style::new().bold().red(),
        };
        self.write(|results| writeln!(results, "{}", style.apply_to(printable(&text))))
    }

    /// Writes a table for people.
    pub fn table(&mut self, table: &Table) -> io::Result<()> {
        let mut lines = table.lines();
        self.headline(Tone::Plain, lines.next().unwrap_or_default())?;
        lines.try_for_each(|line| self.line(line))
    }

    /// Writes a picture in the DOT language.
    pub fn drawing(
        &mut self,
        drawing: Drawing,
        devices: &Devices,
        caption: &str,
    ) -> io::Result<()> {
        let caption = match self.approximation() {
            Some(approximation) => format!("{caption}. {approximation}"),
            None => caption.to_owned(),
        };
        self.said_approximate = true;
        self.write(|results| {
            results.write_all(drawing.by_device(devices).to_dot(&caption).as_bytes())
        })
    }

    /// Leaves standard output to a caller that writes a file format there, and with it the duty
    /// to say that the result is approximate.
    pub fn leave_stdout(&mut self) {
        self.said_approximate = true;
        self.shows_progress = !self.on_terminal;
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>,
    ) -> io::Result<()> {
        if !self.on_terminal {
            return write(&mut self.results);
        }
        self.progress.suspend(|| write(&mut self.results).and_then(|()| self.results.flush()))
    }

    /// Hands the results so far to their reader. Call it before waiting for more input.
    pub fn flush(&mut self) -> io::Result<()> {
        self.results.flush()
    }

    /// Ends a complete result, which says that it is approximate if it has not yet.
    pub fn finish(&mut self) -> io::Result<()> {
        self.say_caveats();
        match self.approximation().filter(|_| !self.said_approximate) {
            Some(_) if self.json => self.record("approximate", serde_json::Map::new())?,
            Some(approximation) => self.headline(Tone::Bad, approximation)?,
            None => {}
        }
        self.flush()
    }

    /// Writes `label: text` to standard error. A notice that cannot be written is no reason to stop.
    pub fn notice(&mut self, label: &str, text: impl Display) {
        // Earlier results come first where both streams meet. A failure shows at the next flush.
        self.flush().ok();
        let label = Style::new().for_stderr().bold().apply_to(label);
        let text = text.to_string();
        let lines: Vec<_> = text.lines().map(printable).collect();
        self.progress.suspend(|| writeln!(io::stderr(), "{label}: {}", lines.join("\n")).ok());
    }

    /// Writes the first of `warnings`, and then how many are left out.
    pub fn warnings(&mut self, warnings: &[impl Display]) {
        warnings.iter().take(self.limit).for_each(|warning| self.notice("warning", warning));
        if let more @ 1.. = warnings.len().saturating_sub(self.limit) {
            self.notice("warning", format_args!("and {more} more like that (--limit 0 lists all)"));
        }
    }

    /// Shows progress toward `total`, or a spinner without one, if standard error is a terminal.
    pub fn start_progress(&mut self, total: Option<u64>) -> ProgressBar {
        let template = match total {
            Some(_) => "{bar:30} {percent:>3}%  {eta} left  {wide_msg}",
            None => "{spinner} {elapsed}  {wide_msg}",
        };
        let style = ProgressStyle::with_template(template).expect("the template is well formed");
        self.end_progress();
        if !self.shows_progress {
            return self.progress.clone();
        }
        self.progress = total
            .map_or_else(ProgressBar::no_length, ProgressBar::new)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        if !self.progress.is_hidden() {
            self.progress.enable_steady_tick(Duration::from_millis(120));
        }
        self.progress.clone()
    }

    /// Takes the progress bar off the screen.
    pub fn end_progress(&mut self) {
        std::mem::replace(&mut self.progress, ProgressBar::hidden()).finish_and_clear();
    }
}
