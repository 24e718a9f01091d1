//! A firewall's chains as stages.
//!
//! A chain is built from its last rule to its first, for one [`Frame`] and one [`State`]. So no stack is needed
//! when packets pass. A step that changes the state goes on in the stages of the new one.

use deltanet_engine::Field;

use super::conditions::{Packet, Passing};
use super::cubes::{Cube, masked, product};
use super::hooks::Walk;
use super::pipeline::Pipeline;
use super::stage::{Label, Onward, Stage, Target};
use super::state::{ConnectionMark, Route, State};
use crate::devices::{Choice, Unknown};
use crate::limits;
use crate::routers::model::{Chain, ChainKind, Connection, FilterRule, Point, Step, Test, Written};

/// Two tests become one list of rules if that has no more than this many, or than the longer of them.
const MERGED: usize = 256;

/// How many chains may be under construction at once, over all hooks and states.
const UNFINISHED: usize = 6 * limits::NESTING;

/// A call of a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Frame {
    pub walk: usize,
    /// That of its base chain, within the walk.
    pub position: usize,
    pub chain: usize,
    /// The frame and the rule that it returns to.
    pub caller: Option<(usize, usize)>,
    pub depth: usize,
}

/// The rule that is being built.
#[derive(Clone, Copy)]
pub(super) struct At<'a> {
    pub walk: &'a Walk,
    pub frame: Frame,
    /// The number of the frame, and that of the next rule.
    next: (usize, usize),
    pub state: State,
    pub chain: &'a Chain,
    rule: &'a FilterRule,
    pub label: &'a Label,
}

impl At<'_> {
    pub fn connection(&self) -> Connection {
        let is_past = self.walk.is_past_tracking(self.frame.position);
        // Tracking leaves neighbour discovery alone.
        match self.state.is_untracked || is_past && self.walk.known.sample.is_some() {
            true => Connection::Untracked,
            false if is_past => Connection::New,
            false => Connection::Invalid,
        }
    }

    pub fn unknown(&self, cause: &str) -> Unknown {
        Unknown::new(
            &self.rule.place,
            format!("{}: {} ({cause})", self.label.table, self.rule.text),
        )
    }

    pub fn in_state(self, state: State) -> Self {
        Self { state, ..self }
    }

    pub fn ending(&self, rest: Target) -> Stage {
        Stage::ending(self.walk.known.family, rest)
    }
}

impl Pipeline<'_> {
    /// A chain from its start.
    pub fn call(&mut self, frame: Frame, state: State) -> Target {
        self.is_too_large |= frame.depth > limits::NESTING;
        let id = self.frames.insert_full(frame).0;
        self.rules_from((id, 0), state)
    }

    /// The rules of a frame from one on.
    fn rules_from(&mut self, (id, first): (usize, usize), state: State) -> Target {
        let built = self.suffixes.get(&(id, state)).and_then(|all| all.range(first..).next());
        let built = built.map(|(&position, target)| (position, target.clone()));
        self.is_too_large |= self.unfinished > UNFINISHED
            || self.stages.size + self.suffixes.len() > limits::FIREWALL_RULES;
        let Some(firewall) = self.firewall.filter(|_| !self.is_too_large) else {
            return Target::Denied(Label::default());
        };
        let frame = self.frames[id];
        let (chain, walk) = (&firewall.chains[frame.chain], self.walks[frame.walk].clone());
        self.unfinished += 1;
        let (end, rest) = built.unwrap_or_else(|| (chain.rules.len(), self.returned(frame, state)));
        let mut stage = Stage::ending(walk.known.family, rest);
        for (position, rule) in chain.rules[..end].iter().enumerate().skip(first).rev() {
            let (next, label) = ((id, position + 1), &label(chain, &rule.text));
            self.prepend(
                &mut stage,
                &rule.steps,
                At { walk: &walk, frame, next, state, chain, rule, label },
            );
        }
        self.unfinished -= 1;
        let target = self.stages.seal(&mut stage, &chain.name);
        self.suffixes.entry((id, state)).or_default().insert(first, target.clone());
        target
    }

    fn returned(&mut self, frame: Frame, state: State) -> Target {
        let base = self.walks[frame.walk].chains[frame.position];
        match (frame.caller, self.firewall) {
            (Some(caller), _) => self.rules_from(caller, state),
            (None, Some(firewall)) if base.drops => {
                Target::Denied(label(&firewall.chains[base.chain], "policy drop"))
            }
            (None, _) => self.enter(frame.walk, frame.position + 1, state),
        }
    }

    fn accepted(&mut self, at: At<'_>) -> Target {
        self.enter(at.frame.walk, at.frame.position + 1, at.state)
    }

    fn passing_at(&self, test: &Test, at: At<'_>) -> Passing {
        let known = &at.walk.known;
        self.passing(
            test,
            &Packet { known, state: at.state, connection: at.connection(), names: None },
        )
    }

    /// Puts `steps` in front of `stage`. The tests that they start with become the entries' conditions.
    fn prepend(&mut self, stage: &mut Stage, mut steps: &[Step], at: At<'_>) {
        let mut cubes = vec![Cube::default()];
        while let [Step::Test(test), rest @ ..] = steps {
            let Passing { sure: passing, unknown: None } = self.passing_at(test, at) else { break };
            match (test.is_negated, passing.iter().any(Cube::is_everything)) {
                (true, true) => return,
                (true, false) if !passing.is_empty() => break,
                (true, false) | (false, true) => {}
                (false, false) => {
                    let is_small = cubes.len().min(passing.len()) <= 1
                        || cubes.len() * passing.len() <= MERGED;
                    let Some(Ok(both)) = is_small.then(|| product(&cubes, &passing)) else { break };
                    cubes = both;
                }
            }
            if cubes.is_empty() {
                return;
            }
            steps = rest;
        }
        if let Some(onward) = self.onward(stage, steps, at) {
            stage.prepend(cubes, onward, at.label);
        }
    }

    /// Where a packet goes that takes `steps`, and otherwise goes to `rest`.
    fn taking(&mut self, steps: &[Step], rest: &Target, at: At<'_>) -> Target {
        let mut stage = at.ending(rest.clone());
        self.prepend(&mut stage, steps, at);
        self.stages.seal(&mut stage, &at.chain.name)
    }

    /// Where a packet goes that takes `steps` in a new state, and then the rest of the chain.
    pub fn going_on(&mut self, steps: &[Step], state: State, at: At<'_>) -> Target {
        let state = self.needed(state, at.walk.point, &at.walk.known);
        let rest = self.rules_from(at.next, state);
        self.taking(steps, &rest, at.in_state(state))
    }

    /// Where `steps` send a packet, given that `later` holds the rules after theirs. `None` if on to those.
    fn onward(&mut self, later: &mut Stage, steps: &[Step], at: At<'_>) -> Option<Onward> {
        let (first, tail) = steps.split_first()?;
        let callee = |chain: usize| Frame { chain, depth: at.frame.depth + 1, ..at.frame };
        let is_last = at.next.1 == at.chain.rules.len();
        let target = match *first {
            Step::Accept => self.accepted(at),
            Step::Drop => Target::Denied(at.label.clone()),
            Step::Return => self.returned(at.frame, at.state),
            Step::Jump(chain) if self.firewall?.chains[chain].rules.is_empty() => return None,
            Step::Goto(chain) => self.call(callee(chain), at.state),
            Step::Jump(chain) if is_last => self.call(callee(chain), at.state),
            Step::Translate(translation) => return self.translate(translation, at),
            _ => {
                let rest = self.stages.seal(later, &at.chain.name);
                self.suffixes
                    .entry((at.next.0, at.state))
                    .or_default()
                    .insert(at.next.1, rest.clone());
                match *first {
                    Step::Jump(chain) => {
                        self.call(Frame { caller: Some(at.next), ..callee(chain) }, at.state)
                    }
                    _ => return Some(self.step(first, tail, rest, at)),
                }
            }
        };
        Some(target.into())
    }

    /// A step that is no verdict. A packet that it stops goes to `rest`.
    fn step(&mut self, step: &Step, tail: &[Step], rest: Target, at: At<'_>) -> Onward {
        let (family, mut state) = (at.walk.known.family, at.state);
        let mut each = |ways: &[Vec<Step>]| -> Vec<Target> {
            ways.iter().map(|own| self.taking(&[own, tail].concat(), &rest, at)).collect()
        };
        let target = match step {
            Step::Any(ways) => return Onward::any(each(ways)),
            Step::Either(cause, ways) => {
                let targets = each(ways);
                self.stages.fork(at.unknown(cause), family, targets)
            }
            Step::Chance => return Onward::any(vec![self.taking(tail, &rest, at), rest]),
            Step::Maybe(cause) => {
                let targets = vec![self.taking(tail, &rest, at), rest];
                self.stages.fork(at.unknown(cause), family, targets)
            }
            Step::Unknown(cause) => {
                let targets =
                    vec![Target::AnyPort, self.accepted(at), self.taking(tail, &rest, at), rest];
                self.stages.fork(at.unknown(cause), family, targets)
            }
            Step::Test(test) => {
                let (passing, mut ends) =
                    (self.passing_at(test, at), [self.taking(tail, &rest, at), rest]);
                ends.rotate_left(test.is_negated.into());
                let [hit, miss] = ends;
                let mut stage = at.ending(miss.clone());
                self.branch(&mut stage, passing, hit.into(), &miss, at);
                self.stages.seal(&mut stage, &at.chain.name)
            }
            Step::Choose(cases) => {
                let mut stage = at.ending(rest.clone());
                for (atoms, own) in cases.iter().rev() {
                    let passing = self.passing_at(&Test::all(atoms.clone()), at);
                    if passing.sure.is_empty() && passing.unknown.is_none() {
                        continue;
                    }
                    let hit = self.onward(&mut at.ending(rest.clone()), &[own, tail].concat(), at);
                    let is_unknown = passing.unknown.is_some();
                    let miss = if is_unknown {
                        self.stages.seal(&mut stage, &at.chain.name)
                    } else {
                        rest.clone()
                    };
                    self.branch(&mut stage, passing, hit.unwrap_or(rest.clone().into()), &miss, at);
                }
                self.stages.seal(&mut stage, &at.chain.name)
            }
            Step::Mark(change) => return self.change_mark(*change, tail, at),
            &Step::Write { field, value, mask } => {
                if field == Field::Ttl {
                    state.ttl =
                        Some(value as u8).filter(|&ttl| usize::from(ttl) <= self.around.routers);
                }
                let next = self.going_on(tail, self.after_writing(field, state, at), at);
                return Onward {
                    targets: vec![next],
                    rewrites: masked(field, family, value, mask),
                };
            }
            &Step::WriteUnknown(Written::Field(Field::Mark), ref cause) => {
                self.write_unknown_mark(u32::MAX, cause, tail, at)
            }
            &Step::WriteUnknown(Written::Field(field), ref cause) => {
                state = self.after_writing(field, state, at);
                if at.walk.chains[at.frame.position].kind == ChainKind::Nat {
                    state = state.after_translating(field, at.walk.point);
                }
                let next = self.going_on(tail, state, at);
                let write = (field, Choice::Bits(u128::MAX));
                let written = self.stages.any_value(Some(at.unknown(cause)), family, write, next);
                // The value may be too low.
                let expired = (field == Field::Ttl).then(|| Target::Denied(at.label.clone()));
                self.stages.fork(
                    at.unknown(cause),
                    family,
                    expired.into_iter().chain([written]).collect(),
                )
            }
            Step::WriteUnknown(Written::ConnectionMark, _)
                if at.connection() == Connection::New =>
            {
                self.going_on(tail, State { connection_mark: ConnectionMark::UNKNOWN, ..state }, at)
            }
            Step::Untrack if at.connection() == Connection::Invalid => {
                self.going_on(tail, State { is_untracked: true, ..state }, at)
            }
            _ => self.taking(tail, &rest, at),
        };
        target.into()
    }

    /// Puts entries in front of `stage` that send the packets which pass a test to `hit`.
    fn branch(
        &mut self,
        stage: &mut Stage,
        passing: Passing,
        hit: Onward,
        miss: &Target,
        at: At<'_>,
    ) {
        if let Some((cubes, cause)) = passing.unknown {
            let targets = vec![self.target_of(hit.clone(), at), miss.clone()];
            let fork = self.stages.fork(at.unknown(&cause), at.walk.known.family, targets);
            stage.prepend(cubes, fork.into(), at.label);
        }
        stage.prepend(passing.sure, hit, at.label);
    }

    pub fn target_of(&mut self, onward: Onward, at: At<'_>) -> Target {
        let mut stage = at.ending(onward.targets[0].clone());
        stage.prepend(vec![Cube::default()], onward, at.label);
        self.stages.seal(&mut stage, &at.chain.name)
    }

    /// Only a chain of the type `route` has the router's own packet looked up again when it changes it.
    pub fn after_writing(&self, field: Field, state: State, at: At<'_>) -> State {
        if at.walk.point != Point::Output || !self.routes_by(field) {
            return state;
        }
        let renews = match at.walk.chains[at.frame.position].kind {
            ChainKind::Route => {
                matches!(field, Field::Dst | Field::Src | Field::Mark | Field::Dscp)
            }
            _ => false,
        };
        let route = match (state.route, renews) {
            (Route::Kept | Route::Renewed, true) => Route::Renewed,
            (Route::Kept | Route::Stale, false) => Route::Stale,
            _ => Route::Unknown,
        };
        State { route, ..state }
    }
}

fn label(chain: &Chain, text: &str) -> Label {
    Label { table: format!("{} {}", chain.table, chain.name).into(), text: text.into() }
}
