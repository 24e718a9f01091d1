//! Pictures for Graphviz.

use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::{Loop, Node, Rule, Violation};
use deltanet_formats::Devices;

use super::wording::{self, printable};

/// What a node or an edge stands for. Where two meet, the later variant is drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Forwarding that is not at fault.
    #[default]
    Plain,
    /// Packets are delivered here.
    Delivery,
    /// Packets are lost here, or break a policy.
    Loss,
    /// Part of a loop.
    Loop,
    /// A failed link or node.
    Failed,
}

impl Role {
    fn attributes(self) -> &'static str {
        match self {
            Self::Plain => r##"color="#5c6777""##,
            Self::Delivery => r##"color="#1a7f37", penwidth=2"##,
            Self::Loss => r##"color="#b35c00", penwidth=2"##,
            Self::Loop => r##"color="#cf222e", penwidth=2"##,
            Self::Failed => r##"color="#2f5fd0", penwidth=2, style=dashed"##,
        }
    }
}

#[derive(Default)]
struct Mark {
    role: Role,
    notes: Vec<String>,
}

impl Mark {
    fn add(&mut self, role: Role, note: Option<String>) {
        self.role = self.role.max(role);
        self.notes.extend(note.filter(|note| !self.notes.contains(note)));
    }

    fn absorb(&mut self, other: &Self) {
        self.role = self.role.max(other.role);
        other.notes.iter().for_each(|note| self.add(other.role, Some(note.clone())));
    }

    fn attributes(&self, name: Option<&Node>) -> String {
        const MOST_NOTES: usize = 3;
        let more = self.notes.len().checked_sub(MOST_NOTES).filter(|&more| more > 0);
        let more = more.map(|more| format!("and {more} more"));
        let notes = self.notes.iter().take(MOST_NOTES).chain(&more).map(String::as_str);
        let lines: Vec<String> =
            name.map(Node::as_str).into_iter().chain(notes).map(escape).collect();
        format!("label=\"{}\", {}", lines.join("\\n"), self.role.attributes())
    }
}

/// A directed graph under construction.
#[derive(Default)]
pub struct Drawing {
    nodes: BTreeMap<Node, Mark>,
    edges: BTreeMap<(Node, Node), Mark>,
}

impl Drawing {
    /// Adds a node, with a `note` under its name.
    pub fn node(&mut self, node: &Node, role: Role, note: Option<String>) {
        self.nodes.entry(node.clone()).or_default().add(role, note);
    }

    /// Adds an edge and its two nodes.
    pub fn edge(&mut self, from: &Node, to: &Node, role: Role, note: Option<String>) {
        self.node(from, Role::Plain, None);
        self.node(to, Role::Plain, None);
        self.edges.entry((from.clone(), to.clone())).or_default().add(role, note);
    }

    /// Adds a loop: all its nodes, and its cycle labelled with the packets.
    pub fn add_loop(&mut self, found: &Loop) {
        for node in &found.nodes {
            self.node(node, Role::Loop, None);
        }
        let packets = wording::prefixes(&found.packets, 1);
        for (from, to) in found.cycle.iter().zip(found.cycle.iter().cycle().skip(1)) {
            self.edge(from, to, Role::Loop, Some(packets.clone()));
        }
        self.add_headers(&found.rules, found.cycle.iter().cycle().skip(1));
    }

    /// Notes the conditions of a witness under their nodes, and its rewrites on the edges to `next` hops.
    fn add_headers<'a>(&mut self, rules: &[Rule], mut next: impl Iterator<Item = &'a Node>) {
        for rule in rules {
            if !rule.conditions().is_empty() {
                self.node(rule.node(), Role::Plain, Some(wording::matched(rule)));
            }
            if let (Some(next), Some(note)) = (next.next(), rewrites(rule)) {
                self.edge(rule.node(), next, Role::Plain, Some(note));
            }
        }
    }

    /// Draws a device as one node if a stage inside it is in the picture, since a step there is no link.
    pub fn by_device(self, devices: &Devices) -> Self {
        let staged: BTreeSet<&str> = self
            .nodes
            .keys()
            .filter(|node| devices.is_inner(node.as_str()))
            .filter_map(|node| devices.device_of(node.as_str()))
            .collect();
        let folded = |node: &Node| {
            devices
                .device_of(node.as_str())
                .filter(|device| staged.contains(device))
                .map(Node::from)
        };
        let mut drawing = Self::default();
        for (node, mark) in &self.nodes {
            drawing.nodes.entry(folded(node).unwrap_or(node.clone())).or_default().absorb(mark);
        }
        for ((from, to), mark) in &self.edges {
            let [near, far] = [from, to].map(|node| folded(node).unwrap_or(node.clone()));
            let own = if near == far && from != to {
                drawing.nodes.entry(near).or_default()
            } else {
                drawing.edges.entry((near, far)).or_default()
            };
            own.absorb(mark);
        }
        drawing
    }

    /// The graph in the DOT language. Nodes get numbers, so that a name is only ever a label.
    pub fn to_dot(&self, caption: &str) -> String {
        let mut lines = vec![
            "digraph deltanet {".to_owned(),
            format!(
                "  graph [label=\"{}\", labelloc=t, rankdir=LR, fontname=Helvetica];",
                escape(caption)
            ),
            "  node [shape=box, style=rounded, fontname=Helvetica, fontsize=12];".to_owned(),
            "  edge [fontname=Helvetica, fontsize=10];".to_owned(),
        ];
        let ids: BTreeMap<&Node, usize> = self.nodes.keys().zip(0..).collect();
        for (node, mark) in &self.nodes {
            lines.push(format!("  n{} [{}];", ids[node], mark.attributes(Some(node))));
        }
        for ((from, to), mark) in &self.edges {
            lines.push(format!("  n{} -> n{} [{}];", ids[from], ids[to], mark.attributes(None)));
        }
        lines.push("}\n".to_owned());
        lines.join("\n")
    }

    /// Adds the path of a broken policy's witness.
    pub fn add_violation(&mut self, violation: &Violation) {
        self.node(&violation.source, Role::Loss, Some(format!("breaks {}", violation.policy)));
        for (from, to) in violation.path.iter().zip(violation.path.iter().skip(1)) {
            self.edge(from, to, Role::Loss, Some(violation.policy.clone()));
        }
        self.add_headers(&violation.rules, violation.path.iter().skip(1));
    }
}

/// The note on an edge whose packets `rule` rewrites.
pub fn rewrites(rule: &Rule) -> Option<String> {
    rule.action().rewrites().map(|rewrites| format!("sets {rewrites}"))
}

/// Graphviz expands backslash sequences and HTML entities even inside a quoted label.
fn escape(text: &str) -> String {
    printable(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
