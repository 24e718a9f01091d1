//! The one-phrase verdicts on a state.

use std::collections::HashSet;

use deltanet_engine::{Loop, Policy, Violation};

use super::Tone;
use super::wording::counted;

/// `No loops` or `2 loops`.
pub fn on_loops(loops: &[Loop]) -> (Tone, String) {
    match loops.len() {
        0 => (Tone::Good, "No loops".to_owned()),
        count => (Tone::Bad, counted(count as u64, "loop")),
    }
}

/// `All 3 policies hold` or `1 of 3 policies broken`; nothing without policies.
pub fn on_policies(policies: &[Policy], violations: &[Violation]) -> Option<(Tone, String)> {
    let broken: HashSet<&str> =
        violations.iter().map(|violation| violation.policy.as_str()).collect();
    // One entry of a policy file may stand for several policies of one name.
    let count = policies.iter().map(Policy::name).collect::<HashSet<&str>>().len();
    let all = counted(count as u64, "policy");
    Some(match (broken.len(), count) {
        (_, 0) => return None,
        (0, 1) => (Tone::Good, "The policy holds".to_owned()),
        (0, _) => (Tone::Good, format!("All {all} hold")),
        (broken, _) => (Tone::Bad, format!("{broken} of {all} broken")),
    })
}
