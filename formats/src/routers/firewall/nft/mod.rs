//! nftables. Text is parsed into the shapes of `nft -j`, so both forms have one meaning.

mod comparison;
mod operand;
mod ruleset;
mod shape;
mod statement;
mod text;

use std::collections::BTreeSet;

pub(super) use ruleset::Ruleset;
use shape::{Value, inside, tagged};
pub(in crate::routers) use text::NFT_TEXT;

use super::Text;
use crate::error::Error;
use crate::routers::model::{Chain, Family, FilterRule, Point, Router, Step};
use crate::routers::show::Json;
use crate::stream::import::Import;

/// A table as chains. A jump counts from its first chain, and a rule that does nothing has no steps.
pub(super) struct Table {
    /// Such as `inet filter`.
    pub title: String,
    pub chains: Vec<Chain>,
    /// For each chain, who may have written each of its listed rules. Those come last in it.
    pub authors: Vec<Vec<Author>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Author {
    /// It has a set, or lacks the counter that iptables gives every rule.
    Nft,
    Either,
    /// It has an extension.
    Iptables,
}

/// What the rules of one table refer to.
struct Context<'a> {
    table: &'a ruleset::Table,
    /// The sets that rules add to or delete from.
    changed: BTreeSet<&'a str>,
    router: &'a Router,
}

/// The tables of a router, and what about them cannot be followed.
pub(super) fn tables(
    json: Option<Ruleset>,
    texts: &[Text],
    router: &Router,
    import: &mut Import,
) -> Result<(Vec<Table>, Vec<String>), Error> {
    let written = text::read(texts)?;
    let ruleset = match json {
        Some(listed) => prefer_listed(listed, written, import),
        None => written,
    };
    let live = ruleset.tables.iter().filter(|(_, table)| !table.is_dormant);
    let tables = live.map(|((family, name), table)| {
        let statements =
            table.chains.values().flat_map(|own| &own.rules).flat_map(|own| &own.statements);
        let changed = statements.filter_map(changed_set).collect();
        Context { table, changed, router }.table(family, name)
    });
    Ok((tables.collect(), ruleset.doubts))
}

/// JSON is a listing, while text may be a file that was never loaded. So text only fills in what JSON does not show.
fn prefer_listed(mut listed: Ruleset, written: Ruleset, import: &mut Import) -> Ruleset {
    let lengths = |table: &ruleset::Table| -> BTreeSet<(String, usize)> {
        let named = table.chains.iter().filter(|(name, _)| !name.starts_with(text::ANONYMOUS));
        named.map(|(name, chain)| (name.clone(), chain.rules.len())).collect()
    };
    for (key, table) in written.tables {
        match listed.tables.get_mut(&key).filter(|own| lengths(own) == lengths(&table)) {
            Some(own) if has_gap(own) => *own = table,
            Some(_) => {}
            None => import.notice(table.place.notice(format!(
                "not read: the table `{} {}` is not like this in `nft -j list ruleset`",
                key.0, key.1
            ))),
        }
    }
    listed
}

fn has_gap(table: &ruleset::Table) -> bool {
    let is_text = |statement: &Value| statement.as_text().is_some();
    table.odd_flag.is_some()
        || table.chains.values().any(|chain| {
            hides_device(chain) || chain.rules.iter().flat_map(|own| &own.statements).any(is_text)
        })
}

fn hides_device(chain: &ruleset::Chain) -> bool {
    let hook = chain.hook.as_ref();
    hook.is_some_and(|own| {
        matches!(own.point, Point::Ingress | Point::Egress) && own.devices.is_empty()
    })
}

fn changed_set(statement: &Value) -> Option<&str> {
    let (kind, value) = tagged(statement)?;
    let name = value.text(if kind == "meter" { "name" } else { kind });
    name.filter(|_| matches!(kind, "set" | "map" | "meter")).map(|own| own.trim_start_matches('@'))
}

fn author(statements: &[Value]) -> Author {
    let has = |kind| statements.iter().any(|own| own.has(kind));
    let has_set = |statement: &Value| {
        let right = inside(statement, "match").and_then(|own| own.get("right"));
        right.is_some_and(|own| {
            own.has("set") || own.as_text().is_some_and(|own| own.starts_with('@'))
        })
    };
    let is_counted =
        statements.iter().any(|own| matches!(own.get("counter"), Some(Json::Object(_))));
    match () {
        () if has("xt") => Author::Iptables,
        () if !is_counted || has("vmap") || statements.iter().any(has_set) => Author::Nft,
        () => Author::Either,
    }
}

impl Context<'_> {
    fn table(&self, family: &str, name: &str) -> Table {
        let title = format!("{family} {name}");
        let family =
            [("ip", Family::V4), ("ip6", Family::V6)].into_iter().find(|own| own.0 == family);
        let (mut chains, mut authors) = (Vec::new(), Vec::new());
        for (name, chain) in &self.table.chains {
            let rule = |rule: &ruleset::Rule| FilterRule {
                place: rule.place.clone(),
                text: rule.text.clone(),
                steps: self.steps(&rule.statements),
            };
            chains.push(Chain {
                table: title.clone(),
                name: name.clone(),
                family: family.map(|own| own.1),
                hook: chain.hook.clone(),
                rules: self
                    .preamble(chain)
                    .into_iter()
                    .chain(chain.rules.iter().map(rule))
                    .collect(),
            });
            authors.push(chain.rules.iter().map(|rule| author(&rule.statements)).collect());
        }
        Table { title, chains, authors }
    }

    /// Rules that stand for what is not known about a chain as a whole.
    fn preamble(&self, chain: &ruleset::Chain) -> Vec<FilterRule> {
        let hidden = "this version of nft does not show its interface in JSON; add `nft list ruleset` as text";
        let idle = self.table.odd_flag.clone().or(hides_device(chain).then(|| hidden.to_owned()));
        let idle = idle.filter(|_| chain.hook.is_some());
        let unknown = chain.unknown.clone().or(chain.hook.as_ref().and(self.table.unknown.clone()));
        let steps = [
            idle.map(|own| vec![Step::Maybe(own), Step::Accept]),
            unknown.map(|own| vec![Step::Unknown(own)]),
        ];
        let rule =
            |steps| FilterRule { place: self.table.place.clone(), text: "the chain".into(), steps };
        steps.into_iter().flatten().map(rule).collect()
    }
}
