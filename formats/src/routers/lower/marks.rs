//! Changes to a packet's mark, which is in its header, and to its connection's, which is in its [`State`].

use deltanet_engine::Field;

use super::cubes::{Cube, masked};
use super::filters::At;
use super::pipeline::Pipeline;
use super::stage::{Onward, Target};
use super::state::{ConnectionMark, KnownBits, State};
use crate::devices::Choice;
use crate::routers::model::{Connection, Mark, MarkChange, Step, Values};

/// A change that depends on this many bits of the mark is made for each of their values. Past that, its result
/// is unknown.
const MOST_TESTED: u32 = 6;

impl Pipeline<'_> {
    /// Makes `change`, and then takes the steps of `tail`.
    pub fn change_mark(&mut self, change: MarkChange, tail: &[Step], at: At<'_>) -> Onward {
        if (change.mark == Mark::Connection || change.copy != 0)
            && at.connection() != Connection::New
        {
            return self.going_on(tail, at.state, at).into();
        }
        let needed = needed_bits(change, at.state);
        if needed == 0 || needed.count_ones() > MOST_TESTED {
            return self.apply(change, tail, at);
        }
        let mut stage = at.ending(Target::Denied(at.label.clone()));
        // Counts through the values of the needed bits. The first case is for whatever the others leave.
        let values = std::iter::successors(Some(0_u32), |&value| {
            Some(value.wrapping_sub(needed) & needed).filter(|&next| next != 0)
        });
        for value in values {
            let state = at.state.given(KnownBits { mask: needed, value });
            let onward = self.apply(change, tail, at.in_state(state));
            let case = Values::Masked { value: value.into(), mask: needed.into() };
            let cube = if value == 0 { Cube::default() } else { Cube::of(Field::Mark, case) };
            stage.prepend(vec![cube], onward, at.label);
        }
        self.stages.seal(&mut stage, &at.chain.name).into()
    }

    fn apply(&mut self, change: MarkChange, tail: &[Step], at: At<'_>) -> Onward {
        if change.mark == Mark::Connection {
            let connection_mark = saved(change, at.state);
            return self.going_on(tail, State { connection_mark, ..at.state }, at).into();
        }
        let Effect { written, value, flipped, unknown } = Effect::of(change, at.state);
        let mut state = without_bits(at.state, written);
        state = state.given(KnownBits { mask: written, value });
        if written != 0 {
            state = self.after_writing(Field::Mark, state, at);
        }
        let next = match flipped | unknown {
            0 => self.going_on(tail, state, at),
            bits => {
                let cause = "it makes the mark from bits that are not known";
                self.write_unknown_mark(bits, cause, tail, at.in_state(state))
            }
        };
        let mask = if written == u32::MAX { u128::MAX } else { written.into() };
        let rewrites =
            (written != 0).then(|| masked(Field::Mark, at.walk.known.family, value.into(), mask));
        Onward { targets: vec![next], rewrites: rewrites.unwrap_or_default() }
    }

    pub fn write_unknown_mark(
        &mut self,
        bits: u32,
        cause: &str,
        tail: &[Step],
        at: At<'_>,
    ) -> Target {
        let state = self.after_writing(Field::Mark, without_bits(at.state, bits), at);
        let next = self.going_on(tail, state, at);
        let write = (Field::Mark, Choice::Bits(bits.into()));
        self.stages.any_value(Some(at.unknown(cause)), at.walk.known.family, write, next)
    }
}

/// What a change does to each bit of the packet's mark. The others stay.
struct Effect {
    written: u32,
    value: u32,
    flipped: u32,
    unknown: u32,
}

impl Effect {
    fn of(MarkChange { keep, copy, flip, .. }: MarkChange, state: State) -> Self {
        let ConnectionMark { ones, as_mark, unknown } = state.connection_mark;
        let (keep, flip, unknown) = (keep ^ copy & as_mark, flip ^ copy & ones, copy & unknown);
        let flipped = keep & flip & !unknown;
        let written = !keep & !unknown | flipped & state.mark.mask;
        let value = (flip ^ keep & state.mark.value) & written;
        Self { written, value, flipped: flipped & !written, unknown }
    }
}

/// The bits of the packet's mark that have to be known for the result of `change` to be.
fn needed_bits(change: MarkChange, state: State) -> u32 {
    match change.mark {
        Mark::Connection => {
            saved(change, state).unknown & !(state.connection_mark.unknown & change.keep)
        }
        Mark::Packet => {
            let Effect { written, flipped, .. } = Effect::of(change, state);
            flipped | written & state.connection_mark.as_mark
        }
    }
}

/// The state once some bits of the packet's mark have been overwritten.
fn without_bits(mut state: State, bits: u32) -> State {
    state.mark = KnownBits { mask: state.mark.mask & !bits, value: state.mark.value & !bits };
    state.connection_mark.unknown |= state.connection_mark.as_mark & bits;
    state.connection_mark.as_mark &= !bits;
    state
}

/// The connection's mark after `change`.
fn saved(MarkChange { keep, copy, flip, .. }: MarkChange, state: State) -> ConnectionMark {
    let (old, mark) = (state.connection_mark, state.mark);
    // Each bit is now a constant, or that constant added to the bit of the packet's mark.
    let constant = old.ones & keep ^ mark.value & copy ^ flip;
    let follows_mark = old.as_mark & keep ^ copy & !mark.mask;
    let unknown = old.unknown & keep | follows_mark & constant;
    ConnectionMark { ones: constant & !unknown, as_mark: follows_mark & !unknown, unknown }
}
