//! The things that a reader of the report can select: loops, violations, filters and failures.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use deltanet_engine::{
    Count, Failure, Link, Loop, Node, Packet, PacketSet, Rule, SweepResult, Tally, Uncertainty,
    Violation,
};
use indicatif::HumanCount;
use serde::Serialize;

use crate::output::causes::Causes;
use crate::output::wording;
use crate::scenario;

const MOST_PREFIXES: usize = 12;
const MOST_RULES: usize = 24;

/// A line in a list, with what to draw and to tell when it is selected.
#[derive(Default, Serialize)]
pub struct Entry {
    title: String,
    subtitle: String,
    nodes: Vec<String>,
    hops: Vec<[String; 2]>,
    details: Vec<(&'static str, String)>,
    /// A failure's looping, stranded and affected addresses.
    cells: Vec<String>,
    /// A failure's harm from 0 to 1, which sets the width of its link.
    cost: f64,
}

impl Entry {
    /// A loop, drawn as its cycle.
    pub fn of_loop(found: &Loop, causes: &Causes) -> Self {
        let mut details = vec![("Packets", wording::packets_up_to(&found.packets, MOST_PREFIXES))];
        details.extend(example(&found.example, &found.packets, &found.rules));
        if found.nodes.len() > found.cycle.len() {
            details.push(("Among", wording::list(&found.nodes, MOST_RULES)));
        }
        details.push(("Rules", rules(&found.rules)));
        Self {
            title: arrows(&wording::cycle(&found.cycle)),
            subtitle: wording::packets_up_to(&found.packets, 2),
            nodes: found.nodes.iter().map(Node::to_string).collect(),
            hops: hops(&found.cycle, found.cycle.iter().cycle().skip(1)),
            details,
            ..Self::default()
        }
        .with(found.uncertainty.as_ref(), causes)
    }

    /// A violation, drawn as the path of its witness.
    pub fn of_violation(violation: &Violation, causes: &Causes) -> Self {
        let Violation { policy, source, packets, path, cause, .. } = violation;
        Self {
            title: format!("{policy}, from {source}"),
            subtitle: format!("{cause}: {}", wording::packets_up_to(packets, 1)),
            nodes: path.iter().map(Node::to_string).collect(),
            hops: hops(path, path.iter().skip(1)),
            details: [
                ("Cause", cause.to_string()),
                ("Packets", wording::packets_up_to(packets, MOST_PREFIXES)),
            ]
            .into_iter()
            .chain(example(&violation.example, packets, &violation.rules))
            .chain([("Path", arrows(&wording::path(path))), ("Rules", rules(&violation.rules))])
            .collect(),
            ..Self::default()
        }
        .with(violation.uncertainty.as_ref(), causes)
    }

    /// The same finding, with what unknowns leave open about it.
    fn with(mut self, uncertainty: Option<&Uncertainty>, causes: &Causes) -> Self {
        let Some(Uncertainty { certain, depends_on, .. }) = uncertainty else { return self };
        if certain.is_empty() {
            self.title.insert_str(0, "Possible: ");
        } else {
            self.details.push(("Certain for", wording::packets_up_to(certain, MOST_PREFIXES)));
        }
        let lines: Vec<String> =
            causes.of(depends_on).iter().take(MOST_RULES).map(ToString::to_string).collect();
        self.details.push(("Depends on", lines.join("\n")));
        self
    }

    /// The texts of its details.
    pub fn texts_mut(&mut self) -> impl Iterator<Item = &mut String> {
        self.details.iter_mut().map(|(_, text)| text)
    }

    /// A node's rules with conditions or rewrites, drawn as the node and the links that rewrite.
    pub fn of_filter(node: &Node, mut all: Vec<Rule>) -> Self {
        all.sort_by_key(|rule| Reverse((rule.priority(), rule.prefix().prefix_len())));
        let (rewriting, filtering): (Vec<Rule>, Vec<Rule>) =
            all.into_iter().partition(|rule| rule.action().rewrites().is_some());
        let kinds = [("Filters", "filter rule", &filtering), ("Rewrites", "rewrite", &rewriting)];
        let kinds = || kinds.iter().filter(|(.., rules)| !rules.is_empty());
        let next: BTreeSet<&Node> =
            rewriting.iter().flat_map(|rule| rule.action().hops()).collect();
        Self {
            title: node.to_string(),
            subtitle: wording::list(
                kinds().map(|(_, noun, rules)| wording::counted(rules.len() as u64, noun)),
                2,
            ),
            nodes: vec![node.to_string()],
            hops: next.into_iter().map(|next| [node.to_string(), next.to_string()]).collect(),
            details: kinds().map(|&(name, _, all)| (name, rules(all))).collect(),
            ..Self::default()
        }
    }

    /// Failures, each with a cost relative to the one that strands the most.
    pub fn of_failures(results: &[SweepResult]) -> Vec<Self> {
        let stranded = |result: &SweepResult| by_family(result.stranded.count);
        let most = [0, 1].map(|family| {
            results.iter().map(|result| stranded(result)[family]).fold(1.0, f64::max)
        });
        let entry = |result: &SweepResult| {
            let [ipv4, ipv6] = stranded(result);
            let share = f64::max(ipv4 / most[0], ipv6 / most[1]);
            Self::of_failure(result, if result.is_violation() { 1.0 } else { share })
        };
        results.iter().map(entry).collect()
    }

    fn of_failure(result: &SweepResult, cost: f64) -> Self {
        let links = || result.failures.iter().flat_map(Failure::links);
        let tallies = [
            ("Looping", &result.looping),
            ("Stranded", &result.stranded),
            ("Affected", &result.affected),
        ];
        let packets = |tally: &Tally| match &tally.set {
            Some(set) => wording::packets_up_to(set, MOST_PREFIXES),
            None => wording::addresses(tally.count),
        };
        let broken = (!result.broken.is_empty()).then(|| wording::list(&result.broken, MOST_RULES));
        Self {
            title: arrows(&scenario::title(&result.failures)),
            subtitle: broken.as_ref().map(|names| format!("breaks {names}")).unwrap_or_default(),
            nodes: links().flat_map(ends).collect(),
            hops: links().map(ends).collect(),
            details: broken
                .map(|names| ("Breaks", names))
                .into_iter()
                .chain(tallies.map(|(name, tally)| (name, packets(tally))))
                .collect(),
            cells: tallies.map(|(_, tally)| cell(tally.count)).into(),
            cost,
        }
    }
}

/// The names at the two ends of a link.
pub fn ends(link: &Link) -> [String; 2] {
    [link.from.to_string(), link.to.to_string()]
}

fn example(packet: &Packet, packets: &PacketSet, rules: &[Rule]) -> Option<(&'static str, String)> {
    wording::needs_example(packets, rules).then(|| ("Example", packet.to_string()))
}

fn hops<'a>(from: &[Node], to: impl Iterator<Item = &'a Node>) -> Vec<[String; 2]> {
    from.iter().zip(to).map(|(from, to)| [from.to_string(), to.to_string()]).collect()
}

/// An amount that fits a narrow column. The details give the exact one.
fn cell(count: Count) -> String {
    let exact = wording::amount(count).replace(" + ", "\n+ ");
    if count.ipv4() < 10_000_000 {
        return exact;
    }
    let millions = format!("{} M", HumanCount((count.ipv4() + 500_000) / 1_000_000));
    exact.replacen(&HumanCount(count.ipv4()).to_string(), &millions, 1)
}

fn by_family(count: Count) -> [f64; 2] {
    [count.ipv4() as f64, count.ipv6().to_f64()]
}

fn arrows(text: &str) -> String {
    text.replace(" <-> ", " ↔ ").replace(" -> ", " → ")
}

fn rules(rules: &[Rule]) -> String {
    let mut lines: Vec<String> =
        rules.iter().take(MOST_RULES).map(|rule| arrows(&wording::rule(rule))).collect();
    match rules.len() {
        0 => lines.push("none matches".to_owned()),
        count if count > MOST_RULES => lines.push(format!("and {} more", count - MOST_RULES)),
        _ => {}
    }
    lines.join("\n")
}
