//! The addresses that are not delivered, grouped by where and how their packets end.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;

use anyhow::Result;
use deltanet_engine::{Network, PacketSet, Violation};
use deltanet_formats::{Delivery, Devices, Undelivered};
use serde::Serialize;

use super::dot::Drawing;
use super::wording::{self, counted};
use super::{Output, Tone, json};

/// The result of `check --delivery`.
pub struct Deliveries {
    checked: usize,
    groups: BTreeMap<Group, Vec<Missed>>,
}

/// What some undelivered addresses have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Group {
    cause: &'static str,
    at: String,
    vrf: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    possible: bool,
}

/// One address, and the sources that fail to deliver it for one cause.
struct Missed {
    delivery: Delivery,
    sources: BTreeSet<String>,
    /// One for each source. The first is shown.
    violations: Vec<Violation>,
}

#[derive(Serialize)]
struct GroupLine<'a> {
    #[serde(flatten)]
    group: &'a Group,
    addresses: Vec<AddressFields<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    depends_on: Vec<String>,
}

#[derive(Serialize)]
struct AddressFields<'a> {
    address: IpAddr,
    holders: &'a [String],
    sources: &'a BTreeSet<String>,
    path: Vec<&'a str>,
    packets: json::Packets<'a>,
}

impl Deliveries {
    /// Checks each loopback and host address of `devices` that is among `packets`.
    pub fn check(network: &Network, devices: &Devices, packets: &PacketSet) -> Result<Self> {
        let mut this = Self { checked: 0, groups: BTreeMap::new() };
        for delivery in devices.deliveries().into_iter().filter(|own| packets.contains(own.address))
        {
            let Some(all) = devices.undelivered(network, &delivery, packets)? else { continue };
            this.checked += 1;
            for Undelivered { delivery, cause, at, violations, .. } in all {
                let device = |own: &Violation| {
                    devices.device_of(own.source.as_str()).unwrap_or(own.source.as_str()).to_owned()
                };
                let (sources, possible) =
                    (violations.iter().map(device).collect(), violations[0].is_possible());
                let group = Group { cause, at, vrf: delivery.vrf.clone(), possible };
                this.groups.entry(group).or_default().push(Missed {
                    delivery,
                    sources,
                    violations,
                });
            }
        }
        Ok(this)
    }

    /// Notes the findings, for the exit status and the caveats.
    pub fn note(&self, output: &mut Output) {
        self.groups
            .values()
            .flatten()
            .for_each(|missed| output.note_findings(&[], &missed.violations));
    }

    /// How many addresses some device fails to deliver.
    pub fn missed(&self) -> usize {
        self.groups
            .values()
            .flatten()
            .map(|own| (&own.delivery.vrf, own.delivery.address))
            .collect::<BTreeSet<_>>()
            .len()
    }

    /// `All 8 addresses are delivered`, or how many are not.
    pub fn verdict(&self) -> (Tone, String) {
        let all = counted(self.checked as u64, "loopback or host address");
        match (self.missed(), self.checked) {
            (_, 0) => (
                Tone::Plain,
                "No loopback or host address has another device in its VRF to come from".into(),
            ),
            (0, _) => (Tone::Good, format!("Every device delivers to the {all} of its VRF")),
            (missed, _) => {
                let adverb =
                    if self.groups.keys().all(|group| group.possible) { "possibly " } else { "" };
                (Tone::Bad, format!("{missed} of {all} {adverb}not delivered from everywhere"))
            }
        }
    }

    /// Adds a path for each address.
    pub fn draw(&self, drawing: &mut Drawing) {
        self.groups
            .values()
            .flatten()
            .for_each(|missed| drawing.add_violation(&missed.violations[0]));
    }

    /// Writes each group, as a JSON line or for people.
    pub fn write(&self, output: &mut Output) -> io::Result<()> {
        let groups: Vec<_> = self.groups.iter().collect();
        if output.is_json() {
            return groups.into_iter().try_for_each(|(group, all)| {
                let violations = all.iter().flat_map(|missed| &missed.violations);
                let depends_on = output.causes.places(violations.flat_map(|own| &own.uncertainty));
                let addresses =
                    all.iter().map(|Missed { delivery, sources, violations }| AddressFields {
                        address: delivery.address,
                        holders: &delivery.holders,
                        sources,
                        path: json::names(&violations[0].path),
                        packets: (&violations[0].packets).into(),
                    });
                output.record(
                    "undelivered",
                    GroupLine { group, addresses: addresses.collect(), depends_on },
                )
            });
        }
        output.first_entries(&groups, |output, (Group { cause, at, vrf, possible }, all)| {
            let not = if *possible { "Possibly not" } else { "Not" };
            let vrf = if vrf == "default" { String::new() } else { format!(" in VRF {vrf}") };
            output.headline(
                Tone::Bad,
                format_args!("{not} delivered: {} at {at}{vrf}", cause.replace('_', " ")),
            )?;
            output.first_entries(all, |output, Missed { delivery, sources, violations }| {
                let witness = &violations[0];
                let (holders, sources) = (
                    wording::list(&delivery.holders, 3),
                    wording::list(sources, wording::ITEMS_IN_A_LINE),
                );
                let some = if witness.packets.is_partial()
                    && witness.rules.iter().any(|rule| !rule.is_plain())
                {
                    ", for some packets"
                } else {
                    ""
                };
                output.line(format_args!("  {} ({holders}) from {sources}{some}", delivery.address))
            })?;
            output.line("")
        })
    }
}
