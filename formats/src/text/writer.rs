//! Writes Delta-net text.

use std::fmt::Write as _;
use std::io::{self, BufWriter, ErrorKind, Write};

use deltanet_engine::{Batch, Node, Operation};

use crate::decode::name;
use crate::error::Fault;
use crate::limits;

/// Writes operations as Delta-net text that reads back as the same operations. It buffers its output.
///
/// The format has no atomic changes: each operation of one gets a line of its own.
#[derive(Debug)]
pub struct Writer<W: Write> {
    output: BufWriter<W>,
    line: String,
}

impl<W: Write> Writer<W> {
    /// A writer to `output`.
    pub fn new(output: W) -> Self {
        Self { output: BufWriter::with_capacity(64 << 10, output), line: String::new() }
    }

    /// Writes one line, with quotes around names that need them.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::InvalidInput`], with nothing written, if the operation would not read back: it is
    /// past the [`limits`], or a name is empty, starts with `@`, starts or ends with a space, or holds `|`
    /// or a control character.
    pub fn write(&mut self, operation: &Operation) -> io::Result<()> {
        self.compose(operation).map_err(|fault| {
            let message = format!("Delta-net text cannot hold this rule: {}", fault.message);
            io::Error::new(ErrorKind::InvalidInput, message)
        })?;
        self.output.write_all(self.line.as_bytes())
    }

    /// Writes each operation of `batch`.
    ///
    /// # Errors
    ///
    /// As [`Self::write`].
    pub fn write_batch(&mut self, batch: &Batch) -> io::Result<()> {
        batch.iter().try_for_each(|operation| self.write(&operation))
    }

    /// Writes each line of `text` as a comment.
    ///
    /// # Errors
    ///
    /// If the output fails.
    pub fn comment(&mut self, text: &str) -> io::Result<()> {
        text.split(['\n', '\r']).try_for_each(|line| writeln!(self.output, "# {line}"))
    }

    /// Flushes the output and gives it back.
    ///
    /// # Errors
    ///
    /// If the output fails.
    pub fn finish(mut self) -> io::Result<W> {
        self.output.flush()?;
        self.output.into_inner().map_err(io::IntoInnerError::into_error)
    }

    fn compose(&mut self, operation: &Operation) -> Result<(), Fault> {
        let (rule, line) = (operation.rule(), &mut self.line);
        line.clear();
        line.push(if operation.is_removal() { '-' } else { '+' });
        // Writing to a string cannot fail.
        let _ = write!(line, "{},", rule.prefix());
        push_names(line, std::slice::from_ref(rule.node()))?;
        line.push(',');
        match rule.action().hops() {
            [] if rule.action().is_lost() => line.push_str("@lost"),
            [] => line.push_str(if rule.action().is_drop() { "@drop" } else { "@local" }),
            hops => push_names(line, hops)?,
        }
        let _ = write!(line, ",{}", rule.priority().0);
        if !rule.is_plain() {
            let _ = write!(line, ",{}", rule.conditions());
        }
        if let Some(rewrites) = rule.action().rewrites() {
            let _ = write!(line, ",{rewrites}");
        }
        if line.len() > limits::LINE_BYTES {
            return Err(Fault::limit(format!(
                "its line is over {} bytes long",
                limits::LINE_BYTES
            )));
        }
        line.push('\n');
        Ok(())
    }
}

fn push_names(line: &mut String, nodes: &[Node]) -> Result<(), Fault> {
    if nodes.len() > limits::NEXT_HOPS {
        return Err(Fault::limit(format!("it has over {} next hops", limits::NEXT_HOPS)));
    }
    let start = line.len();
    for node in nodes {
        name::check(node.as_str())?;
        line.push_str(node.as_str());
        line.push('|');
    }
    line.pop();
    if line[start..].bytes().any(|byte| matches!(byte, b',' | b';' | b'"' | b'#')) {
        let field = line.split_off(start).replace('"', "\"\"");
        line.extend(["\"", &field, "\""]);
    }
    Ok(())
}
