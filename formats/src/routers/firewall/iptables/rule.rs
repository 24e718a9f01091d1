//! The grammar of one rule: options in any order, each of which belongs to iptables or to one extension.

use super::extensions::{BUILT_IN, HARMLESS, MATCHES, SHORT, Syntax, TARGETS, options_of};
use crate::error::quote;
use crate::routers::firewall::names::protocol_number;

/// Lists of sources and destinations may stand for this many rules.
const MOST_COPIES: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(in crate::routers::firewall) struct Word {
    pub text: String,
    is_quoted: bool,
}

/// Words, where double quotes hold blanks and a backslash holds a quote.
pub(in crate::routers::firewall) fn words(line: &str) -> Result<Vec<Word>, String> {
    let (mut words, mut word, mut is_inside) = (Vec::new(), None::<Word>, false);
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            '"' => (is_inside, word.get_or_insert_default().is_quoted) = (!is_inside, true),
            '\\' if is_inside => word.get_or_insert_default().text.extend(characters.next()),
            _ if character.is_whitespace() && !is_inside => words.extend(word.take()),
            other => word.get_or_insert_default().text.push(other),
        }
    }
    words.extend(word);
    if is_inside { Err("a quote is not closed".into()) } else { Ok(words) }
}

/// An option as a rule has it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Setting {
    pub name: &'static str,
    pub values: Vec<String>,
    pub is_negated: bool,
}

impl Setting {
    pub fn value(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }

    pub fn quoted(&self) -> String {
        quote(format!("--{} {}", self.name, self.values.join(" ")).trim_end())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Match,
    Target,
    Jump,
    Goto,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Extension {
    pub name: String,
    pub role: Role,
    /// `None` for an extension that is not known.
    pub options: Option<&'static str>,
    pub settings: Vec<Setting>,
    /// Its first option that is not known, which may change what the others mean.
    pub unknown: Option<String>,
}

impl Extension {
    fn new(name: &str, role: Role, options: Option<&'static str>) -> Self {
        Self { name: name.to_owned(), role, options, settings: Vec::new(), unknown: None }
    }

    pub fn get(&self, name: &str) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.name == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Rule {
    /// In the order in which they were loaded. The first holds the options of iptables itself.
    pub extensions: Vec<Extension>,
}

impl Rule {
    pub fn parse(mut words: &[Word], is_chain: &dyn Fn(&str) -> bool) -> Result<Self, String> {
        let mut rule = Self { extensions: vec![Extension::new("", Role::Match, Some(BUILT_IN))] };
        while !words.is_empty() {
            let mut is_negated = skip_negation(&mut words);
            let word = words.split_off_first().ok_or("nothing follows `!`")?;
            let (name, attached) = option(&word.text)?;
            let Some((owner, syntax)) = rule.owner(name)? else {
                let is_value = |word: &&Word| word.is_quoted || !word.text.starts_with(['-', '!']);
                words = &words[words.iter().take_while(is_value).count()..];
                if let Some(last) = rule.extensions.last_mut() {
                    last.unknown.get_or_insert_with(|| word.text.clone());
                }
                continue;
            };
            // Before version 1.4.3 the mark came after the option.
            if syntax.is_negatable && syntax.values > 0 && attached.is_none() && !is_negated {
                is_negated = skip_negation(&mut words);
            }
            if is_negated && !syntax.is_negatable {
                return Err(format!("{} cannot be negated", quote(&word.text)));
            }
            let values = (syntax.values.checked_sub(attached.iter().len()))
                .and_then(|count| words.split_off(..count))
                .ok_or_else(|| format!("{} takes {} value(s)", quote(&word.text), syntax.values))?;
            let values = attached.into_iter().chain(values.iter().map(|word| word.text.as_str()));
            let values = values.map(str::to_owned).collect();
            rule.set(owner, Setting { name: syntax.name(), values, is_negated }, is_chain)?;
        }
        Ok(rule)
    }

    fn set(
        &mut self,
        owner: usize,
        setting: Setting,
        is_chain: &dyn Fn(&str) -> bool,
    ) -> Result<(), String> {
        let name = setting.value();
        let extension = match setting.name {
            "match" => {
                let name = if name == "icmpv6" { "icmp6" } else { name };
                Extension::new(name, Role::Match, options_of(&MATCHES, name))
            }
            "jump" | "goto" if self.target().is_some() => return Err("it has two targets".into()),
            "jump" if is_chain(name) => Extension::new(name, Role::Jump, Some("")),
            "goto" if is_chain(name) => Extension::new(name, Role::Goto, Some("")),
            "goto" => Extension::new(name, Role::Target, None),
            "jump" => {
                let options = options_of(&TARGETS, name).or(options_of(&HARMLESS, name));
                Extension::new(name, Role::Target, options)
            }
            "set-counters" if setting.values.iter().all(|own| own.parse::<u64>().is_ok()) => {
                return Ok(());
            }
            "set-counters" => return Err(format!("{} has no counters", setting.quoted())),
            other if owner == 0 && self.built_in().has(other) => {
                return Err(format!("it has `--{other}` twice"));
            }
            // Some versions print an option twice, as for a pool of several ranges.
            other if self.extensions[owner].has(other) => {
                self.extensions[owner].unknown.get_or_insert(format!("--{other} again"));
                return Ok(());
            }
            _ => {
                self.extensions[owner].settings.push(setting);
                return Ok(());
            }
        };
        self.extensions.push(extension);
        Ok(())
    }

    /// The extension that takes an option, as getopt finds it: by its whole name, the latest extension first, or else
    /// by a start that only one option has. If none does, the protocol's own extension is loaded.
    fn owner(&mut self, name: &str) -> Result<Option<(usize, Syntax)>, String> {
        if let Some(found) = Syntax::all(BUILT_IN).find(|own| own.names().any(|own| own == name)) {
            return Ok(Some((0, found)));
        }
        if self.extensions.last().is_some_and(|last| last.options.is_none()) {
            return Ok(None);
        }
        let all = || {
            self.extensions.iter().enumerate().rev().flat_map(|(index, extension)| {
                Syntax::all(extension.options.unwrap_or_default()).map(move |own| (index, own))
            })
        };
        if let Some(found) = all().find(|(_, own)| own.names().any(|own| own == name)) {
            return Ok(Some(found));
        }
        let mut longer = all().filter(|(_, own)| own.names().any(|own| own.starts_with(name)));
        if let Some(first) = longer.next() {
            return match longer.find(|other| other.1 != first.1) {
                Some((_, other)) => {
                    Err(format!("`--{name}` may be `--{}` or `--{}`", first.1.name(), other.name()))
                }
                None => Ok(Some(first)),
            };
        }
        drop(longer);
        let Some(implied) = self.implied(name) else { return Ok(None) };
        self.extensions.push(implied);
        self.owner(name)
    }

    /// The extension that `-p` implies, if it has such an option.
    fn implied(&self, option: &str) -> Option<Extension> {
        let protocol = self.built_in().get("protocol").filter(|own| !own.is_negated)?;
        let name = match protocol_number(protocol.value())? {
            1 => "icmp",
            6 => "tcp",
            17 => "udp",
            33 => "dccp",
            50 => "esp",
            51 => "ah",
            58 => "icmp6",
            132 => "sctp",
            136 => "udplite",
            _ => return None,
        };
        let options = options_of(&MATCHES, name)?;
        (Syntax::all(options).flat_map(Syntax::names).any(|own| own.starts_with(option)))
            .then(|| Extension::new(name, Role::Match, Some(options)))
    }

    pub fn built_in(&self) -> &Extension {
        &self.extensions[0]
    }

    pub fn target(&self) -> Option<&Extension> {
        self.extensions.iter().find(|extension| extension.role != Role::Match)
    }

    /// One rule for each source and destination in its lists, as iptables makes them.
    pub fn copies(self) -> Result<Vec<Self>, String> {
        let mut rules = vec![self.clone()];
        for (at, setting) in self.built_in().settings.iter().enumerate() {
            if !matches!(setting.name, "source" | "destination") || !setting.value().contains(',') {
                continue;
            }
            let addresses = setting.value().split(',');
            if setting.is_negated {
                return Err("a list of addresses cannot be negated".into());
            } else if rules.len() * addresses.clone().count() > MOST_COPIES {
                return Err(format!("its lists of addresses make over {MOST_COPIES} rules"));
            }
            let with = |rule: &Self, address: &str| {
                let mut rule = rule.clone();
                rule.extensions[0].settings[at].values = vec![address.trim().to_owned()];
                rule
            };
            let each = rules.iter().flat_map(|rule| addresses.clone().map(|own| with(rule, own)));
            rules = each.collect();
        }
        Ok(rules)
    }
}

fn skip_negation(words: &mut &[Word]) -> bool {
    words.first().is_some_and(|word| word.text == "!") && words.split_off_first().is_some()
}

/// An option's long name, and the value that is written in the same word.
fn option(word: &str) -> Result<(&str, Option<&str>), String> {
    let long = word
        .strip_prefix("--")
        .map(|long| long.split_once('=').map_or((long, None), |(name, value)| (name, Some(value))));
    let short = || {
        let (letter, value) = word.strip_prefix('-')?.split_at_checked(1)?;
        let name = SHORT.split_whitespace().find_map(|own| own.strip_prefix(letter)?.get(1..))?;
        Some((name, Some(value).filter(|value| !value.is_empty())))
    };
    (long.filter(|(name, _)| !name.is_empty()).or_else(short))
        .ok_or_else(|| format!("{} is no option, and no option takes it", quote(word)))
}
