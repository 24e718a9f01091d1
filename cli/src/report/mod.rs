//! The HTML report: the facts as JSON, inside one page with the scripts that draw them.

mod entry;
mod grouping;

use std::collections::BTreeMap;
use std::path::PathBuf;

use deltanet_engine::{Loop, Network, Node, Reaction, Rule, SweepResult, Violation};
use deltanet_formats::Devices;
use indicatif::HumanCount;
use serde::Serialize;

use self::entry::Entry;
use self::grouping::Grouping;
use crate::output::{Output, Tone, wording};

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
        output: &Output,
    ) {
        let badge = |((tone, text), bad): (&(Tone, String), &'static str)| match tone {
            Tone::Bad => Badge { tone: bad, text: text.clone() },
            _ if output.is_approximate() => Badge { tone: "unsure", text: output.hedged(text) },
            _ => Badge { tone: "good", text: text.clone() },
        };
        self.verdicts = verdicts.iter().zip(["loop", "policy"]).map(badge).collect();
        self.loops = loops
            .iter()
            .take(MOST_ENTRIES)
            .map(|own| Entry::of_loop(own, &output.causes))
            .collect();
        self.violations = violations
            .iter()
            .take(MOST_ENTRIES)
            .map(|own| Entry::of_violation(own, &output.causes))
            .collect();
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

    /// Adds the first few of the doubts and unknowns that make the page approximate.
    pub fn add_reasons(&mut self, reasons: &[String]) {
        const SHOWN: usize = 5;
        self.caveats.extend(reasons.iter().take(SHOWN).cloned());
        let more = reasons.len().saturating_sub(SHOWN);
        self.add_caveat((more > 0).then(|| format!("There are {more} more like that.")));
    }

    fn mention_cut(&mut self, total: u64, what: &str) {
        let (shown, total) = (HumanCount(MOST_ENTRIES as u64), HumanCount(total));
        self.add_caveat(
            (total.0 > shown.0).then(|| format!("The first {shown} of {total} {what} are listed.")),
        );
    }

    /// The whole page. Places lose the folders above the `inputs`, which a shared page should not give away.
    pub fn into_html(mut self, inputs: &[PathBuf]) -> serde_json::Result<String> {
        let above =
            inputs.iter().filter_map(|path| path.parent()).filter(|own| own.file_name().is_some());
        let above: Vec<String> =
            above.map(|folder| folder.join("").display().to_string()).collect();
        let details = self.loops.iter_mut().chain(&mut self.violations).flat_map(Entry::texts_mut);
        for text in details.chain(&mut self.caveats) {
            let line = |line: &str| {
                above.iter().find_map(|own| line.strip_prefix(own)).unwrap_or(line).to_owned()
            };
            *text = Vec::from_iter(text.lines().map(line)).join("\n");
        }
        // With no `<` in it, the data can neither end its script element nor open a comment.
        let data = serde_json::to_string(&self)?.replace('<', "\\u003c");
        Ok([HEAD, &data, TAIL].concat())
    }
}
