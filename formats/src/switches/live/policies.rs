//! Policies about switches that are yet to come.

use std::path::Path;

use deltanet_engine::Policy;

use crate::decode::read_at_most;
use crate::{Devices, Error, limits, parse_policies};

/// A policy file that is read once, and whose names are looked up again as switches and ports come and go.
#[derive(Clone, Debug)]
pub struct PolicyFile {
    name: String,
    text: String,
}

impl PolicyFile {
    /// Reads the file, however it was saved.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or is past [`limits::TOML_BYTES`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Ok(Self { name: path.display().to_string(), text: read_at_most(path, limits::TOML_BYTES)? })
    }

    /// Its policies, with their names standing for `devices`.
    ///
    /// # Errors
    ///
    /// As for [`read_policies`](crate::read_policies).
    pub fn policies(&self, devices: &Devices) -> Result<Vec<Policy>, Error> {
        parse_policies(&self.name, &self.text, devices)
    }
}
