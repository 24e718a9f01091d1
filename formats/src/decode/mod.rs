//! The one place that turns a file as it was saved into plain lines: it undoes compression, byte-order
//! marks, UTF-16 and every kind of line end.

pub(crate) mod archive;
mod blocks;
mod document;
pub(crate) mod folder;
pub(crate) mod holds;
mod line_ends;
mod lines;
pub(crate) mod name;
pub(crate) mod prefix;
#[cfg(target_os = "linux")]
pub(crate) mod program;
pub(crate) mod scratch;
mod stamps;
mod stream;
mod terminal;
mod utf16;

pub(crate) use blocks::{Blocks, Progress};
pub(crate) use document::{read_at_most, read_loosely, read_start};
pub(crate) use lines::{Lines, utf8_line};
pub(crate) use stamps::is_time_word;
pub(crate) use terminal::{awaits_key, clean};
