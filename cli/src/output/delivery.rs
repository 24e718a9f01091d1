//! The addresses that are not delivered, grouped by where and how their packets end.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;

use anyhow::Result;
use deltanet_engine::{Cause, Network, PacketSet, Violation};
use deltanet_formats::{Delivery, Devices, Disposition};
use ipnet::IpNet;
use serde::Serialize;

use super::dot::Drawing;
use super::wording::{self, counted};
use super::{Output, Tone, json};

/// The result of `check --delivery`.
pub struct Deliveries {
    checked: usize,
    /// By cause, the device where it strikes, and VRF.
    groups: BTreeMap<(&'static str, String, String), Vec<Missed>>,
}

/// One address, and the sources that fail to deliver it for one cause.
struct Missed {
    delivery: Delivery,
    sources: BTreeSet<String>,
    witness: Violation,
}

#[derive(Serialize)]
struct GroupLine<'a> {
    cause: &'a str,
    at: &'a str,
    vrf: &'a str,
    addresses: Vec<AddressFields<'a>>,
}

#[derive(Serialize)]
struct AddressFields<'a> {
    address: IpAddr,
    holders: &'a [String],
    sources: &'a BTreeSet<String>,
    path: Vec<&'a str>,
    packets: json::Packets<'a>,
}

fn cause(violation: &Violation, devices: &Devices) -> &'static str {
    let is_delivery = |end: &Disposition| {
        matches!(
            end,
            Disposition::Accepted | Disposition::DeliveredToSubnet | Disposition::ExitsNetwork
        )
    };
    // The last rule may only carry out one of the endings of the rule before it.
    let mut ends =
        violation.rules.iter().rev().take(2).flat_map(|rule| devices.dispositions(Some(rule)));
    match violation.cause {
        Cause::Dropped => ends.find(|end| !is_delivery(end)).map_or("dropped", Disposition::name),
        other => other.name(),
    }
}

impl Deliveries {
    /// Checks each loopback and host address of `devices` that is among `packets`.
    pub fn check(network: &Network, devices: &Devices, packets: &PacketSet) -> Result<Self> {
        let mut this = Self { checked: 0, groups: BTreeMap::new() };
        for delivery in devices.deliveries().into_iter().filter(|own| packets.contains(own.address))
        {
            let Some(policy) = devices.delivery_policy("delivery", &delivery) else { continue };
            this.checked += 1;
            for witness in network
                .query()
                .within(packets.intersection(&IpNet::from(delivery.address).into()))
                .violations(&[policy])?
            {
                let device = |node: &str| devices.device_of(node).unwrap_or(node).to_owned();
                let (source, end) = (
                    device(witness.source.as_str()),
                    device(witness.path.last().unwrap_or(&witness.source).as_str()),
                );
                let group = this
                    .groups
                    .entry((cause(&witness, devices), end, delivery.vrf.clone()))
                    .or_default();
                match group.last_mut().filter(|last| last.delivery == delivery) {
                    Some(last) => _ = last.sources.insert(source),
                    None => group.push(Missed {
                        delivery: delivery.clone(),
                        sources: [source].into(),
                        witness,
                    }),
                }
            }
        }
        Ok(this)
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
            (missed, _) => (Tone::Bad, format!("{missed} of {all} not delivered from everywhere")),
        }
    }

    /// Adds a path for each address.
    pub fn draw(&self, drawing: &mut Drawing) {
        self.groups.values().flatten().for_each(|missed| drawing.add_violation(&missed.witness));
    }

    /// Writes each group, as a JSON line or for people.
    pub fn write(&self, output: &mut Output) -> io::Result<()> {
        let groups: Vec<_> = self.groups.iter().collect();
        if output.is_json() {
            return groups.into_iter().try_for_each(|((cause, at, vrf), all)| {
                let addresses =
                    all.iter().map(|Missed { delivery, sources, witness }| AddressFields {
                        address: delivery.address,
                        holders: &delivery.holders,
                        sources,
                        path: json::names(&witness.path),
                        packets: (&witness.packets).into(),
                    });
                output.record(
                    "undelivered",
                    GroupLine { cause, at, vrf, addresses: addresses.collect() },
                )
            });
        }
        output.first_entries(&groups, |output, ((cause, at, vrf), all)| {
            let vrf = if vrf == "default" { String::new() } else { format!(" in VRF {vrf}") };
            output.headline(
                Tone::Bad,
                format_args!("Not delivered: {} at {at}{vrf}", cause.replace('_', " ")),
            )?;
            output.first_entries(all, |output, Missed { delivery, sources, witness }| {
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
