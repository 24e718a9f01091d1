//! Names that are probably mistyped.

use std::net::IpAddr;

use deltanet_engine::{Node, Operation};
use foldhash::HashMap;
use ipnet::IpNet;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};

use crate::error::{Notice, Place, quote};
use crate::stream::chunk::Chunk;

/// Looks for nodes that resemble each other, and for next hops without rules that are IP addresses.
///
/// Such a slip parts packets from the rules that were meant for them, and so hides loops. Two names
/// resemble each other if they differ only in case, Unicode form or trailing punctuation.
#[derive(Debug, Default)]
pub struct Spelling {
    nodes: HashMap<Node, Seen>,
    /// The nodes under each [`plain`] form, in the order of their first use.
    forms: HashMap<String, Vec<Node>>,
    /// Nodes for which a reason for doubt came up.
    suspects: Vec<Node>,
    has_rules_at_an_address: bool,
}

#[derive(Debug)]
struct Seen {
    has_rules: bool,
    is_suspect: bool,
    /// The file of its first use, with the line if it was a suspect by then.
    place: Place,
}

impl Spelling {
    /// Takes note of the nodes of `chunk`. Linear in its names, and in its operations if one is a suspect.
    pub fn observe(&mut self, chunk: &Chunk) {
        let batch = chunk.batch();
        let mut new: Vec<&Node> = batch.nodes().filter(|n| !self.nodes.contains_key(*n)).collect();
        new.retain(|&node| {
            let seen = Seen { has_rules: false, is_suspect: false, place: chunk.whole_file() };
            self.nodes.insert(node.clone(), seen).is_none()
        });
        for holder in batch.holders() {
            if let Some(seen) = self.nodes.get_mut(holder).filter(|seen| !seen.has_rules) {
                seen.has_rules = true;
                self.has_rules_at_an_address |= is_address(holder);
            }
        }
        let known = self.suspects.len();
        // The steps inside a device are named by its reader.
        for &node in new.iter().filter(|node| !node.as_str().contains(":@")) {
            let alike = self.forms.entry(plain(node.as_str())).or_default();
            alike.push(node.clone());
            let doubted = if alike.len() == 2 { &alike[..] } else { std::slice::from_ref(node) };
            for node in doubted.iter().filter(|node| alike.len() > 1 || is_address(node)) {
                let Some(seen) = self.nodes.get_mut(node) else { continue };
                if (alike.len() > 1 || !seen.has_rules)
                    && !std::mem::replace(&mut seen.is_suspect, true)
                {
                    self.suspects.push(node.clone());
                }
            }
        }
        if self.suspects.len() > known {
            self.locate(chunk);
        }
    }

    fn locate(&mut self, chunk: &Chunk) {
        for (index, operation) in chunk.batch().iter().enumerate() {
            let Operation::Insert(rule) = operation else { continue };
            for hop in rule.action().hops().iter().chain([rule.node()]) {
                let seen = self.nodes.get_mut(hop).filter(|seen| seen.is_suspect);
                if let Some(seen) = seen.filter(|seen| seen.place.line().is_none()) {
                    seen.place = chunk.place(index);
                }
            }
        }
    }

    /// A warning for each name that is still in doubt. None is given twice.
    pub fn take_warnings(&mut self) -> Vec<Notice> {
        let suspects = std::mem::take(&mut self.suspects);
        suspects.iter().filter_map(|node| self.warning(node)).collect()
    }

    /// Those of [`Self::take_warnings`] that need not wait for the end of the input. In a network whose
    /// nodes are named by their addresses, an address without rules is just one whose turn has not come.
    pub fn take_likely(&mut self) -> Vec<Notice> {
        if self.has_rules_at_an_address { Vec::new() } else { self.take_warnings() }
    }

    fn warning(&self, node: &Node) -> Option<Notice> {
        let (seen, alike) = (self.nodes.get(node)?, self.forms.get(&plain(node.as_str()))?);
        if seen.has_rules {
            let mut earlier = alike.iter().take_while(|&other| other != node);
            let (name, twin) =
                (spelt_out(node), spelt_out(earlier.find(|&other| self.nodes[other].has_rules)?));
            return Some(seen.place.notice(format!(
                "{name} and {twin} are two nodes, each with its own rules; did you mean one?"
            )));
        }
        let others = alike.iter().filter(|&other| other != node);
        let twin = others.min_by_key(|&other| (!self.nodes[other].has_rules, other));
        let doubt = match twin {
            Some(twin) => format!("did you mean {}?", spelt_out(twin)),
            None => "a next hop is the name of a node, not its address".to_owned(),
        };
        let name = spelt_out(node);
        Some(
            seen.place.notice(format!(
                "the next hop {name} has no rules, so packets stop there; {doubt}"
            )),
        )
    }
}

/// Names that look the same must be told apart, so all but ASCII is also given in escapes.
fn spelt_out(node: &Node) -> String {
    let (name, quoted) = (node.as_str(), quote(node.as_str()));
    if name.is_ascii() { quoted } else { format!("{quoted} ({})", name.escape_default()) }
}

/// A name without case, Unicode form, invisible characters and trailing punctuation.
fn plain(name: &str) -> String {
    let visible = name.nfkc().filter(|c| c.general_category() != GeneralCategory::Format);
    let folded: String =
        visible.flat_map(char::to_uppercase).flat_map(char::to_lowercase).nfc().collect();
    let is_trailing = |c: char| {
        c.is_ascii_punctuation()
            || c.is_whitespace()
            || c.general_category_group() == GeneralCategoryGroup::Punctuation
    };
    Some(folded.trim_end_matches(is_trailing))
        .filter(|rest| !rest.is_empty())
        .unwrap_or(&folded)
        .to_owned()
}

/// Also with a length or a zone, as routing tables print them.
fn is_address(node: &Node) -> bool {
    let name = node.as_str().split('%').next().unwrap_or_default();
    name.parse::<IpAddr>().is_ok() || name.parse::<IpNet>().is_ok()
}
