//! Which format a folder is in.

use std::path::{Path, PathBuf};

use crate::error::{Error, Place};
use crate::format::{self, Format};
use crate::{apkeep, folder, linux, ovs};

/// The one format that the files of `path` fit.
pub(crate) fn folder_format(path: &Path) -> Result<Format, Error> {
    let (place, files) = (Place::of(path), folder::files(path)?);
    let fitting: Vec<Format> =
        Format::ALL.iter().copied().filter(|&format| fits(format, &files)).collect();
    match fitting[..] {
        [format] => Ok(format),
        [] if files.is_empty() => Err(place.invalid("the folder is empty")),
        [] => Err(place.invalid(
            "the folder is in no known format; expected APKeep's topo.txt and updates, each Linux \
             router's `ip -j` output, or each Open vSwitch's flows (name Delta-net text files one \
             by one)",
        )),
        _ => Err(place
            .invalid(format!("the folder fits several formats ({})", format::names(&fitting)))
            .settled_by("format")),
    }
}

fn fits(format: Format, files: &[PathBuf]) -> bool {
    match format {
        Format::Text => false,
        Format::Apkeep => apkeep::detect(files),
        Format::Linux => linux::detect(files),
        Format::Ovs => ovs::detect(files),
    }
}
