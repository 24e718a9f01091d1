//! One file for each command: its flags, its calls into the libraries, and its output.

mod capture;
mod check;
mod convert;
mod diff;
mod label;
mod reach;
mod replay;
mod report;
mod sweep;
mod trace;
mod what_if;

pub use self::check::Check;
pub use self::convert::Convert;
pub use self::diff::Diff;
pub use self::label::Label;
pub use self::reach::Reach;
pub use self::replay::Replay;
pub use self::report::Report;
pub use self::sweep::Sweep;
pub use self::trace::Trace;
pub use self::what_if::WhatIf;
pub use capture::Capture;
