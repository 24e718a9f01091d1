//! What passes between the thread of the sockets and the one that verifies. Each keeps the order of the other's.

use deltanet_formats::live::Update;

/// A switch's datapath id, and a port's number.
pub(crate) type Port = (u64, u32);

/// With the number of the connection that it is about. Every piece of work gets one answer.
pub(crate) type Numbered<T> = (usize, T);

pub(crate) enum Work {
    /// A switch has connected from this address.
    Open(String),
    /// A controller's change. Without a guard it is on its way already.
    Request(Update),
    /// The switch says that a flow has expired.
    Expiry(Update),
    /// The switch says how a port is now.
    PortStatus(Update),
    /// A reading starts. It gets to the switch after all earlier requests, and before all later ones.
    StartReading,
    /// Some of what the switch lists.
    Listing(Vec<Update>),
    /// The switch has listed all.
    EndReading { id: u64, flows: usize, follows_rejection: bool },
    /// A frame went from one port to the other.
    Sighting(Port, Port),
    /// Why the connection cannot be followed.
    Doubt(String),
    /// Why the connection is over.
    Close(String),
    /// About no connection.
    Notice(String),
}

pub(crate) enum Answer {
    Done,
    /// Whether a guarded request may go on.
    Verdict(bool),
    /// A reading has been taken in, or passed over since another connection changed the switch meanwhile.
    Read {
        is_current: bool,
    },
    /// Why to close the connection.
    Failed(String),
}
