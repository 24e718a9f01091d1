//! The steps of one rule, as either reader puts them together.

use deltanet_engine::Field;

use crate::limits;
use crate::routers::model::{
    Atom, End, Mark, MarkChange, NewAddress, Step, Test, Translation, Values,
};

/// The ways in which a test can hold. Each needs all of its atoms.
pub(super) type Ways = Vec<Vec<Atom>>;

pub(super) fn constant(holds: bool) -> Ways {
    Vec::from_iter(holds.then(Vec::new))
}

pub(super) fn only(atom: Atom) -> Ways {
    vec![vec![atom]]
}

/// Each of `first` together with each of `second`.
pub(super) fn both(first: &Ways, second: &Ways) -> Ways {
    first.iter().flat_map(|way| second.iter().map(move |more| [&way[..], more].concat())).collect()
}

pub(super) fn test(any: Ways, is_negated: bool) -> Step {
    Step::Test(Test { any, is_negated })
}

pub(super) fn protocol(number: u8) -> Atom {
    Atom::Field(Field::Proto, Values::one(number))
}

/// That the bits of `mask` equal `value`, which they cannot if it has others.
pub(super) fn masked(value: u128, mask: u128, atom: impl FnOnce(Values) -> Atom) -> Ways {
    if value & !mask == 0 { only(atom(Values::Masked { value, mask })) } else { constant(false) }
}

pub(super) fn write(field: Field, value: impl Into<u128>) -> Step {
    Step::Write { field, value: value.into(), mask: u128::MAX }
}

pub(super) fn change_mark(mark: Mark, keep: u32, copy: u32, flip: u32) -> Vec<Step> {
    let is_idle = (keep, copy, flip) == (u32::MAX, 0, 0);
    Vec::from_iter((!is_idle).then_some(Step::Mark(MarkChange { mark, keep, copy, flip })))
}

pub(super) fn translate(
    end: End,
    address: NewAddress,
    ports: Option<(u16, u16)>,
    is_random: bool,
) -> Step {
    Step::Translate(Translation { end, address, ports, is_random })
}

#[derive(Default)]
pub(super) struct Steps {
    steps: Vec<Step>,
    /// An unknown condition. It waits for the next action, so that it forks only packets that pass the known ones.
    unknown: Option<String>,
    /// How many steps lead up to the last that does something.
    needed: usize,
}

impl Steps {
    pub fn add(&mut self, steps: impl IntoIterator<Item = Step>) {
        for step in steps {
            match step {
                Step::Test(_) | Step::Chance => self.steps.push(step),
                Step::Maybe(cause) => _ = self.unknown.get_or_insert(cause),
                action => {
                    // What is not understood may also be a condition of the steps after it.
                    let cause = if let Step::Unknown(cause) = &action { Some(cause) } else { None };
                    let before = std::mem::replace(&mut self.unknown, cause.cloned());
                    self.steps.extend(before.filter(|_| cause.is_none()).map(Step::Maybe));
                    self.steps.push(action);
                    self.needed = self.steps.len();
                }
            }
        }
    }

    pub fn finish(mut self) -> Vec<Step> {
        self.steps.truncate(self.needed);
        if self.steps.len() > 8 * limits::NESTING {
            vec![Step::Unknown("it is too long".into())]
        } else {
            self.steps
        }
    }
}

/// Visits each step and those inside it.
pub(super) fn visit(steps: &mut [Step], action: &mut impl FnMut(&mut Step)) {
    for step in steps {
        action(step);
        match step {
            Step::Choose(cases) => cases.iter_mut().for_each(|case| visit(&mut case.1, action)),
            Step::Any(ways) | Step::Either(_, ways) => {
                ways.iter_mut().for_each(|way| visit(way, action));
            }
            _ => {}
        }
    }
}

pub(super) fn is_unknown(step: &Step) -> bool {
    matches!(step, Step::Maybe(_) | Step::Either(..) | Step::WriteUnknown(..) | Step::Unknown(_))
}
