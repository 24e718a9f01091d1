//! The one-phrase verdicts on a state.

use std::collections::HashSet;

use deltanet_engine::{Loop, Policy, Violation};

use super::Tone;
use super::wording::counted;

/// `2 loops`, `1 possible loop`, or `1 loop and 2 possible ones`. There is at least one.
pub fn count(noun: &str, all: usize, possible: usize) -> String {
    let (certain, possible) = ((all - possible) as u64, possible as u64);
    match (certain, possible) {
        (_, 0) => counted(certain, noun),
        (0, _) => counted(possible, &format!("possible {noun}")),
        _ => format!("{} and {}", counted(certain, noun), counted(possible, "possible one")),
    }
}

/// `No loops` or `2 loops`.
pub fn on_loops(loops: &[Loop]) -> (Tone, String) {
    match loops.len() {
        0 => (Tone::Good, "No loops".to_owned()),
        all => {
            (Tone::Bad, count("loop", all, loops.iter().filter(|own| own.is_possible()).count()))
        }
    }
}

/// `All 3 policies hold` or `1 of 3 policies broken`; nothing without policies.
pub fn on_policies(policies: &[Policy], violations: &[Violation]) -> Option<(Tone, String)> {
    let names = |with_possible: bool| {
        let counting = violations.iter().filter(|own| with_possible || !own.is_possible());
        counting.map(|violation| violation.policy.as_str()).collect::<HashSet<&str>>().len()
    };
    let (broken, certain) = (names(true), names(false));
    // One entry of a policy file may stand for several policies of one name.
    let count = policies.iter().map(Policy::name).collect::<HashSet<&str>>().len();
    let all = counted(count as u64, "policy");
    Some(match (broken, count) {
        (_, 0) => return None,
        (0, 1) => (Tone::Good, "The policy holds".to_owned()),
        (0, _) => (Tone::Good, format!("All {all} hold")),
        _ if certain == broken => (Tone::Bad, format!("{broken} of {all} broken")),
        _ if certain == 0 => (Tone::Bad, format!("{broken} of {all} possibly broken")),
        _ => (
            Tone::Bad,
            format!("{certain} of {all} broken, and possibly {} more", broken - certain),
        ),
    })
}
