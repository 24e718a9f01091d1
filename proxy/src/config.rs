//! What a proxy is to do.

use std::net::SocketAddr;
use std::path::PathBuf;

/// The settings of a [`Proxy`](crate::Proxy).
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    pub(crate) listen: SocketAddr,
    pub(crate) controller: SocketAddr,
    pub(crate) guards: bool,
    pub(crate) skips_unsupported: bool,
    pub(crate) cables: Option<PathBuf>,
    pub(crate) asks_ovs: bool,
    pub(crate) policies: Option<PathBuf>,
    pub(crate) state: Option<PathBuf>,
}

impl Config {
    /// A proxy that takes switches' connections at `listen`, and makes one to `controller` for each. It learns
    /// cables from the controller's LLDP.
    pub fn new(listen: SocketAddr, controller: SocketAddr) -> Self {
        Self {
            listen,
            controller,
            guards: false,
            skips_unsupported: false,
            cables: None,
            asks_ovs: false,
            policies: None,
            state: None,
        }
    }

    /// Refuses each change that certainly or possibly introduces a loop or breaks a policy, or that cannot be followed
    /// at all. A connection that cannot use OpenFlow 1.3 is closed.
    pub fn guard(self, guards: bool) -> Self {
        Self { guards, ..self }
    }

    /// Lets what cannot be followed at all, such as a bundle, through the guard, with a [doubt](crate::Event::Doubt).
    pub fn skip_unsupported(self, skips_unsupported: bool) -> Self {
        Self { skips_unsupported, ..self }
    }

    /// Reads a cable list. It names a switch as its own port is named, or by the 16 digits of its datapath id.
    pub fn cables(self, cables: Option<PathBuf>) -> Self {
        Self { cables, ..self }
    }

    /// Also asks the local Open vSwitch for its patch ports and veth pairs, whenever a switch or a port is new.
    pub fn cables_from_ovs(self, asks_ovs: bool) -> Self {
        Self { asks_ovs, ..self }
    }

    /// Also checks the policies of this file.
    pub fn policies(self, policies: Option<PathBuf>) -> Self {
        Self { policies, ..self }
    }

    /// Keeps the switches' state in this folder, which must be new or empty, as dumps that every command reads. It
    /// is written in pauses, and at the end.
    pub fn state(self, state: Option<PathBuf>) -> Self {
        Self { state, ..self }
    }
}
