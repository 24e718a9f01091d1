//! Two network namespaces, `a` and `b`, that `deltanet watch` follows.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::Serialize;

use super::network;
use crate::openflow::bridges::Process;
use crate::run::program;

/// Each router's route to the other for one prefix. Together they are a loop.
const ROUTES: [&str; 2] = ["192.0.2.0/24 via 10.0.0.2", "192.0.2.0/24 via 10.0.0.1"];

const SAMPLES: usize = 200;
const SHORT_LOOPS: usize = 50;
const PATIENCE: Duration = Duration::from_secs(300);

#[derive(Args, Debug)]
pub struct Live {
    /// Routes of the router that changes
    #[arg(value_parser = clap::value_parser!(u32).range(..=6_000_000))]
    routes: u32,
    /// For how long the routers take turns pointing at each other, break before make
    #[arg(long, default_value_t = 15)]
    seconds: u64,
}

#[derive(Serialize)]
pub struct Measurement {
    /// From handing a change to a running `ip` to the line that reports it.
    verdict_p50_us: u128,
    verdict_p99_us: u128,
    /// Loops that stood for 20 ms.
    short_loops: usize,
    short_loops_seen: usize,
    turns: usize,
    false_loops: usize,
}

struct Namespace(String);

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = ip(&format!("netns delete {}", self.0));
    }
}

/// An `ip -batch` that stays open, so that no change waits for a process to start.
struct Console {
    process: Process,
    answers: Receiver<(Instant, String)>,
}

impl Console {
    fn open(namespace: &Namespace) -> Result<Self> {
        let (process, answers) =
            spawn(Command::new("ip").args(["-n", &namespace.0, "-batch", "-"]))?;
        Ok(Self { process, answers })
    }

    fn send(&mut self, commands: &str) -> Result<()> {
        Ok(self
            .process
            .0
            .stdin
            .as_mut()
            .context("ip has no input")?
            .write_all(commands.as_bytes())?)
    }

    /// Returns once the kernel has made the changes.
    fn run(&mut self, commands: &str) -> Result<()> {
        self.send(&format!("{commands}\nroute get 127.0.0.1\n"))?;
        while !self.answers.recv_timeout(PATIENCE).context("ip has ended")?.1.starts_with("local") {
        }
        Ok(())
    }
}

fn ip(arguments: &str) -> Result<()> {
    let output = Command::new("ip").args(arguments.split(' ')).output().context("cannot run ip")?;
    ensure!(
        output.status.success(),
        "ip {arguments}: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}

/// A process, and each line of its output with the time that it came.
fn spawn(command: &mut Command) -> Result<(Process, Receiver<(Instant, String)>)> {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let (output, (sender, lines)) = (child.stdout.take().context("no output")?, channel());
    thread::spawn(move || {
        BufReader::new(output)
            .lines()
            .map_while(Result::ok)
            .try_for_each(|line| sender.send((Instant::now(), line)))
    });
    Ok((Process(child), lines))
}

impl Live {
    pub fn measure(&self) -> Result<Measurement> {
        let create = |name: &str| -> Result<Namespace> {
            let name = format!("deltanet-bench-{}-{name}", std::process::id());
            ip(&format!("netns add {name}")).map(|()| Namespace(name))
        };
        let spaces: [Namespace; 2] = [create("a")?, create("b")?];
        ip(&format!(
            "-n {} link add eth0 type veth peer name eth0 netns {}",
            spaces[0].0, spaces[1].0
        ))?;
        let mut routers: [Console; 2] = [Console::open(&spaces[0])?, Console::open(&spaces[1])?];
        for (host, (router, space)) in (1..).zip(routers.iter_mut().zip(&spaces)) {
            ip(&format!("netns exec {} sysctl -w net.ipv4.ip_forward=1", space.0))?;
            router.run(&format!(
                "link set lo up\nlink set eth0 up\naddr add 10.0.0.{host}/24 dev eth0"
            ))?;
        }
        let table: String = (0..self.routes)
            .map(|index| format!("route add {}/24 via 10.0.0.2\n", network(index)))
            .collect();
        routers[0].run(&format!("{table}route add {}", ROUTES[0]))?;
        routers[1].run(&format!("route add {}", ROUTES[1]))?;
        // IPv6 gives the new interfaces their addresses meanwhile.
        thread::sleep(Duration::from_secs(3));

        let (_watch, lines) = spawn(Command::new(program()?).args([
            "watch",
            "--json",
            "--netns",
            &spaces[0].0,
            &spaces[1].0,
        ]))?;
        let verdict = || lines.recv_timeout(PATIENCE).context("the watch gave no verdict");
        let started = || {
            let all = std::iter::from_fn(|| lines.recv_timeout(Duration::from_secs(1)).ok());
            all.filter(|(_, line)| line.contains("\"started\"")).count()
        };
        verdict()?;
        let mut times: Vec<Duration> = Vec::new();
        for verb in ["delete", "add"].into_iter().cycle().take(2 * SAMPLES + 1) {
            thread::sleep(Duration::from_millis(5));
            let start = Instant::now();
            routers[0].send(&format!("route {verb} {}\n", ROUTES[0]))?;
            times.push(verdict()?.0 - start);
        }
        times.sort_unstable();

        let mut change = |router: usize, verb: &str| {
            routers[router].run(&format!("route {verb} {}", ROUTES[router]))
        };
        for verb in ["add", "delete"].repeat(SHORT_LOOPS) {
            change(0, verb)?;
            thread::sleep(Duration::from_millis(20));
        }
        let short_loops_seen = started();

        let (start, mut turns) = (Instant::now(), 0_usize);
        while start.elapsed().as_secs() < self.seconds {
            change(1 - turns % 2, "delete")?;
            change(turns % 2, "add")?;
            turns += 1;
        }
        Ok(Measurement {
            verdict_p50_us: times[times.len() / 2].as_micros(),
            verdict_p99_us: times[times.len() * 99 / 100].as_micros(),
            short_loops: SHORT_LOOPS,
            short_loops_seen,
            turns,
            false_loops: started(),
        })
    }
}
