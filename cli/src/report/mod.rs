//! The HTML report: the facts as JSON, inside one page with the scripts that draw them.

mod entry;
mod grouping;

use std::collections::BTreeMap;

use deltanet_engine::{Loop, Network, Node, Reaction, Rule, SweepResult, Violation};
use deltanet_formats::Devices;
use indicatif::HumanCount;
use serde::Serialize;

use self::entry::Entry;
use self::grouping::Grouping;
use crate::output::{Tone, wording};

/// The most loops, violations and failures that a page lists.
pub const MOST_ENTRIES: usize = 1000;

const HEAD: &str = concat!(
    "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n",
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n",
    "<meta http-equiv=\"Content-Security-Policy\" ",
    "content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n",
    "<title>deltanet report</title>\n<style>\n",
    include_str!("page.css"),
    "</style>\n",
    include_str!("page.html"),
    "<script id=\"report\" type=\"application/json\">",
);

const TAIL: &str = concat!(
    "</script>\n<script>\n\"use strict\";\n",
    include_str!("layout.js"),
    include_str!("map.js"),
    include_str!("page.js"),
    "</script>\n</html>\n",
);

/// Everything that `page.js` shows.
#[derive(Serialize)]
pub struct Page {
    title: String,
    counts: String,
    verdicts: Vec<Badge>,
    caveats: Vec<String>,
    glossary: Vec<[&'static str; 2]>,
    nodes: Vec<String>,
    links: Vec<[String; 2]>,
    grouping: Option<Grouping>,
    loops: Vec<Entry>,
    violations: Vec<Entry>,
    filters: Vec<Entry>,
    failures: Vec<Entry>,
}

#[derive(Serialize)]
struct Badge {
    tone: &'static str,
    text: String,
}

impl Page {
    /// A page with the topology of `network`.
    pub fn new(title: String, network: &Network, devices: &Devices) -> Self {
        let nodes = network.nodes();
        Self {
            title,
            counts: wording::size(&network.stats()),
            verdicts: Vec::new(),
            caveats: Vec::from_iter(
                (network.rule_count() == 0).then(|| "The network is empty.".into()),
            ),
            glossary: Vec::new(),
            links: network.links().iter().map(entry::ends).collect(),
            grouping: Grouping::of(&nodes, devices),
            nodes: nodes.iter().map(ToString::to_string).collect(),
            loops: Vec::new(),
            violations: Vec::new(),
            filters: Vec::new(),
            failures: Vec::new(),
        }
    }

    /// Adds what is wrong now. The verdict on loops comes first in `verdicts`.
    pub fn add_findings(
        &mut self,
        verdicts: &[(Tone, String)],
        loops: &[Loop],
        violations: &[Violation],
    ) {
        let badge = |((tone, text), bad): (&(Tone, String), &'static str)| Badge {
            tone: if matches!(tone, Tone::Bad) { bad } else { "good" },
            text: text.clone(),
        };
        self.verdicts = verdicts.iter().zip(["loop", "policy"]).map(badge).collect();
        self.loops = loops.iter().take(MOST_ENTRIES).map(Entry::of_loop).collect();
        self.violations = violations.iter().take(MOST_ENTRIES).map(Entry::of_violation).collect();
        self.mention_cut(loops.len() as u64, "loops");
        self.mention_cut(violations.len() as u64, "policy violations");
    }

    /// Adds the nodes of `network` that have rules with conditions or rewrites.
    pub fn add_filters(&mut self, network: &Network) {
        let mut by_node: BTreeMap<Node, Vec<Rule>> = BTreeMap::new();
        for rule in network.rules().filter(|rule| !rule.is_plain()) {
            by_node.entry(rule.node().clone()).or_default().push(rule);
        }
        self.mention_cut(by_node.len() as u64, "nodes that filter or rewrite");
        self.filters = by_node
            .into_iter()
            .take(MOST_ENTRIES)
            .map(|(node, rules)| Entry::of_filter(&node, rules))
            .collect();
    }

    /// Adds the `worst` of `total` link failures, in their order.
    pub fn add_failures(&mut self, worst: &[SweepResult], total: u64, reaction: Reaction) {
        self.failures = Entry::of_failures(worst);
        self.mention_cut(total, "link failures");
        let reaction = if matches!(reaction, Reaction::None) {
            "A rule keeps winning when its next hops fail. No routing protocol is simulated."
        } else {
            "A rule with no next hop left yields to the next matching rule. No routing protocol is simulated."
        };
        self.glossary = vec![
            ["Affected", "Addresses whose packets use the link."],
            ["Stranded", "Those left with no next hop when it fails."],
            ["Looping", "Those for which its failure makes a loop."],
            ["Reaction", reaction],
            ["Map", "Scroll to zoom, drag to move, and click a link to fail it."],
        ];
    }

    /// Adds a warning at the top of the page.
    pub fn add_caveat(&mut self, caveat: Option<String>) {
        self.caveats.extend(caveat);
    }

    fn mention_cut(&mut self, total: u64, what: &str) {
        let (shown, total) = (HumanCount(MOST_ENTRIES as u64), HumanCount(total));
        self.add_caveat(
            (total.0 > shown.0).then(|| format!("The first {shown} of {total} {what} are listed.")),
        );
    }

    /// The whole page.
    pub fn to_html(&self) -> serde_json::Result<String> {
        // With no `<` in it, the data can neither end its script element nor open a comment.
        let data = serde_json::to_string(self)?.replace('<', "\\u003c");
        Ok([HEAD, &data, TAIL].concat())
    }
}
