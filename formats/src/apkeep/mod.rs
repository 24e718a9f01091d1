//! APKeep's folders (Zhang and others, NSDI 2020): `topo.txt` and `updates`, and optionally `vlan.txt`,
//! `devices.txt` and `nat.txt`.

mod layout;
mod updates;

use std::path::{Path, PathBuf};

use crate::devices::Devices;
use crate::error::{Error, Place};
use crate::folder;
use crate::import::Import;
use crate::options::Options;
use layout::Layout;
pub(crate) use updates::Updates;

pub(crate) fn detect(files: &[PathBuf]) -> bool {
    named(files, "updates").next().is_some()
}

/// Reads the devices, and opens their updates.
pub(crate) fn open(
    path: &Path,
    options: &Options,
    import: &mut Import,
) -> Result<(Devices, Updates), Error> {
    let (place, files) = (Place::of(path), folder::files(path)?);
    let optional = |stem: &str| match named(&files, stem).collect::<Vec<_>>()[..] {
        [first, second, ..] => Err(place.invalid(format!(
            "found both {} and {}; keep one",
            first.display(),
            second.display()
        ))),
        ref found => Ok(found.first().copied()),
    };
    let required = |stem: &str, name: &str| {
        optional(stem)?
            .ok_or_else(|| place.invalid(format!("an APKeep folder needs the file {name}")))
    };
    let (cables, updates) = (required("topo", "topo.txt")?, required("updates", "updates")?);
    let mut layout = Layout::default();
    layout.read_cables(cables, import)?;
    optional("devices")?.map(|file| layout.read_devices(file)).transpose()?;
    optional("vlan")?.map(|file| layout.read_vlans(file)).transpose()?;
    optional("nat")?.map(|file| layout::read_nats(file, import)).transpose()?;
    let (devices, vlans) = layout.finish(&Place::of(cables))?;
    Ok((devices, Updates::open(updates, vlans, options)?))
}

/// The files called `stem` in any case, with or without `.txt`, compressed or not.
fn named<'a>(files: &'a [PathBuf], stem: &str) -> impl Iterator<Item = &'a Path> {
    files.iter().map(PathBuf::as_path).filter(move |file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        name.trim_end_matches(".gz").trim_end_matches(".zst").trim_end_matches(".txt") == stem
    })
}
