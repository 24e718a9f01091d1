//! A line of routers, of which each has a route to every prefix.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use deltanet_engine::{Check, Network};
use deltanet_formats::{Input, Options};
use serde::Serialize;

use super::network;
use crate::machine::peak_resident_bytes;

#[derive(Args, Debug)]
pub struct Load {
    vendor: Vendor,
    /// Routes of each router
    #[arg(value_parser = clap::value_parser!(u32).range(..=6_000_000))]
    routes: u32,
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..250))]
    routers: u32,
    /// Write the outputs to this folder and keep them [default: a temporary one]
    #[arg(long)]
    folder: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Vendor {
    Ios,
    Nxos,
    Junos,
    Linux,
}

#[derive(Serialize)]
pub struct Measurement {
    text_bytes: u64,
    rules: u64,
    seconds: f64,
    peak_bytes: Option<u64>,
}

/// One of a router's two interfaces. Subnet N lies between the routers N - 1 and N.
struct Port {
    name: String,
    subnet: String,
    address: String,
    gateway: String,
}

impl Load {
    pub fn measure(&self) -> Result<Measurement> {
        let temporary = tempfile::tempdir()?;
        let folder: &Path = self.folder.as_deref().unwrap_or(temporary.path());
        fs::create_dir_all(folder)?;
        let mut text_bytes: u64 = 0;
        for router in 0..self.routers {
            let mut file = BufWriter::new(File::create(folder.join(format!("r{router}.txt")))?);
            self.write(router, &mut file)?;
            let file = file.into_inner()?;
            file.sync_all()?;
            text_bytes += file.metadata()?.len();
        }
        let (start, mut network) = (Instant::now(), Network::new());
        for chunk in Input::open(folder, &Options::new())? {
            network.apply_batch(chunk?.batch(), Check::Skip);
        }
        ensure!(network.loops().is_empty(), "a line of routers has a loop");
        let seconds = start.elapsed().as_secs_f64();
        Ok(Measurement {
            text_bytes,
            rules: network.rule_count(),
            seconds,
            peak_bytes: peak_resident_bytes(),
        })
    }

    /// Even prefixes leave the line at one end, and odd ones at the other.
    fn write(&self, router: u32, out: &mut impl Write) -> io::Result<()> {
        let ports: [Port; 2] = [0, 1].map(|side| {
            let host = |host: u32| format!("10.0.{}.{host}", router + side);
            let name = match self.vendor {
                Vendor::Ios => format!("GigabitEthernet0/{side}"),
                Vendor::Nxos => format!("Ethernet1/{}", side + 1),
                Vendor::Junos => format!("ge-0/0/{side}.0"),
                Vendor::Linux => format!("eth{side}"),
            };
            Port { name, subnet: host(0), address: host(2 - side), gateway: host(1 + side) }
        });
        self.vendor.start(&ports, out)?;
        for index in 0..self.routes {
            let (net, Port { name, gateway, .. }) = (network(index), &ports[index as usize % 2]);
            match self.vendor {
                Vendor::Ios => writeln!(out, "B        {net}/24 [20/0] via {gateway}, 1w2d"),
                Vendor::Nxos => writeln!(
                    out,
                    "{net}/24, ubest/mbest: 1/0\n    *via {gateway}, [20/0], 1w2d, bgp-65000, external, tag 65001"
                ),
                Vendor::Junos => writeln!(
                    out,
                    "{net}/24 *[BGP/170] 1w2d 03:04:05, localpref 100\n{0:22}AS path: 65001 I, validation-state: unverified\n{0:20}>  to {gateway} via {name}",
                    ""
                ),
                Vendor::Linux => {
                    writeln!(out, "{net}/24 via {gateway} dev {name} proto bgp metric 20")
                }
            }?;
        }
        Ok(())
    }
}

impl Vendor {
    /// The interfaces, and the routing table up to its connected routes.
    fn start(self, ports: &[Port; 2], out: &mut impl Write) -> io::Result<()> {
        let each = |line: &dyn Fn(&Port) -> String| -> String { ports.iter().map(line).collect() };
        let (interfaces, heading, connected) = match self {
            Self::Ios => (
                each(&|own| {
                    format!(
                        "{} is up, line protocol is up\n  Internet address is {}/30\n",
                        own.name, own.address
                    )
                }),
                "r#show ip route\nCodes: L - local, C - connected, S - static, B - BGP\n",
                each(&|own| {
                    format!("C        {}/30 is directly connected, {}\n", own.subnet, own.name)
                }),
            ),
            Self::Nxos => (
                each(&|own| {
                    format!(
                        "{} is up\nadmin state is up,\n  Internet Address is {}/30\n",
                        own.name, own.address
                    )
                }),
                "r# show ip route vrf all\nIP Route Table for VRF \"default\"\n",
                each(&|own| {
                    format!(
                        "{}/30, ubest/mbest: 1/0, attached\n    *via {}, {}, [0/0], 1w2d, direct\n",
                        own.subnet, own.address, own.name
                    )
                }),
            ),
            Self::Junos => (
                "Interface Admin Link Proto Local Remote\n".to_owned()
                    + &each(&|own| format!("{} up up inet {}/30\n", own.name, own.address)),
                "admin@r> show route\ninet.0: 2 destinations, 2 routes (2 active, 0 holddown, 0 hidden)\n",
                each(&|own| {
                    format!(
                        "{}/30 *[Direct/0] 1w2d 03:04:05\n{:20}>  via {}\n",
                        own.subnet, "", own.name
                    )
                }),
            ),
            Self::Linux => (
                each(&|own| {
                    format!(
                        "2: {}: <BROADCAST,UP,LOWER_UP> mtu 1500 state UP\n    inet {}/30 scope global\n",
                        own.name, own.address
                    )
                }),
                "$ ip route show table all\n",
                each(&|own| {
                    format!(
                        "{0}/30 dev {1} scope link\nlocal {2} dev {1} table local scope host\n",
                        own.subnet, own.name, own.address
                    )
                }),
            ),
        };
        write!(out, "{interfaces}{heading}{connected}")
    }
}
