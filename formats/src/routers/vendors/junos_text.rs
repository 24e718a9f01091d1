//! `show route` of Junos as text.

use super::junos::{Destination, Next, Offer, least_listed, table};
use super::tables::{Rank, Tables, one_line};
use super::words::{Words, is_number};
use super::wrapped;
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{Name, System, parse_net};
use crate::routers::show::{Line, Reader, Section};

pub(in crate::routers) static ROUTES: Reader = Reader {
    starts: |line, _| heading(line).is_some(),
    owns: Some(|line| line.starts_with("     ") || line.contains(" *[")),
    read,
};

const LEGEND: [&str; 4] = [
    "+ = Active Route - = Last Active * = Both",
    "@ = Routing Use Only # = Forwarding Use Only",
    "Restart <text>",
    "Limit/Threshold: <name> destinations|routes",
];
const ATTRIBUTES: [&str; 3] = [
    "<age>",
    "metric|metric2|tag|tag2|MED|localpref|color <n>",
    "validation-state: unverified|valid|invalid|unknown",
];

/// A table's name, and the least number of destinations that follow.
fn heading(line: &str) -> Option<(&str, usize)> {
    let (name, counts) = line.rsplit_once(": ")?;
    let counts = Words::of(counts)
        .capture("<n> destinations <n> routes (<n> active <n> holddown <n> hidden)")?;
    let [destinations, _, _, holddown, hidden] = counts.map(|count| count.parse().unwrap_or(0));
    Some((name, least_listed(destinations, holddown, hidden)))
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Text, draft);
    let can_start = |line: &str| {
        heading(line).is_some()
            || Words::of(line).parse(parse_net).is_some() && line.contains('/')
            || Words::of(line).is_any(&LEGEND)
    };
    wrapped::whole(section.lines(), can_start, |lines| {
        for lines in lines.chunk_by(|_, next| heading(next.text).is_none()) {
            let Some((name, promised)) = heading(lines[0].text) else { continue };
            let Some((family, vrf)) = table(name) else { continue };
            let legend =
                lines[1..].iter().take_while(|line| Words::of(line.text).is_any(&LEGEND)).count();
            let blocks = lines[1 + legend..].chunk_by(|_, next| next.text.starts_with(' '));
            tables.open(family, &vrf);
            tables.expect(family, &vrf, lines[0].number, promised, blocks.clone().count());
            for block in blocks {
                destination(block, &vrf, section, &mut tables)?;
            }
        }
        Ok(())
    })?;
    tables.commit(System::Junos, draft);
    Ok(())
}

fn destination(
    block: &[Line<'_>],
    vrf: &Name,
    section: &Section<'_>,
    tables: &mut Tables,
) -> Result<(), Error> {
    let invalid = |cause: &str| section.not_understood(block[0], cause);
    let mut first = Words::of(block[0].text);
    let prefix = first.parse(parse_net).ok_or_else(|| invalid("expected a prefix"))?;
    if first.accept("(<n> entry|entries") {
        return Err(invalid("use `show route` without `detail`, or with `| display json`"));
    }
    let mut destination = Destination::default();
    for (index, &own) in block.iter().enumerate() {
        line(if index == 0 { first } else { Words::of(own.text) }, &mut destination)
            .map_err(|cause| section.not_understood(own, &cause))?;
    }
    let text = || {
        let is_inactive = |line: &Line<'_>| line.text.trim_start().starts_with('[');
        one_line(&block[..1 + block[1..].iter().take_while(|line| !is_inactive(line)).count()])
    };
    destination
        .add(tables, vrf, prefix, Some((block[0].number, &text)))
        .map_err(|cause| invalid(&cause))
}

/// The tag and the protocol of `*[OSPF/10]`.
fn source(word: &str) -> Option<(&str, &str)> {
    let (tag, rest) = word.strip_suffix(']')?.split_once('[')?;
    let (protocol, preferences) = rest.split_once('/')?;
    preferences.split('/').all(is_number).then_some((tag, protocol))
}

/// Takes what a next hop does to the stack of labels, and tells whether it adds one.
pub(super) fn operations(words: &mut Words<'_>) -> bool {
    let mut pushes = false;
    loop {
        if words.accept("Push <n>") {
            pushes = true;
        } else if !words.accept_any(&["(top)", "Pop", "Swap <n>"]) {
            return pushes;
        }
    }
}

fn line<'a>(mut words: Words<'a>, destination: &mut Destination<'a>) -> Result<(), String> {
    let Destination { offers, unknown } = destination;
    if let Some((tag, protocol)) = words.parse(source) {
        let mut offer = Offer { tag, protocol, ..Offer::default() };
        while !words.is_empty() {
            match words.capture("from <ip>") {
                Some([peer]) => offer.from = peer.parse().ok(),
                None => words.pass(&ATTRIBUTES, unknown),
            }
        }
        offers.push(offer);
        return Ok(());
    }
    if words.accept("AS path:") {
        let is_step = |word: &str| {
            let word = word.trim_matches(['{', '}', '[', ']']);
            is_number(word) || matches!(word, "" | "(" | ")" | "I" | "E" | "?" | "Originator")
        };
        while words.parse(|word| is_step(word).then_some(())).is_some() {}
    } else if !words.is_empty() && words.peek() != Some("validation-state:") {
        next_hop(&mut words, offers.last_mut().ok_or("expected [protocol/preference]")?)?;
    }
    words.finish(&ATTRIBUTES[2..], unknown);
    Ok(())
}

fn next_hop<'a>(words: &mut Words<'a>, offer: &mut Offer<'a>) -> Result<(), String> {
    let kinds = [
        "Discard",
        "Reject",
        "Receive",
        "MultiRecv",
        "Local",
        "Indirect",
        "Unusable",
        "Service",
        "Multicast",
    ];
    let kind = words.parse(|word| kinds.contains(&word).then_some(word));
    offer.kind = kind.or(offer.kind);
    words.accept(">");
    let mut next = Next::default();
    if let Some([name]) = words.capture("to table <name>") {
        next.table = Some(name);
    } else if let Some([gateway, name]) = words.capture("to|>to <name> via <name>") {
        next.gateway =
            Some(gateway.parse().map_err(|_| format!("{} is no address", quote(gateway)))?);
        next.interface = Some(name);
    } else if let Some([name]) = words.capture("via|>via <name>") {
        next.interface = Some(name);
    } else {
        return kind.map(drop).ok_or_else(|| "expected a next hop".into());
    }
    next.has_label = operations(words);
    next.is_named_path = words.accept("label-switched-path <name>");
    offer.next.push(next);
    Ok(())
}
