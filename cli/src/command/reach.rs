//! `deltanet reach`: the packets that get from one node to another.

use anyhow::Result;
use clap::Args;
use deltanet_formats::Format;

use crate::feed::State;
use crate::flags::{Ends, Global, Inputs, Prefixes, Vrf, Within};
use crate::output::pairs::Pair;
use crate::output::{Output, Tone, wording};

#[derive(Args)]
pub struct Reach {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    ends: Ends,
    #[command(flatten)]
    vrf: Vrf,
    #[command(flatten)]
    within: Within,
    #[command(flatten)]
    prefixes: Prefixes,
}

impl Reach {
    pub fn run(&self, global: &Global, output: &mut Output) -> Result<()> {
        self.within.require_some()?;
        let (state, devices) = State::load(&self.inputs, global, output)?;
        let query = self.within.query(&state.network);
        let within = self.vrf.phrase() + &self.within.phrase();

        if let Some([from, to]) = self.ends.names() {
            let sources = self.vrf.sources(from, &devices, &state.network)?;
            let targets = devices.targets(to, &state.network)?;
            let packets = query.reach(&sources, &targets)?;
            let uncertainty = query.uncertainty_of_reach(&sources, &targets)?;
            output.note_uncertainty(uncertainty.as_ref());
            let headline = if packets.is_empty() {
                output.hedged(&format!("{from} does not reach {to}{within}")) + "."
            } else {
                let is_possible = uncertainty.as_ref().is_some_and(|own| own.certain.is_empty());
                let verb = if is_possible { "may reach" } else { "reaches" };
                format!("{from} {verb} {to} with {}{within}:", wording::addresses(packets.count()))
            };
            return Ok(output.one_pair(
                "reach",
                [from, to],
                &packets,
                uncertainty.as_ref(),
                &headline,
            )?);
        }

        state.weigh_unknowns(&devices, &self.within.packets(), output)?;
        output.start_progress(None).set_message("following every pair");
        let all = query.reach_all(self.prefixes.detail());
        output.end_progress();
        let has_routers =
            state.formats.iter().any(|own| matches!(own, Format::Linux | Format::Routers));
        let pairs: Vec<Pair<'_>> = all
            .iter()
            .filter(|reach| {
                !(has_routers
                    && [&reach.from, &reach.to].iter().any(|end| devices.is_inner(end.as_str())))
            })
            .map(|reach| Pair {
                from: reach.from.as_str(),
                to: reach.to.as_str(),
                packets: &reach.packets,
            })
            .collect();
        output.pairs("reach", &pairs)?;
        if !output.is_json() {
            let pairs = wording::counted(pairs.len() as u64, "pair");
            output.headline(
                Tone::Plain,
                format_args!("Packets get through for {pairs} of nodes{within}."),
            )?;
        }
        Ok(())
    }
}
