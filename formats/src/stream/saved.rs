//! A whole network as one JSON document, for a program to stop and start again where it was.

use std::io::{self, BufReader, BufWriter, Read, Write};

use deltanet_engine::Network;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Place};

/// The one key names the format and its version, so a later version is a new variant.
#[derive(Serialize, Deserialize)]
enum Saved {
    #[serde(rename = "deltanet-network-1")]
    First(Network),
}

/// Writes every rule and every known node, whatever their names. It buffers its output.
///
/// ```
/// let mut network = deltanet_engine::Network::new();
/// network.declare_node("spare");
/// let mut saved = Vec::new();
/// deltanet_formats::save(&network, &mut saved)?;
/// assert_eq!(deltanet_formats::restore("saved", &saved[..])?.nodes(), network.nodes());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If the output fails.
pub fn save(network: &Network, output: impl Write) -> io::Result<()> {
    let mut output = BufWriter::with_capacity(64 << 10, output);
    serde_json::to_writer(&mut output, &Saved::First(network.clone()))?;
    output.write_all(b"\n")?;
    output.flush()
}

/// Reads what [`save`] wrote. Messages call the input `name`.
///
/// # Errors
///
/// If the input fails, is cut off, or is anything else. No part of a network is ever returned.
pub fn restore(name: &str, input: impl Read) -> Result<Network, Error> {
    match serde_json::from_reader(BufReader::with_capacity(64 << 10, input)) {
        Ok(Saved::First(network)) => Ok(network),
        Err(error) if error.is_io() => Err(Place::named(name).io(&error.into())),
        Err(error) if error.is_eof() => {
            Err(Place::named(name).invalid("the saved network is cut off"))
        }
        Err(error) => Err(Place::named(name).invalid(format!("not a saved network: {error}"))),
    }
}
