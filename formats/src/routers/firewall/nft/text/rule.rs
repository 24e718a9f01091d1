//! The statements of a rule.

use super::cursor::Cursor;
use super::expression::{Side, is_selector};
use super::tokens::HIDDEN;
use crate::routers::firewall::names::is_among;
use crate::routers::firewall::nft::shape::{Value, inside, object, tag, text};
use crate::routers::show::Json;

/// The statements at which reading goes on after a word that is not known.
const ACTIONS: &str = "accept drop return jump goto reject dnat snat masquerade redirect notrack";
const UNITS: &str = "bytes kbytes mbytes";

/// Reads the rules in the braces of `jump { ... }`, and returns the name of their chain.
pub(super) type Inline<'a, 't> = &'a mut dyn FnMut(Cursor<'t>) -> String;

impl<'t> Cursor<'t> {
    /// Words that are not known stay as text, which is an unknown statement. The tests after them may be their
    /// arguments, so only what the rule may then do is read.
    pub fn rule(mut self, inline: Inline<'_, 't>) -> Vec<Value> {
        let (mut statements, mut is_lost) = (Vec::new(), false);
        while !self.is_done() {
            let mut attempt = self;
            let found = attempt.rule_statement(inline);
            let is_action = is_among(self.peek(), ACTIONS);
            match found.filter(|own| !is_lost || is_action || own.has("mangle") || own.has("vmap"))
            {
                Some(statement) => {
                    statements.extend((statement != Json::Null).then_some(statement));
                    self = attempt;
                }
                None => {
                    if !is_lost {
                        statements.push(text(&self.written()));
                    }
                    // A translation is still one if its arguments are not known.
                    if is_among(self.peek(), "dnat snat masquerade redirect") {
                        statements
                            .push(tag(self.peek(), object([("flags", text(&self.written()))])));
                    }
                    is_lost = true;
                    if self.block().is_none() {
                        self.skip(1);
                    }
                }
            }
            if statements.len() > 8 * crate::limits::NESTING {
                return vec![text("a rule that is too long")];
            }
        }
        statements
    }

    fn rule_statement(&mut self, inline: Inline<'_, 't>) -> Option<Value> {
        let (first, second) = (self.peek(), self.peek_at(1));
        match (first, second) {
            ("jump" | "goto", "{") => {
                self.skip(1);
                return Some(tag(first, object([("target", text(&inline(self.block()?)))])));
            }
            ("accept" | "drop" | "continue" | "return" | "jump" | "goto", _) => {
                return self.verdict();
            }
            ("counter" | "limit" | "quota" | "last", _) | ("ct", "count") => {
                return self.stateful();
            }
            ("ct", "helper" | "timeout" | "expectation") if self.peek_at(2) == "set" => {
                self.skip(3);
                return Some(tag(&format!("ct {second}"), self.mapped()?));
            }
            _ if is_selector(first) || first == "(" => return self.on_expression(),
            _ => self.skip(1),
        }
        Some(match first {
            "comment" => self.word().map(|_| Json::Null)?,
            "notrack" => tag(first, Json::Null),
            "log" => self.log()?,
            "reject" => self.reject()?,
            "dnat" | "snat" | "masquerade" | "redirect" | "tproxy" => self.nat(first)?,
            "add" | "update" | "delete" => {
                let (name, mut inner) = (self.name()?, self.block()?);
                let element = inner.element(Side::Packet)?;
                match inside(&element, "elem").and_then(|own| own.get("stmt")).cloned() {
                    _ if !inner.is_done() => tag("map", object([("map", name)])),
                    Some(statement) => tag("set", object([("set", name), ("stmt", statement)])),
                    None => tag("set", object([("set", name), ("elem", element)])),
                }
            }
            "set" => {
                self.take_any("add update delete")?;
                let element = self.element(Side::Packet)?;
                tag(first, object([("elem", element), ("set", self.name()?)]))
            }
            "meter" => {
                let name = self.name()?;
                if self.take("size") {
                    self.number()?;
                }
                self.block().map(|_| tag(first, object([("name", name)])))?
            }
            "flow" => {
                self.take_any("add offload").and(self.word()).map(|_| tag(first, Json::Null))?
            }
            "reset" if (self.peek(), self.peek_at(1)) == ("tcp", "option") => {
                tag(first, self.expression(Side::Packet)?)
            }
            "xt" => tag(first, object([("type", self.name()?), ("name", self.name()?)])),
            HIDDEN => tag("xt", Json::Null),
            _ => return None,
        })
    }

    pub fn verdict(&mut self) -> Option<Value> {
        let kind = self.take_any("accept drop continue return jump goto")?;
        let names_chain = is_among(kind, "jump goto");
        Some(tag(kind, if names_chain { object([("target", self.name()?)]) } else { Json::Null }))
    }

    /// A comparison, a write, or a verdict map.
    fn on_expression(&mut self) -> Option<Value> {
        let left = self.mapped()?;
        if self.take("vmap") {
            return Some(tag(
                "vmap",
                object([("key", left), ("data", self.expression(Side::Value)?)]),
            ));
        } else if self.take("set") {
            let value = self.mapped()?;
            // A class of tc is written as `1:20`, and events as a list.
            let key = left.pairs().next().and_then(|own| own.1.text("key"));
            while key.is_some_and(|key| is_among(key, "priority event"))
                && self.take_any(": ,").is_some()
            {
                self.word()?;
            }
            return Some(tag("mangle", object([("key", left), ("value", value)])));
        }
        let operator = match self.take_any("== eq != ne < lt <= le > gt >= ge ! not") {
            None => "in",
            Some("eq") => "==",
            Some("ne") => "!=",
            Some("lt") => "<",
            Some("le") => "<=",
            Some("gt") => ">",
            Some("ge") => ">=",
            Some("not") => "!",
            Some(sign) => sign,
        };
        let name = left.pairs().next().and_then(|(_, own)| own.text("key").or(own.text("field")));
        let side = if name.is_some_and(|own| is_among(own, "flags state status")) {
            Side::Flags
        } else {
            Side::Value
        };
        let right = self.list(side)?;
        let (operator, left) = match self.take("/") {
            true => (
                if operator == "in" { "==" } else { operator },
                tag("&", Json::List(vec![left, self.list(side)?])),
            ),
            false => (operator, left),
        };
        Some(tag("match", object([("op", text(operator)), ("left", left), ("right", right)])))
    }

    fn list(&mut self, side: Side) -> Option<Value> {
        let mut items = self.separated(",", |own| own.expression(side))?;
        if items.len() == 1 { items.pop() } else { Some(Json::List(items)) }
    }

    /// `counter`, `limit`, `quota`, `last` or `ct count`. Their numbers make no difference to the model.
    pub fn stateful(&mut self) -> Option<Value> {
        let kind = self.word()?;
        match kind {
            _ if self.take("name") => return Some(tag(kind, self.mapped()?)),
            "counter" => {
                while self.take_any("packets bytes").is_some() {
                    self.amount()?;
                }
                return Some(tag(kind, object([])));
            }
            "last" if self.take("used") => _ = self.word()?,
            "last" => {}
            "limit" => {
                self.expect("rate")?;
                self.take_any("over until");
                self.amount()?;
                // With a unit of size, the time is part of the same word.
                let period = match self.take("/") {
                    true => self.word()?,
                    false => self.word()?.split_once('/').filter(|own| is_among(own.0, UNITS))?.1,
                };
                is_among(period, "second minute hour day week").then_some(())?;
                if self.take("burst") {
                    self.amount()?;
                    self.take_any("packets").or_else(|| self.take_any(UNITS))?;
                }
            }
            "quota" => {
                self.take_any("over until");
                self.amount().and(self.take_any(UNITS))?;
                if self.take("used") {
                    self.amount().and(self.take_any(UNITS))?;
                }
            }
            _ => {
                self.expect("count")?;
                self.take("over");
                return self.amount().map(|()| tag("ct count", Json::Null));
            }
        }
        Some(tag(kind, Json::Null))
    }

    fn log(&mut self) -> Option<Value> {
        while let Some(option) = self.take_any("prefix level group snaplen queue-threshold flags") {
            match option {
                "prefix" => _ = self.word()?,
                "level" => {
                    _ = self.take_any("emerg alert crit err warn notice info debug audit")?
                }
                "flags" => {
                    if is_among(self.take_any("tcp ip skuid ether all")?, "tcp ip") {
                        self.separated(",", |own| own.take_any("sequence options"))?;
                    }
                }
                _ => self.amount()?,
            }
        }
        Some(tag("log", Json::Null))
    }

    fn reject(&mut self) -> Option<Value> {
        if !self.take("with") {
            return Some(tag("reject", Json::Null));
        }
        let kind = match self.take_any("icmp icmpv6 icmpx tcp")? {
            "tcp" => self.expect("reset").map(|()| "tcp reset")?,
            kind => {
                self.take("type");
                self.word().map(|_| kind)?
            }
        };
        Some(tag("reject", object([("type", text(kind))])))
    }

    fn nat(&mut self, kind: &str) -> Option<Value> {
        let (mut pairs, mut flags) = (Vec::new(), Vec::new());
        if is_among(self.peek(), "ip ip6") && is_among(self.peek_at(1), "to prefix interval addr") {
            pairs.push(("family", self.name()?));
        }
        flags.extend(self.take_any("prefix interval").map(text));
        if self.take("addr") {
            self.expect(".").and(self.expect("port"))?;
        }
        let has_address = is_among(kind, "dnat snat tproxy");
        // Early versions had no `to`.
        if self.take("to") || has_address {
            if has_address && self.peek() != ":" {
                pairs.push(("addr", self.mapped()?));
            }
            if self.take(":") || !has_address {
                pairs.push(("port", self.mapped()?));
            }
        }
        const FLAGS: &str = "random fully-random persistent";
        if is_among(self.peek(), FLAGS) {
            flags.extend(self.separated(",", |own| own.take_any(FLAGS).map(text))?);
        }
        pairs.push(("flags", Json::List(flags)));
        Some(tag(kind, object(pairs)))
    }
}
