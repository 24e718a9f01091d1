//! The output of `nft list ruleset`, and files as `nft -f` reads them.

mod cursor;
mod expression;
mod rule;
mod tokens;

use cursor::Cursor;
use expression::Side;
use tokens::{Expansion, Token, included};

use super::ruleset::{FAMILIES, Ruleset, STATEFUL};
use super::shape::{Value, text};
use crate::error::Error;
use crate::routers::firewall::Text;
use crate::routers::firewall::names::{integer, is_among, look_up};
use crate::routers::show::{Json, Reader, next_line};

pub(in crate::routers) static NFT_TEXT: Reader = Reader {
    starts: |line, after| is_start(line, after) || line.starts_with("#!") && line.contains("/nft "),
    owns: Some(|line| line.starts_with([' ', '\t', '}']) || is_start(line, "")),
    read: |section, draft| {
        Text::append(&mut draft.firewall.nft_texts, section);
        Ok(())
    },
};

/// The start of the name of a chain that is written inside a rule.
pub(super) const ANONYMOUS: &str = "{...} ";

fn is_start(line: &str, after: &str) -> bool {
    let words: Vec<&str> = line.split_whitespace().take(5).collect();
    match words[..] {
        ["table", family, _, ..] if is_among(family, FAMILIES) => true,
        ["table", name, brace, ..] => brace.starts_with('{') && !name.starts_with('<'),
        ["table", name] => name.ends_with('{') || next_line(after) == "{",
        ["add" | "create" | "delete" | "destroy" | "flush", "table", _, ..] => true,
        ["add" | "insert", "chain" | "rule" | "set" | "map" | "element", _, _, _] => true,
        ["flush", "ruleset" | "ruleset;", ..] => true,
        // BIRD has these too, with a `;` or a list in square brackets.
        ["define", _, "=", _, ..] => !line.contains([';', '[']) || after.contains(" hook "),
        ["include", path] => path.starts_with('"') && path.contains("nft"),
        _ => false,
    }
}

/// Each file that no other includes is a ruleset.
pub(super) fn read(texts: &[Text]) -> Result<Ruleset, Error> {
    let files = texts.iter().map(tokens::split).collect::<Result<Vec<_>, _>>()?;
    let is_included = |file: usize| {
        let others = files.iter().enumerate().filter(|own| own.0 != file);
        let mut pairs = others.flat_map(|own| own.1.windows(2));
        pairs
            .any(|own| own[0].is("include") && included(own[1].text, &files).any(|own| own == file))
    };
    let mut roots: Vec<usize> = (0..files.len()).filter(|&file| !is_included(file)).collect();
    roots.extend((roots.is_empty() && !files.is_empty()).then_some(0));
    let mut all = Ruleset::default();
    for file in roots {
        let ruleset = match parse(file, &files) {
            Err(_) if texts[file].is_filtered => continue,
            ruleset => ruleset?,
        };
        all.doubts.extend(ruleset.doubts);
        for (key, table) in ruleset.tables {
            let (place, title) = (table.place.clone(), format!("{} {}", key.0, key.1));
            if let Some(other) = all.tables.insert(key, table) {
                let other = other.place;
                all.doubts.push(format!(
                    "{other} and {place} both have the table `{title}`; keep the one that is loaded"
                ));
            }
        }
    }
    Ok(all)
}

fn parse(file: usize, files: &[Vec<Token<'_>>]) -> Result<Ruleset, Error> {
    let expansion = Expansion::of(file, files)?;
    check_braces(&expansion.tokens)?;
    let (mut parser, mut cursor) = (Parser::default(), Cursor::new(&expansion.tokens));
    while let Some(command) = cursor.statement() {
        parser.command(command)?;
    }
    Ok(Ruleset { doubts: expansion.doubts, ..parser.ruleset })
}

fn check_braces(tokens: &[Token<'_>]) -> Result<(), Error> {
    let mut open = Vec::new();
    for token in tokens {
        match token.nesting() {
            1 => open.push(token),
            -1 => _ = open.pop().ok_or_else(|| token.invalid("its `}` closes nothing"))?,
            _ => {}
        }
    }
    open.last()
        .map_or(Ok(()), |own| Err(own.invalid("its `{` is not closed, as if the text was cut off")))
}

type Pairs = Vec<(std::borrow::Cow<'static, str>, Value)>;

#[derive(Default)]
struct Parser {
    ruleset: Ruleset,
    family: String,
    table: String,
    inline_chains: usize,
}

impl Parser {
    /// Runs a command on an object of the current table. `line` is the statement that asks for it.
    fn run(
        &mut self,
        verb: &str,
        kind: &str,
        mut pairs: Pairs,
        line: Cursor<'_>,
    ) -> Result<(), Error> {
        pairs.push(("family".into(), text(&self.family)));
        pairs.push((if kind == "table" { "name" } else { "table" }.into(), text(&self.table)));
        let (first, written) = (&line.rest[0], (kind == "rule").then(|| line.written()));
        let done =
            self.ruleset.run(verb, kind, &Json::Object(pairs), &first.place(), written.as_deref());
        done.map_err(|cause| first.invalid(&cause))
    }

    fn command(&mut self, line: Cursor<'_>) -> Result<(), Error> {
        let (mut cursor, first) = (line, &line.rest[0]);
        let malformed = || first.invalid("expected a command of nft, such as `table inet NAME {`");
        let verb =
            cursor.take_any("add create insert replace flush delete destroy list").unwrap_or("add");
        if cursor.take("ruleset") {
            let family = cursor.take_any(FAMILIES).map(|own| ("family", text(own)));
            return match (verb, cursor.is_done()) {
                ("list", true) => Ok(()),
                ("flush", true) => (self.ruleset)
                    .run(verb, "ruleset", &super::shape::object(family), &first.place(), None)
                    .map_err(|_| malformed()),
                _ => Err(malformed()),
            };
        }
        let kind = kind(&mut cursor, "table chain rule set map element").ok_or_else(malformed)?;
        self.family = cursor.take_any(FAMILIES).unwrap_or("ip").to_owned();
        self.table = cursor.word().ok_or_else(malformed)?.to_owned();
        match kind {
            _ if verb == "list" => Ok(()),
            "table" => {
                let mut body = body(cursor).ok_or_else(malformed)?;
                self.run(verb, kind, Vec::new(), line)?;
                std::iter::from_fn(|| body.statement()).try_for_each(|own| self.in_table(own))
            }
            "rule" => {
                let chain = cursor.word().ok_or_else(malformed)?;
                let is_placed = is_among(cursor.peek(), "handle position index");
                match is_placed || cursor.is_done() {
                    true => self.run(&format!("{verb} by position"), kind, Vec::new(), line),
                    false => self.rule(verb, chain, cursor),
                }
            }
            _ => self.object(verb, kind, cursor, line),
        }
    }

    fn in_table(&mut self, line: Cursor<'_>) -> Result<(), Error> {
        let mut cursor = line;
        if let Some(kind) = kind(&mut cursor, "chain set map") {
            return self.object("add", kind, cursor, line);
        }
        let pair = setting(line, |cursor| match cursor.word()? {
            "comment" => Some(("comment", cursor.name()?)),
            "flags" => Some(("flags", Json::List(cursor.separated(",", Cursor::name)?))),
            _ => None,
        });
        self.run("add", "table", vec![pair], line)
    }

    /// A chain, a set, some elements or an object with state, from its name on.
    fn object(
        &mut self,
        verb: &str,
        kind: &str,
        mut cursor: Cursor<'_>,
        line: Cursor<'_>,
    ) -> Result<(), Error> {
        let malformed = || line.rest[0].invalid("expected a name, and then nothing or `{ ... }`");
        let name = cursor.word().ok_or_else(malformed)?;
        let mut pairs: Pairs = vec![("name".into(), text(name))];
        match kind {
            _ if STATEFUL.contains(&kind) => return Ok(()),
            "element" => {
                pairs.push(setting(cursor, |own| Some(("elem", Json::List(own.elements()?)))))
            }
            "chain" => {
                let body = body(cursor).ok_or_else(malformed)?;
                return if verb == "add" || verb == "create" {
                    self.chain(name, body, line)
                } else {
                    self.run(verb, kind, pairs, line)
                };
            }
            _ => {
                let mut body = body(cursor).ok_or_else(malformed)?;
                let settings = std::iter::from_fn(|| body.statement());
                pairs.extend(settings.map(|own| setting(own, set_setting)));
            }
        }
        self.run(verb, kind, pairs, line)
    }

    fn chain(&mut self, name: &str, mut body: Cursor<'_>, line: Cursor<'_>) -> Result<(), Error> {
        let (mut pairs, mut rules): (Pairs, _) = (vec![("name".into(), text(name))], Vec::new());
        while let Some(mut statement) = body.statement() {
            let first = &statement.rest[0];
            match statement.peek() {
                "type" => pairs.extend(hook(&mut statement).ok_or_else(|| {
                    first.invalid("expected `type TYPE hook HOOK [device NAME] priority PRIORITY`")
                })?),
                "policy" | "comment" | "flags" | "devices" | "device" => {
                    pairs.push(setting(statement, |own| match own.peek() {
                        "device" | "devices" => devices(own),
                        key => Some((key, own.word().and(own.name())?)),
                    }));
                }
                _ => rules.push(statement),
            }
        }
        self.run("add", "chain", pairs, line)?;
        rules.into_iter().try_for_each(|rule| self.rule("add", name, rule))
    }

    fn rule(&mut self, verb: &str, chain: &str, line: Cursor<'_>) -> Result<(), Error> {
        let mut inner = Vec::new();
        let statements = line.rule(&mut |body| {
            self.inline_chains += 1;
            let name = format!("{ANONYMOUS}{}", self.inline_chains);
            inner.push((name.clone(), body));
            name
        });
        inner.into_iter().try_for_each(|(name, body)| self.chain(&name, body, line))?;
        self.run(
            verb,
            "rule",
            vec![("chain".into(), text(chain)), ("expr".into(), Json::List(statements))],
            line,
        )
    }
}

/// One of `kinds`, or the kind of an object with state.
fn kind<'t>(cursor: &mut Cursor<'t>, kinds: &str) -> Option<&'t str> {
    let is_next =
        |kind: &&str| kind.split(' ').enumerate().all(|(at, own)| cursor.peek_at(at) == own);
    let Some(kind) = STATEFUL.into_iter().find(is_next) else { return cursor.take_any(kinds) };
    cursor.skip(kind.split(' ').count());
    Some(kind)
}

/// What is in the braces that end a statement, if it has any.
fn body(mut cursor: Cursor<'_>) -> Option<Cursor<'_>> {
    if cursor.is_done() { Some(cursor) } else { cursor.block().filter(|_| cursor.is_done()) }
}

/// A statement as a key and a value. One that `read` does not take whole becomes a key that is not known.
fn setting<'t>(
    line: Cursor<'t>,
    read: impl FnOnce(&mut Cursor<'t>) -> Option<(&'t str, Value)>,
) -> (std::borrow::Cow<'static, str>, Value) {
    let mut cursor = line;
    match read(&mut cursor).filter(|_| cursor.is_done()) {
        Some((key, value)) => (key.to_owned().into(), value),
        None => (format!("{} ", line.written()).into(), Json::Null),
    }
}

fn set_setting<'t>(cursor: &mut Cursor<'t>) -> Option<(&'t str, Value)> {
    if is_among(cursor.peek(), "counter limit quota last ct") {
        return Some(("stmt", cursor.stateful()?));
    }
    let key = cursor.word()?;
    match key {
        "elements" => {
            return cursor
                .expect("=")
                .and_then(|()| Some(("elem", Json::List(cursor.elements()?))));
        }
        "flags" => return Some((key, Json::List(cursor.separated(",", Cursor::name)?))),
        // A rule's own key says what the elements are.
        "type" | "typeof" => {
            let side = if key == "type" { Side::Value } else { Side::Packet };
            cursor.separated(":", |own| {
                own.take("interval");
                own.expression(side)
            })?;
            return Some(("type", Json::Null));
        }
        "size" | "timeout" | "gc-interval" => cursor.amount()?,
        "policy" => _ = cursor.take_any("memory performance")?,
        "comment" => _ = cursor.word()?,
        "auto-merge" => {}
        _ => return None,
    }
    Some((key, Json::Null))
}

fn devices<'t>(cursor: &mut Cursor<'t>) -> Option<(&'t str, Value)> {
    if cursor.take_any("device devices")? == "devices" {
        cursor.expect("=")?;
    }
    Some(("dev", cursor.elements().map(Json::List).or_else(|| cursor.name())?))
}

fn hook(cursor: &mut Cursor<'_>) -> Option<Pairs> {
    let mut value = |key: &'static str| Some((key.into(), cursor.expect(key).and(cursor.name())?));
    let mut pairs: Pairs = vec![value("type")?, value("hook")?];
    if cursor.peek() != "priority" {
        pairs.push(("dev".into(), devices(cursor)?.1));
    }
    cursor.expect("priority")?;
    let mut priority = 0;
    while !cursor.is_done() {
        let sign = if cursor.take_any("+ -") == Some("-") { -1 } else { 1 };
        let word = cursor.word()?;
        // Each is 300 above its priority. Those of the bridge family differ, but its chains are not ordered.
        const NAMES: &str =
            "0 raw, 150 mangle, 200 dstnat, 300 filter, 350 security, 400 srcnat out";
        let named = || look_up(NAMES, word).map(|own| own as i64 - 300);
        priority += sign
            * integer(word)
                .and_then(|own| u32::try_from(own).ok())
                .map(i64::from)
                .or_else(named)?;
    }
    pairs.push(("prio".into(), Json::Number(priority)));
    Some(pairs)
}
