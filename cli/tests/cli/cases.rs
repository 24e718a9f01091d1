//! Small networks, against what real packets did in them or what their vendors document. Each folder of
//! `tests/cases` has an `expected.json`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use crate::program::{Run, Scratch};

fn folder(kind: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(kind)
}

/// What is wrong with an answer, if it is exact, and whether it is.
struct Answer {
    fault: Option<String>,
    is_exact: bool,
}

fn strings(list: &Value) -> BTreeSet<&str> {
    list.as_array().into_iter().flatten().filter_map(Value::as_str).collect()
}

fn answer(run: Run, is_right: impl FnOnce(&Run) -> bool) -> Answer {
    let is_refused = run.status == Some(2);
    Answer {
        is_exact: !is_refused && run.last()["approximate"] != true,
        fault: (is_refused || !is_right(&run)).then(|| format!("{run:?}")),
    }
}

fn check_loops(input: &Path, expected: &Value) -> Answer {
    answer(Run::of(Scratch::new().command("check --json").arg(input)), |run| {
        let loops = run.of_type("loop");
        let looping = loops.iter().flat_map(|found| strings(&found["packets"]["prefixes"]));
        if *expected == true { !loops.is_empty() } else { strings(expected) == looping.collect() }
    })
}

/// Follows a probe. `fits` gets the fates that its paths have, the expected one, and whether the trace is exact.
fn trace(
    input: &Path,
    probe: &Value,
    fits: impl Fn(&BTreeSet<&str>, &str, bool) -> bool,
) -> Answer {
    let mut command = Scratch::new().command("trace --json");
    command.current_dir(input).arg(input);
    for key in ["from", "dst", "match", "vrf"] {
        probe[key]
            .as_str()
            .into_iter()
            .for_each(|value| _ = command.arg(format!("--{key}={value}")));
    }
    answer(Run::of(&mut command), |run| {
        let line = run.last();
        let fate = |ending| match ending {
            "delivered" => "delivered",
            "loop" => "loops",
            _ => "lost",
        };
        let fates = strings(&line["endings"]).into_iter().map(fate).collect();
        let visits = |device: &Value| {
            line["hops"].as_array().unwrap().iter().any(|hop| hop["device"] == *device)
        };
        probe["fate"].as_str().is_none_or(|own| fits(&fates, own, line["approximate"] != true))
            && probe.get("via").is_none_or(visits)
            && !probe.get("avoids").is_some_and(visits)
    })
}

/// A loop outweighs a delivery, and that a loss: the real packet took one of several paths.
fn is_worst(fates: &BTreeSet<&str>, expected: &str, _: bool) -> bool {
    ["loops", "delivered", "lost"].into_iter().find(|fate| fates.contains(fate)) == Some(expected)
}

/// Checks every case of `kind`, and returns those with an answer that is not exact.
fn inexact_cases(kind: &str) -> Vec<String> {
    let text = fs::read(folder(kind).join("expected.json")).unwrap();
    let mut inexact = Vec::new();
    for (name, case) in serde_json::from_slice::<Map<String, Value>>(&text).unwrap() {
        let input = folder(kind).join(&name);
        let is_only_fate = |fates: &BTreeSet<&str>, expected: &str, is_exact: bool| {
            fates.contains(expected)
                && if is_exact { fates.len() == 1 } else { case["either"] == true }
        };
        let probes = case["probes"].as_array().into_iter().flatten().map(|probe| match kind {
            "firewalls" => trace(&input, probe, is_only_fate),
            _ => trace(&input, probe, is_worst),
        });
        let loops = case.get("loops").map(|expected| check_loops(&input, expected));
        let answers: Vec<Answer> = probes.chain(loops).collect();
        for Answer { fault, is_exact } in &answers {
            let is_excused = !is_exact && (case["may_doubt"] == true || case["no_reader"] == true);
            assert!(fault.is_none() || is_excused, "{name}: {fault:?}");
        }
        inexact.extend(answers.iter().any(|own| !own.is_exact).then_some(name));
    }
    inexact
}

#[test]
fn vendors_outputs_give_their_documented_fates() {
    let open = [
        "asa",
        "hsrp-gateway-unlisted",
        "huawei",
        "ios-cut-at-more",
        "junos-lfa-backup",
        "mikrotik",
        "one-prefix-answer",
    ];
    assert_eq!(inexact_cases("vendors"), open);
}

#[test]
fn firewalls_give_what_real_packets_did() {
    let open = [
        "dnat-loopback",
        "dormant",
        "ipt-vs-nft-same-prio",
        "meter",
        "mss",
        "nat-second-pass",
        "nd-dropped",
        "recent",
        "set-add-then-test",
    ];
    assert_eq!(inexact_cases("firewalls"), open);
}

#[test]
fn pipelines_have_the_loops_of_real_switches() {
    assert_eq!(inexact_cases("pipelines"), ["ct-mark-across-bridges", "qinq-inner-tag"]);
}

#[test]
fn an_isolation_policy_is_broken_where_the_kernel_delivers() {
    let input = folder("firewalls/isolation-passes");
    let mut command = Scratch::new().command("check --exact");
    command.current_dir(&input).arg(".").args(["--policy", "policy.toml"]);
    Run::of(&mut command).exits(1).prints("1 of 1 policy broken");
}
