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
use names::is_among;
pub(super) use nft::NFT_TEXT;

use super::model::{Family, Firewall, Router, Step};
use super::show::{Json, Reader, Section};
use crate::error::{Error, Place, quote};
use crate::stream::import::Import;

/// Forms that do not show what the rules are. They are only noticed, so that the router is not taken to have none.
pub(super) static UNREAD: Reader = Reader {
    starts: |line, _| match line.split_whitespace().take(3).collect::<Vec<_>>()[..] {
        ["Chain", _, "(policy"] => true,
        [program, option, _] => {
            let name = program.rsplit('/').next().unwrap_or_default();
            (is_among(name, "iptables ip6tables") || name.len() > 1 && name.starts_with('$'))
                && is_among(option, "-A -I -P -N -t")
        }
        _ => false,
    },
    owns: None,
    read: |section, draft| {
        draft.firewall.unread.get_or_insert_with(|| section.place.clone());
        Ok(())
    },
};

#[derive(Default)]
pub(super) struct Parts {
    nft_json: Option<nft::Ruleset>,
    nft_texts: Vec<Text>,
    iptables: Vec<Text>,
    ipsets: ipset::Ipsets,
    unread: Option<Place>,
}

/// The lines of one output or file, with their numbers.
struct Text {
    place: Place,
    /// What was typed, or else the file's name.
    command: String,
    turn: usize,
    lines: Vec<(u32, String)>,
}

impl Text {
    /// Adds a section. One that the same command printed goes on where the last ended.
    fn append(texts: &mut Vec<Self>, section: &Section<'_>) {
        let (place, turn) = (section.place.whole(), section.turn);
        if texts.last().is_none_or(|last| (&last.place, last.turn) != (&place, turn)) {
            texts.push(Self {
                place,
                command: section.command.to_owned(),
                turn,
                lines: Vec::new(),
            });
        }
        let lines = section.lines().iter().map(|line| (line.number, line.text.to_owned()));
        if let Some(last) = texts.last_mut() {
            last.lines.extend(lines);
        }
    }

    fn filtered(&self) -> Option<String> {
        filtered(&self.command)
    }
}

/// The doubt about a command whose output went through a program that may leave lines out.
fn filtered(command: &str) -> Option<String> {
    let mut programs = command.split('|').skip(1).filter_map(|own| own.split_whitespace().next());
    (programs.any(|program| !is_among(program, "cat less more tee")))
        .then(|| format!("{} may show only some rules; run it without the pipe", quote(command)))
}

/// Whether a line is a comment, and no heading that names the next command, as `# ip -6 route` is.
fn is_remark(line: &str) -> bool {
    let Some(rest) = line.trim_start().strip_prefix('#') else { return false };
    let mut words =
        rest.trim_start_matches('#').split_whitespace().skip_while(|own| *own == "sudo");
    !match (words.next(), words.next().unwrap_or_default()) {
        (Some("ip"), own) => {
            own.starts_with('-') || is_among(own, "a r addr route rule link neigh nexthop netconf")
        }
        (Some("nft"), own) => is_among(own, "list -j -a"),
        (Some("show"), own) => is_among(own, "ip ipv6 route"),
        _ => false,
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
        self.iptables.iter().try_for_each(|text| dumps.read(text, import))?;
        doubts.extend(missing(&dumps, &native, router));
        let has_iptables = !dumps.tables.is_empty();
        if let Some(place) = self.unread.filter(|_| !has_iptables) {
            doubts.push(format!(
                "{place} has rules as a script or as `iptables -L` prints them; add `iptables-save`"
            ));
        }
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
