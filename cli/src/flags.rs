//! Flags that several commands share.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use deltanet_engine::{Conditions, Detail, Network, Node, PacketSet, Policy, Query};
use deltanet_formats::{Devices, Format, Options, parse_prefix, read_policies};
use ipnet::IpNet;

use crate::output::wording;

/// Flags of every command.
#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Global {
    /// Print JSON Lines, each with a "type"
    #[arg(long, global = true)]
    pub json: bool,
    /// Worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Stop reading after this line (of the last input, if there are several)
    #[arg(long, global = true, value_name = "LINE")]
    pub until: Option<u64>,
    /// Exit with 2 if the result is approximate
    #[arg(long, global = true)]
    pub exact: bool,
    /// Entries that a list for people shows; 0 shows all. JSON is never cut
    #[arg(long, global = true, value_name = "N", default_value_t = 20)]
    limit: usize,
}

impl Global {
    /// The most entries that a list for people shows.
    pub fn limit(&self) -> usize {
        if self.limit == 0 { usize::MAX } else { self.limit }
    }
}

/// How inputs are read.
#[derive(Args, Clone)]
pub struct Reading {
    /// The format of the inputs [default: detected]
    #[arg(long, value_parser = format_parser(), display_order = 100)]
    pub format: Option<Format>,
    /// Make the removal of a rule that is not there an error
    #[arg(long, display_order = 101)]
    pub strict: bool,
    /// Skip a device's malformed lines; the result is then approximate
    #[arg(long, display_order = 102)]
    pub skip_unsupported: bool,
    /// Leave out the routers' interfaces that fit these globs, such as eth0 or 'leaf*:mgmt0'
    #[arg(long, value_name = "GLOB", value_delimiter = ',', display_order = 103)]
    pub ignore_interface: Vec<String>,
    /// Leave out the routers' VRFs that fit these globs, such as 'mgmt*'
    #[arg(long, value_name = "GLOB", value_delimiter = ',', display_order = 104)]
    pub ignore_vrf: Vec<String>,
    /// Whether the command shows the devices' own entries.
    #[arg(skip)]
    pub keep_entries: bool,
}

impl Reading {
    /// The readers' options for these flags.
    pub fn options(&self) -> Options {
        Options::new()
            .format(self.format)
            .skip_unsupported(self.skip_unsupported)
            .keep_entries(self.keep_entries)
            .ignore_interfaces(self.ignore_interface.clone())
            .ignore_vrfs(self.ignore_vrf.clone())
    }
}

fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::ALL.iter().map(|format| format.name()))
        .try_map(|name| name.parse::<Format>())
}

/// The inputs that build a network.
#[derive(Args)]
pub struct Inputs {
    /// Files, folders or - for standard input, applied in order
    #[arg(value_name = "INPUT", required = true)]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

impl Inputs {
    /// The same inputs, read with the devices' own entries if those are `wanted`.
    pub fn with_entries(&self, wanted: bool) -> Self {
        Self {
            paths: self.paths.clone(),
            reading: Reading { keep_entries: wanted, ..self.reading.clone() },
        }
    }
}

/// The VRF in which packets start.
#[derive(Args)]
pub struct Vrf {
    /// The VRF of the router where the packets start [default: the default one]
    #[arg(long, value_name = "NAME", requires = "from")]
    vrf: Option<String>,
}

impl Vrf {
    /// The nodes where packets from `name` start.
    pub fn sources(&self, name: &str, devices: &Devices, network: &Network) -> Result<Vec<Node>> {
        Ok(match &self.vrf {
            Some(vrf) => devices.sources_in(name, vrf, network)?,
            None => devices.sources(name, network)?,
        })
    }

    /// ` in VRF blue`, or nothing.
    pub fn phrase(&self) -> String {
        self.vrf.iter().map(|vrf| format!(" in VRF {vrf}")).collect()
    }
}

/// The packets that a query looks at.
#[derive(Args)]
pub struct Within {
    /// Look only at packets to these prefixes (repeat the flag, or separate them by commas)
    #[arg(long, alias = "prefix", value_name = "PREFIX", value_delimiter = ',', value_parser = parse_prefix, display_order = 90)]
    within: Vec<IpNet>,
    #[command(flatten)]
    headers: Match,
}

/// The headers that a query looks at.
#[derive(Args)]
pub struct Match {
    /// Look only at packets that meet these conditions, such as 'proto=tcp dport=22 src=10.0.0.0/8'
    #[arg(long = "match", value_name = "CONDITIONS", display_order = 90)]
    conditions: Option<Conditions>,
}

impl Match {
    /// Those of `packets` that meet the conditions.
    pub fn narrow(&self, packets: PacketSet) -> PacketSet {
        self.conditions.iter().fold(packets, |all, own| all.intersection(&PacketSet::matching(own)))
    }

    /// Fails if none of `packets` meets the conditions, since any verdict would then be empty.
    pub fn require_some(&self, packets: PacketSet) -> Result<()> {
        match &self.conditions {
            Some(conditions) if self.narrow(packets).is_empty() => {
                bail!("no packet to the chosen destinations meets --match '{conditions}'")
            }
            _ => Ok(()),
        }
    }

    /// ` for proto=tcp`, or nothing.
    pub fn phrase(&self) -> String {
        let conditions = self.conditions.iter().filter(|conditions| !conditions.is_empty());
        conditions.map(|conditions| format!(" for {conditions}")).collect()
    }
}

impl Within {
    /// The chosen packets; all of them without the flags.
    pub fn packets(&self) -> PacketSet {
        self.headers.narrow(self.destinations())
    }

    fn destinations(&self) -> PacketSet {
        if self.within.is_empty() {
            PacketSet::all()
        } else {
            self.within.iter().copied().collect()
        }
    }

    /// Fails if the flags together leave no packet.
    pub fn require_some(&self) -> Result<()> {
        self.headers.require_some(self.destinations())
    }

    /// Queries on `network` about the chosen packets.
    pub fn query<'a>(&self, network: &'a Network) -> Query<'a> {
        network.query().within(self.packets())
    }

    /// ` within 10.0.0.0/8`, or nothing: a verdict on some packets must not read as one on all.
    pub fn phrase(&self) -> String {
        match self.within.as_slice() {
            [] => self.headers.phrase(),
            some => format!(" within {}{}", wording::list(some, 3), self.headers.phrase()),
        }
    }
}

/// The policy file.
#[derive(Args)]
pub struct Policies {
    /// Also check the policies in this TOML file
    #[arg(long = "policy", value_name = "FILE", display_order = 80)]
    pub file: Option<PathBuf>,
}

impl Policies {
    /// The policies; none without the flag.
    pub fn read(&self, devices: &Devices) -> Result<Vec<Policy>> {
        Ok(self.file.as_ref().map_or(Ok(Vec::new()), |file| read_policies(file, devices))?)
    }

    /// As [`read`](Self::read), and fails on a pattern that matches no node of `network`.
    pub fn read_for(&self, network: &Network, devices: &Devices) -> Result<Vec<Policy>> {
        let policies = self.read(devices)?;
        self.validate(&policies, network)?;
        Ok(policies)
    }

    /// Fails, naming the file, on a pattern that matches no node of `network`.
    pub fn validate(&self, policies: &[Policy], network: &Network) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        let checked = policies.iter().try_for_each(|policy| policy.validate(network));
        checked.with_context(|| file.display().to_string())
    }
}

/// Whether a long answer lists prefixes as well as counts.
#[derive(Args)]
pub struct Prefixes {
    /// List each set's prefixes, not only its size
    #[arg(long, display_order = 91)]
    prefixes: bool,
}

impl Prefixes {
    /// The detail to ask of a query.
    pub fn detail(&self) -> Detail {
        if self.prefixes { Detail::Sets } else { Detail::Counts }
    }
}

/// One ordered pair of nodes, or all of them.
#[derive(Args)]
pub struct Ends {
    /// The node or device where the packets are
    #[arg(long, value_name = "A", required_unless_present = "all")]
    from: Option<String>,
    /// The node or device that they get to
    #[arg(long, value_name = "B", required_unless_present = "all")]
    to: Option<String>,
    /// Answer for every pair of nodes that has packets
    #[arg(long, conflicts_with_all = ["from", "to"])]
    all: bool,
}

impl Ends {
    /// The two names; `None` for `--all`.
    pub fn names(&self) -> Option<[&str; 2]> {
        Some([self.from.as_deref()?, self.to.as_deref()?])
    }
}
