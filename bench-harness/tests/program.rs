//! The `deltanet-bench` program, run as a user runs it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use deltanet_engine::{Check, Network};
use deltanet_formats::{Input, Options};
use serde_json::Value;

/// Runs on stand-ins, unless the caller sets `DELTANET_DATA` again.
fn bench(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_deltanet-bench"));
    command.args(line.split_whitespace()).env_remove("DELTANET_DATA");
    command
}

fn evaluate(flags: &str, folder: &Path) -> Command {
    let mut command = bench(&format!("evaluate {flags}"));
    command.arg("--output").arg(folder);
    command
}

fn with_data(mut command: Command) -> Command {
    command.env("DELTANET_DATA", std::env::var_os("DELTANET_DATA").unwrap());
    command
}

fn succeed(mut command: Command) -> Output {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output
}

fn complaint(mut command: Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    String::from_utf8(output.stderr).unwrap()
}

fn measurement(command: Command) -> Value {
    serde_json::from_slice(&succeed(command).stdout).unwrap()
}

fn report(folder: &Path) -> String {
    fs::read_to_string(folder.join("report.md")).unwrap()
}

/// The file of the one saved job whose name contains `text`.
fn saved(folder: &Path, text: &str) -> PathBuf {
    let paths = fs::read_dir(folder.join("raw")).unwrap().map(|entry| entry.unwrap().path());
    let named = paths.filter(|path| path.file_name().unwrap().to_str().unwrap().contains(text));
    let [path] = <[PathBuf; 1]>::try_from(Vec::from_iter(named)).unwrap();
    path
}

fn runs(path: &Path) -> Vec<Value> {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

#[test]
fn the_quick_evaluation_fills_every_table_and_plot() {
    let folder = tempfile::tempdir().unwrap();
    succeed(evaluate("--size quick --skip process", folder.path()));
    let report = report(folder.path());
    let headline = report.split("\n## ").find(|part| part.starts_with("Headline")).unwrap();
    let unmeasured = headline.lines().filter(|line| line.contains("| – |"));
    let unmeasured: Vec<_> = unmeasured.filter(|line| !line.contains("deltanet replay")).collect();
    assert!(unmeasured.is_empty() || !cfg!(target_os = "linux"), "{unmeasured:?}");
    assert!(report.contains("generated stand-ins"));
    assert_eq!(report.matches("| Delta-net, Veriflow-RI |").count(), 15);
    for plot in ["latency-maps", "latency-systems", "batch-size", "threads", "readers"] {
        assert!(report.contains(&format!("({plot}.svg)")));
        let svg = fs::read_to_string(folder.path().join(format!("{plot}.svg"))).unwrap();
        assert!(svg.contains("<polyline"));
    }
}

#[test]
fn every_system_and_mode_finds_the_same_loops() {
    let run = |flags: &str| measurement(bench(&format!("run --prefixes 900 --sweep {flags}")));
    let expected = run("--system delta-net");
    assert!(expected["verdicts"]["looping"].as_u64().unwrap() > 100);
    assert!(expected["sweep"]["answers"]["looping"].as_u64().unwrap() > 10);
    for flags in [
        "--system veriflow-ri",
        "--mode single",
        "--mode latency --sample 2",
        "--mode batch --batch 1000",
        "--mode kept",
        "--mode pipeline",
    ] {
        let found = run(flags);
        assert_eq!(found["verdicts"], expected["verdicts"], "{flags}");
        assert_eq!(found["sweep"]["answers"], expected["sweep"]["answers"], "{flags}");
    }
}

#[test]
fn the_pipeline_publishes_a_version_for_each_batch() {
    let run = measurement(bench("run --prefixes 100 --mode pipeline --batch 86"));
    assert_eq!(run["versions"], 200);
}

#[test]
fn the_latency_pass_times_each_operation_and_gives_no_throughput() {
    let run = measurement(bench("run --workload flap --prefixes 50 --mode latency"));
    assert_eq!(run["latency"]["samples"], 40);
    assert_eq!(run["ns_per_operation"], Value::Null);
}

#[test]
fn generated_text_replays_as_the_trace_does() {
    for workload in ["--prefixes 300", "--workload ipv6 --prefixes 50", "--workload stanford"] {
        let text = succeed(bench(&format!("generate {workload}"))).stdout;
        let (mut network, mut operations, mut looping) = (Network::new(), 0, 0);
        for chunk in
            Input::from_reader("trace", std::io::Cursor::new(text), &Options::new()).unwrap()
        {
            let counts = network.apply_batch(chunk.unwrap().batch(), Check::Detect).counts();
            (operations, looping) = (operations + counts.operations, looping + counts.looping);
        }
        let run = measurement(bench(&format!("run --mode batch {workload}")));
        assert_eq!(run["operations"], operations);
        assert_eq!(run["verdicts"]["looping"], looping);
        assert_eq!(network.rule_count(), 0);
    }
}

#[test]
fn an_evaluation_resumes_and_redoes_only_what_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let go =
        |flags: &str| succeed(evaluate(&format!("--only compare/ring {flags}"), folder.path()));
    go("");
    let (engine, baseline) =
        (saved(folder.path(), "engine.single"), saved(folder.path(), "delta-net"));
    let (first_engine, first_baseline) = (runs(&engine), runs(&baseline));
    go("--redo engine --list");
    assert_eq!(runs(&engine), first_engine);
    go("--redo engine --repeats 2");
    assert_eq!((runs(&engine).len(), runs(&baseline).len()), (2, 2));
    assert_ne!(runs(&engine)[0], first_engine[0]);
    assert_eq!(runs(&baseline)[0], first_baseline[0]);
}

#[test]
fn a_wrong_answer_fails_the_evaluation_and_withholds_the_times() {
    let folder = tempfile::tempdir().unwrap();
    succeed(evaluate("--only compare/ring", folder.path()));
    assert!(report(folder.path()).contains("| Delta-net, Veriflow-RI |"));
    let path = saved(folder.path(), "veriflow-ri");
    let mut tampered = runs(&path);
    tampered[0]["sweep"]["answers"]["digest"] = 1.into();
    fs::write(path, Value::from(tampered).to_string()).unwrap();
    assert!(complaint(evaluate("--only compare/ring", folder.path())).contains("sweep's answers"));
    assert!(!report(folder.path()).contains("| Delta-net, Veriflow-RI |"));
}

#[test]
fn impossible_requests_are_refused_with_their_cause() {
    let folder = tempfile::tempdir().unwrap();
    succeed(evaluate("--list", folder.path()));
    let elsewhere = |mut command: Command| {
        command.env("DELTANET_DATA", folder.path());
        command
    };
    for (command, cause) in [
        (bench("run --system delta-net --mode batch"), "no batches"),
        (bench("run --system veriflow-ri --workload fat-tree"), "several next hops"),
        (bench("run --trace-file trace.csv"), "needs --mode process"),
        (bench("run --workload airtel --shuffle"), "its own priorities and order"),
        (bench("run --workload airtel-links --prefixes 3"), "each of 16 switches"),
        (evaluate("--only nonesuch", folder.path()), "no job's name contains"),
        (elsewhere(evaluate("", folder.path())), "other conditions"),
        (elsewhere(bench("generate")), "prefixes-20151101.dat.gz"),
    ] {
        let message = complaint(command);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_differential_run_counts_what_it_compared() {
    let output = succeed(bench("differential --operations 60000 --rules 4000 --in-process"));
    let printed = String::from_utf8(output.stdout).unwrap();
    let (traces, total) = printed.trim_end().rsplit_once('\n').unwrap();
    let length = |line: &str| line.split(' ').nth(1).unwrap().parse::<u64>().unwrap();
    let operations: u64 = traces.lines().map(length).sum();
    assert!(operations >= 60_000 && traces.lines().count() > 2, "{printed}");
    assert!(total.starts_with(&format!("{operations} operations")), "{total}");
    assert!(total.ends_with("; 0 differ"), "{total}");
}

#[test]
#[ignore = "needs the deltanet program, which `cargo test --workspace` builds"]
fn the_whole_process_agrees_with_the_baseline() {
    let folder = tempfile::tempdir().unwrap();
    succeed(evaluate("--only headline/rf1755", folder.path()));
    let [process, baseline] = ["random-seed1.engine.process", "random-seed1.delta-net"]
        .map(|name| runs(&saved(folder.path(), name)));
    assert_eq!(process[0]["verdicts"]["looping"], baseline[0]["verdicts"]["looping"]);
    assert_eq!(process[0]["operations"], baseline[0]["operations"]);
    assert!(!folder.path().join("temporary-trace.csv").exists());
    let alone = measurement(bench("run --prefixes 93 --mode process"));
    assert_eq!(alone["verdicts"], process[0]["verdicts"]);
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn real_networks_give_their_known_answers() {
    let run = |flags: &str| measurement(with_data(bench(&format!("run {flags}"))));
    let baseline = run("--workload airtel --sweep --system delta-net");
    assert_eq!(baseline["origin"], "real");
    assert_eq!(baseline["census"]["atoms"], 2_799);
    assert_eq!(baseline["sweep"]["answers"]["links"], 158);
    for system in ["engine", "veriflow-ri"] {
        let other = run(&format!("--workload airtel --sweep --system {system}"));
        assert_eq!(other["sweep"]["answers"], baseline["sweep"]["answers"]);
    }
    assert_eq!(run("--workload stanford --mode batch")["verdicts"]["looping"], 13);
}

#[test]
fn the_header_cases_write_what_they_measure() {
    for (case, timed, loops) in [
        ("firewall 60", 120, true),
        ("churn 130", 60, true),
        ("acl-change 40", 4000, false),
        ("hosts 70", 210, false),
    ] {
        let measured: Value =
            serde_json::from_slice(&succeed(bench(&format!("headers {case}"))).stdout).unwrap();
        assert_eq!(
            (&measured["operations"], measured["looping"] != 0),
            (&timed.into(), loops),
            "{case}"
        );
        let text = succeed(bench(&format!("headers {case} --write"))).stdout;
        let lines = String::from_utf8(text).unwrap().lines().count();
        assert!(lines >= timed, "{case}");
    }
}
