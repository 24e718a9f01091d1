//! The folder that holds the switches' state.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use deltanet_formats::live::Switches;

use crate::event::Error;

/// How long the switches have to be quiet before they are written.
const PAUSE: Duration = Duration::from_millis(250);

pub(crate) struct StateFolder {
    path: PathBuf,
    /// When to write it, if it is out of date.
    pub due: Option<Instant>,
    changes: u64,
}

impl StateFolder {
    pub fn create(path: PathBuf) -> Result<Self, Error> {
        let check = || {
            fs::create_dir_all(&path)?;
            fs::read_dir(&path)?.next().map_or(Ok(()), |_| Err(io::Error::other("it is not empty")))
        };
        check().map_err(Error::io(format!("keep the state in {}", path.display())))?;
        Ok(Self { path, due: None, changes: 0 })
    }

    /// Writes it if that is due, or if it is out of date and this `is_last`.
    pub fn follow(
        &mut self,
        switches: &Switches,
        now: Instant,
        is_last: bool,
    ) -> Result<(), Error> {
        if std::mem::replace(&mut self.changes, switches.version()) != switches.version() {
            self.due = Some(now + PAUSE);
        }
        if self.due.take_if(|due| is_last || *due <= now).is_none() {
            return Ok(());
        }
        // Readers pass over hidden files, so they never see half of one.
        let draft = self.path.join(".draft");
        let write = |(name, text): (String, String)| {
            fs::write(&draft, text).and_then(|()| fs::rename(&draft, self.path.join(name)))
        };
        switches
            .dumps()
            .into_iter()
            .try_for_each(write)
            .map_err(Error::io(format!("write to {}", self.path.display())))
    }
}
