//! Answers on the public data sets, against those of an independent brute-force model.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::{env, fs};

use serde_json::{Value, json};

use crate::program::{Run, Scratch, column};

struct DataSet {
    name: &'static str,
    file: &'static str,
    /// Where questions about one state are asked.
    until: &'static str,
}

const DATA_SETS: [DataSet; 3] = [
    DataSet { name: "airtel", file: "airtel/snapshot.csv", until: "" },
    DataSet { name: "mixed", file: "mixed.csv", until: "" },
    DataSet { name: "stanford-ports", file: "stanford-ports.csv", until: "--until 18730" },
];

fn data() -> PathBuf {
    fs::canonicalize(env::var_os("DELTANET_DATA").expect("set DELTANET_DATA")).unwrap()
}

fn expected(name: &str, question: &str) -> Value {
    let path = data().join(format!("../expected/{name}.{question}.json"));
    serde_json::from_str(&fs::read_to_string(path).unwrap()).unwrap()
}

/// Runs a command with each set of flags, and demands the same output from all of them.
fn answer(file: &str, command: &str, variants: &[&str]) -> Run {
    let scratch = Scratch::new();
    let run = |flags: &str| {
        Run::of(scratch.command(&format!("{command} --json {flags}")).arg(data().join(file)))
    };
    let first = run("");
    for flags in variants {
        let other = run(flags);
        assert!(
            other.stdout == first.stdout && other.status == first.status,
            "{file} {flags}: {}",
            other.stderr
        );
    }
    first
}

const THREADS: [&str; 2] = ["--threads 1", "--threads 5"];

/// Every field of `expected` is in `actual`, with arrays matched item by item.
#[track_caller]
fn assert_covers(actual: &Value, expected: &Value, at: &str) {
    match (actual, expected) {
        (_, Value::Object(fields)) => {
            fields.iter().for_each(|(key, value)| {
                assert_covers(&actual[key], value, &format!("{at}.{key}"))
            });
        }
        (Value::Array(actual), Value::Array(expected)) => {
            assert_eq!(actual.len(), expected.len(), "length of {at}");
            for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
                assert_covers(actual, expected, &format!("{at}[{index}]"));
            }
        }
        _ => assert_eq!(actual, expected, "{at}"),
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn replay_matches_at_any_thread_count_and_batch_size() {
    let variants =
        ["--batch 1", "--batch 7 --threads 3", "--batch 4096 --threads 1", "--threads 5"];
    for DataSet { name, file, .. } in DATA_SETS {
        let run = answer(file, "replay", &variants);
        let mut summary = run.last();
        assert_eq!(answer(file, "replay --summary", &THREADS).json(), [summary.clone()]);
        assert_eq!(run.status, Some(i32::from(summary["looping_operations"] != 0)));
        summary["looping_lines"] = column(&run.of_type("loop"), "line");
        assert_covers(&summary, &expected(name, "replay"), name);
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn check_matches_at_any_thread_count() {
    for DataSet { name, file, until } in DATA_SETS {
        let run = answer(file, &format!("check {until}"), &THREADS);
        let mut summary = run.last();
        summary["loops"] = run.of_type("loop").into();
        assert_covers(&summary, &expected(name, "check"), name);
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn reach_all_matches_at_any_thread_count() {
    for DataSet { name, file, until } in DATA_SETS {
        let run = answer(file, &format!("reach --all {until}"), &THREADS).exits(0);
        assert_covers(&run.json().into(), &expected(name, "reach"), name);
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn a_directed_sweep_matches_at_any_thread_count() {
    for DataSet { name, file, until } in DATA_SETS {
        let mut scenarios = answer(file, &format!("sweep --directed {until}"), &THREADS).json();
        assert_eq!(expected(name, "check")["links"], scenarios.len());
        scenarios.retain(|scenario| scenario["affected"] != json!({"ipv4": 0, "ipv6": "0"}));
        assert_covers(&scenarios.into(), &expected(name, "sweep"), name);
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn the_stanford_folder_has_exactly_the_looping_packets_of_its_conversion() {
    let found =
        addresses(&answer("stanford", "check --until 3840", &THREADS).exits(1).of_type("loop"));
    assert!(!found.is_empty());
    assert_eq!(found, addresses(expected("stanford-ports", "check")["loops"].as_array().unwrap()));
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn conditions_and_rewrites_give_the_expected_answers() {
    let variants = ["--batch 1", "--batch 7 --threads 3", "--threads 1"];
    let run = answer("fields.csv", "replay", &variants);
    let mut summary = run.last();
    summary["looping_lines"] = column(&run.of_type("loop"), "line");
    assert_covers(&summary, &expected("fields", "replay"), "replay");

    let run = answer("fields.csv", "check", &THREADS);
    let mut check = run.last();
    check["loops"] = run.of_type("loop").into();
    let reach = answer("fields.csv", "reach --all --prefixes", &THREADS).json();
    let mut sweep = answer("fields.csv", "sweep --directed --prefixes", &THREADS).json();
    sweep.retain(|scenario| scenario["affected"]["prefixes"] != json!([]));
    for (question, actual) in [("check", check), ("reach", reach.into()), ("sweep", sweep.into())] {
        let expected = expected("fields", question);
        assert_covers(&actual, &expected, question);
        let partial_sets = |answer: &Value| answer.to_string().matches("only_some").count();
        assert_eq!(partial_sets(&actual), partial_sets(&expected), "{question}");
    }
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn the_stanford_folder_with_acls_gives_the_expected_answers() {
    let text = fs::read_to_string(data().join("../expected/stanford-acl.json")).unwrap();
    for case in serde_json::from_str::<Vec<Value>>(&text).unwrap() {
        let ask = |command: &str| {
            let mut command =
                Scratch::new().command(&format!("{command} --json --until 4526 stanford-acl"));
            Run::of(command.current_dir(data()).args(["--match", case["match"].as_str().unwrap()]))
        };
        let looping = addresses(&ask("check").of_type("loop"));
        assert_eq!(looping, addresses(&[json!({"packets": case["looping"]})]), "{}", case["match"]);
        for pair in case["reach"].as_array().unwrap() {
            let [from, to] = ["from", "to"].map(|end| pair[end].as_str().unwrap());
            let reach = ask(&format!("reach --from {from} --to {to}")).exits(0).last();
            assert_eq!(reach["packets"]["ipv4"], pair["ipv4"], "{pair} {}", case["match"]);
        }
    }
}

/// The destinations of `loops`, which are few.
fn addresses(loops: &[Value]) -> BTreeSet<u32> {
    let prefixes = loops.iter().flat_map(|found| found["packets"]["prefixes"].as_array().unwrap());
    prefixes
        .map(|prefix| prefix.as_str().unwrap().parse::<ipnet::Ipv4Net>().unwrap())
        .flat_map(|prefix| u32::from(prefix.network())..=u32::from(prefix.broadcast()))
        .collect()
}
