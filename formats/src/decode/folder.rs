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

/// Each file at any depth below `folder`, and each sub-folder that is empty, sorted. A link that leads back to a
/// folder around it is left out, since its files are listed already.
pub(crate) fn walk(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut all = Vec::new();
    descend(folder, &mut Vec::new(), &mut all)?;
    Ok(all)
}

fn descend(folder: &Path, around: &mut Vec<PathBuf>, all: &mut Vec<PathBuf>) -> Result<(), Error> {
    let place = Place::of(folder);
    let real = folder.canonicalize().map_err(|error| place.io(&error))?;
    if around.iter().any(|outer| outer.starts_with(&real)) {
        return Ok(());
    }
    if around.len() > limits::NESTING {
        return Err(place.limit(format!("folders nest over {} deep", limits::NESTING)));
    }
    let entries = files(folder)?;
    all.extend((entries.is_empty() && !around.is_empty()).then(|| folder.to_owned()));
    around.push(real);
    for entry in entries {
        if entry.is_dir() {
            descend(&entry, around, all)?;
        } else {
            all.push(entry);
        }
        if all.len() > limits::FILES {
            return Err(place.limit(format!("the folder has over {} entries", limits::FILES)));
        }
    }
    around.pop();
    Ok(())
}

/// A file's name without any ending for compression.
pub(crate) fn uncompressed(name: &str) -> &str {
    name.strip_suffix(".gz").or(name.strip_suffix(".zst")).unwrap_or(name)
}
