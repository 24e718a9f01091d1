use std::io::{self, BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use serde_json::Value;

use crate::program::{Run, Scratch};

/// Only a hang ever waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

#[test]
fn a_slow_pipe_gets_each_verdict_before_its_next_line() {
    let scratch = Scratch::new();
    let mut command = scratch.command("replay - --json --batch 100000");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut stdin, stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        BufReader::new(stdout).lines().try_for_each(|line| sender.send(line.unwrap()))
    });
    let next = || serde_json::from_str::<Value>(&lines.recv_timeout(PATIENCE).unwrap()).unwrap();

    for line in 1..=3 {
        writeln!(stdin, "+10.0.{line}.0/24,a,a").unwrap();
        assert_eq!(next()["line"], line);
    }
    drop(stdin);
    assert_eq!(next()["looping_operations"], 3);
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn logs_are_one_network_on_standard_input_and_as_several_files() {
    let log = |name: &str, own: u8| {
        format!(
            "{name}#show ip route\nC  10.0.0.0/30 is directly connected, Ethernet0\n\
             L  10.0.0.{own}/32 is directly connected, Ethernet0\nS  10.7.0.0/16 [1/0] via 10.0.0.{}\n\
             {name}#show interfaces\nEthernet0 is up, line protocol is up\n  Internet address is 10.0.0.{own}/30\n",
            3 - own
        )
    };
    let (a, b) = (log("a", 1), log("b", 2));
    let scratch = Scratch::new().with("a.txt", &a).with("b.txt", &b).with("both", a + &b);
    let pasted = std::fs::File::open(scratch.path("both")).unwrap();
    for run in [Run::of(scratch.command("check -").stdin(pasted)), scratch.run("check a.txt b.txt")]
    {
        run.exits(1).prints("10.7.0.0/16");
    }
}

#[test]
fn a_closed_pipe_ends_quietly_with_the_verdict_so_far() {
    let scratch = Scratch::new();
    for (arguments, status) in [
        ("replay loop.csv", 1),
        ("replay loop.csv --json", 1),
        ("check campus.csv", 0),
        ("check loop.csv --dot", 1),
        ("reach campus.csv --all --json --prefixes", 0),
        ("sweep campus.csv --json --reaction none -k 2", 0),
        ("convert campus.csv", 0),
        ("report campus.csv -o -", 0),
    ] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let run = Run::of(scratch.command(arguments).stdout(writer));
        assert_eq!(run.exits(status).stderr, "", "{arguments}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error() {
    let full = std::fs::File::create("/dev/full").unwrap();
    Run::of(Scratch::new().command("check campus.csv").stdout(full)).exits(2).mentions("No space");
}
