//! A sequence of rule updates, in a form that favours none of the systems.

use std::io::{self, BufWriter, Write};
use std::ops::Range;

use ipnet::IpNet;

/// What a rule does with a packet. Nodes and groups are indexes into [`Names`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Hop {
    Drop,
    Local,
    Node(u32),
    /// Several next hops.
    Group(u32),
}

/// The insertion or removal of one rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Update {
    pub removal: bool,
    pub node: u32,
    pub prefix: IpNet,
    pub priority: u32,
    pub hop: Hop,
}

/// What the numbers in an [`Update`] stand for.
#[derive(Clone, Debug, Default)]
pub struct Names {
    pub nodes: Vec<String>,
    /// Each group has at least two nodes.
    pub groups: Vec<Vec<u32>>,
}

impl Names {
    /// The names of a network in which every rule has one next hop.
    pub fn of_nodes(nodes: Vec<String>) -> Self {
        Self { nodes, groups: Vec::new() }
    }

    pub fn node(&self, node: u32) -> &str {
        &self.nodes[node as usize]
    }
}

/// Computes any update from its index alone.
pub type Generator = Box<dyn Fn(u64) -> Update + Send + Sync>;

/// Updates in two phases: the *load* fills the tables, and the *changes* follow.
/// All prefixes are of one address family.
pub struct Trace {
    pub names: Names,
    /// The number of updates in the load.
    pub load: u64,
    /// The number of updates in both phases.
    pub len: u64,
    pub generator: Generator,
}

impl Trace {
    pub fn updates(&self, indexes: Range<u64>) -> impl Iterator<Item = Update> {
        indexes.map(&self.generator)
    }

    pub fn is_ipv6(&self) -> bool {
        self.updates(0..self.len).next().is_some_and(|first| matches!(first.prefix, IpNet::V6(_)))
    }

    /// Writes the whole trace as Delta-net text.
    pub fn write(&self, output: impl Write) -> io::Result<()> {
        let names = &self.names;
        let groups: Vec<String> = (names.groups.iter())
            .map(|group| group.iter().map(|&node| names.node(node)).collect::<Vec<_>>().join("|"))
            .collect();
        let mut output = BufWriter::with_capacity(1 << 20, output);
        for Update { removal, node, prefix, priority, hop } in self.updates(0..self.len) {
            let sign = if removal { '-' } else { '+' };
            let next = match hop {
                Hop::Drop => "@drop",
                Hop::Local => "@local",
                Hop::Node(next) => names.node(next),
                Hop::Group(group) => &groups[group as usize],
            };
            writeln!(output, "{sign}{prefix},{},{next},{priority}", names.node(node))?;
        }
        output.flush()
    }
}

/// Cuts `indexes` into consecutive ranges of `len`, of which only the last may be shorter.
pub fn blocks(indexes: Range<u64>, len: u64) -> impl Iterator<Item = Range<u64>> {
    let end = indexes.end;
    indexes.step_by(len as usize).map(move |start| start..end.min(start + len))
}
