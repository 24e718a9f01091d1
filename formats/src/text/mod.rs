//! Delta-net text: `+120.251.81.0/24,s1,s2,555`, one operation a line.
//!
//! [`line`] defines what a line means. [`clean`] is a shortcut for the lines that programs write, and
//! leaves all others to it. Only the rows above the first operation depend on their neighbours
//! ([`heading`]), so [`reader`] can parse every [`block`] on its own.

mod block;
mod clean;
mod fields;
mod heading;
mod line;
mod reader;
mod spelling;
mod writer;

pub(crate) use heading::starts_as_text;
pub(crate) use reader::Reader;
pub use spelling::Spelling;
pub use writer::Writer;
