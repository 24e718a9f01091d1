//! Brings the inputs to a network: reads them in order, with progress and notices, and keeps count.

use std::collections::VecDeque;
use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use deltanet_engine::{Batch, Check, Counts, Monitor, Network, PacketSet, Report, Review};
use deltanet_formats::{Chunk, Content, Devices, Doubt, Format, Input, Options, Spelling};
use indicatif::ProgressBar;

use crate::flags::{Global, Inputs, Reading};
use crate::output::{Output, wording};

/// Operations handed to the engine at once. Large batches win by locality.
pub const LARGE_BATCH: usize = 1 << 20;

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Fails if `paths` name standard input twice, because the second would read as empty.
pub fn ensure_one_stdin<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    if paths.into_iter().filter(|path| is_stdin(path)).count() > 1 {
        bail!("standard input (-) can be read only once");
    }
    Ok(())
}

/// An input whose turn has not come.
enum Waiting {
    /// What may hold devices is opened at the start, because policies may name them.
    Folder(Box<Input>),
    /// Files are opened in turn, because an open file holds threads and reads ahead.
    File(PathBuf, Options),
}

/// The operations of several inputs, in order.
#[derive(Default)]
pub struct Feed {
    waiting: VecDeque<Waiting>,
    current: Option<(Input, ProgressBar)>,
    devices: Devices,
    /// The formats of the folders.
    formats: Vec<Format>,
    /// Warnings about the inputs as a whole, until there is an output for them.
    warnings: Vec<String>,
    spelling: Spelling,
    /// Whether more will follow the inputs, so that a next hop may yet get its rules.
    is_continued: bool,
    /// Whether a doubt about joining the inputs has been raised.
    has_doubted: bool,
}

impl Feed {
    /// Starts on `paths`. Only the last of them is cut at line `until`.
    pub fn open(paths: &[PathBuf], reading: &Reading, until: Option<u64>) -> Result<Self> {
        Self::after(Devices::default(), paths, reading, until)
    }

    /// [`Self::open`], for inputs that follow others which had these `devices`.
    pub fn after(
        devices: Devices,
        paths: &[PathBuf],
        reading: &Reading,
        until: Option<u64>,
    ) -> Result<Self> {
        ensure_one_stdin(paths)?;
        let mut feed = Self { devices, ..Self::default() };
        let is_text = reading.format == Some(Format::Text);
        let content = |path: &PathBuf| if is_text { Content::Text } else { Content::of(path) };
        let contents: Vec<Content> = paths.iter().map(content).collect();
        let mut rest = paths;
        for alike in contents.chunk_by(|a, b| [*a, *b] == [Content::Routers; 2]) {
            let (is_first, group) = (rest.len() == paths.len(), &rest[..alike.len()]);
            rest = &rest[alike.len()..];
            let options = reading.options().until(until.filter(|_| rest.is_empty()));
            // Looking at a later pipe would hold up the inputs before it.
            let waiting = if alike[0] != Content::Text && (is_first || alike[0] != Content::Pipe) {
                let input = Input::open_all(group, &options)?;
                feed.add_folder(&input);
                Waiting::Folder(Box::new(input))
            } else {
                // Text brings nodes that belong to no device.
                feed.devices.merge(&Devices::default());
                Waiting::File(group[0].clone(), options)
            };
            feed.waiting.push_back(waiting);
        }
        Ok(feed)
    }

    fn add_folder(&mut self, input: &Input) {
        let is_known = |name: &&str| self.devices.device_of(name).is_some();
        if let Some(name) = input.devices().names().find(is_known)
            && matches!(input.format(), Format::Linux | Format::Routers | Format::Ovs)
        {
            self.warnings.push(format!(
            "{}: {name:?} is also in an earlier input, whose rules stay unless replaced, so the \
             result mixes both; to compare two captures, use `deltanet diff`",
            input.name()
        ));
        }
        self.devices.merge(input.devices());
        self.formats.push(input.format());
    }

    /// The devices of the inputs.
    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// Leaves it to the caller to warn of mistyped names, with [`Self::into_spelling`].
    pub fn continued(self) -> Self {
        Self { is_continued: true, ..self }
    }

    /// What is known about the names so far.
    pub fn into_spelling(self) -> Spelling {
        self.spelling
    }

    /// Whether the latest chunks came from a pipe, which may never end.
    pub fn is_stream(&self) -> bool {
        self.current.as_ref().is_some_and(|(input, _)| {
            input.format() == Format::Text && input.bytes_total().is_none()
        })
    }

    /// About `operations` more operations, or as many as a pipe has ready. `None` at the end.
    pub fn next(&mut self, operations: usize, output: &mut Output) -> Result<Option<Vec<Chunk>>> {
        output.flush()?;
        self.warnings.drain(..).for_each(|warning| output.notice("warning", warning));
        loop {
            let Some((input, progress)) = &mut self.current else {
                let Some(waiting) = self.waiting.pop_front() else {
                    if !self.is_continued {
                        output.warnings(&self.spelling.take_warnings());
                    }
                    return Ok(None);
                };
                self.start(waiting, output)?;
                continue;
            };
            progress.set_position(input.bytes_read());
            let lines = wording::counted(input.lines_read(), "line");
            progress.set_message(format!("{}: {lines}", wording::printable(input.name())));
            let chunks = input.next_chunks(operations)?;
            if !chunks.is_empty() {
                chunks.iter().flat_map(Chunk::notices).for_each(|note| output.notice("note", note));
                chunks.iter().for_each(|chunk| self.spelling.observe(chunk));
                if !self.has_doubted {
                    let doubt =
                        chunks.iter().find_map(|own| Doubt::about_adding(own, &self.devices));
                    output.note_doubts(doubt.as_slice());
                    self.has_doubted = doubt.is_some();
                }
                return Ok(Some(chunks));
            }
            output.note_skipped(input.skipped());
            output.end_progress();
            self.current = None;
        }
    }

    fn start(&mut self, waiting: Waiting, output: &mut Output) -> Result<()> {
        let input = match waiting {
            Waiting::Folder(input) => *input,
            Waiting::File(path, options) => Input::open(&path, &options)?,
        };
        let typed = input.name() == "standard input" && io::stdin().is_terminal();
        output.note_doubts(input.doubts());
        output.causes.add(input.devices());
        output.note_scope(input.devices().scope());
        // A spinner would draw over what the user types.
        let progress =
            if typed { ProgressBar::hidden() } else { output.start_progress(input.bytes_total()) };
        self.current = Some((input, progress));
        Ok(())
    }
}

/// A network, and the count of what built it.
pub struct State {
    /// Never freed: the program ends with its state, and the system reclaims memory faster.
    pub network: ManuallyDrop<Network>,
    /// What the operations so far did.
    pub counts: Counts,
    /// The formats of the folders that [`Self::load`] read.
    pub formats: Vec<Format>,
    strict: bool,
    has_warned: bool,
}

impl State {
    /// Starts from `network`, with nothing counted.
    pub fn new(network: Network, reading: &Reading) -> Self {
        Self {
            network: ManuallyDrop::new(network),
            counts: Counts::default(),
            formats: Vec::new(),
            strict: reading.strict,
            has_warned: false,
        }
    }

    /// The final state of the inputs, and their devices.
    pub fn load(inputs: &Inputs, global: &Global, output: &mut Output) -> Result<(Self, Devices)> {
        let mut feed = Feed::open(&inputs.paths, &inputs.reading, global.until)?;
        let state = Self::drain(&mut feed, &inputs.reading, output)?;
        Ok((Self { formats: feed.formats, ..state }, feed.devices))
    }

    /// The state after all of `feed`, with no check on the way.
    pub fn drain(feed: &mut Feed, reading: &Reading, output: &mut Output) -> Result<Self> {
        let mut state = Self::new(Network::new(), reading);
        while let Some(chunks) = feed.next(LARGE_BATCH, output)? {
            state.apply_unchecked(&chunks, output)?;
        }
        if state.network.rule_count() == 0 && state.counts.removed > 0 {
            let hint = "every rule was removed again; --until LINE stops earlier";
            output.notice("note", format_args!("the final state is empty: {hint}"));
        }
        Ok(state)
    }

    /// Marks the result as approximate if unknowns decide what becomes of some of `packets`, from anywhere.
    pub fn weigh_unknowns(
        &self,
        devices: &Devices,
        packets: &PacketSet,
        output: &mut Output,
    ) -> Result<()> {
        let sources = devices.outer_nodes(&self.network);
        output.note_uncertainty(devices.uncertainty(&self.network, &sources, packets)?.as_ref());
        Ok(())
    }

    /// Applies `chunks` without looking for loops.
    pub fn apply_unchecked(&mut self, chunks: &[Chunk], output: &mut Output) -> Result<()> {
        let batches: Vec<&Batch> = chunks.iter().map(Chunk::batch).collect();
        let reports = self.network.apply_batches(&batches, Check::Skip);
        chunks
            .iter()
            .zip(&reports)
            .try_for_each(|(chunk, report)| self.count(chunk, 0, report, output))
    }

    /// The line at which `--strict` ends the run, if `report` holds it.
    pub fn fatal_line(&self, chunk: &Chunk, start: usize, report: &Report) -> Option<u64> {
        self.strict.then(|| report.absent().next()).flatten().map(|index| chunk.line(start + index))
    }

    /// Counts `report`, which covers `chunk` from its operation `start` on.
    pub fn count(
        &mut self,
        chunk: &Chunk,
        start: usize,
        report: &Report,
        output: &mut Output,
    ) -> Result<()> {
        if let Some(index) = self.first_absent(report) {
            self.object_to_absent(chunk, start + index, output)?;
        }
        self.counts += report.counts();
        Ok(())
    }

    /// The absent removal in `report` that is due a warning, if any.
    pub fn first_absent(&self, report: &Report) -> Option<usize> {
        (!self.has_warned).then(|| report.absent().next()).flatten()
    }

    /// The first absent removal is a warning, or with `--strict` an error.
    pub fn object_to_absent(
        &mut self,
        chunk: &Chunk,
        index: usize,
        output: &mut Output,
    ) -> Result<()> {
        let Some(removal) = chunk.batch().get(index) else { return Ok(()) };
        let rest = if removal.rule().is_plain() {
            " and next hops"
        } else {
            ", conditions, next hops and rewrites"
        };
        let problem = format!(
            "{}: {removal} removes an absent rule: no live rule has this node, prefix, priority{rest}",
            chunk.place(index)
        );
        if self.strict {
            bail!("{problem} (--strict)");
        }
        output.notice("warning", format_args!("{problem}; any more are only counted"));
        self.has_warned = true;
        Ok(())
    }

    /// Applies `batch` one change at a time. `review` sees those that may matter to `monitor`, and says
    /// whether to keep them. Its first error ends the run.
    pub fn apply_each(
        &mut self,
        batch: &Batch,
        monitor: &mut Monitor,
        mut review: impl FnMut(&mut Self, Review<'_>) -> Result<bool>,
    ) -> Result<Report> {
        let (mut network, mut result) = (std::mem::take(&mut *self.network), Ok(true));
        let report = monitor.apply(&mut network, batch, Check::Detect, |change| {
            if result.is_ok() {
                result = review(self, change);
            }
            !matches!(result, Ok(false))
        });
        *self.network = network;
        result.map(|_| report)
    }
}
