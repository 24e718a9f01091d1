//! Batfish's `layer1_topology.json`. It counts as much as LLDP does, so it may name devices that are not there.

use crate::routers::model::Sighting;
use crate::routers::show::Json;

/// Each cable as each of its ends sees it, with that end's device. `None` if `text` is no such file.
pub(in crate::routers) fn read(text: &str) -> Option<Vec<(String, Sighting)>> {
    let start = text.get(..text.len().min(4096))?;
    let document: Json<'_> = serde_json::from_str(
        Some(text).filter(|_| start.contains("\"edges\"") && start.contains("\"node1\""))?,
    )
    .ok()?;
    let cable = |edge: &Json<'_>, [near, far]: [&str; 2]| {
        let end = |key: &str| {
            Some((
                edge.get(key)?.text("hostname")?.to_owned(),
                edge.get(key)?.text("interfaceName")?.to_owned(),
            ))
        };
        let ((own, port), (device, far)) = (end(near)?, end(far)?);
        Some((own, Sighting { port, device, names: vec![far] }))
    };
    let both_ways = document
        .each("edges")
        .flat_map(|edge| [["node1", "node2"], ["node2", "node1"]].map(|ends| cable(edge, ends)));
    Some(both_ways.flatten().collect())
}
