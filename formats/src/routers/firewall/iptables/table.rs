//! One table of iptables: the commands that fill it, and the chains that come of them.

use indexmap::IndexMap;

use super::rule::{Role, Rule, Word};
use super::{matches, targets};
use crate::error::{Error, Place, quote};
use crate::routers::firewall::ipset::Ipsets;
use crate::routers::firewall::names::is_among;
use crate::routers::firewall::steps::Steps;
use crate::routers::model::{Chain, ChainKind, Family, FilterRule, Hook, Point, Step};
use crate::stream::import::Import;

/// Each table, its priority and its built-in chains.
pub(super) const TABLES: [(&str, i64, &str); 5] = [
    ("filter", 0, "INPUT FORWARD OUTPUT"),
    ("raw", -300, "PREROUTING OUTPUT"),
    ("nat", 100, "PREROUTING INPUT OUTPUT POSTROUTING"),
    ("mangle", -150, "PREROUTING INPUT FORWARD OUTPUT POSTROUTING"),
    ("security", 50, "INPUT FORWARD OUTPUT"),
];

/// Where a table was read from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers::firewall) enum Source {
    /// The kernel's tables for nftables.
    Nft,
    /// Its older tables, which run beside those.
    Legacy,
    /// One of the two. Before version 1.8.8 a dump does not say which.
    Kernel,
    /// A file that is yet to be loaded.
    File,
}

pub(in crate::routers::firewall) struct Table {
    pub name: &'static str,
    pub family: Family,
    pub source: Source,
    pub place: Place,
    priority: i64,
    built_in: &'static str,
    chains: IndexMap<String, Listed>,
}

#[derive(Default)]
struct Listed {
    drops: bool,
    entries: Vec<Entry>,
}

struct Entry {
    place: Place,
    text: String,
    rule: Rule,
}

impl Table {
    pub(super) fn new(name: &str, source: Source, place: Place) -> Result<Self, String> {
        let found = TABLES.into_iter().find(|own| own.0 == name);
        let (name, priority, built_in) =
            found.ok_or_else(|| format!("{} is no table of iptables", quote(name)))?;
        let chains = built_in.split(' ').map(|own| (own.to_owned(), Listed::default())).collect();
        Ok(Self { name, family: Family::V4, source, place, priority, built_in, chains })
    }

    fn chain(&mut self, name: &str) -> Result<&mut Listed, String> {
        self.chains.get_mut(name).ok_or_else(|| format!("the chain {} is not listed", quote(name)))
    }

    /// A line such as `:INPUT DROP [0:0]`, or the same by `-P` or `-N`.
    pub(super) fn declare(&mut self, name: &str, policy: &str) -> Result<(), String> {
        match (is_among(name, self.built_in), policy) {
            (true, "ACCEPT" | "DROP") => self.chain(name)?.drops = policy == "DROP",
            (true, "-") => {}
            (false, "-") => _ = self.chains.entry(name.to_owned()).or_default(),
            (true, _) => return Err(format!("{} is no policy", quote(policy))),
            (false, _) => {
                return Err(format!("{} is no built-in chain of `{}`", quote(name), self.name));
            }
        }
        Ok(())
    }

    /// Runs the command that `words` hold, which need not come first.
    pub(super) fn run(&mut self, words: &[Word], place: &Place, text: &str) -> Result<(), String> {
        let found = words.iter().enumerate().find_map(|(at, own)| Some((at, command(&own.text)?)));
        let (at, letter) = found.ok_or("expected a table, a chain, a rule or COMMIT")?;
        let all: Vec<&str> = words.iter().map(|word| word.text.as_str()).collect();
        let is_count = |word: &str| word.parse::<u64>().is_ok();
        match (letter, &all[at + 1..]) {
            ('A' | 'I' | 'R' | 'D', [name, after @ ..]) => {
                let number = after.first().and_then(|word| word.parse::<usize>().ok());
                let number = number.filter(|_| letter != 'A');
                let rest = [&words[..at], &words[at + 2 + number.iter().len()..]].concat();
                let is_chain =
                    |name: &str| self.chains.contains_key(name) && !is_among(name, self.built_in);
                let rules = Rule::parse(&rest, &is_chain)?.copies()?.into_iter();
                let entries =
                    rules.map(|rule| Entry { place: place.clone(), text: text.into(), rule });
                let is_bare = rest.is_empty();
                return self.chain(name)?.edit(letter, number, is_bare, entries.collect());
            }
            _ if at > 0 => return Err(format!("{} does not go with -{letter}", quote(all[0]))),
            ('P', [name, policy]) => self.declare(name, policy)?,
            ('P', [name, policy, "-c", packets, bytes]) if is_count(packets) && is_count(bytes) => {
                self.declare(name, policy)?;
            }
            ('N', [name]) => self.declare(name, "-")?,
            ('F', []) => self.chains.values_mut().for_each(|chain| chain.entries.clear()),
            ('F', [name]) => self.chain(name)?.entries.clear(),
            ('X', []) => self.chains.retain(|name, _| is_among(name, self.built_in)),
            ('X', [name]) if !is_among(name, self.built_in) => {
                self.chain(name)?;
                self.chains.shift_remove(*name);
            }
            ('Z', []) => {}
            ('Z', [name]) => _ = self.chain(name)?,
            _ => return Err(format!("these are not the arguments of -{letter}")),
        }
        Ok(())
    }

    pub(super) fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.chains.values().flat_map(|chain| &chain.entries).map(|entry| &entry.rule)
    }

    /// The ipsets that its rules add to or delete from.
    pub fn changed_sets(&self) -> impl Iterator<Item = &str> {
        let settings = self.rules().filter_map(Rule::target).flat_map(|target| &target.settings);
        settings.filter(|own| is_among(own.name, "add-set del-set")).map(|own| own.value())
    }

    pub fn has_same_rules(&self, other: &Self) -> bool {
        let is_same = |(name, own): (&String, &Listed)| {
            other.chains.get(name).is_some_and(|other| {
                let rules = own.entries.iter().map(|entry| &entry.rule);
                own.drops == other.drops && rules.eq(other.entries.iter().map(|entry| &entry.rule))
            })
        };
        self.chains.len() == other.chains.len() && self.chains.iter().all(is_same)
    }

    /// Moves the chains that `names` has to the front, in that order.
    pub fn sort_like(&mut self, names: &IndexMap<&str, usize>) {
        self.chains
            .sort_by_cached_key(|name, _| names.get_index_of(name.as_str()).unwrap_or(usize::MAX));
    }

    /// Each chain, and how many rules it has.
    pub fn lengths(&self) -> impl Iterator<Item = (&str, usize)> {
        self.chains.iter().map(|(name, chain)| (name.as_str(), chain.entries.len()))
    }

    /// As nftables would call it.
    pub fn title(&self) -> String {
        format!("{} {}", if self.family == Family::V4 { "ip" } else { "ip6" }, self.name)
    }

    /// A rule that does nothing is kept, with no steps.
    pub fn chains(&self, sets: &Ipsets, import: &mut Import) -> Result<Vec<Chain>, Error> {
        let mut chains = Vec::new();
        for (name, listed) in &self.chains {
            let mut rules = Vec::new();
            for Entry { place, text, rule } in &listed.entries {
                let steps = self.steps(rule, sets).or_else(|cause| {
                    super::malformed(place, text, &cause, import).map(|()| Vec::new())
                })?;
                rules.push(FilterRule { place: place.clone(), text: text.clone(), steps });
            }
            let (family, hook) = (Some(self.family), self.hook(name, listed.drops));
            chains.push(Chain { table: self.title(), name: name.clone(), family, hook, rules });
        }
        Ok(chains)
    }

    fn hook(&self, chain: &str, drops: bool) -> Option<Hook> {
        let point = match chain {
            _ if !is_among(chain, self.built_in) => return None,
            "PREROUTING" => Point::Prerouting,
            "INPUT" => Point::Input,
            "FORWARD" => Point::Forward,
            "OUTPUT" => Point::Output,
            _ => Point::Postrouting,
        };
        let (priority, kind) = match (self.name, point) {
            ("nat", Point::Prerouting | Point::Output) => (-100, ChainKind::Nat),
            ("nat", _) => (self.priority, ChainKind::Nat),
            ("mangle", Point::Output) => (self.priority, ChainKind::Route),
            _ => (self.priority, ChainKind::Filter),
        };
        Some(Hook { point, priority, kind, drops, devices: Vec::new() })
    }

    fn steps(&self, rule: &Rule, sets: &Ipsets) -> Result<Vec<Step>, String> {
        let mut steps = Steps::default();
        for extension in rule.extensions.iter().filter(|own| own.role == Role::Match) {
            steps.add(matches::steps(extension, self.family, sets)?);
        }
        let Some(target) = rule.target() else { return Ok(steps.finish()) };
        if let Some(word) = target.unknown.as_ref().filter(|_| target.options.is_some()) {
            let cause = format!("it has the option {}", quote(word));
            // A verdict or a chain has no options, so this one is of some match.
            if target.options == Some("") && !super::is_harmless(&target.name) {
                steps.add([Step::Maybe(cause)]);
            } else {
                steps.add([Step::Unknown(cause.clone())]);
                steps.add(targets::with_unknown_value(&target.name, cause));
                return Ok(steps.finish());
            }
        }
        let chain = self.chains.get_index_of(&target.name);
        steps.add(match (target.role, chain) {
            (Role::Jump, Some(chain)) => vec![Step::Jump(chain)],
            (Role::Goto, Some(chain)) => vec![Step::Goto(chain)],
            (Role::Target, None) => targets::steps(target, self.family)?,
            _ => return Err(format!("the chain {} cannot be called here", quote(&target.name))),
        });
        Ok(steps.finish())
    }
}

impl Listed {
    /// Appends, inserts, replaces or deletes. Rules are numbered from 1.
    fn edit(
        &mut self,
        command: char,
        number: Option<usize>,
        is_bare: bool,
        new: Vec<Entry>,
    ) -> Result<(), String> {
        let (entries, length) = (&mut self.entries, |entries: &Vec<Entry>| entries.len());
        match (command, number.map(|number| number.wrapping_sub(1))) {
            ('A', _) => entries.extend(new),
            ('I', None) => _ = entries.splice(..0, new),
            ('I', Some(at)) if at <= length(entries) => _ = entries.splice(at..at, new),
            ('R', Some(at)) if at < length(entries) => _ = entries.splice(at..=at, new),
            ('D', Some(at)) if at < length(entries) && is_bare => _ = entries.remove(at),
            ('D', None) => {
                for gone in new {
                    let at = entries.iter().position(|entry| entry.rule == gone.rule);
                    entries.remove(at.ok_or("no rule before it is written like this")?);
                }
            }
            _ => return Err("the chain has no rule of that number".into()),
        }
        Ok(())
    }
}

/// The letter of a command, by either of its names.
pub(super) fn command(word: &str) -> Option<char> {
    const NAMES: &str =
        "A=append I=insert R=replace D=delete N=new-chain P=policy F=flush X=delete-chain Z=zero";
    let is_named = |(letter, name): &(&str, &str)| match word.strip_prefix("--") {
        Some(start) => start.len() >= 3 && name.starts_with(start),
        None => word.strip_prefix('-') == Some(letter),
    };
    NAMES.split(' ').filter_map(|own| own.split_once('=')).find(is_named)?.0.chars().next()
}
