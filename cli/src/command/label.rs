//! `deltanet label`: the packets that use a link.

use anyhow::Result;
use clap::Args;
use deltanet_engine::PacketSet;

use crate::feed::State;
use crate::flags::{Ends, Global, Inputs, Prefixes, Within};
use crate::output::pairs::Pair;
use crate::output::{Output, Tone, wording};

#[derive(Args)]
pub struct Label {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    ends: Ends,
    #[command(flatten)]
    within: Within,
    #[command(flatten)]
    prefixes: Prefixes,
}

impl Label {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        let (state, devices) = State::load(&self.inputs, global, output)?;
        let within = self.within.phrase();
        state.weigh_unknowns(&devices, &self.within.packets(), output)?;

        if let Some([from, to]) = self.ends.names() {
            // The links that two names stand for are those that would fail between them.
            let between = devices.failures(&state.network).link(from, to, true)?;
            let labels = between.links().iter().map(|link| state.network.label(link).packets());
            let packets = labels.fold(PacketSet::new(), |all, label| all.union(&label));
            let packets = packets.intersection(&self.within.packets());
            let headline = if packets.is_empty() {
                format!("{from} -> {to} carries no packets{within}.")
            } else {
                format!("{from} -> {to} carries {}{within}:", wording::addresses(packets.count()))
            };
            return Ok(output.one_pair("label", [from, to], &packets, None, &headline)?);
        }

        let flows = self.within.query(&state.network).labels(self.prefixes.detail());
        output.pairs("label", &flows.iter().map(Pair::from).collect::<Vec<_>>())?;
        if !output.is_json() {
            let links = wording::counted(flows.len() as u64, "link");
            output.headline(Tone::Plain, format_args!("Packets use {links}{within}."))?;
        }
        Ok(())
    }
}
