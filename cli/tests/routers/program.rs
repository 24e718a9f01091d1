//! Outside programs, waiting for them, and asking our model the same questions.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use deltanet_engine::{Check, Network, Node};
use deltanet_formats::{Error, Input, Options};

/// Far beyond what any step takes, even on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A child process that is killed when dropped.
pub struct Daemon(pub Child);

impl Daemon {
    pub fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The standard output of a command that succeeds, or else its standard error.
pub fn attempt(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

#[track_caller]
pub fn run(command: &mut Command) -> String {
    attempt(command).unwrap_or_else(|error| panic!("{command:?}: {error}"))
}

#[track_caller]
pub fn eventually<T>(mut condition: impl FnMut() -> Result<T, String>) -> T {
    let start = Instant::now();
    loop {
        match condition() {
            Ok(value) => return value,
            Err(why) => assert!(start.elapsed() < PATIENCE, "still waiting: {why}"),
        }
        thread::sleep(Duration::from_millis(50));
    }
}

pub fn import(folder: &Path) -> Result<Network, Error> {
    let mut network = Network::new();
    for chunk in Input::open(folder, &Options::new())? {
        network.apply_batch(chunk?.batch(), Check::Skip);
    }
    Ok(network)
}

/// What `trace` says of the first hop: node names, `@local`, or `@drop` for any loss.
pub fn next_hops(network: &Network, node: &str, address: IpAddr) -> BTreeSet<String> {
    let trace = network.trace(&[Node::from(node)], address).unwrap();
    let action =
        trace.steps[0].rule.as_ref().map_or("@drop".into(), |rule| rule.action().to_string());
    action
        .split('|')
        .map(|hop| match hop.find('@').map(|at| &hop[at..]) {
            Some("@local") => "@local".to_owned(),
            Some(_) => "@drop".to_owned(),
            None => hop.to_owned(),
        })
        .collect()
}

/// A small seeded generator.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of 256 addresses in either family, so that prefixes often nest, with a prefix length.
    pub fn prefix(&mut self, ipv6: bool) -> (IpAddr, u8) {
        let (high, low, length) =
            (self.below(16) * 16, self.below(16), self.pick(&[0, 1, 2, 3, 4, 8, 14, 16]));
        let (address, length) = match ipv6 {
            true => (format!("3000::{high:02x}{low:02x}"), 112 + length),
            false => (format!("20.0.{high}.{low}"), 16 + length),
        };
        (address.parse().unwrap(), length)
    }
}

/// `DELTANET_SEEDS` sets the length of a longer run.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("DELTANET_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
