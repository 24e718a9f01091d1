use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use deltanet_engine::{IpNet, PacketSet};
use serde_json::{Value, json};

use crate::program::{Run, Scratch, column};

/// Only a hang ever waits this long.
const PATIENCE: Duration = Duration::from_secs(120);
const GUESTS: &str = "[[policy]]\nname = 'guests'\nkind = 'isolated'\nfrom = 'guest'\nto = 'db'\n";

/// Runs `watch ARGUMENTS -` with all of `text` ready at once.
fn watch(scratch: Scratch, arguments: &str, text: &str) -> Run {
    let scratch = scratch.with("stdin", text);
    Run::of(
        scratch
            .command(&format!("watch {arguments} -"))
            .stdin(File::open(scratch.path("stdin")).unwrap()),
    )
}

/// A running `watch --json`, with its standard input still open.
struct Dialogue {
    child: Child,
    lines: Receiver<String>,
}

impl Dialogue {
    fn start(scratch: &Scratch, arguments: &str) -> Self {
        let mut command = scratch.command(&format!("watch --json {arguments} -"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (stdout, (sender, lines)) = (child.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            BufReader::new(stdout).lines().try_for_each(|line| sender.send(line.unwrap()))
        });
        Self { child, lines }
    }

    fn ask(&mut self, line: &str) -> Value {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.next()
    }

    fn next(&self) -> Value {
        serde_json::from_str(&self.lines.recv_timeout(PATIENCE).unwrap()).unwrap()
    }
}

#[test]
fn a_loop_that_starts_and_clears_between_lines_read_together_is_reported() {
    let text = "+10.0.0.0/8,a,b\n".to_owned() + &"+10.0.0.0/8,b,a\n-10.0.0.0/8,b,a\n".repeat(500);
    let run = watch(Scratch::new(), "--json", &text).exits(1);
    let events = run.of_type("loop");
    assert_eq!(column(&events, "line"), (2..=1001).collect::<Value>());
    assert_eq!(column(&events, "state"), json!(["started", "ended"].repeat(500)));
    assert!(events[1]["duration_ms"].is_number() && events[1]["partial"] == false, "{}", events[1]);
    let summary = run.last();
    assert_eq!(
        [&summary["loops_started"], &summary["loops_ended"], &summary["loops"]],
        [500, 500, 0]
    );
}

#[test]
fn people_see_the_line_the_cycle_and_the_duration() {
    let text = "+10.0.0.0/8,a,b\n+10.0.0.0/8,b,a\n+10.1.0.0/16,b,@drop\n-10.0.0.0/8,a,b\n";
    watch(Scratch::new(), "", text)
        .exits(1)
        .prints("standard input:2: +10.0.0.0/8,b,a,8: loop started: ")
        .prints("standard input:3: +10.1.0.0/16,b,@drop,16: loop partly cleared after ")
        .prints("standard input:4: -10.0.0.0/8,a,b,8: loop cleared after ")
        .prints("Loops: 1 started, 2 ended, 0 standing. One that grew or partly cleared");
    watch(Scratch::new(), "", "+10.0.0.0/8,a,b\n").exits(0).prints("Loops: 0 started");
}

#[test]
fn a_guard_answers_each_operation_before_the_next_is_written() {
    let scratch = Scratch::new();
    let mut watch = Dialogue::start(&scratch, "--guard");
    let answer = watch.ask("+10.0.0.0/8,a,b");
    assert_eq!(
        answer,
        json!({"type": "accepted", "line": 1, "file": "standard input", "outcome": "inserted"})
    );
    let answer = watch.ask("+10.0.0.0/8,b,a");
    assert_eq!(
        (&answer["type"], &answer["loops"][0]["nodes"]),
        (&json!("refused"), &json!(["a", "b"]))
    );
    assert_eq!(watch.ask("-10.0.0.0/8,b,a")["outcome"], "absent", "the refused rule is not there");
    assert_eq!(watch.child.wait().unwrap().code(), Some(1));
    let summary = watch.next();
    assert_eq!(
        [&summary["accepted"], &summary["refused"], &summary["rules"], &summary["loops"]],
        [2, 1, 1, 0]
    );
}

#[test]
fn earlier_inputs_are_the_starting_state_and_their_faults_are_reported_at_once() {
    let scratch = Scratch::new()
        .with("state.csv", "10.0.0.0/8,a,a\n10.0.0.0/8,guest,db\n")
        .with("p.toml", GUESTS);
    let mut watch = Dialogue::start(&scratch, "--policy p.toml state.csv");
    let initial = [watch.next(), watch.next()];
    assert_eq!(column(&initial, "type"), json!(["loop", "violation"]));
    assert_eq!(column(&initial, "initial"), json!([true, true]));
    let ended = watch.ask("-10.0.0.0/8,guest,db");
    assert_eq!([&ended["policy"], &ended["state"]], ["guests", "ended"]);
    assert!(ended["duration_ms"].is_number());
    assert_eq!(watch.child.wait().unwrap().code(), Some(1));
}

#[test]
fn a_guard_refuses_what_breaks_a_policy() {
    let text =
        "+10.0.0.0/8,guest,core\n+10.0.0.0/8,staff,db\n+10.0.0.0/8,core,db\n+11.0.0.0/8,core,db\n";
    let run = watch(Scratch::new().with("p.toml", GUESTS), "--json --guard --policy p.toml", text)
        .exits(1);
    assert_eq!(
        column(&run.json(), "type"),
        json!(["accepted", "accepted", "refused", "accepted", "summary"])
    );
    assert_eq!(run.json()[2]["violations"][0]["path"], json!(["guest", "core", "db"]));
}

#[test]
fn a_pattern_that_never_matches_is_an_error() {
    let scratch = Scratch::new().with("p.toml", GUESTS);
    watch(scratch, "--policy p.toml", "+10.0.0.0/8,gest,db\n")
        .exits(2)
        .mentions("p.toml")
        .mentions("guest");
}

#[test]
fn a_bad_line_ends_the_watch_after_the_reports_before_it() {
    watch(Scratch::new(), "", "+10.0.0.0/8,a,a\n+10.0.0.0/99,a,b\n")
        .exits(2)
        .prints("loop started")
        .mentions("input:2");
    watch(Scratch::new(), "--strict", "+10.0.0.0/8,a,b\n-10.0.0.0/8,a,c\n")
        .exits(2)
        .mentions("input:2");
    watch(Scratch::new(), "-", "").exits(2).mentions("must be the last input");
}

#[test]
fn a_closed_pipe_ends_the_watch_while_its_input_is_open() {
    let (scratch, (reader, writer)) = (Scratch::new(), io::pipe().unwrap());
    drop(reader);
    let mut child =
        scratch.command("watch -").stdin(Stdio::piped()).stdout(writer).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    writeln!(stdin, "+10.0.0.0/8,a,a").unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
#[cfg(unix)]
fn an_interrupt_ends_the_watch_with_a_summary() {
    let scratch = Scratch::new();
    let mut watch = Dialogue::start(&scratch, "");
    assert_eq!(watch.ask("+10.0.0.0/8,a,a")["state"], "started");
    let kill = format!("kill -INT {}", watch.child.id());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert_eq!(watch.next()["loops"], 1);
    assert_eq!(watch.child.wait().unwrap().code(), Some(1));
}

/// Insertions and removals among few nodes and nested prefixes, in a fixed scrambled order.
fn churn() -> String {
    const NODES: [&str; 4] = ["guest", "a", "b", "db"];
    const PREFIXES: [&str; 5] = ["0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/9", "10.1.0.0/16", "::/0"];
    let line = |index: usize| {
        let pick = |salt: usize, choices: usize| (index + salt).pow(2) % 1009 % choices;
        let sign = ["+", "+", "-"][pick(11, 3)];
        let next = ["guest", "a", "b", "db", "a|db", "@drop", "@local"][pick(301, 7)];
        format!("{sign}{},{},{next}\n", PREFIXES[pick(523, 5)], NODES[pick(700, 4)])
    };
    (0..400).map(line).collect()
}

/// The packets of each fault that `lines` leave standing. A line without a state starts one.
fn standing<'a>(lines: impl Iterator<Item = &'a Value>) -> BTreeMap<String, PacketSet> {
    let mut faults = BTreeMap::<String, PacketSet>::new();
    for line in lines.filter(|line| line["type"] != "summary") {
        let prefixes = line["packets"]["prefixes"].as_array().unwrap().iter();
        let packets: PacketSet =
            prefixes.map(|prefix| prefix.as_str().unwrap().parse::<IpNet>().unwrap()).collect();
        let fault = faults
            .entry(format!("{} {} {}", line["nodes"], line["policy"], line["source"]))
            .or_default();
        let ends = line["state"] == "ended";
        assert_eq!(
            fault.intersection(&packets),
            if ends { packets.clone() } else { PacketSet::new() },
            "{line}"
        );
        *fault = if ends { fault.difference(&packets) } else { fault.union(&packets) };
    }
    faults.retain(|_, packets| !packets.is_empty());
    faults
}

#[test]
fn the_reports_add_up_to_what_check_finds_for_any_thread_count() {
    let scratch = Scratch::new().with("churn.csv", churn()).with("p.toml", GUESTS);
    let reports = |threads| {
        let mut lines = scratch
            .run(&format!("watch churn.csv --json --policy p.toml --threads {threads}"))
            .json();
        lines.iter_mut().for_each(|line| line["duration_ms"] = Value::Null);
        lines
    };
    let lines = reports(1);
    assert_eq!(lines, reports(3));
    assert!(lines.len() > 100, "the churn makes too few faults to tell");
    for until in (40..=400).step_by(40) {
        let checked =
            scratch.run(&format!("check churn.csv --json --policy p.toml --until {until}")).json();
        let so_far =
            lines.iter().filter(|line| line["line"].as_u64().is_some_and(|line| line <= until));
        assert_eq!(standing(so_far), standing(checked.iter()), "at line {until}");
    }
}
