//! Expressions and values.

use super::cursor::Cursor;
use crate::routers::firewall::names::is_among;
use crate::routers::firewall::nft::shape::{Value, inside, object, tag, text};
use crate::routers::show::Json;

const HEADERS: &str =
    "ip ip6 tcp udp udplite sctp dccp th icmp icmpv6 igmp esp ah comp gre ether vlan arp";
const EXTENSION_HEADERS: &str = "frag hbh dst mh srh rt rt0 rt2";
/// The keys that need no `meta` before them.
const META_KEYS: &str = "mark iif iifname iiftype oif oifname oiftype skuid skgid nftrace rtclassid ibriport obriport \
    ibrname obrname pkttype cpu iifgroup oifgroup cgroup time day hour";
const OTHERS: &str = "meta ct fib numgen jhash symhash exthdr socket osf ipsec @ll @nh @th @ih";

/// From the loosest to the tightest, each with its other spelling.
const OPERATORS: [(&str, &str); 5] =
    [("|", "| or"), ("^", "^ xor"), ("&", "& and"), ("<<", "<< lshift"), (">>", ">> rshift")];

/// Whether names such as `tcp` start an expression, or are values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Packet,
    Value,
    /// A value that a `/` and a mask may follow.
    Flags,
}

/// Whether a word starts an expression that looks at the packet.
pub(super) fn is_selector(word: &str) -> bool {
    [HEADERS, EXTENSION_HEADERS, META_KEYS, OTHERS].iter().any(|words| is_among(word, words))
}

impl Cursor<'_> {
    /// With the map that it may be looked up in.
    pub fn mapped(&mut self) -> Option<Value> {
        let key = self.expression(Side::Packet)?;
        if !self.take("map") {
            return Some(key);
        }
        Some(tag("map", object([("key", key), ("data", self.expression(Side::Value)?)])))
    }

    pub fn expression(&mut self, side: Side) -> Option<Value> {
        let mut parts = self.nested(|own| own.separated(".", |own| own.span(side)))?;
        if parts.len() == 1 { parts.pop() } else { Some(tag("concat", Json::List(parts))) }
    }

    fn span(&mut self, side: Side) -> Option<Value> {
        let first = self.operation(side, 0)?;
        Some(if self.take("-") {
            tag("range", Json::List(vec![first, self.operation(side, 0)?]))
        } else if side != Side::Flags && self.take("/") {
            tag("prefix", object([("addr", first), ("len", self.number()?)]))
        } else {
            first
        })
    }

    fn operation(&mut self, side: Side, level: usize) -> Option<Value> {
        let Some(&(operator, words)) = OPERATORS.get(level) else { return self.primary(side) };
        let mut parts = vec![self.operation(side, level + 1)?];
        while self.take_any(words).is_some() {
            parts.push(self.operation(side, level + 1)?);
        }
        if parts.len() == 1 { parts.pop() } else { Some(tag(operator, Json::List(parts))) }
    }

    fn primary(&mut self, side: Side) -> Option<Value> {
        match self.peek() {
            "{" => self.elements().map(|all| tag("set", Json::List(all))),
            "(" | "[" => {
                let closing = if self.take_any("( [")? == "(" { ")" } else { "]" };
                self.expression(side).filter(|_| self.take(closing))
            }
            _ if side == Side::Packet && is_selector(self.peek()) => self.selector(),
            _ => self.name(),
        }
    }

    /// The elements of `{ ... }`. A variable may put one set inside another.
    pub fn elements(&mut self) -> Option<Vec<Value>> {
        let (mut inner, mut all) = (self.block()?, Vec::new());
        loop {
            inner.skip_line_ends();
            if inner.is_done() {
                return Some(all);
            }
            let element = inner.element(Side::Value)?;
            match inside(&element, "set") {
                Some(set) => all.extend_from_slice(set.items()),
                None if inner.take(":") => {
                    let value = inner.verdict().or_else(|| inner.expression(Side::Value))?;
                    all.push(Json::List(vec![element, value]));
                }
                None => all.push(element),
            }
            inner.skip_line_ends();
            if !inner.is_done() {
                inner.expect(",")?;
            }
        }
    }

    /// A key with its timeout, its comment and its statements.
    pub fn element(&mut self, side: Side) -> Option<Value> {
        let mut pairs = vec![("val", self.expression(side)?)];
        loop {
            match self.peek() {
                "timeout" | "expires" => self.word().and_then(|_| self.amount())?,
                "comment" => _ = self.word().and(self.word())?,
                "counter" | "last" => _ = self.stateful()?,
                "limit" | "quota" | "ct" => pairs.push(("stmt", self.stateful()?)),
                _ if pairs.len() == 1 => return pairs.pop().map(|own| own.1),
                _ => return Some(tag("elem", object(pairs))),
            }
        }
    }

    fn selector(&mut self) -> Option<Value> {
        let first = self.word()?;
        let with_key = |key: Value| tag(first, object([("key", key)]));
        Some(match first {
            "meta" => with_key(self.name()?),
            _ if is_among(first, META_KEYS) => tag("meta", object([("key", text(first))])),
            "ct" => {
                let direction = self.take_any("original reply").map(|own| ("dir", text(own)));
                let family = self.take_any("ip ip6").map(|own| ("family", text(own)));
                tag(
                    first,
                    object([("key", self.name()?)].into_iter().chain(direction).chain(family)),
                )
            }
            "fib" => {
                let flags = Json::List(self.separated(".", Self::name)?);
                tag(first, object([("flags", flags), ("result", self.name()?)]))
            }
            "numgen" | "jhash" | "symhash" => self.random(first)?,
            "rt" if is_among(self.peek(), "ip ip6 classid nexthop mtu ipsec") => {
                self.take_any("ip ip6");
                with_key(self.name()?)
            }
            "exthdr" => tag(first, object([("name", self.name()?)])),
            _ if is_among(first, EXTENSION_HEADERS) => {
                tag("exthdr", object([("name", text(first)), ("field", self.name()?)]))
            }
            "socket" | "osf" | "ipsec" => {
                self.take_any("in out");
                if self.take_any("ttl spnum").is_some() {
                    self.word()?;
                }
                self.take_any("ip ip6");
                let key = self.name()?;
                if self.take("level") {
                    self.number()?;
                }
                with_key(key)
            }
            "@ll" | "@nh" | "@th" | "@ih" => {
                let mut number = || self.expect(",").and_then(|()| self.number());
                let pairs =
                    [("base", text(&first[1..])), ("offset", number()?), ("len", number()?)];
                tag("payload", object(pairs))
            }
            _ => match self.word()? {
                kind @ ("option" | "chunk") => {
                    const FIELDS: &str = "kind length size count left right tsval tsecr subtype type ptr addr value flags";
                    let name = ("name", self.name()?);
                    let field = self.take_any(FIELDS).map(|own| ("field", text(own)));
                    tag(&format!("{first} {kind}"), object([name].into_iter().chain(field)))
                }
                field => {
                    if first == "arp" && is_among(field, "saddr daddr") {
                        self.take_any("ip ether")?;
                    }
                    tag("payload", object([("protocol", text(first)), ("field", text(field))]))
                }
            },
        })
    }

    fn random(&mut self, kind: &str) -> Option<Value> {
        let mut pairs = match kind {
            "numgen" => vec![("mode", self.name()?)],
            "jhash" => vec![("expr", self.expression(Side::Packet)?)],
            _ => Vec::new(),
        };
        for key in ["mod", "seed", "offset"] {
            if self.take(key) {
                pairs.push((key, self.number()?));
            }
        }
        Some(tag(kind, object(pairs)))
    }
}
