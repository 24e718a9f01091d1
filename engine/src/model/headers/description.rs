//! Sets of headers in a few words, for people.

use super::bits::Bits;
use super::conditions::Conditions;
use super::diagrams::{Diagrams, Set, lowest};
use super::field::{Field, Notation};
use super::packet::Packet;
use super::term::{Term, protocol_name};
use crate::model::address::Family;

/// Describes headers of one family. Unless `is_whole`, other destinations have other headers, so the words
/// only give an instance.
pub(crate) fn describe(sets: &mut Diagrams, set: Set, family: Family, is_whole: bool) -> String {
    let rest = sets.not(set);
    let (inside, outside) = (widest_box(sets, set, family), widest_box(sets, rest, family));
    if is_whole && inside.whole_set(sets) == set && inside.terms().len() <= outside.terms().len() {
        phrase(&inside)
    } else if is_whole && outside.whole_set(sets) == rest {
        format!("all but {}", phrase(&outside))
    } else if is_whole && inside.whole_set(sets) == set {
        phrase(&inside)
    } else if let Some(words) = is_whole.then(|| with_one_hole(sets, set, family)).flatten() {
        words
    } else {
        format!("some packets, such as {}", phrase(&inside))
    }
}

/// For example `tcp to port 22, except packets from 10.0.0.0/8`.
fn with_one_hole(sets: &mut Diagrams, set: Set, family: Family) -> Option<String> {
    let bits = sets.common_bits(set, &mut Default::default())?;
    let term = |&field: &Field| {
        let (value, mask) = bits.get(field);
        (mask != 0).then(|| Term::masked(field, Some(family), value, mask))
    };
    let hull = Conditions::of(Field::ALL[1..].iter().filter_map(term).collect());
    let whole = hull.whole_set(sets);
    let lacking = sets.minus(whole, set);
    let hole = widest_box(sets, lacking, family);
    let own = hole.terms().iter().filter(|term| !hull.terms().contains(term)).copied().collect();
    (hole.whole_set(sets) == lacking)
        .then(|| format!("{}, except {}", phrase(&hull), phrase(&Conditions::of(own))))
}

/// Conditions that only packets of `set` meet: those of its lowest packet, each widened as far as it goes.
fn widest_box(sets: &mut Diagrams, set: Set, family: Family) -> Conditions {
    let bits: Bits = lowest(set, |set| sets.get(set));
    let packet = Packet::first_of(family.whole()).with(&bits);
    let mut terms: Vec<Term> = Field::ALL[1..].iter().map(|&field| packet.term(field)).collect();
    // Dropping comes first, so that no field is kept for the sake of another's width.
    for widens in [false, true] {
        for place in (0..terms.len()).rev() {
            let term = terms.remove(place);
            let others = Conditions::of(terms.clone()).whole_set(sets);
            let outside = sets.minus(others, set);
            let mut fits = |term: Term| {
                let values = Conditions::of(vec![term]).whole_set(sets);
                sets.and(values, outside).is_empty()
            };
            if !outside.is_empty() {
                terms.insert(place, if widens { widened(term, &mut fits) } else { term });
            }
        }
    }
    Conditions::of(terms)
}

fn widened(term: Term, fits: &mut impl FnMut(Term) -> bool) -> Term {
    let (Term { field, family, .. }, (value, mut mask)) = (term, term.common_bits());
    if field.notation() == Notation::Counting || matches!(field, Field::Proto | Field::Dscp) {
        let (mut low, mut high) = (value, value);
        for step in (0..field.width()).rev().map(|shift| 1 << shift) {
            if high + step <= field.all_ones() && fits(Term::range(field, family, low, high + step))
            {
                high += step;
            }
            if low >= step && fits(Term::range(field, family, low - step, high)) {
                low -= step;
            }
        }
        return Term::range(field, family, low, high);
    }
    for bit in (0..field.width()).map(|shift| 1 << shift) {
        if mask & bit == 0 || fits(Term::masked(field, family, value, mask & !bit)) {
            mask &= !bit;
        } else if field.is_address() {
            break;
        }
    }
    Term::masked(field, family, value, mask)
}

/// For example `tcp to port 22 from 10.0.0.0/8`.
fn phrase(conditions: &Conditions) -> String {
    let find = |field: Field| conditions.terms().iter().find(|term| term.field == field);
    let numbered = |noun: &str, term: &Term| {
        format!(
            "{noun}{} {}",
            if term.single().is_some() { "" } else { "s" },
            term.condition_text()
        )
    };
    let protocol = |term: &Term| match term.single().and_then(protocol_name) {
        Some(name) => name.to_owned(),
        None => numbered("protocol", term),
    };
    let mut words: Vec<String> = vec![find(Field::Proto).map_or("packets".to_owned(), protocol)];
    words.extend(find(Field::Dport).map(|term| format!("to {}", numbered("port", term))));
    words.extend(find(Field::Src).or(find(Field::Sport)).map(|_| "from".to_owned()));
    words.extend(find(Field::Src).map(Term::text));
    words.extend(find(Field::Sport).map(|term| numbered("port", term)));
    let others: Vec<Term> =
        conditions.terms().iter().filter(|t| t.field > Field::Dport).copied().collect();
    words.extend((!others.is_empty()).then(|| format!("with {}", Conditions::of(others))));
    words.join(" ")
}
