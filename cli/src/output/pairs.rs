//! Sets of packets that belong to an ordered pair of nodes: the answers of `reach` and `label`.

use std::io;

use console::Alignment::{Left, Right};
use deltanet_engine::{Flow, PacketSet, Tally, Uncertainty};
use serde::Serialize;

use super::{Output, Tone, json, wording};

/// The packets from one node to another.
pub struct Pair<'a> {
    /// Where the packets are.
    pub from: &'a str,
    /// Where they get to.
    pub to: &'a str,
    /// How many they are and, if asked for, which.
    pub packets: &'a Tally,
}

/// The JSON shape of a [`Pair`].
#[derive(Serialize)]
pub struct PairFields<'a> {
    from: &'a str,
    to: &'a str,
    packets: json::Packets<'a>,
    #[serde(flatten)]
    uncertain: Option<json::Uncertain<'a>>,
}

impl<'a> From<&Pair<'a>> for PairFields<'a> {
    fn from(pair: &Pair<'a>) -> Self {
        Self { from: pair.from, to: pair.to, packets: pair.packets.into(), uncertain: None }
    }
}

impl<'a> From<&'a Flow> for Pair<'a> {
    fn from(flow: &'a Flow) -> Self {
        Self { from: flow.link.from.as_str(), to: flow.link.to.as_str(), packets: &flow.packets }
    }
}

impl Output {
    /// Writes one answer: a JSON line of `type`, or `headline` and then a prefix a line.
    pub fn one_pair(
        &mut self,
        r#type: &str,
        [from, to]: [&str; 2],
        packets: &PacketSet,
        uncertainty: Option<&Uncertainty>,
        headline: &str,
    ) -> io::Result<()> {
        if self.is_json() {
            let uncertain = json::Uncertain::of(uncertainty, &self.causes);
            return self
                .record(r#type, PairFields { from, to, packets: packets.into(), uncertain });
        }
        self.headline(Tone::Plain, headline)?;
        let prefixes: Vec<_> = packets.prefixes().collect();
        self.first_entries(&prefixes, |output, prefix| {
            let headers = packets
                .is_partial()
                .then(|| wording::headers(&packets.intersection(&(*prefix).into())));
            output.line(format_args!("  {prefix}{}", headers.unwrap_or_default()))
        })?;
        self.uncertainty(uncertainty)
    }

    /// Writes many answers: JSON lines of `type`, or a table.
    pub fn pairs(&mut self, r#type: &str, pairs: &[Pair<'_>]) -> io::Result<()> {
        if self.is_json() {
            return pairs.iter().try_for_each(|pair| self.record(r#type, PairFields::from(pair)));
        }
        let Some(first) = pairs.first() else { return Ok(()) };
        let prefixes = if first.packets.set.is_some() { "Prefixes" } else { "" };
        let columns = [("From", Left), ("To", Left), ("Addresses", Right), (prefixes, Left)];
        self.first_rows(columns, pairs, |&Pair { from, to, packets }| {
            let prefixes = packets.set.as_ref().map(|set| wording::prefixes(set, 3));
            [from.into(), to.into(), wording::tallied(packets), prefixes.unwrap_or_default()]
        })?;
        self.line("")
    }
}
