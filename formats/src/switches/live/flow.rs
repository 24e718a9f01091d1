//! Flows, their parts, and ways to pick some.

use std::time::Instant;

use super::super::model::{self, Action, Slot, Spec, Switch, Term, port};
use super::super::ovs::flow::flow;
use super::super::ovs::names::Names;
use crate::error::{Error, Place, quote};

/// Reads a line by a grammar of the dumps. Ports and tables go by number, since no switch is at hand.
pub(super) fn parse<T>(
    line: &str,
    grammar: impl FnOnce(&str, &mut Names) -> Result<T, String>,
) -> Result<T, Error> {
    let mut switch = Switch::default();
    switch.knows_ports = true;
    let mut names = Names::new(switch, None);
    let parsed = grammar(line, &mut names).and_then(|parsed| match &names.switch.table_names[..] {
        [] => Ok(parsed),
        [name, ..] => Err(format!("expected a table's number, found {}", quote(name))),
    });
    parsed.map_err(|cause| Place::named(&quote(line)).invalid(cause))
}

/// A field that flows can match. Looking one up is slow, so keep it.
#[derive(Clone, Debug)]
pub struct Field {
    name: Box<str>,
    /// `None` if the model does not follow it.
    spec: Option<Spec>,
}

impl Field {
    /// The field of this name in `ovs-fields(7)`. A condition on any other may match or miss.
    pub fn named(name: &str) -> Self {
        Self {
            name: name.into(),
            // An option of a tunnel has no fixed length.
            spec: Spec::named(name)
                .filter(|spec| !matches!(spec.bits.slot, Slot::Other | Slot::TunMetadata)),
        }
    }
}

/// The conditions of a flow. By default there is none.
#[derive(Clone, Debug, Default)]
pub struct Match(pub(super) model::Match);

impl Match {
    /// Adds the condition that `field` has `value`, in the bits of `mask` or in all. Both are big-endian.
    ///
    /// # Errors
    ///
    /// If either has more or fewer bytes than the field, or there is a condition on those bits already.
    pub fn add(&mut self, field: &Field, value: &[u8], mask: Option<&[u8]>) -> Result<(), Error> {
        let invalid = |cause: String| Place::named("a match").invalid(cause);
        let length = field.spec.map_or(value.len(), |spec| spec.bits.width.div_ceil(8) as usize);
        if let Some(wrong) = [value].into_iter().chain(mask).find(|bytes| bytes.len() != length) {
            return Err(invalid(format!(
                "{} has {} bytes, and not {length}",
                field.name,
                wrong.len()
            )));
        }
        match field.spec.and_then(|spec| term(spec, number(value), mask.map_or(u128::MAX, number)))
        {
            Some(term) if self.0.add(term) => {}
            Some(_) => return Err(invalid(format!("{} is given twice", field.name))),
            None => self.add_unknown(&field.name, value, mask),
        }
        Ok(())
    }

    fn add_unknown(&mut self, name: &str, value: &[u8], mask: Option<&[u8]>) {
        let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
        // Both are zero for an Ethernet frame that comes in by a port.
        let always_holds = matches!(name, "packet_type" | "recirc_id") && is_zero(value);
        if !always_holds && !mask.is_some_and(is_zero) {
            let mask = mask.filter(|mask| mask.iter().any(|&byte| byte != u8::MAX));
            let mask = mask.map(|mask| format!("/{}", hex(mask))).unwrap_or_default();
            self.0.add_other(format!("{name}={}{mask}", hex(value)));
        }
    }
}

fn number(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |all, &byte| all << 8 | u128::from(byte))
}

fn hex(bytes: &[u8]) -> String {
    let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("0x{:0>1}", digits.trim_start_matches('0'))
}

/// `None` for a mask on a field that the model takes only whole.
fn term(spec: Spec, value: u128, mask: u128) -> Option<Term> {
    match spec.bits.slot {
        Slot::InPort | Slot::EthType | Slot::Proto if !mask & spec.bits.ones() != 0 => None,
        Slot::InPort => {
            let number =
                if spec.bits.width == 16 { port::widened(value as u32) } else { value as u32 };
            Some(Term::new(Slot::InPort, number.into(), u32::MAX.into()))
        }
        _ => Some(Term::of(spec.bits, value, mask & spec.usable)),
    }
}

/// What a flow does. Parsing takes microseconds and a clone nanoseconds, so flows that do the same can share one.
#[derive(Clone, Debug)]
pub struct Actions {
    pub(super) list: model::Actions,
    pub(super) meter: Option<u32>,
}

impl Actions {
    /// Reads what follows `actions=` in a flow of `table`. A word that is not known is an unknown action.
    ///
    /// # Errors
    ///
    /// If the text is malformed, or gives a port or a table by name.
    pub fn parse(table: u8, text: &str) -> Result<Self, Error> {
        let Flow { flow, .. } = Flow::parse(&format!("table={table} actions={text}"))?;
        Ok(Self { list: flow.actions, meter: flow.meter })
    }
}

/// An entry of a flow table.
#[derive(Clone, Debug)]
#[must_use]
pub struct Flow {
    pub(super) flow: model::Flow,
    pub(super) checks_overlap: bool,
}

impl Flow {
    /// A flow that has the cookie 0, and never expires.
    pub fn new(table: u8, priority: u16, matched: Match, actions: Actions) -> Self {
        let flow = model::Flow {
            table: table.into(),
            priority,
            matched: matched.0,
            actions: actions.list,
            meter: actions.meter,
            ..model::Flow::default()
        };
        Self { flow, checks_overlap: false }
    }

    /// The same from a line of `ovs-ofctl dump-flows`, whose cookie, timeouts and flags are not taken.
    ///
    /// # Errors
    ///
    /// As for [`Actions::parse`].
    pub fn parse(line: &str) -> Result<Self, Error> {
        let first = line.split_once("actions=").and_then(|(_, list)| list.split(',').next());
        let meter = first.and_then(|word| word.strip_prefix("meter:")?.parse().ok());
        Ok(Self { flow: model::Flow { meter, ..parse(line, flow)? }, checks_overlap: false })
    }

    /// Gives it a cookie.
    pub fn cookie(mut self, cookie: u64) -> Self {
        self.flow.cookie = cookie;
        self
    }

    /// Says that it can expire, and when at the earliest. It stays until it is [said to have](super::Update::expire_flow).
    pub fn expiry(mut self, earliest: Option<Instant>) -> Self {
        self.flow.expiry = earliest;
        self
    }

    /// Has it added only if it overlaps no flow of its priority.
    pub fn check_overlap(self, checks_overlap: bool) -> Self {
        Self { checks_overlap, ..self }
    }
}

/// The flows that a modification or a deletion is about.
#[derive(Clone, Debug)]
#[must_use]
pub struct Selection {
    pub(super) table: Option<u32>,
    /// If there is one, the match has to be the same too.
    pub(super) priority: Option<u16>,
    pub(super) matched: model::Match,
    pub(super) cookie: u64,
    pub(super) cookie_mask: u64,
    /// Actions that a flow must have.
    pub(super) outputs: Vec<Action>,
}

impl Selection {
    /// The flows of `table`, or of all tables, whose match is `matched` or narrower.
    pub fn new(table: Option<u8>, matched: Match) -> Self {
        let (table, matched) = (table.map(u32::from), matched.0);
        Self { table, priority: None, matched, cookie: 0, cookie_mask: 0, outputs: Vec::new() }
    }

    /// Only those with this priority and the very same match.
    pub fn strict(self, priority: u16) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// Only those with these bits in their cookie.
    pub fn cookie(self, cookie: u64, cookie_mask: u64) -> Self {
        Self { cookie, cookie_mask, ..self }
    }

    /// Only those that send to this port.
    pub fn out_port(mut self, number: u32) -> Self {
        self.outputs.push(Action::Output(number));
        self
    }

    /// Only those that send to this group.
    pub fn out_group(mut self, id: u32) -> Self {
        self.outputs.push(Action::Group(id));
        self
    }
}
