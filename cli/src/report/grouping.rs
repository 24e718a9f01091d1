//! Which nodes the report draws as one box. It changes only the picture, and can be switched off.

use std::collections::HashSet;

use deltanet_engine::Node;
use deltanet_formats::Devices;
use serde::Serialize;

/// Up to this many nodes are readable without a grouping that rests on their names alone.
const READABLE_NODES: usize = 30;

/// A group for each node.
#[derive(Serialize)]
pub struct Grouping {
    label: &'static str,
    groups: Vec<[String; 2]>,
}

impl Grouping {
    /// Groups by device where the input has devices. A large network without them is grouped by
    /// the stems of names such as `core:eth0` and `Paris-2`, if that leaves a topology to look at.
    pub fn of(nodes: &[Node], devices: &Devices) -> Option<Self> {
        let by_name = devices.is_empty();
        let groups: Vec<[String; 2]> = nodes
            .iter()
            .map(Node::as_str)
            .map(|node| {
                [node, if by_name { stem(node) } else { devices.device_of(node).unwrap_or(node) }]
            })
            .map(|names| names.map(str::to_owned))
            .collect();
        let count = groups.iter().map(|[_, group]| group).collect::<HashSet<_>>().len();
        if by_name {
            let helps = nodes.len() > READABLE_NODES && (6..=nodes.len() / 2).contains(&count);
            helps.then_some(Self { label: "Group similar names", groups })
        } else {
            (count < nodes.len()).then_some(Self { label: "Group by device", groups })
        }
    }
}

fn stem(name: &str) -> &str {
    let numbered = || name.rsplit_once('-').filter(|(_, number)| number.parse::<u32>().is_ok());
    name.split_once(':').or_else(numbered).map_or(name, |(stem, _)| stem)
}
