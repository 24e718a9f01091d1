//! APKeep's folders (Zhang and others, NSDI 2020): `topo.txt` and `updates`, and optionally `vlan.txt`,
//! `devices.txt` and `nat.txt`.

mod acl;
mod filters;
mod layout;
mod nat;
mod updates;
mod words;

use std::path::{Path, PathBuf};

use crate::decode::folder;
use crate::decode::holds::Holds;
use crate::devices::Devices;
use crate::error::{Error, Place};
use crate::stream::import::Import;
use crate::stream::options::Options;
use acl::Lists;
use layout::{Layout, Parts};
pub(crate) use updates::Updates;

/// Whether a file has the name of the updates.
pub(crate) fn is_named_in(files: &[PathBuf]) -> bool {
    named(files, "updates").next().is_some()
}

/// Whether it also holds updates.
pub(crate) fn detect(files: &[PathBuf]) -> bool {
    named(files, "updates").any(|file| Holds::of(file) == Holds::Updates)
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
    optional("nat")?.map(|file| layout.read_nats(file)).transpose()?;
    let cables = Place::of(cables);
    let Parts { devices, vlans, filters, nats } = layout.finish(&cables)?;
    let lists = Lists::new(filters, updates, &cables, import)?;
    import.insert(
        &cables,
        nats.iter().flat_map(|name| nat::unmatched_rules(name, &devices)).collect(),
    );
    Ok((devices, Updates::open(updates, (vlans, nats, lists), options)?))
}

/// The files called `stem` in any case, with or without `.txt`, compressed or not.
fn named<'a>(files: &'a [PathBuf], stem: &str) -> impl Iterator<Item = &'a Path> {
    files.iter().map(PathBuf::as_path).filter(move |file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        name.trim_end_matches(".gz").trim_end_matches(".zst").trim_end_matches(".txt") == stem
    })
}
