//! The entries of a folder.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{Error, Place};
use crate::limits;

/// The entries of `folder`, sorted. Hidden ones, which editors and desktops leave behind, are left out.
pub(crate) fn files(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let place = Place::of(folder);
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).map_err(|error| place.io(&error))? {
        let entry = entry.map_err(|error| place.io(&error))?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            files.push(entry.path());
        }
        if files.len() > limits::FILES {
            return Err(place.limit(format!("the folder has over {} entries", limits::FILES)));
        }
    }
    files.sort();
    Ok(files)
}

/// A file's name without any ending for compression.
pub(crate) fn uncompressed(name: &str) -> &str {
    name.strip_suffix(".gz").or(name.strip_suffix(".zst")).unwrap_or(name)
}
