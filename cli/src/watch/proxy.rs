//! `deltanet proxy`: the same watch, between a controller and its switches.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use deltanet_engine::Node;
use deltanet_formats::Unknown;
use deltanet_proxy::{Config, Event};

use super::intake::Origin;
use super::journal::{Journal, on_interrupt};
use super::summary::Answers;
use crate::flags::Policies;
use crate::output::Output;

#[derive(Args)]
pub struct Proxy {
    /// Where the switches connect, as PORT for loopback or as HOST:PORT. There is no TLS
    #[arg(long, value_name = "ADDRESS", value_parser = address, default_value = "6653")]
    listen: SocketAddr,
    /// Where the controller listens, in the same form
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    controller: SocketAddr,
    /// Answer a change that may introduce a loop, may break a policy or cannot be followed with an OpenFlow error, and
    /// keep it from the switch
    #[arg(long)]
    guard: bool,
    /// With --guard: let through what cannot be followed at all, such as a bundle; the result is then approximate
    #[arg(long, requires = "guard")]
    skip_unsupported: bool,
    /// The cables, as lines of `switch port switch port`. Others are learned from the controller's LLDP
    #[arg(long, value_name = "FILE")]
    cables: Option<PathBuf>,
    /// Ask the local Open vSwitch for the cables that patch ports and veth pairs make
    #[arg(long)]
    cables_from_ovs: bool,
    #[command(flatten)]
    policies: Policies,
    /// Keep the switches' state in this new folder, as an input for the other commands
    #[arg(long, value_name = "FOLDER")]
    state: Option<PathBuf>,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let text = text.strip_prefix("tcp:").unwrap_or(text);
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found =
        text.to_socket_addrs().map_err(|error| format!("expected PORT or HOST:PORT: {error}"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the host has no address".to_owned())
}

impl Proxy {
    pub fn run(&self, output: &mut Output) -> Result<()> {
        let config = Config::new(self.listen, self.controller)
            .guard(self.guard)
            .skip_unsupported(self.skip_unsupported)
            .cables(self.cables.clone())
            .cables_from_ovs(self.cables_from_ovs)
            .policies(self.policies.file.clone())
            .state(self.state.clone());
        let proxy = deltanet_proxy::Proxy::bind(config)?;
        let (reader, stopper) = (proxy.reader(), proxy.stopper());
        on_interrupt(move || stopper.stop())?;
        output.notice(
            "note",
            format_args!(
                "listening on {} for the controller at {}; Ctrl-C ends with a summary",
                proxy.address(),
                self.controller
            ),
        );
        if !proxy.address().ip().is_loopback() {
            output.notice(
                "warning",
                "there is no TLS, so anyone who can get to this address can act as a switch",
            );
        }
        if self.cables.is_none() && !self.cables_from_ovs {
            output.notice("note", "no cable is known until the controller sends LLDP; --cables or --cables-from-ovs gives them");
        }
        output.note_scope(&["packets that the controller sends itself are not seen, nor settings that OpenFlow 1.3 does not show, such as a spanning tree, VLANs, mirrors, tunnels and what a table does on a miss".to_owned()]);

        let (mut journal, mut result) = (Journal::new(self.guard, output), Ok(()));
        let totals = proxy.run(|event| {
            result = tell(event, &mut journal);
            if result.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        result?;
        let snapshot = reader.snapshot();
        self.policies.validate(&totals.policies, &snapshot)?;
        journal.answers =
            self.guard.then_some(Answers { accepted: totals.accepted, refused: totals.refused });
        journal.summarize(!totals.policies.is_empty(), &snapshot, totals.counts)
    }
}

fn name(forks: &BTreeMap<Node, Unknown>, output: &mut Output) {
    for (fork, unknown) in forks {
        output.causes.name(fork, unknown.place(), unknown.message());
    }
}

fn tell(event: Event, journal: &mut Journal<'_>) -> Result<()> {
    match event {
        Event::Changed(own) => {
            name(&own.depends_on, journal.output);
            let origin = Origin::Switch(&own.switch, &own.what);
            let moment = journal.moment(Some(&origin), Instant::now());
            journal.end(moment, &own.loops_ended, &own.violations_ended)?;
            journal.start(moment, &own.loops_started, &own.violations_started)?;
        }
        Event::Refused(own) => {
            name(&own.depends_on, journal.output);
            let origin = Origin::Switch(&own.switch, &own.what);
            journal.refuse(
                journal.moment(Some(&origin), Instant::now()),
                &own.loops,
                &own.violations,
                &own.doubts,
            )?;
        }
        Event::Notice(text) => journal.output.notice("note", text),
        Event::Doubt(doubt) => journal.output.note_doubts(&[doubt]),
        Event::Settled(doubt) => journal.output.keep_doubts(|other| *other != doubt),
        _ => journal.output.say_caveats(),
    }
    journal.flush_news()
}
