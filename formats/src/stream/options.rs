//! How to read an input.

use crate::stream::format::Format;

/// How to read an [`Input`](crate::Input).
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) last_line: u64,
    pub(crate) skip_unsupported: bool,
    pub(crate) read_ahead: usize,
    pub(crate) keep_entries: bool,
    pub(crate) ignored_interfaces: Vec<String>,
    pub(crate) ignored_vrfs: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            last_line: u64::MAX,
            skip_unsupported: false,
            read_ahead: 1 << 20,
            keep_entries: false,
            ignored_interfaces: Vec::new(),
            ignored_vrfs: Vec::new(),
        }
    }
}

impl Options {
    /// Detect the format, read to the end, and refuse malformed lines.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads this format, or with `None` detects it.
    #[must_use]
    pub fn format(self, format: Option<Format>) -> Self {
        Self { format, ..self }
    }

    /// Stops after this line: of the text, of an APKeep folder's `updates`, or of each dump in a
    /// folder of switches. A router counts as line 1.
    #[must_use]
    pub fn until(self, line: Option<u64>) -> Self {
        Self { last_line: line.unwrap_or(u64::MAX), ..self }
    }

    /// Leaves out a device's malformed lines, with a notice, instead of failing on them. The input is then
    /// [approximate](crate::Input::is_approximate).
    #[must_use]
    pub fn skip_unsupported(self, skip_unsupported: bool) -> Self {
        Self { skip_unsupported, ..self }
    }

    /// Keeps the device's own [entry](crate::Devices::entry) for each rule. That about triples the memory
    /// that a routing table takes.
    #[must_use]
    pub fn keep_entries(self, keep_entries: bool) -> Self {
        Self { keep_entries, ..self }
    }

    /// Leaves out the routers' interfaces that fit one of these globs, such as `eth0` or `leaf*:mgmt0`, with
    /// their addresses and the next hops that use them.
    #[must_use]
    pub fn ignore_interfaces(self, patterns: Vec<String>) -> Self {
        Self { ignored_interfaces: patterns, ..self }
    }

    /// Leaves out the VRFs that fit one of these globs, such as `mgmt*` or `r1:blue`, with their interfaces.
    #[must_use]
    pub fn ignore_vrfs(self, patterns: Vec<String>) -> Self {
        Self { ignored_vrfs: patterns, ..self }
    }

    /// Roughly how many operations may be parsed ahead of the caller: about a million by default.
    #[must_use]
    pub fn read_ahead(self, operations: usize) -> Self {
        Self { read_ahead: operations, ..self }
    }
}
