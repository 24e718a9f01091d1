//! A Linux firewall, from the listings and the rule files of nftables, iptables and ipset.
//!
//! Each word of a rule is understood, is known to be harmless, or makes an unknown step. Rules refer to what other
//! files hold, so all are kept until the router's last file is read.

mod frames;
mod ipset;
mod iptables;
mod merge;
mod names;
mod nft;
mod steps;
#[cfg(test)]
mod tests;

pub(super) use ipset::IPSET;
pub(super) use iptables::IPTABLES;
use iptables::{Dumps, Source};
pub(super) use nft::NFT_TEXT;

use super::model::{Family, Firewall, Router, Step};
use super::show::{Json, Section};
use crate::error::{Error, Place};
use crate::stream::import::Import;

#[derive(Default)]
pub(super) struct Parts {
    nft_json: Option<nft::Ruleset>,
    nft_texts: Vec<Text>,
    iptables: Vec<Text>,
    ipsets: ipset::Ipsets,
}

/// The lines of one output or file, with their numbers.
struct Text {
    place: Place,
    /// What was typed, or else the file's name.
    command: String,
    turn: usize,
    /// A filter may tear it apart. The result is in doubt then, whether or not it can be read.
    is_filtered: bool,
    lines: Vec<(u32, String)>,
}

impl Text {
    /// Whether it has rules of iptables, and names no chain that packets start in. Front ends keep such files.
    fn is_fragment(&self) -> bool {
        const BUILT_IN: [&str; 5] = ["PREROUTING", "INPUT", "FORWARD", "OUTPUT", "POSTROUTING"];
        let lines = || {
            self.lines
                .iter()
                .map(|(_, line)| line.trim_start())
                .filter(|line| !line.starts_with('#'))
        };
        let mut words = lines().flat_map(str::split_whitespace);
        lines().any(|line| line.starts_with(['-', '[']))
            && !words.any(|word| BUILT_IN.contains(&word.trim_matches([':', '"'])))
    }

    /// Adds a section. One that the same command printed goes on where the last ended.
    fn append(texts: &mut Vec<Self>, section: &Section<'_>) {
        let (place, turn) = (section.place.whole(), section.turn);
        let is_same = |last: &Self| {
            (&last.place, last.turn, &*last.command) == (&place, turn, section.command)
        };
        if !texts.last().is_some_and(is_same) {
            let (command, is_filtered) = (section.command.to_owned(), section.request.is_filtered);
            texts.push(Self { place, command, turn, is_filtered, lines: Vec::new() });
        }
        let lines = section.lines().iter().map(|line| (line.number, line.text.to_owned()));
        if let Some(last) = texts.last_mut() {
            last.lines.extend(lines);
        }
    }
}

/// Returns whether `document` is a ruleset.
pub(super) fn read_json(
    document: &Json<'_>,
    place: &Place,
    parts: &mut Parts,
) -> Result<bool, String> {
    if document.has("nftables") {
        parts.nft_json.get_or_insert_default().add_json(document, place)?;
    }
    Ok(document.has("nftables"))
}

impl Parts {
    pub fn finish(mut self, router: &mut Router, import: &mut Import) -> Result<(), Error> {
        let has_nft = self.nft_json.is_some() || !self.nft_texts.is_empty();
        let (native, mut doubts) = nft::tables(self.nft_json, &self.nft_texts, router, import)?;
        let mut dumps = Dumps::default();
        for text in &self.iptables {
            dumps
                .read(text, import)
                .or_else(|error| text.is_filtered.then_some(()).ok_or(error))?;
        }
        doubts.extend(missing(&dumps, &native, router));
        doubts.extend(self.iptables.iter().filter(|text| text.is_fragment()).map(|text| {
            format!("{} has no built-in chain, so something else calls its chains; add the output of `iptables-save`", text.place)
        }));
        let has_iptables = !dumps.tables.is_empty();
        let dumped = merge::distinct(dumps.tables, &mut doubts, import);
        dumped
            .iter()
            .flat_map(|own| own.changed_sets())
            .for_each(|own| self.ipsets.note_changes(own));
        let mut firewall = Firewall::default();
        for mut table in merge::tables(native, dumped, &self.ipsets, import)? {
            if table.iter().any(|chain| chain.table.starts_with("bridge ")) {
                table = frames::at_bridges(table, router, &mut doubts);
            }
            let start = firewall.chains.len();
            for mut chain in table {
                chain.rules.retain(|rule| !rule.steps.is_empty());
                for rule in &mut chain.rules {
                    steps::visit(&mut rule.steps, &mut |step| {
                        if let Step::Jump(chain) | Step::Goto(chain) = step {
                            *chain += start;
                        }
                    });
                }
                firewall.chains.push(chain);
            }
        }
        for doubt in doubts {
            let doubt = format!("the firewall of {} is not known in full: {doubt}", router.name);
            router.doubts.extend(Family::BOTH.map(|family| (doubt.clone(), family.everything())));
        }
        firewall.is_by_table = dumps.is_by_table && !has_nft;
        router.firewall = (has_nft || has_iptables).then_some(firewall);
        Ok(())
    }
}

/// What the output of iptables says that it leaves out, unless another output has it.
fn missing(dumps: &Dumps, native: &[nft::Table], router: &Router) -> Vec<String> {
    let mut doubts = dumps.doubts.clone();
    for title in &dumps.incompatible {
        if !native.iter().any(|own| title.as_ref().is_none_or(|title| *title == own.title)) {
            doubts.push("iptables cannot show one of its tables; add `nft -j list ruleset`".into());
        }
    }
    let has_legacy = |family| {
        dumps.tables.iter().any(|own| own.source == Source::Legacy && own.family == family)
    };
    if let Some(&family) = dumps.with_legacy.iter().find(|&&own| !has_legacy(own)) {
        let program = if family == Family::V4 { "iptables-legacy" } else { "ip6tables-legacy" };
        doubts.push(format!(
            "it has legacy tables too; add the output of `{program}-save` as {program}.txt"
        ));
    }
    if dumps.filters_frames && frames::has_bridge(router) {
        doubts.push("the rules of ebtables and arptables are not read".into());
    }
    doubts
}
