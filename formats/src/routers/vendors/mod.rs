//! Vendors' `show` output. Each reader adds to the same [`Parts`].

mod addresses;
pub(super) mod cisco_like;
mod coded_route;
pub(super) mod configuration;
pub(super) mod csv;
mod eos;
pub(super) mod forwarding;
mod frr;
pub(super) mod gateways;
pub(super) mod interfaces;
mod junos;
pub(super) mod junos_forwarding;
pub(super) mod junos_interfaces;
mod junos_json;
pub(super) mod junos_text;
pub(super) mod layer1;
pub(super) mod lldp;
pub(super) mod mpls;
mod names;
mod next_hop;
pub(super) mod nxos;
mod nxos_json;
mod parts;
mod placement;
mod route_entries;
mod tables;
pub(super) mod vrfs;
mod words;
mod wrapped;

pub(super) use names::full_name;
pub(super) use parts::{Parts, command_for_routes};

use super::draft::Draft;
use super::show::{Json, Section};

type JsonReader = fn(&Json<'_>, &Section<'_>, &mut Draft) -> Result<bool, String>;

/// Returns whether `document` is one of the outputs that count.
pub(super) fn read_json(
    document: &Json<'_>,
    section: &Section<'_>,
    draft: &mut Draft,
) -> Result<bool, String> {
    let readers: [JsonReader; 5] =
        [eos::read, nxos_json::read, junos_json::read, frr::read, lldp::read_json];
    for read in readers {
        if read(document, section, draft)? {
            return Ok(true);
        }
    }
    Ok(false)
}
