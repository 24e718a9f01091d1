//! Traces and maps that come from files.

use std::path::Path;

use anyhow::{Result, ensure};
use deltanet_engine::{Action, Node};
use deltanet_formats::{Input, Options};
use indexmap::IndexSet;

use super::topology::{Edge, Topology};
use crate::trace::{Hop, Names, Trace, Update};

/// Numbers nodes and groups in the order in which they appear.
#[derive(Default)]
struct Numbering {
    nodes: IndexSet<Node>,
    groups: IndexSet<Vec<u32>>,
}

impl Numbering {
    fn node(&mut self, node: &Node) -> u32 {
        self.nodes.insert_full(node.clone()).0 as u32
    }

    fn hop(&mut self, action: &Action) -> Hop {
        match action.hops() {
            [] if action.is_drop() => Hop::Drop,
            [] => Hop::Local,
            [next] => Hop::Node(self.node(next)),
            several => {
                let group = several.iter().map(|next| self.node(next)).collect();
                Hop::Group(self.groups.insert_full(group).0 as u32)
            }
        }
    }
}

/// The operations of a file on its first `prefixes` prefixes. The load ends at the first removal.
pub fn trace(path: &Path, prefixes: u32) -> Result<Trace> {
    let (mut numbering, mut seen, mut updates) =
        (Numbering::default(), IndexSet::new(), Vec::new());
    for chunk in Input::open(path, &Options::new())? {
        for operation in chunk?.batch().iter() {
            let rule = operation.rule();
            if seen.insert_full(rule.prefix()).0 < prefixes as usize {
                updates.push(Update {
                    removal: operation.is_removal(),
                    node: numbering.node(rule.node()),
                    prefix: rule.prefix(),
                    priority: rule.priority().0,
                    hop: numbering.hop(rule.action()),
                });
            }
        }
    }
    let found = seen.len();
    ensure!(
        found >= prefixes as usize,
        "{} holds {found} prefixes, not {prefixes}",
        path.display()
    );
    Ok(Trace {
        names: Names {
            nodes: numbering.nodes.iter().map(Node::to_string).collect(),
            groups: numbering.groups.into_iter().collect(),
        },
        load: updates.iter().take_while(|update| !update.removal).count() as u64,
        len: updates.len() as u64,
        generator: Box::new(move |index| updates[index as usize]),
    })
}

/// The switches and cables of a file whose nodes are named `switch-port`.
pub fn switches(path: &Path) -> Result<Topology> {
    let mut links = IndexSet::new();
    for chunk in Input::open(path, &Options::new())? {
        for operation in chunk?.batch().iter() {
            let rule = operation.rule();
            links.extend(
                rule.action().hops().iter().map(|next| (rule.node().clone(), next.clone())),
            );
        }
    }
    let switch = |node: &Node| {
        node.as_str().rsplit_once('-').map_or(node.as_str(), |(switch, _)| switch).to_owned()
    };
    let edge = |from, to| Edge { from: switch(from), to: switch(to), weight: 1 };
    let edges = links.iter().flat_map(|(from, to)| [edge(from, to), edge(to, from)]);
    Topology::new(&edges.collect::<Vec<_>>())
}
