//! `deltanet convert`: any input as Delta-net text.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use deltanet_engine::Network;
use deltanet_formats::{Chunk, Writer};
use serde::Serialize;

use crate::destination::{Destination, ensure_stdout_is_not};
use crate::feed::{Feed, State};
use crate::flags::{Global, Inputs};
use crate::output::{Output, json, wording};

#[derive(Args)]
pub struct Convert {
    #[command(flatten)]
    inputs: Inputs,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Serialize)]
struct OperationLine<'a> {
    line: u64,
    file: &'a str,
    #[serde(flatten)]
    rule: json::Rule<'a>,
}

#[derive(Serialize)]
struct WrittenLine {
    file: String,
    operations: u64,
}

impl Convert {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        let Some(path) = self.output.as_ref().filter(|path| path.as_os_str() != "-") else {
            ensure_stdout_is_not(&self.inputs.paths)?;
            if output.is_json() {
                return self.for_each_chunk(global, output, record).map(drop);
            }
            output.leave_stdout();
            return self.write_text(io::stdout(), global, output).map(drop);
        };
        let mut destination = Destination::create(path, &self.inputs.paths)?;
        let operations = self.write_text(&mut destination, global, output)?;
        destination.commit()?;
        let file = path.display().to_string();
        if output.is_json() {
            output.record("converted", WrittenLine { file, operations })?;
        } else {
            output.line(format_args!(
                "Wrote {} to {file}.",
                wording::counted(operations, "operation")
            ))?;
        }
        Ok(())
    }

    fn write_text(&self, sink: impl Write, global: &Global, output: &mut Output) -> Result<u64> {
        let mut writer = Writer::new(sink);
        let operations =
            self.for_each_chunk(global, output, |chunk, _| writer.write_batch(chunk.batch()))?;
        if let Some(approximation) = output.approximation() {
            writer.comment(&approximation)?;
        }
        writer.finish()?.flush()?;
        Ok(operations)
    }

    /// Hands each chunk to `write`, and returns the number of operations.
    fn for_each_chunk(
        &self,
        global: &Global,
        output: &mut Output,
        mut write: impl FnMut(&Chunk, &mut Output) -> io::Result<()>,
    ) -> Result<u64> {
        let reading = &self.inputs.reading;
        let mut feed = Feed::open(&self.inputs.paths, reading, global.until)?;
        // Only --strict needs to know which rules are live.
        let mut state = reading.strict.then(|| State::new(Network::new(), reading));
        let mut operations = 0;
        while let Some(chunks) = feed.next(1, output)? {
            if let Some(state) = &mut state {
                state.apply_unchecked(&chunks, output)?;
            }
            for chunk in &chunks {
                write(chunk, output)?;
                operations += chunk.batch().len() as u64;
            }
        }
        Ok(operations)
    }
}

fn record(chunk: &Chunk, output: &mut Output) -> io::Result<()> {
    chunk.batch().iter().enumerate().try_for_each(|(index, operation)| {
        let line = OperationLine {
            line: chunk.line(index),
            file: chunk.file(),
            rule: operation.rule().into(),
        };
        output.record(if operation.is_removal() { "remove" } else { "insert" }, line)
    })
}
