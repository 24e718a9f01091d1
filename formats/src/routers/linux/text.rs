//! The plain text of `ip`, from iproute2 of any age and from BusyBox, as the entries that `ip -j` would print.

use std::borrow::Cow;
use std::iter::Peekable;
use std::str::SplitWhitespace;

use super::json::List;
use super::words::{FEATURES, FLAGS, METRICS, UNKNOWN, is_among};
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::parse_net;
use crate::routers::show::{Json, Line, Reader, Section};

pub(in crate::routers) static ADDRESSES: Reader =
    Reader { starts: |line, _| heading(line).is_some(), owns: None, read: addresses };
pub(in crate::routers) static ROUTES: Reader =
    Reader { starts: |line, after| starts_routes(line, after), owns: Some(is_route), read: routes };
pub(in crate::routers) static RULES: Reader =
    Reader { starts: |line, _| is_rule(line), owns: Some(is_rule), read: rules };
pub(in crate::routers) static SETTINGS: Reader = Reader {
    starts: |line, _| setting(line).is_some(),
    owns: None,
    read: |section, draft| each(section, draft, setting),
};
pub(in crate::routers) static NEIGHBOURS: Reader = Reader {
    starts: |line, _| neighbour(line).is_some(),
    owns: None,
    read: |section, draft| each(section, draft, neighbour),
};
pub(in crate::routers) static NEXTHOPS: Reader = Reader {
    starts: |line, _| nexthop(line).is_some(),
    owns: None,
    read: |section, draft| each(section, draft, nexthop),
};

const TYPES: [&str; 11] = [
    "unicast",
    "local",
    "broadcast",
    "anycast",
    "multicast",
    "blackhole",
    "unreachable",
    "prohibit",
    "throw",
    "nat",
    "xresolve",
];
/// Each is followed by a value, and has no bearing on where a packet goes.
const REMARKS: &str = "scope src error weight realm realms users used age ttl-propagate";
/// The same for a nexthop object.
const OBJECT_REMARKS: &str =
    "scope proto type buckets idle_timer unbalanced_timer unbalanced_time hw_stats used";

type Pairs<'a> = Vec<(Cow<'a, str>, Json<'a>)>;
type Words<'a> = Peekable<SplitWhitespace<'a>>;

fn pair<'a>(key: &'a str, value: impl Into<Json<'a>>) -> (Cow<'a, str>, Json<'a>) {
    (key.into(), value.into())
}

fn add(
    list: &mut List,
    entry: Pairs<'_>,
    (line, text): (Line<'_>, &str),
    section: &Section<'_>,
    draft: &mut Draft,
) -> Result<(), Error> {
    let added = list.add_with_text(
        &Json::Object(entry),
        &section.place.at(line.number.into()),
        text,
        draft,
    );
    match added {
        Ok(true) => Ok(()),
        Ok(false) => Err(section.not_understood(line, "it lacks a part that `ip` always prints")),
        Err(cause) => Err(section.not_understood(line, &cause)),
    }
}

/// Reads the lines that `entry` knows.
fn each(
    section: &Section<'_>,
    draft: &mut Draft,
    entry: fn(&str) -> Option<Pairs<'_>>,
) -> Result<(), Error> {
    let mut known = section.lines().iter().filter_map(|&line| Some((line, entry(line.text)?)));
    known.try_for_each(|(line, entry)| add(&mut List::default(), entry, (line, ""), section, draft))
}

/// `2: eth0@if5: <UP> mtu 1500 ...`, as its index, its name, its flags and the rest.
fn heading(line: &str) -> Option<[&str; 4]> {
    let (index, rest) = line.split_once(": ").filter(|(index, _)| index.parse::<u32>().is_ok())?;
    let (name, rest) = rest.split_once(": <")?;
    let (flags, rest) = rest.split_once('>')?;
    Some([index, name, flags, rest])
}

fn after<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.split_whitespace().skip_while(|word| *word != key).nth(1)
}

fn addresses(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let is_links = !section.lines().iter().any(|line| line.text.trim_start().starts_with("inet"));
    for block in section.lines().chunk_by(|_, next| heading(next.text).is_none()) {
        let Some([index, name, flags, rest]) = heading(block[0].text) else { continue };
        let (name, lower) = name.split_once('@').unwrap_or((name, "NONE"));
        let mut entry = vec![
            pair("ifindex", index),
            pair("ifname", name),
            pair("flags", Json::List(flags.split(',').map(Json::from).collect())),
        ];
        entry.extend(after(rest, "master").map(|master| pair("master", master)));
        entry.extend(match lower.strip_prefix("if").filter(|index| index.parse::<u32>().is_ok()) {
            Some(index) => Some(pair("link_index", index)),
            // BusyBox takes the index of a peer elsewhere for one of its own.
            None if lower == name => Some(pair("link_index", index)),
            None => (lower != "NONE").then(|| pair("link", lower)),
        });
        let mut own = Vec::new();
        for &line in &block[1..] {
            let mut words = line.text.split_whitespace();
            match (words.next().unwrap_or_default(), words.next()) {
                (family @ ("inet" | "inet6"), Some(local)) => {
                    let peer = after(line.text, "peer");
                    let (far, length) = peer.unwrap_or(local).split_once('/').ok_or_else(|| {
                        section.not_understood(line, "expected an address with its length")
                    })?;
                    let mut address = vec![
                        pair("family", family),
                        pair("local", if peer.is_some() { local } else { far }),
                        pair("prefixlen", length),
                    ];
                    address.extend(peer.map(|_| pair("address", far)));
                    address.extend(
                        words.find(|word| *word == "dadfailed").map(|word| pair(word, Json::Null)),
                    );
                    own.push(Json::Object(address));
                }
                (kind, mac) if kind.starts_with("link/") => {
                    entry.extend(mac.map(|mac| pair("address", mac)));
                    let namespaces =
                        [("link-netnsid", "link_netnsid"), ("link-netns", "link_netns")];
                    entry.extend(
                        namespaces
                            .into_iter()
                            .filter_map(|(word, key)| Some(pair(key, after(line.text, word)?))),
                    );
                }
                (
                    kind @ ("vrf" | "bridge" | "vxlan" | "wireguard" | "veth" | "bond" | "vlan"
                    | "macvlan" | "tun" | "dummy"),
                    _,
                ) => {
                    let data = Json::Object(Vec::from_iter(
                        after(line.text, "table").map(|table| pair("table", table)),
                    ));
                    entry.push(pair(
                        "linkinfo",
                        Json::Object(vec![pair("info_kind", kind), pair("info_data", data)]),
                    ));
                }
                (word, _)
                    if word.starts_with("inet")
                        || parse_net(word).is_some() && word.contains('/') =>
                {
                    return Err(
                        section.not_understood(line, "expected `inet` or `inet6`, and an address")
                    );
                }
                _ => {}
            }
        }
        entry.extend((!is_links).then(|| pair("addr_info", Json::List(own))));
        add(&mut List::default(), entry, (block[0], ""), section, draft)?;
    }
    Ok(())
}

/// Whether a line starts with a destination, and what follows that.
fn after_destination(line: &str) -> Option<(bool, Option<&str>)> {
    let mut words = line.split_whitespace().peekable();
    let has_type = words.next_if(|word| TYPES.contains(word)).is_some();
    let is_destination = |word: &&str| *word == "default" || parse_net(word).is_some();
    words
        .next()
        .filter(is_destination)
        .filter(|_| !line.starts_with([' ', '\t']))
        .map(|_| (has_type, words.next()))
}

fn is_route(line: &str) -> bool {
    let is_key =
        |word: &str| is_among(word, "via dev proto table metric scope nhid from tos encap src");
    after_destination(line).is_some_and(|(has_type, next)| {
        has_type || next.is_some_and(is_key) || after(line, "dev").is_some()
    }) && neighbour(line).is_none()
}

fn starts_routes(line: &str, after: &str) -> bool {
    is_route(line)
        || after_destination(line).is_some() && after.trim_start().starts_with("nexthop ")
}

/// Adds the attributes of a route, or of one of its next hops.
fn attributes<'a>(
    words: &mut Words<'a>,
    entry: &mut Pairs<'a>,
    is_ipv4: bool,
) -> Result<(), String> {
    let mut flags = Vec::new();
    while let Some(word) = words.next_if(|word| *word != "nexthop") {
        let mut value = || words.next().ok_or_else(|| format!("{} has no value", quote(word)));
        match word {
            "\\" => {}
            "cache" => {
                entry.push(pair(word, Json::Null));
                words.for_each(drop);
            }
            "encap" | "as" => {
                entry.push(pair("encap", Json::Null));
                while words.next_if(|next| !matches!(*next, "via" | "dev" | "nexthop")).is_some() {}
            }
            "via" => entry.push(match value()? {
                "inet6" if is_ipv4 => pair("via", Json::Object(vec![pair("host", value()?)])),
                "inet" | "inet6" => pair("gateway", value()?),
                gateway => pair("gateway", gateway),
            }),
            "dev" | "table" | "metric" | "pref" | "nhid" | "from" | "tos" => {
                entry.push(pair(word, value()?))
            }
            "dsfield" => entry.push(pair("tos", value()?)),
            "proto" => entry.push(pair("protocol", value()?)),
            "expires" => entry.push(pair(word, value()?.trim_end_matches("sec"))),
            _ if is_among(word, FLAGS) => flags.push(word.into()),
            _ if is_among(word, REMARKS) || is_among(word, METRICS) => {
                if value()? == "lock" {
                    value()?;
                }
            }
            _ if is_among(word, FEATURES) => {}
            _ => entry.push(pair(UNKNOWN, word)),
        }
    }
    entry.push(pair("flags", Json::List(flags)));
    Ok(())
}

fn route<'a>(lines: &[Line<'a>]) -> Result<Pairs<'a>, (usize, String)> {
    let (mut words, mut entry, mut hops) =
        (lines[0].text.split_whitespace().peekable(), Vec::new(), Vec::new());
    entry.extend(words.next_if(|word| TYPES.contains(word)).map(|kind| pair("type", kind)));
    let destination = words.next().unwrap_or_default();
    entry.push(pair("dst", destination));
    attributes(&mut words, &mut entry, !destination.contains(':')).map_err(|cause| (0, cause))?;
    let later = lines[1..].iter().map(|line| line.text.split_whitespace().peekable());
    for (index, mut words) in [words].into_iter().chain(later).enumerate() {
        entry.extend(words.next_if_eq(&"cache").map(|word| pair(word, Json::Null)));
        while words.next_if_eq(&"nexthop").is_some() {
            let mut hop = Vec::new();
            attributes(&mut words, &mut hop, !destination.contains(':'))
                .map_err(|cause| (index, cause))?;
            // Some versions print an IPv6 route's preference after its last hop.
            entry.extend(hop.extract_if(.., |(key, _)| key == "pref"));
            hops.push(Json::Object(hop));
        }
    }
    entry.extend((!hops.is_empty()).then(|| pair("nexthops", Json::List(hops))));
    Ok(entry)
}

fn routes(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let continues =
        |line: &Line<'_>| matches!(line.text.split_whitespace().next(), Some("nexthop" | "cache"));
    let (mut list, mut is_ipv6) = (List::default(), section.is_ipv6());
    let named = section
        .command
        .split_once(" table ")
        .and_then(|(_, rest)| rest.split(' ').next())
        .or(section.vrf());
    for lines in section.lines().chunk_by(|_, next| continues(next)) {
        let mut entry =
            route(lines).map_err(|(index, cause)| section.not_understood(lines[index], &cause))?;
        let text = |key: &str| {
            entry.iter().find(|(own, _)| own == key).and_then(|(_, value)| value.as_text())
        };
        // Without `pref`, a default route has the family of the routes before it, or IPv6's metric and no address.
        let address = ["dst", "gateway"].iter().find_map(|key| parse_net(text(key)?));
        is_ipv6 = address.map_or(
            is_ipv6
                || text("metric") == Some("1024")
                    && !lines[0].text.contains('.')
                    && lines.len() == 1,
            |net| net.addr().is_ipv6(),
        );
        let [lacks_table, lacks_preference] = ["table", "pref"].map(|key| text(key).is_none());
        entry.extend(
            (is_ipv6
                && lacks_preference
                && !lines.iter().any(|line| line.text.contains("via inet6")))
            .then(|| pair("pref", "medium")),
        );
        entry.extend(
            named
                .filter(|name| lacks_table && !matches!(*name, "all" | "0"))
                .map(|name| pair("table", name)),
        );
        let words = || {
            lines.iter().flat_map(|line| line.text.split_whitespace()).collect::<Vec<_>>().join(" ")
        };
        add(
            &mut list,
            entry,
            (lines[0], &if draft.keeps_text { words() } else { String::new() }),
            section,
            draft,
        )?;
    }
    Ok(())
}

/// The words of a rule that have a value.
const RULE_WORDS: &str = "from to tos dscp fwmark iif oif uidrange ipproto sport dport tun_id flowlabel lookup \
    suppress_prefixlength suppress_ifgroup realms goto proto";

fn is_rule(line: &str) -> bool {
    line.split_once(':').is_some_and(|(priority, rest)| {
        priority.parse::<u32>().is_ok()
            && (matches!(rest.split_whitespace().next(), Some("from" | "not"))
                || after(rest, "from")
                    .is_some_and(|source| source == "all" || parse_net(source).is_some())
                    && after(rest, "lookup").is_some())
    })
}

fn rule(line: &str) -> Result<Pairs<'_>, String> {
    let (priority, rest) = line
        .split_once(':')
        .filter(|(priority, _)| priority.parse::<u32>().is_ok())
        .ok_or("expected a rule, such as `0: from all lookup local`")?;
    let (mut words, mut entry) = (rest.split_whitespace(), vec![pair("priority", priority)]);
    while let Some(word) = words.next() {
        match word {
            "not" | "nop" => entry.push(pair(word, Json::Null)),
            "blackhole" | "unreachable" | "prohibit" | "masquerade" => {
                entry.push(pair("action", word))
            }
            "[detached]" | "[unresolved]" => {}
            _ if !is_among(word, RULE_WORDS) => entry.push(pair(UNKNOWN, word)),
            _ => {
                let value = words.next().ok_or_else(|| format!("{} has no value", quote(word)))?;
                let parts = |mark: char, keys: [&'static str; 2]| {
                    value.split_once(mark).map(|(a, b)| vec![pair(keys[0], a), pair(keys[1], b)])
                };
                let both = match word {
                    "fwmark" => parts('/', ["fwmark", "fwmask"]),
                    "dscp" => parts('/', ["dscp", "dscp_mask"]),
                    "uidrange" => parts('-', ["uid_start", "uid_end"]),
                    "sport" => parts('-', ["sport_start", "sport_end"])
                        .or_else(|| parts('/', ["sport", "sport_mask"])),
                    "dport" => parts('-', ["dport_start", "dport_end"])
                        .or_else(|| parts('/', ["dport", "dport_mask"])),
                    _ => None,
                };
                entry.extend(both.unwrap_or_else(|| match (word, value) {
                    ("lookup", "[l3mdev-table]") => vec![pair("l3mdev", Json::Null)],
                    ("lookup", "unspec") | ("proto" | "realms", _) => Vec::new(),
                    ("lookup", _) => vec![pair("table", value)],
                    ("from", _) => vec![pair("src", value)],
                    ("to", _) => vec![pair("dst", value)],
                    ("suppress_prefixlength", _) => vec![pair("suppress_prefixlen", value)],
                    _ => vec![pair(word, value)],
                }));
            }
        }
    }
    Ok(entry)
}

fn rules(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let priority =
        |line: &Line<'_>| line.text.split(':').next().and_then(|number| number.parse::<u32>().ok());
    // The other family's list starts where the priorities start again.
    for lines in section.lines().chunk_by(|a, b| priority(a) <= priority(b)) {
        let mut list = List::default();
        for &line in lines {
            let entry = rule(line.text).map_err(|cause| section.not_understood(line, &cause))?;
            add(&mut list, entry, (line, ""), section, draft)?;
        }
        list.finish(section, draft);
    }
    Ok(())
}

/// `inet eth0 forwarding on rp_filter off ...`, or the older `ipv4 dev eth0 ...`.
fn setting(line: &str) -> Option<Pairs<'_>> {
    let mut words = line.split_whitespace().filter(|word| *word != "dev");
    let family = words.next().filter(|word| matches!(*word, "inet" | "inet6" | "ipv4" | "ipv6"))?;
    let (mut entry, values) = (
        vec![pair("family", family), pair("interface", words.next()?)],
        words.collect::<Vec<&str>>(),
    );
    entry.extend(values.chunks_exact(2).map(|two| pair(two[0], two[1])));
    (values.first() == Some(&"forwarding")).then_some(entry)
}

fn neighbour(line: &str) -> Option<Pairs<'_>> {
    let state = line.rsplit([' ', '\t']).next().filter(|word| {
        is_among(word, "REACHABLE STALE DELAY PROBE FAILED INCOMPLETE PERMANENT NOARP proxy")
    });
    let (address, lladdr) = (
        line.split(' ').next()?,
        line.contains(" lladdr ").then(|| after(line, "lladdr")).flatten(),
    );
    let state = state.or(lladdr.map(|_| "STALE"))?;
    let mut entry = vec![
        pair("dst", parse_net(address).map(|_| address)?),
        pair("dev", after(line, "dev")?),
        pair("state", state),
    ];
    entry.extend(
        lladdr
            .map(|mac| pair("lladdr", mac))
            .or((state == "proxy").then(|| pair("proxy", Json::Null))),
    );
    Some(entry)
}

fn nexthop(line: &str) -> Option<Pairs<'_>> {
    let mut words = line.strip_prefix("id ")?.split_whitespace();
    let id = words.next().filter(|id| id.parse::<u32>().is_ok())?;
    let (mut entry, mut flags) = (vec![pair("id", id)], Vec::new());
    let member =
        |member| Json::Object(vec![pair("id", str::split(member, ',').next().unwrap_or_default())]);
    while let Some(word) = words.next() {
        match word {
            "blackhole" | "encap" | "fdb" => entry.push(pair(word, Json::Null)),
            "via" => entry.push(pair("gateway", words.next()?)),
            "dev" => entry.push(pair(word, words.next()?)),
            "group" => {
                entry.push(pair(word, Json::List(words.next()?.split('/').map(member).collect())))
            }
            _ if is_among(word, FLAGS) => flags.push(word.into()),
            _ if is_among(word, OBJECT_REMARKS) => _ = words.next(),
            _ => entry.push(pair(UNKNOWN, word)),
        }
    }
    let is_object = entry.iter().any(|(key, _)| is_among(key, "dev group blackhole fdb"));
    entry.push(pair("flags", Json::List(flags)));
    is_object.then_some(entry)
}
