//! The program, watching a lab.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use serde_json::Value;

use crate::lab::Lab;
use crate::program::{Daemon, PATIENCE, run};

/// A running `deltanet watch --json`.
pub struct Watch {
    program: Daemon,
    lines: Receiver<Value>,
}

impl Watch {
    /// Returns once the program has read the starting state.
    pub fn start(lab: &Lab, flags: &[&str]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_deltanet"));
        let mut program = Daemon::start(
            command
                .args(["watch", "--json", "--netns"])
                .args(lab.arguments())
                .args(flags)
                .stdout(Stdio::piped())
                .stderr(Stdio::piped()),
        );
        let mut notices = BufReader::new(program.0.stderr.take().unwrap())
            .lines()
            .map_while(Result::ok)
            .inspect(|line| eprintln!("{line}"));
        assert!(notices.any(|notice| notice.contains("watching")));
        thread::spawn(move || notices.count());
        let output = BufReader::new(program.0.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            output
                .lines()
                .try_for_each(|line| sender.send(serde_json::from_str(&line.unwrap()).unwrap()))
        });
        Self { program, lines }
    }

    /// Passes over other lines, such as those of OSPF's own transient loops.
    pub fn await_line(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            let line = self.lines.recv_timeout(PATIENCE).unwrap();
            if wanted(&line) {
                return line;
            }
        }
    }

    /// Sends Ctrl-C to a watch that has seen a violation, and returns its summary.
    pub fn interrupt(mut self) -> Value {
        run(Command::new("sh").args(["-c", &format!("kill -INT {}", self.program.0.id())]));
        let summary = self.await_line(|line| line["type"] == "summary");
        assert_eq!(self.program.0.wait().unwrap().code(), Some(1));
        summary
    }
}
