//! Readers and writers of forwarding tables for [`deltanet_engine`].
//!
//! An [`Input`] opens a file, a folder or standard input, detects its [`Format`], and streams it as
//! [`Chunk`]s. A chunk holds a batch of operations and the line that each came from. Memory does not
//! grow with the input, and no result depends on where chunks are cut.
//!
//! ```
//! use deltanet_engine::{Check, Network};
//! use deltanet_formats::{Input, Options};
//!
//! let text = "+10.0.0.0/8,a,b\n# b sends it back\n+10.0.0.0/8,b,a\n";
//! let mut network = Network::new();
//! let mut looping = Vec::new();
//! for chunk in Input::from_reader("rules.csv", text.as_bytes(), &Options::new())? {
//!     let chunk = chunk?;
//!     let report = network.apply_batch(chunk.batch(), Check::Detect);
//!     looping.extend(report.looping().map(|index| chunk.line(index)));
//! }
//! assert_eq!(looping, [3]);
//! # Ok::<(), deltanet_formats::Error>(())
//! ```
//!
//! Every reader keeps one rule: whatever the real device can do with a packet is among the paths of its rules. What a
//! reader does not know is an [`Unknown`], which is followed every way, and an answer that it can change
//! [says so](deltanet_engine::Uncertainty). What cannot be followed at all, such as a device that was not read, is a
//! [`Doubt`], and makes the input [approximate](Input::is_approximate). Malformed text, and input past the [`limits`],
//! is an [`Error`].

mod decode;
mod devices;
mod error;
mod input;
pub mod limits;
mod routers;
mod stream;
mod switches;
mod text;
mod toml_file;

pub use decode::prefix::{InvalidPrefix, parse_prefix};
pub use devices::{
    Delivery, Devices, Disposition, Entry, Failures, Undelivered, Unknown, UnknownFailure,
    UnknownSource,
};
pub use error::{Error, ErrorKind, Notice, Place};
pub use input::{Content, Input};
#[cfg(target_os = "linux")]
pub use routers::{Namespaces, RoutingChange, capture};
pub use stream::chunk::Chunk;
pub use stream::doubt::Doubt;
pub use stream::format::{Format, UnknownFormat};
pub use stream::options::Options;
pub use stream::saved::{restore, save};
#[cfg(target_os = "linux")]
pub use switches::capture_switches;
pub use switches::live;
#[doc(hidden)]
pub use text::Spelling;
pub use text::Writer;
pub use toml_file::{parse_policies, read_groups, read_policies};
