//! The guard, where flows hold something that is not known.

use tempfile::{NamedTempFile, TempDir};

use super::messages::{IN_PORT, Mod, add, apply, extension, item, message, output, to_net};
use super::{Bench, config};
use crate::wire::kind;
use crate::{Config, Event, Refused};

const A: &str = "0000000000000000";
const B: &str = "0000000000000001";
/// A field that has no name.
const ODD: &str = "8000fe02 0102";

/// Two switches, with a cable between their ports 1.
fn pair(config: Config) -> Bench {
    let cables = NamedTempFile::new().unwrap();
    std::fs::write(&cables, format!("{A} 1 {B} 1")).unwrap();
    Bench::with(&config.cables(Some(cables.path().into())), 2)
}

fn policy(folder: &TempDir, kind: &str) -> Config {
    let path = folder.path().join("policy.toml");
    let text = format!(
        "[[policy]]\nname = 'p'\nkind = '{kind}'\nfrom = '{A}:2'\nto = '{B}'\nprefixes = '10.0.1.0/24'"
    );
    std::fs::write(&path, text).unwrap();
    config().guard(true).policies(Some(path))
}

fn refusal(bench: &mut Bench, at: usize, bytes: &[u8]) -> Refused {
    assert!(!bench.request(at, bytes));
    match bench.verdicts.events.pop() {
        Some(Event::Refused(refused)) => refused,
        other => panic!("{other:?}"),
    }
}

fn places(refused: &Refused) -> String {
    Vec::from_iter(refused.depends_on.values().map(|unknown| unknown.place().to_string()))
        .join("\n")
}

#[test]
fn a_flow_whose_unknowns_cannot_matter_is_accepted() {
    let mut bench = pair(config().guard(true));
    assert!(bench.request(1, &add(1, "", &output(2))));
    assert!(bench.request(0, &add(1, ODD, &output(1))));
    assert!(bench.request(0, &add(2, &to_net(1, 24), &item(99, "00000000"))));
    assert!(bench.verdicts.events.is_empty(), "{:?}", bench.verdicts.events);
}

#[test]
fn a_possible_loop_is_refused_with_the_flow_that_it_depends_on() {
    let group = |kind: u8| {
        format!("0000{kind:02x}00 00000001 0020 0000 ffffffff ffffffff 00000000 {}", output(2))
    };
    for (fields, actions) in [
        (ODD, output(IN_PORT)),
        ("", item(99, "00000000")),
        // A group of a type that is not known.
        ("", item(22, "00000001")),
    ] {
        let mut bench = pair(config().guard(true));
        assert!(bench.request(0, &message(kind::GROUP_MOD, 1, &group(9))));
        assert!(bench.request(1, &add(1, "", &output(IN_PORT))));
        let refused = refusal(&mut bench, 0, &add(7, fields, &actions));
        assert!(refused.is_possible() && !refused.loops.is_empty(), "{refused:?}");
        assert!(places(&refused).starts_with(&format!("{A} table=0,priority=7")), "{refused:?}");
        assert!(bench.network.loops().is_empty() && bench.doubts().is_empty());

        let certain = refusal(&mut bench, 0, &add(7, "", &output(IN_PORT)));
        assert!(!certain.is_possible() && certain.depends_on.is_empty(), "{certain:?}");
    }
}

#[test]
fn a_loop_is_certain_if_it_is_there_whether_or_not_a_condition_holds() {
    let mut bench = pair(config().guard(true));
    assert!(bench.request(0, &add(1, "", &output(IN_PORT))));
    assert!(bench.request(0, &add(2, ODD, &(output(2) + &output(IN_PORT)))));
    let refused = refusal(&mut bench, 1, &add(1, "", &output(IN_PORT)));
    assert!(!refused.is_possible(), "{refused:?}");
}

#[test]
fn without_a_guard_a_possible_loop_starts_and_ends_with_its_cause() {
    let mut bench = pair(config());
    assert!(bench.request(0, &add(7, ODD, &output(IN_PORT))));
    assert!(bench.request(1, &add(1, "", &output(IN_PORT))));
    assert!(bench.request(0, &Mod { command: 3, ..Mod::default() }.with("", "")));
    let [Event::Changed(start), Event::Changed(end)] = &bench.verdicts.events[..] else {
        panic!("{:?}", bench.verdicts.events);
    };
    assert!(start.loops_started[0].is_possible() && end.loops_ended[0].is_possible());
    assert_eq!(start.depends_on, end.depends_on);
    assert!(start.depends_on.values().any(|unknown| unknown.message().contains("oxm_8000_127")));
}

#[test]
fn a_policy_that_an_unknown_may_break_is_guarded() {
    let (folder, odd) = (tempfile::tempdir().unwrap(), to_net(1, 24) + ODD);
    let mut bench = pair(policy(&folder, "isolated"));
    assert!(bench.request(0, &add(1, &(to_net(2, 24) + ODD), &output(1))));
    let refused = refusal(&mut bench, 0, &add(2, &odd, &output(1)));
    assert!(
        refused.is_possible()
            && refused.violations.len() == 1
            && places(&refused).contains("priority=2")
    );

    let mut bench = pair(policy(&folder, "reachable"));
    assert!(bench.request(0, &add(1, "", &output(1))));
    let refused = refusal(&mut bench, 0, &add(2, &odd, ""));
    assert!(
        refused.is_possible()
            && refused.violations.len() == 1
            && places(&refused).contains("priority=2")
    );
}

#[test]
fn a_later_flow_can_tell_an_unknown_value_apart() {
    let hash_to_port = extension("000a 0001 0000 0000 0002 00ff 00000000 0000 000f 00001402");
    let to_port = |number: u16| format!("80000a020800 8000140106 80001c02{number:04x}");
    let mut bench = pair(config().guard(true));
    assert!(bench.request(0, &add(1, &to_port(80), &(hash_to_port + &output(IN_PORT)))));
    let set_port = item(25, "80001c02 0050");
    // Each time, since the samples that a refused flow called for must not be taken as written.
    for number in [443, 443, 22] {
        let back =
            Mod::default().with(&to_port(number), &apply(&(set_port.clone() + &output(IN_PORT))));
        let refused = refusal(&mut bench, 1, &back);
        assert!(refused.is_possible() && places(&refused).starts_with(A), "{refused:?}");
    }
    assert!(bench.request(1, &add(0, &to_port(443), &output(2))));
    for at in 0..2 {
        assert!(bench.request(at, &Mod { command: 3, ..Mod::default() }.with("", "")));
    }
    assert_eq!((bench.network.rule_count(), bench.verdicts.totals.counts.absent), (0, 0));
}
