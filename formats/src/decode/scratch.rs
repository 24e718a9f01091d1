//! A private folder that stands in for an archive or a pipe while it is read.

use std::borrow::Cow;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use tempfile::TempDir;

/// Each stand-in, with what the user calls it. Readers only know paths, so messages look their names up here.
static NAMES: RwLock<Vec<(PathBuf, String)>> = RwLock::new(Vec::new());

/// It is removed when this is dropped.
pub(crate) struct Scratch {
    _folder: TempDir,
    path: PathBuf,
}

impl Scratch {
    /// Makes room for a file or a folder `name`, which messages call `shown`.
    pub fn new(name: &str, shown: &str) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = builder.prefix("deltanet-").tempdir()?;
        let path = folder.path().join(name);
        NAMES.write().unwrap_or_else(PoisonError::into_inner).push((path.clone(), shown.into()));
        Ok(Self { _folder: folder, path })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        NAMES.write().unwrap_or_else(PoisonError::into_inner).retain(|own| own.0 != self.path);
    }
}

/// What messages call `path`: `site.zip/r1.txt` for an entry of an archive.
pub(crate) fn shown(path: &Path) -> Cow<'_, str> {
    let names = NAMES.read().unwrap_or_else(PoisonError::into_inner);
    match names.iter().find_map(|(own, name)| Some((name, path.strip_prefix(own).ok()?))) {
        Some((name, inner)) if inner.as_os_str().is_empty() => name.clone().into(),
        Some((name, inner)) => format!("{name}/{}", inner.display()).into(),
        None => path.to_string_lossy(),
    }
}
