//! How to read an input.

use crate::format::Format;

/// How to read an [`Input`](crate::Input).
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) last_line: u64,
    pub(crate) skip_unsupported: bool,
    pub(crate) read_ahead: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { format: None, last_line: u64::MAX, skip_unsupported: false, read_ahead: 1 << 20 }
    }
}

impl Options {
    /// Detect the format, read to the end, and refuse what cannot be modelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads this format, or with `None` detects it.
    #[must_use]
    pub fn format(self, format: Option<Format>) -> Self {
        Self { format, ..self }
    }

    /// Stops after this line: of the text, of an APKeep folder's `updates`, or of each dump in a
    /// folder of switches. A Linux router's capture counts as line 1.
    #[must_use]
    pub fn until(self, line: Option<u64>) -> Self {
        Self { last_line: line.unwrap_or(u64::MAX), ..self }
    }

    /// Leaves out entries that cannot be modelled, with a notice, instead of failing on them. The input
    /// is then [approximate](crate::Input::is_approximate).
    #[must_use]
    pub fn skip_unsupported(self, skip_unsupported: bool) -> Self {
        Self { skip_unsupported, ..self }
    }

    /// Roughly how many operations may be parsed ahead of the caller: about a million by default.
    #[must_use]
    pub fn read_ahead(self, operations: usize) -> Self {
        Self { read_ahead: operations, ..self }
    }
}
