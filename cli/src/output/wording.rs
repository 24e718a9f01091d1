//! Numbers, lists and sets of packets in words, for people.

use std::borrow::Cow;
use std::fmt::Display;

use deltanet_engine::{Action, Count, Node, PacketSet, Rule, Stats, Tally};
use indicatif::HumanCount;

/// How many prefixes or names one line shows before the rest become a count.
pub const ITEMS_IN_A_LINE: usize = 6;

/// Writes out control and direction characters, which would otherwise steer the terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    text.chars()
        .map(|c| if steers(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// `1 rule`, `1,024 rules`, `2 policies`.
pub fn counted(count: u64, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{} {stem}ies", HumanCount(count)),
        None if noun.ends_with('s') => format!("{} {noun}es", HumanCount(count)),
        None => format!("{} {noun}s", HumanCount(count)),
    }
}

/// `a, b and 7 more`: the first `limit` items, and a count of the others.
pub fn list<T: Display>(items: impl IntoIterator<Item = T>, limit: usize) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(limit).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {} more", shown.join(", "), HumanCount(more as u64)),
    }
}

/// `a -> b -> c`. A very long path keeps its two ends.
pub fn path<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> String {
    const AT_EACH_END: usize = 12;
    let names: Vec<&str> = nodes.into_iter().map(Node::as_str).collect();
    if names.len() <= 2 * AT_EACH_END + 1 {
        return names.join(" -> ");
    }
    let (head, tail) = (&names[..AT_EACH_END], &names[names.len() - AT_EACH_END..]);
    let between = HumanCount((names.len() - 2 * AT_EACH_END) as u64);
    format!("{} -> ({between} more) -> {}", head.join(" -> "), tail.join(" -> "))
}

/// `a -> b -> a`.
pub fn cycle(nodes: &[Node]) -> String {
    path(nodes.iter().chain(nodes.first()))
}

/// `256`, `2^64 IPv6` or `256 + 2^64 IPv6`: short enough for a table.
pub fn amount(count: Count) -> String {
    match (count.ipv4(), ipv6_amount(count)) {
        (ipv4, None) => HumanCount(ipv4).to_string(),
        (0, Some(ipv6)) => format!("{ipv6} IPv6"),
        (ipv4, Some(ipv6)) => format!("{} + {ipv6} IPv6", HumanCount(ipv4)),
    }
}

/// `256 addresses`, or `256 IPv4 + 2^64 IPv6 addresses`.
pub fn addresses(count: Count) -> String {
    match (count.ipv4(), ipv6_amount(count)) {
        (ipv4, None) => counted(ipv4, "address"),
        (0, Some(ipv6)) if ipv6 == "1" => "1 IPv6 address".to_owned(),
        (0, Some(ipv6)) => format!("{ipv6} IPv6 addresses"),
        (ipv4, Some(ipv6)) => format!("{} IPv4 + {ipv6} IPv6 addresses", HumanCount(ipv4)),
    }
}

/// As [`amount`], and says so if only some packets to those addresses are meant.
pub fn tallied(tally: &Tally) -> String {
    format!(
        "{}{}",
        amount(tally.count),
        if tally.partial_example.is_some() { " (some)" } else { "" }
    )
}

/// `: tcp to port 22` for a set that has only some packets to its destinations, or nothing.
pub fn headers(set: &PacketSet) -> String {
    set.describe_headers().map(|words| format!(": {words}")).unwrap_or_default()
}

/// `10.0.0.0/8 and 2 more: tcp to port 22`.
pub fn prefixes(set: &PacketSet, limit: usize) -> String {
    list(set.prefixes(), limit) + &headers(set)
}

/// Whether it takes more than a destination to follow a witness.
pub fn needs_example(packets: &PacketSet, rules: &[Rule]) -> bool {
    packets.is_partial() || !rules.iter().all(Rule::is_plain)
}

fn ipv6_amount(count: Count) -> Option<String> {
    Some(match count.ipv6().to_u128() {
        Some(0) => return None,
        Some(few) if few < 1 << 32 => HumanCount(few as u64).to_string(),
        Some(many) if many.is_power_of_two() => format!("2^{}", many.ilog2()),
        Some(many) => format!("~2^{:.1}", (many as f64).log2()),
        None => "2^128".to_owned(),
    })
}

/// `10.0.0.0/24, 10.0.2.0/24 (512 addresses)`, or `none`.
pub fn packets(set: &PacketSet) -> String {
    packets_up_to(set, ITEMS_IN_A_LINE)
}

/// As [`packets`], with at most `limit` prefixes written out, and fewer if they are long.
pub fn packets_up_to(set: &PacketSet, limit: usize) -> String {
    if set.is_empty() {
        return "none".to_owned();
    }
    let longest = set.prefixes().take(limit).map(|prefix| prefix.to_string().len()).max();
    let fitting = limit * "255.255.255.255/32".len() / longest.unwrap_or(1);
    let prefixes = list(set.prefixes(), fitting.clamp(1, limit));
    format!("{prefixes} ({}){}", addresses(set.count()), headers(set))
}

/// `a|b` or `@drop`. A wide flood is cut.
pub fn action(action: &Action) -> String {
    const MOST_HOPS: usize = 4;
    match action.hops().split_at_checked(MOST_HOPS) {
        Some((shown, others)) if others.len() > 1 => {
            let shown: Vec<&str> = shown.iter().map(Node::as_str).collect();
            let rewrites =
                action.rewrites().map(|all| format!(" setting {all}")).unwrap_or_default();
            format!("{} and {} more{rewrites}", shown.join("|"), others.len())
        }
        _ => action.to_string(),
    }
}

/// What a rule matches: `10.0.0.0/8`, or `10.0.0.0/8 if proto=tcp`.
pub fn matched(rule: &Rule) -> String {
    match rule.conditions() {
        conditions if conditions.is_empty() => rule.prefix().to_string(),
        conditions => format!("{} if {conditions}", rule.prefix()),
    }
}

/// `a: 10.0.0.0/8 -> b (priority 8)`.
pub fn rule(rule: &Rule) -> String {
    let (node, matched, action) = (rule.node(), matched(rule), action(rule.action()));
    format!("{node}: {matched} -> {action} (priority {})", rule.priority().0)
}

/// `3 rules, 2 nodes, 1 link, 5 atoms`.
pub fn size(stats: &Stats) -> String {
    [(stats.rules, "rule"), (stats.nodes, "node"), (stats.links, "link"), (stats.atoms, "atom")]
        .map(|(count, noun)| counted(count, noun))
        .join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(prefixes: &[&str]) -> PacketSet {
        prefixes.iter().map(|prefix| prefix.parse::<ipnet::IpNet>().unwrap()).collect()
    }

    #[test]
    fn a_long_list_is_cut_with_a_count() {
        assert_eq!(list(1..=3, 3), "1, 2, 3");
        assert_eq!(list(1..=2003, 3), "1, 2, 3 and 2,000 more");
    }

    #[test]
    fn a_long_cycle_keeps_both_ends() {
        let nodes: Vec<Node> = (0..100).map(|n| Node::from(format!("n{n}"))).collect();
        let text = cycle(&nodes);
        assert!(text.starts_with("n0 -> n1") && text.ends_with("n99 -> n0"), "{text}");
        assert!(text.contains("n11 -> (77 more) -> n89"), "{text}");
    }

    #[test]
    fn large_ipv6_counts_are_powers_of_two() {
        assert_eq!(amount(set(&["10.0.0.0/16", "2001:db8::/64"]).count()), "65,536 + 2^64 IPv6");
        assert_eq!(amount(set(&["2001:db8::/64", "2001:db9::/65"]).count()), "~2^64.6 IPv6");
        assert_eq!(addresses(set(&["::/0"]).count()), "2^128 IPv6 addresses");
        assert_eq!(addresses(set(&["10.0.0.1/32"]).count()), "1 address");
    }

    #[test]
    fn control_characters_are_written_out() {
        assert_eq!(printable("Zürich\u{1b}[2J\u{202e}"), "Zürich\\u{1b}[2J\\u{202e}");
    }
}
