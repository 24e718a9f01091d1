//! One set of tables from listings that overlap.
//!
//! iptables-nft keeps its rules in nftables, and each program shows only its own in full: nft has an extension by its
//! name at most, and `iptables-save` leaves the sets out of a native rule. Legacy tables are apart from both.

use indexmap::IndexMap;

use super::ipset::Ipsets;
use super::iptables::{self, Source};
use super::nft::{self, Author};
use super::steps::is_unknown;
use crate::error::Error;
use crate::routers::model::{Atom, Chain, FilterRule, Step, Values};
use crate::stream::import::Import;

/// Keeps one of the tables that are descriptions of the same.
pub(super) fn distinct(
    tables: Vec<iptables::Table>,
    doubts: &mut Vec<String>,
    import: &mut Import,
) -> Vec<iptables::Table> {
    let mut kept: Vec<iptables::Table> = Vec::new();
    for table in tables {
        let is_rival = |own: &&mut iptables::Table| {
            let are_apart = |one, other| one == Source::Legacy && other == Source::Nft;
            let is_apart =
                are_apart(own.source, table.source) || are_apart(table.source, own.source);
            // Beside a dump that is known to be of one back end, a plain one that differs is of the other.
            let is_other = own.source != table.source
                && ![own.source, table.source].contains(&Source::File)
                && !own.has_same_rules(&table);
            own.title() == table.title() && !is_apart && !is_other
        };
        let Some(rival) = kept.iter_mut().find(is_rival) else {
            kept.push(table);
            continue;
        };
        let is_same = rival.has_same_rules(&table);
        let is_file = |own: &iptables::Table| own.source == Source::File;
        let is_reloaded = is_file(rival) && rival.place.file() == table.place.file();
        let loser = if is_file(&table) && !is_file(rival) {
            table
        } else {
            std::mem::replace(rival, table)
        };
        let (title, first, second) = (rival.title(), &loser.place, &rival.place);
        if is_file(&loser) != is_file(rival) && !is_same {
            import.notice(
                first.notice(format!(
                    "not read: {second} shows the table `{title}` as it is loaded"
                )),
            );
        } else if !is_same && !is_reloaded {
            doubts.push(format!(
                "{first} and {second} both have the table `{title}`; remove one, or put `legacy` in its name if both run"
            ));
        }
    }
    kept
}

/// The chains of each table. A jump counts from the start of its table.
pub(super) fn tables(
    mut native: Vec<nft::Table>,
    mut dumped: Vec<iptables::Table>,
    sets: &Ipsets,
    import: &mut Import,
) -> Result<Vec<Vec<Chain>>, Error> {
    let mut others: Vec<Vec<Chain>> = Vec::new();
    dumped.sort_by_key(|table| table.source == Source::Legacy);
    for mut table in dumped {
        let title = table.title();
        let twin = native.iter().position(|own| own.title == title);
        let Some(at) = twin.filter(|_| table.source != Source::Legacy) else {
            let is_taken = others.iter().flatten().any(|own| own.table == title);
            others.push(apart(table.chains(sets, import)?, twin.is_some() || is_taken));
            continue;
        };
        let twin = &mut native[at];
        let lengths: IndexMap<&str, usize> = twin
            .chains
            .iter()
            .zip(&twin.authors)
            .map(|(own, rules)| (own.name.as_str(), rules.len()))
            .collect();
        table.sort_like(&lengths);
        let is_alike = table
            .lengths()
            .take(lengths.len())
            .eq(lengths.iter().map(|(name, count)| (*name, *count)))
            && table.lengths().skip(lengths.len()).all(|own| own.1 == 0);
        let chains = table.chains(sets, import)?;
        let has = |author| twin.authors.iter().flatten().any(|own| *own == author);
        let is_one_table =
            table.source == Source::Nft || has(Author::Iptables) && table.source != Source::File;
        if is_alike && (table.source == Source::Nft || agrees(twin, &chains)) {
            fill_in(twin, chains);
        } else if is_one_table && !has(Author::Nft) {
            // The rules changed between the two listings, and this one is whole.
            native.remove(at);
            others.push(chains);
        } else if table.source == Source::File && has(Author::Iptables) {
            import.notice(
                table
                    .place
                    .notice(format!("not read: nft shows other rules in the table `{title}`")),
            );
        } else if table.source != Source::Nft {
            others.push(apart(chains, true));
        }
    }
    Ok(native.into_iter().map(|table| table.chains).chain(others).collect())
}

/// Whether a dump with as many rules as `table` may be iptables' view of it, in which native rules lack tests.
fn agrees(table: &nft::Table, dumped: &[Chain]) -> bool {
    let drops = |chain: &Chain| chain.hook.as_ref().is_some_and(|hook| hook.drops);
    let is_view = |listed: &FilterRule, dumped: &FilterRule| {
        let is_plain = |atom: &&Atom| {
            matches!(atom, Atom::Input(_) | Atom::Output(_) | Atom::Field(_, Values::Range(..)))
        };
        let has = |atom: &Atom| listed.steps.iter().flat_map(Step::atoms).any(|own| own == atom);
        listed.steps.last() == dumped.steps.last()
            && dumped.steps.iter().flat_map(Step::atoms).filter(is_plain).all(has)
    };
    !dumped.iter().skip(table.chains.len()).any(drops)
        && table.chains.iter().zip(&table.authors).zip(dumped).all(|((chain, authors), other)| {
            let mut rules =
                chain.rules.iter().rev().zip(authors.iter().rev()).zip(other.rules.iter().rev());
            drops(chain) == drops(other)
                && rules.all(|((rule, author), other)| {
                    *author == Author::Iptables || is_view(rule, other)
                })
        })
}

fn apart(mut chains: Vec<Chain>, is_legacy: bool) -> Vec<Chain> {
    chains.iter_mut().filter(|_| is_legacy).for_each(|chain| chain.table += " (legacy)");
    chains
}

/// Takes each rule from the program that shows it whole, and has it in the words of iptables if it may be iptables'.
fn fill_in(table: &mut nft::Table, dumped: Vec<Chain>) {
    let is_of_iptables = !table.authors.iter().flatten().any(|own| *own == Author::Nft);
    for ((chain, authors), other) in table.chains.iter_mut().zip(&table.authors).zip(dumped) {
        let listed = chain.rules.iter_mut().rev().zip(authors.iter().rev());
        for ((rule, author), mut other) in listed.zip(other.rules.into_iter().rev()) {
            // Text has an extension translated, which may give a statement that is not modelled.
            let is_translated = is_of_iptables
                && rule.place.line().is_some()
                && rule.steps.iter().any(|step| step.has(&is_unknown));
            match author {
                Author::Nft => continue,
                Author::Either if !is_translated => other.steps = std::mem::take(&mut rule.steps),
                _ => {}
            }
            *rule = other;
        }
    }
}
