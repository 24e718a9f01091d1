//! What `deltanet proxy` costs a controller, against a ring of real Open vSwitch bridges.

pub mod bridges;
mod controller;

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use ipnet::Ipv4Net;

use self::bridges::{Bridges, Process};
use self::controller::{Switch, route};
use crate::routers::network;
use crate::run::program;

const BRIDGES: usize = 4;
const LATENCY_SAMPLES: u32 = 500;

/// Each way to connect, with the proxy's flags.
const MODES: [(&str, Option<&str>); 3] =
    [("direct", None), ("proxy", Some("")), ("proxy --guard", Some("--guard"))];

#[derive(Args, Debug)]
pub struct Proxy {
    /// Prefixes, each of which gets a flow on every bridge and loses it again
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    prefixes: u32,
    /// Each takes every way to connect in turn
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

impl Proxy {
    pub fn run(&self, mut output: impl Write) -> Result<()> {
        let mut results: [Vec<[f64; 2]>; 3] = Default::default();
        // A process runs faster on the memory that another has just freed, so the order turns round.
        for round in 0..self.rounds {
            for at in if round % 2 == 0 { [0, 1, 2] } else { [0, 2, 1] } {
                results[at].push(self.measure(MODES[at].1)?);
            }
        }
        writeln!(
            output,
            "| Connection | Flow changes a second | A change and its barrier, µs |\n| --- | ---: | ---: |"
        )?;
        for ((name, _), rounds) in MODES.into_iter().zip(results) {
            let [rate, latency] = [0, 1].map(|column| {
                let mut all: Vec<f64> = rounds.iter().map(|round| round[column]).collect();
                all.sort_by(f64::total_cmp);
                format!(
                    "{:.0} ({:.0}–{:.0})",
                    all[(all.len() - 1) / 2].midpoint(all[all.len() / 2]),
                    all[0],
                    all[all.len() - 1]
                )
            });
            writeln!(output, "| {name} | {rate} | {latency} |")?;
        }
        Ok(())
    }

    /// The rate, and the median latency with the tables full.
    fn measure(&self, flags: Option<&str>) -> Result<[f64; 2]> {
        let (bridges, listener) =
            (Bridges::ring(BRIDGES, "OpenFlow13")?, TcpListener::bind("127.0.0.1:0")?);
        let own = listener.local_addr()?.port();
        let proxy = flags.map(|flags| start_proxy(&bridges, own, flags)).transpose()?;
        bridges.connect(proxy.as_ref().map_or(own, |(_, port)| *port))?;
        let mut switches = Switch::accept(&listener, BRIDGES)?;
        // Each prefix goes round the ring to the hosts of one bridge.
        let change = |bridge: usize, index: u32, is_added: bool| {
            route(
                Ipv4Net::new_assert(network(index), 24),
                is_added.then_some(if index as usize % BRIDGES == bridge { 3 } else { 1 }),
            )
        };
        let change_all = |switches: &mut [Switch], is_added: bool| -> Result<Duration> {
            let all: Vec<Vec<u8>> = (0..BRIDGES)
                .map(|bridge| {
                    (0..self.prefixes).flat_map(|index| change(bridge, index, is_added)).collect()
                })
                .collect();
            let start = Instant::now();
            let is_clean = thread::scope(|scope| {
                let each: Vec<_> = switches
                    .iter_mut()
                    .zip(&all)
                    .map(|(switch, bytes)| scope.spawn(|| switch.commit(bytes)))
                    .collect();
                each.into_iter().all(|thread| {
                    thread.join().is_ok_and(|errors| errors.is_ok_and(|errors| errors.is_empty()))
                })
            });
            ensure!(is_clean, "a change failed");
            Ok(start.elapsed())
        };
        let (adding, mut times): (Duration, Vec<Duration>) =
            (change_all(&mut switches, true)?, Vec::new());
        for sample in 0..LATENCY_SAMPLES {
            let (bytes, start) = (change(0, self.prefixes, sample % 2 == 0), Instant::now());
            ensure!(switches[0].commit(&bytes)?.is_empty(), "a change failed");
            times.push(start.elapsed());
        }
        times.sort_unstable();
        let seconds = (adding + change_all(&mut switches, false)?).as_secs_f64();
        Ok([
            f64::from(self.prefixes) * 2.0 * BRIDGES as f64 / seconds,
            times[times.len() / 2].as_secs_f64() * 1e6,
        ])
    }
}

/// The proxy, and the port that it listens on.
fn start_proxy(bridges: &Bridges, controller: u16, flags: &str) -> Result<(Process, u16)> {
    let mut command = bridges.command("env");
    command.arg(program()?).args(
        format!("proxy --listen 0 --controller {controller} --cables-from-ovs {flags}")
            .split_whitespace(),
    );
    let mut process = Process(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?);
    let mut notes =
        BufReader::new(process.0.stderr.take().context("the proxy has no notes")?).lines();
    let first = notes.next().transpose()?.unwrap_or_default();
    thread::spawn(|| notes.count());
    let port = first
        .split_once("listening on 127.0.0.1:")
        .and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    Ok((process, port.with_context(|| format!("the proxy did not start: {first}"))?))
}
