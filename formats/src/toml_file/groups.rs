//! The file of shared-risk groups.

use std::path::Path;

use deltanet_engine::Failure;

use super::entry::{Value, load, read_entries};
use crate::devices::{Failures, UnknownFailure};
use crate::error::Error;

/// Reads named groups of links, cables, nodes and devices that fail together, as [`Failures`] names them.
/// Links and cables fail both ways unless `directed`.
///
/// ```toml
/// [[group]]
/// name = "duct 7"
/// links = [["a", "b"], ["r1:eth0", "r2:eth1"]]
/// nodes = ["c"]
/// ```
///
/// # Errors
///
/// On an unknown key, a repeated name, an empty group, or a member that the network does not have.
pub fn read_groups(
    path: impl AsRef<Path>,
    failures: &Failures<'_>,
    directed: bool,
) -> Result<Vec<Failure>, Error> {
    let (place, text) = load(path.as_ref())?;
    read_entries(place, &text, "group", &["name", "links", "nodes"], |entry| {
        let items = |key| entry.get(key).map(Value::items).unwrap_or_default();
        let links = items("links").into_iter().map(|link| {
            let [a, b] = link.items()[..] else {
                return Err(link.mismatch(r#"a list of pairs, as in [["a", "b"]]"#));
            };
            located(failures.link(a.text()?, b.text()?, directed), link)
        });
        let nodes =
            items("nodes").into_iter().map(|node| located(failures.node(node.text()?), node));
        let members: Vec<Failure> = links.chain(nodes).collect::<Result<_, _>>()?;
        if members.is_empty() {
            return Err(entry.invalid("it has no links and no nodes"));
        }
        Ok(Failure::group(entry.name, members))
    })
}

fn located(failure: Result<Failure, UnknownFailure>, value: Value<'_>) -> Result<Failure, Error> {
    failure.map_err(|error| value.place().invalid(error.to_string()))
}
