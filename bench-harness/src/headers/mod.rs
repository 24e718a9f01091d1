//! Networks with conditions on header fields, and with many wide rules.

mod firewall;

use std::io::Write;
use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use clap::{Args, ValueEnum};
use deltanet_engine::{Action, Batch, Check, Network, Operation, Priority, Rule};
use deltanet_formats::Writer;
use ipnet::IpNet;
use serde::Serialize;

use crate::machine::peak_resident_bytes;
use crate::workload::prefixes::{self, Family};

/// The routers of [`Case::AclChange`].
const ROUTERS: usize = 8;

/// How many entries [`Case::AclChange`] and [`Case::Churn`] keep.
const STANDING_ENTRIES: usize = 100;

/// How many entries [`Case::AclChange`] inserts and removes.
const CHANGED_ENTRIES: usize = 2_000;

/// The flags of one measurement.
#[derive(Args, Debug)]
pub struct Headers {
    case: Case,
    /// Entries, prefixes or hosts, as the case says
    size: u32,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Write the operations as Delta-net text, and measure nothing
    #[arg(long)]
    write: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Case {
    /// Inserts and then removes SIZE entries at a firewall whose permitted packets come back to it
    Firewall,
    /// Changes entries for any destination, one call each, in a loop-free network with SIZE prefixes
    AclChange,
    /// Passes SIZE entries through that firewall, a hundred at a time
    Churn,
    /// Loads SIZE hosts without a loop check, each with a default route, a route to it and its own address
    Hosts,
}

#[derive(Serialize)]
struct Measurement {
    operations: u64,
    looping: u64,
    seconds: f64,
    peak_bytes: Option<u64>,
}

type Operations = Box<dyn Iterator<Item = Operation>>;

impl Headers {
    pub fn run(&self, data: Option<&Path>, mut output: impl Write) -> Result<()> {
        let (setup, mut timed) = self.operations(data)?;
        if self.write {
            let mut writer = Writer::new(output);
            setup.chain(timed).try_for_each(|operation| writer.write(&operation))?;
            return Ok(writer.finish().map(drop)?);
        }
        let mut network = Network::new();
        network.apply_batch(&setup.collect(), Check::Detect);
        let check = if matches!(self.case, Case::Hosts) { Check::Skip } else { Check::Detect };
        let mut result = Measurement { operations: 0, looping: 0, seconds: 0.0, peak_bytes: None };
        let batch_size: usize =
            if matches!(self.case, Case::AclChange | Case::Churn) { 1 } else { 1 << 16 };
        loop {
            let (batch, start): (Batch, Instant) =
                (timed.by_ref().take(batch_size).collect(), Instant::now());
            if batch.is_empty() {
                break;
            }
            let counts = network.apply_batch(&batch, check).counts();
            result.seconds += start.elapsed().as_secs_f64();
            result.operations += counts.operations;
            result.looping += counts.looping;
        }
        result.peak_bytes = peak_resident_bytes();
        Ok(writeln!(output, "{}", serde_json::to_string(&result)?)?)
    }

    /// Those that prepare the network, and those to time.
    fn operations(&self, data: Option<&Path>) -> Result<(Operations, Operations)> {
        let (size, seed) = (self.size, self.seed);
        let entries = move |count: u32| firewall::entries(seed, count);
        let cycle =
            || inserted([Rule::new("router", IpNet::default(), Action::forward("firewall"))]);
        Ok(match self.case {
            Case::Firewall => (
                cycle(),
                Box::new(inserted(entries(size)).chain(entries(size).map(Operation::Remove))),
            ),
            Case::Churn => {
                let replace =
                    |(old, new): (Rule, Rule)| [Operation::Remove(old), Operation::Insert(new)];
                let setup = cycle().chain(inserted(entries(size).take(STANDING_ENTRIES)));
                (
                    Box::new(setup),
                    Box::new(
                        entries(size).zip(entries(size).skip(STANDING_ENTRIES)).flat_map(replace),
                    ),
                )
            }
            Case::AclChange => {
                let routes = prefixes::sample(data, Family::Ipv4, size, seed)?
                    .into_iter()
                    .enumerate()
                    .flat_map(routes);
                let entries =
                    || entries(2 * CHANGED_ENTRIES as u32).filter_map(for_any_destination);
                let change =
                    |rule: Rule| [Operation::Insert(rule.clone()), Operation::Remove(rule)];
                let setup = inserted(routes.chain(entries().take(STANDING_ENTRIES)));
                (
                    setup,
                    Box::new(
                        entries().skip(STANDING_ENTRIES).take(CHANGED_ENTRIES).flat_map(change),
                    ),
                )
            }
            Case::Hosts => (inserted([]), inserted((0..size).flat_map(host))),
        })
    }
}

fn inserted(rules: impl IntoIterator<Item = Rule, IntoIter: 'static>) -> Operations {
    Box::new(rules.into_iter().map(Operation::Insert))
}

/// A ring of routers carries each prefix, one way round or the other, to one of them. The first router
/// sends by way of the firewall, so that the topology has a cycle through it, which no packet takes.
fn routes((index, prefix): (usize, IpNet)) -> impl Iterator<Item = Rule> {
    let name = |router: usize| if router == 1 { "router".to_owned() } else { format!("r{router}") };
    let (exit, step) =
        (index % ROUTERS, if (index / ROUTERS).is_multiple_of(2) { 1 } else { ROUTERS - 1 });
    (0..ROUTERS).map(move |router| {
        let action = match (router, (router + step) % ROUTERS) {
            _ if router == exit => Action::local(),
            (0, 1) => Action::forward("firewall"),
            (_, next) => Action::forward(name(next)),
        };
        Rule::new(name(router), prefix, action)
    })
}

/// One without conditions would be a default route, so it is left out.
fn for_any_destination(entry: Rule) -> Option<Rule> {
    let entry = Some(entry).filter(|entry| !entry.is_plain())?;
    let rule = Rule::new(entry.node(), IpNet::default(), entry.action().clone());
    rule.with_priority(entry.priority()).with_conditions(entry.conditions().clone()).ok()
}

fn host(index: u32) -> [Rule; 3] {
    let (host, switch) = (format!("h{index}"), format!("s{}", index / 50));
    let address = IpNet::from(std::net::IpAddr::from(Ipv4Addr::from_bits((10 << 24) + index)));
    [
        Rule::new(&*host, IpNet::default(), Action::forward(&*switch)).with_priority(Priority(0)),
        Rule::new(&*host, address, Action::local()),
        Rule::new(&*switch, address, Action::forward(&*host)),
    ]
}
