//! The template of `learn(...)`.

use super::super::model::field::OTHER;
use super::super::model::{Action, Bits, Learn, Match, Slot, Syntax, Term, port};
use super::actions::set;
use super::flow::DEFAULT_PRIORITY;
use super::names::Names;
use super::words::{are_all, call, is_integer, is_word, masked, number, split, subfield};

const DEFAULT_TABLE: u32 = 1;

const FLAGS: &str = "send_flow_rem delete_learned";
const NUMBERS: &str = "idle_timeout hard_timeout fin_idle_timeout fin_hard_timeout cookie limit";

/// The `learn`, and the write of its result if it has one. A word that is not understood becomes an unknown action
/// of the flows that it adds.
pub(super) fn read(text: &str, arguments: &str, names: &mut Names) -> Result<Vec<Action>, String> {
    let (mut table, mut priority) = (DEFAULT_TABLE, DEFAULT_PRIORITY);
    let (mut terms, mut actions, mut after): (Vec<Term>, Vec<Action>, Vec<Action>) =
        Default::default();
    for word in split(arguments)? {
        let unknown = || Action::Unknown(word.into());
        match call(word) {
            _ if are_all(&[word], FLAGS, NUMBERS) => {}
            ("table", name) => table = names.table(name)?,
            ("priority", value) => priority = number("priority", value)?,
            ("result_dst", field) => match subfield(field)? {
                Some((_, bits)) => after.extend(Action::copy(None, bits)),
                None => after.push(unknown()),
            },
            ("load", rest) => actions.extend(load(rest)?.unwrap_or_else(|| vec![unknown()])),
            ("output", field) => actions.push(Action::OutputFrom(learned(field)?)),
            (field, value) => match condition(field, value, names)? {
                Some(term) => terms.extend(term),
                None => actions.push(unknown()),
            },
        }
    }
    // A condition whose prerequisite varies is left out, which only widens the template.
    terms.sort_by_key(|term| (term.slot != Slot::EthType, term.slot != Slot::Proto));
    let mut matched = Match::default();
    for term in terms {
        if matched.lacks_for(term.slot).is_none() {
            matched.add(term);
        }
    }
    let learn = Learn { table, priority, matched, actions: actions.into(), text: text.into() };
    Ok([Action::Learn(learn.into())].into_iter().chain(after).collect())
}

/// What stands for the value that `field` had in the packet that was learned from.
fn learned(field: &str) -> Result<Bits, String> {
    let is_port = subfield(field)?.is_some_and(|(_, bits)| {
        bits.slot == Slot::InPort && bits.offset == 0 && bits.width >= Bits::SOME_PORT.width
    });
    Ok(if is_port { Bits::SOME_PORT } else { OTHER.bits })
}

fn load(text: &str) -> Result<Option<Vec<Action>>, String> {
    let Some((from, to)) = text.rsplit_once("->") else { return Ok(None) };
    if is_integer(from) {
        return set(from, to, true);
    }
    let from = learned(from)?;
    Ok(subfield(to)?.map(|(_, to)| Vec::from_iter(Action::copy(Some(from), to))))
}

/// `None` if it is not understood, and else its term if that is the same in every learned flow.
fn condition(field: &str, value: &str, names: &mut Names) -> Result<Option<Option<Term>>, String> {
    let Some((spec, bits)) = subfield(field)? else { return Ok(None) };
    if value.is_empty() || !bits.slot.is_tracked() || subfield(value)?.is_some() {
        return Ok(Some(None));
    }
    let is_whole = bits == spec.bits;
    if spec.syntax == Syntax::Port && is_whole {
        let number = if is_integer(value) {
            port::widened(number(field, value)?)
        } else {
            names.port(value)?
        };
        return Ok(Some(Some(Term::new(Slot::InPort, number.into(), u32::MAX.into()))));
    }
    let syntax = if is_integer(value) { Syntax::Number } else { spec.syntax };
    match masked(field, syntax, bits.ones(), value) {
        Ok(_) if !is_whole && matches!(bits.slot, Slot::InPort | Slot::EthType | Slot::Proto) => {
            Ok(Some(None))
        }
        Ok((value, mask)) => Ok(Some(Some(Term::of(bits, value, mask & spec.usable)))),
        Err(_) if is_word(value) => Ok(None),
        Err(cause) => Err(cause),
    }
}
