//! The tables, chains, sets and rules that nft's commands make. A listing is a series of commands that add.

use std::collections::BTreeMap;

use indexmap::IndexMap;

use super::shape::{Value, known, name_of, owned, tagged};
use crate::error::{Place, quote};
use crate::routers::firewall::names::is_among;
use crate::routers::model::{ChainKind, Hook, Point};
use crate::routers::show::Json;

#[derive(Default)]
pub(in crate::routers::firewall) struct Ruleset {
    /// By family and name.
    pub(super) tables: IndexMap<(String, String), Table>,
    pub(super) doubts: Vec<String>,
}

pub(super) struct Table {
    pub place: Place,
    pub is_dormant: bool,
    /// Why it may be dormant.
    pub odd_flag: Option<String>,
    /// Why it may do anything.
    pub unknown: Option<String>,
    pub chains: IndexMap<String, Chain>,
    pub sets: BTreeMap<String, Set>,
}

#[derive(Default)]
pub(super) struct Chain {
    pub hook: Option<Hook>,
    pub unknown: Option<String>,
    pub rules: Vec<Rule>,
}

#[derive(Default)]
pub(super) struct Set {
    pub elements: Vec<Value>,
    pub unknown: Option<String>,
}

pub(super) struct Rule {
    pub place: Place,
    pub text: String,
    pub statements: Vec<Value>,
}

/// Objects that only hold state or settings. The statements that name them say what that does.
pub(super) const STATEFUL: [&str; 10] = [
    "counter",
    "quota",
    "limit",
    "ct helper",
    "ct timeout",
    "ct expectation",
    "secmark",
    "synproxy",
    "flowtable",
    "meter",
];

pub(super) const FAMILIES: &str = "ip ip6 inet netdev bridge arp";

impl Ruleset {
    /// Adds the tables of a JSON document, in place of any with their names.
    pub fn add_json(&mut self, document: &Json<'_>, place: &Place) -> Result<(), String> {
        let (mut own, document) = (Self::default(), owned(document));
        own.doubts.extend(known(&document, "nftables").err());
        let mut commands = Vec::new();
        for (kind, object) in document.each("nftables").flat_map(Json::pairs) {
            match is_among(kind, "add create insert flush delete destroy") {
                true => commands.extend(object.pairs().map(|(own, object)| (kind, own, object))),
                false => commands.push(("add", kind, object)),
            }
        }
        // Some versions list a rule before a later chain, which is no matter. One before its own chain would be.
        if commands.iter().all(|command| command.0 == "add") {
            commands.sort_by_key(|command| command.1 == "rule");
        }
        for (verb, kind, object) in commands {
            own.run(verb, kind, object, &place.whole(), None)?;
        }
        self.tables.extend(own.tables);
        self.doubts.extend(own.doubts.iter().map(|cause| format!("{}: {cause}", place.whole())));
        Ok(())
    }

    /// `text` is a rule as it was written.
    pub(super) fn run(
        &mut self,
        verb: &str,
        kind: &str,
        object: &Value,
        place: &Place,
        text: Option<&str>,
    ) -> Result<(), String> {
        if kind == "ruleset" && verb == "flush" {
            let family = known(object, "family")?.text("family");
            self.tables.retain(|key, _| family.is_some_and(|family| family != key.0));
            return Ok(());
        } else if kind == "metainfo" || STATEFUL.contains(&kind) {
            return Ok(());
        } else if !is_among(kind, "table chain rule set map element") {
            self.doubts.push(format!("it has the unknown object {}", quote(kind)));
            return Ok(());
        }
        let get = |key| object.text(key).ok_or_else(|| format!("a {kind} has no `{key}`"));
        let (family, table) =
            (get("family")?, get(if kind == "table" { "name" } else { "table" })?);
        if !is_among(family, FAMILIES) {
            return Err(format!("{} is no family of tables", quote(family)));
        }
        let key = (family.to_owned(), table.to_owned());
        if kind == "table" && is_among(verb, "delete destroy") {
            self.tables.shift_remove(&key);
            return Ok(());
        }
        let table = self.tables.entry(key).or_insert_with(|| Table::new(place));
        match (verb, kind) {
            ("add" | "create", "table") => table.describe(object),
            ("flush", "table") => table.chains.values_mut().for_each(|chain| chain.rules.clear()),
            ("add" | "create", "chain") => {
                table.chains.entry(get("name")?.to_owned()).or_default().describe(object)?;
            }
            ("flush", "chain") => table.chain(get("name")?)?.rules.clear(),
            ("delete" | "destroy", "chain") => _ = table.chains.shift_remove(get("name")?),
            ("add" | "create", "set" | "map") => {
                table.sets.entry(get("name")?.to_owned()).or_default().add(object);
            }
            ("add" | "create", "element") => table.set(get("name")?)?.add(object),
            ("flush" | "delete" | "destroy", "set" | "map") => {
                table.sets.entry(get("name")?.to_owned()).or_default().elements.clear();
            }
            ("add" | "insert", "rule") => {
                let (rule, rules) =
                    (Rule::new(object, place, text)?, &mut table.chain(get("chain")?)?.rules);
                rules.insert(if verb == "add" { rules.len() } else { 0 }, rule);
            }
            _ => table.unknown = Some(format!("{place} has `{verb} {kind}`")),
        }
        Ok(())
    }
}

impl Table {
    fn new(place: &Place) -> Self {
        let (chains, sets) = Default::default();
        Self {
            place: place.clone(),
            is_dormant: false,
            odd_flag: None,
            unknown: None,
            chains,
            sets,
        }
    }

    fn describe(&mut self, object: &Value) {
        self.unknown =
            self.unknown.take().or(known(object, "family name handle flags comment").err());
        for flag in object.each("flags") {
            match flag.as_text() {
                Some("dormant") => self.is_dormant = true,
                Some("owner" | "persist") => {}
                // Version 1.0.6 prints some other string of the ruleset in place of a single flag.
                _ => {
                    self.odd_flag = Some(format!(
                        "its table has the flag {}, which may stand for `dormant`; add `nft list ruleset` as text",
                        name_of(flag)
                    ))
                }
            }
        }
    }

    fn chain(&mut self, name: &str) -> Result<&mut Chain, String> {
        self.chains.get_mut(name).ok_or_else(|| format!("the chain {} is not listed", quote(name)))
    }

    fn set(&mut self, name: &str) -> Result<&mut Set, String> {
        self.sets.get_mut(name).ok_or_else(|| format!("the set {} is not listed", quote(name)))
    }
}

impl Chain {
    fn describe(&mut self, object: &Value) -> Result<(), String> {
        const KEYS: &str = "family table name handle type hook prio policy dev comment flags";
        let flag = object.each("flags").find(|flag| flag.as_text() != Some("offload"));
        let flag = flag.map(|flag| format!("it has the flag {flag}"));
        self.unknown = self.unknown.take().or(known(object, KEYS).err()).or(flag);
        if let Some(hook) = object.get("hook") {
            self.hook = Some(hook_of(hook, object)?);
        }
        match (object.get("policy").map(|own| (own, own.as_text())), &mut self.hook) {
            (None, _) => {}
            (Some((_, Some(own @ ("accept" | "drop")))), Some(hook)) => hook.drops = own == "drop",
            (Some(_), None) => return Err("a chain without a hook has a policy".into()),
            (Some((other, _)), _) => return Err(format!("{other} is no policy")),
        }
        Ok(())
    }
}

fn hook_of(hook: &Value, chain: &Value) -> Result<Hook, String> {
    let is_arp = chain.text("family") == Some("arp");
    let point = match hook.as_text().unwrap_or_default() {
        "input" if is_arp => Point::ArpInput,
        "output" if is_arp => Point::ArpOutput,
        "ingress" => Point::Ingress,
        "prerouting" => Point::Prerouting,
        "input" => Point::Input,
        "forward" => Point::Forward,
        "output" => Point::Output,
        "postrouting" => Point::Postrouting,
        "egress" => Point::Egress,
        _ => return Err(format!("{hook} is no hook")),
    };
    let kind = match chain.text("type").ok_or("a base chain has no `type`")? {
        "filter" => ChainKind::Filter,
        "nat" => ChainKind::Nat,
        "route" => ChainKind::Route,
        other => return Err(format!("{} is no type of chain", quote(other))),
    };
    let device =
        |own: &Value| own.as_text().map(str::to_owned).ok_or(format!("{own} is no device"));
    let devices = chain.each("dev").map(device).collect::<Result<_, _>>()?;
    let priority = chain.number("prio").ok_or("a base chain has no `prio`")?;
    Ok(Hook { point, priority, kind, drops: false, devices })
}

impl Set {
    fn add(&mut self, object: &Value) {
        const KEYS: &str = "family table name handle type map flags elem policy size timeout gc-interval auto-merge comment stmt";
        let is_known = |flag: &&Value| {
            flag.as_text().is_some_and(|own| is_among(own, "constant interval timeout dynamic"))
        };
        let flag = object.each("flags").find(|flag| !is_known(flag));
        let is_counter = |own: &&Value| matches!(tagged(own), Some(("counter" | "last", _)));
        let odd = flag.or(object.each("stmt").find(|own| !is_counter(own)));
        let odd = odd.map(|own| format!("it has {}", name_of(own)));
        self.unknown = self.unknown.take().or(known(object, KEYS).err()).or(odd);
        self.elements.extend(object.each("elem").cloned());
    }
}

impl Rule {
    fn new(object: &Value, place: &Place, text: Option<&str>) -> Result<Self, String> {
        let statements = object.get("expr").ok_or("a rule has no `expr`")?.items();
        // As a statement, a key that is not known is an unknown action.
        let is_known = |key: &str| is_among(key, "family table chain handle comment expr");
        let odd =
            object.pairs().filter(|own| !is_known(own.0)).map(|own| super::shape::text(own.0));
        let by_handle = || {
            let comment = object.text("comment").map(|own| format!(" {}", quote(own)));
            format!(
                "handle {}{}",
                object.get("handle").unwrap_or(&Json::Null),
                comment.unwrap_or_default()
            )
        };
        Ok(Self {
            place: place.clone(),
            text: text.map_or_else(by_handle, str::to_owned),
            statements: odd.chain(statements.iter().cloned()).collect(),
        })
    }
}
