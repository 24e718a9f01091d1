//! Which format a folder is in.

use std::path::{Path, PathBuf};

use crate::decode::folder;
use crate::error::{Error, Place};
use crate::routers;
use crate::stream::format::{self, Format};
use crate::switches::{apkeep, ovs};

/// The one format that the files of `path` hold. If they hold none, their names pick the reader that says
/// what is wrong with them. One reader takes all routers, so `Linux` stands for any make here.
pub(crate) fn folder_format(path: &Path) -> Result<Format, Error> {
    let (place, files) = (Place::of(path), folder::files(path)?);
    let all_that = |test: fn(Format, &[PathBuf]) -> bool| -> Vec<Format> {
        Format::ALL.iter().copied().filter(|&format| test(format, &files)).collect()
    };
    let (held, named) = (all_that(is_held), all_that(is_named));
    let both: Vec<Format> = held.iter().copied().filter(|format| named.contains(format)).collect();
    let fitting =
        [both, held, named].into_iter().find(|found| !found.is_empty()).unwrap_or_default();
    match fitting[..] {
        [format] => Ok(format),
        [] if files.is_empty() => Err(place.invalid("the folder is empty")),
        [] if routers::detect_anywhere(&files) => Ok(Format::Linux),
        [] => Err(place.invalid(
            "the folder is in no known format; expected APKeep's topo.txt and updates, each \
             router's routes and interfaces as it shows them, or each Open vSwitch's flows (name Delta-net text files one \
             by one)",
        )),
        _ => Err(place
            .invalid(format!("the folder fits several formats ({})", format::names(&fitting)))
            .settled_by("format")),
    }
}

fn is_held(format: Format, files: &[PathBuf]) -> bool {
    match format {
        Format::Text | Format::Routers => false,
        Format::Apkeep => apkeep::detect(files),
        Format::Linux => routers::detect(files),
        Format::Ovs => ovs::detect(files),
    }
}

fn is_named(format: Format, files: &[PathBuf]) -> bool {
    match format {
        Format::Text | Format::Routers => false,
        Format::Apkeep => apkeep::is_named_in(files),
        Format::Linux => routers::is_named_in(files),
        Format::Ovs => ovs::is_named_in(files),
    }
}
