//! The output folder, which keeps each measurement so that an evaluation can resume.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::machine::Machine;
use crate::run::{Job, Measurement};

/// What all measurements in one folder have in common.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq, Serialize)]
pub struct Conditions {
    pub machine: Machine,
    pub has_data: bool,
    pub is_release_build: bool,
}

pub struct Store {
    folder: PathBuf,
}

impl Store {
    /// Refuses a folder whose measurements could not be compared with new ones.
    pub fn open(folder: &Path, conditions: &Conditions) -> Result<Self> {
        let raw = folder.join("raw");
        fs::create_dir_all(&raw).with_context(|| format!("cannot create {}", raw.display()))?;
        let path = folder.join("conditions.json");
        match read::<Conditions>(&path)? {
            Some(earlier) => ensure!(
                earlier == *conditions,
                "{} holds measurements taken under other conditions: choose another --output\n  \
                 then: {earlier:?}\n  now: {conditions:?}",
                folder.display()
            ),
            None => replace(&path, &serde_json::to_string_pretty(conditions)?)?,
        }
        Ok(Self { folder: folder.to_owned() })
    }

    pub fn runs(&self, job: Job) -> Result<Vec<Measurement>> {
        Ok(read(&self.path(job))?.unwrap_or_default())
    }

    pub fn save(&self, job: Job, runs: &[Measurement]) -> Result<()> {
        replace(&self.path(job), &serde_json::to_string(runs)?)
    }

    /// Writes a table or a plot, and returns its path.
    pub fn publish(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        replace(&path, text).map(|()| path)
    }

    /// Where the process mode's gigabytes of input lie while it runs. The name is fixed, so that
    /// resuming clears away what an interruption left.
    pub fn trace_file(&self) -> PathBuf {
        self.folder.join("temporary-trace.csv")
    }

    fn path(&self, job: Job) -> PathBuf {
        self.folder.join(format!("raw/{job}.json"))
    }
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let unreadable = || format!("cannot read {}", path.display());
    match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => serde_json::from_slice(&bytes.with_context(unreadable)?).with_context(unreadable),
    }
}

/// Renames a whole file into place, so that an interruption leaves no half of one.
fn replace(path: &Path, text: &str) -> Result<()> {
    let partial = path.with_extension("partial");
    (fs::write(&partial, text).and_then(|()| fs::rename(&partial, path)))
        .with_context(|| format!("cannot write {}", path.display()))
}
