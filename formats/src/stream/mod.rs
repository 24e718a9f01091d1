//! What every reader is given, and what it hands back.

pub(crate) mod chunk;
pub(crate) mod doubt;
pub(crate) mod format;
pub(crate) mod import;
pub(crate) mod options;
pub(crate) mod saved;
