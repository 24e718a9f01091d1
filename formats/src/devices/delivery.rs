//! The demand that the routers of a VRF deliver to one another's addresses.

use std::collections::BTreeMap;
use std::net::IpAddr;

use deltanet_engine::{
    Cause, Conditions, Network, PacketSet, Pattern, Policy, QueryError, Requirement, Violation,
};
use ipnet::IpNet;

use super::entries::Disposition;
use super::map::Devices;
use super::stages::Stages;

/// A loopback or host address, which every other device of its VRF should deliver to a holder.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// The VRF.
    pub vrf: String,
    /// The address.
    pub address: IpAddr,
    /// The devices that hold it, sorted.
    pub holders: Vec<String>,
}

/// An address that some devices fail to deliver, all for one cause and at one device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Undelivered {
    /// The address.
    pub delivery: Delivery,
    /// The name of a [`Disposition`], or else of a [`Cause`].
    pub cause: &'static str,
    /// The device where the paths end.
    pub at: String,
    /// One for each source, and never none. Either all are [possible](Violation::is_possible), or none is.
    pub violations: Vec<Violation>,
}

impl Devices {
    /// Checks one of the [deliveries](Self::deliveries) for those of its packets that are among `packets`. `None` if
    /// no other device could send them.
    ///
    /// # Errors
    ///
    /// If `network` lacks the devices' nodes.
    pub fn undelivered(
        &self,
        network: &Network,
        delivery: &Delivery,
        packets: &PacketSet,
    ) -> Result<Option<Vec<Undelivered>>, QueryError> {
        let own = PacketSet::from(IpNet::from(delivery.address));
        let (packets, policies) =
            (packets.intersection(&own), self.policies_among("delivery", delivery, own, |_| true));
        if policies.is_empty() {
            return Ok(None);
        }
        let mut groups: BTreeMap<(&'static str, String, bool), Vec<Violation>> = BTreeMap::new();
        for violation in network.query().within(packets).violations(&policies)? {
            let end = violation.path.last().unwrap_or(&violation.source).as_str();
            let at = self.device_of(end).unwrap_or(end).to_owned();
            groups
                .entry((self.cause(&violation), at, violation.is_possible()))
                .or_default()
                .push(violation);
        }
        let all = groups.into_iter().map(|((cause, at, _), violations)| Undelivered {
            delivery: delivery.clone(),
            cause,
            at,
            violations,
        });
        Ok(Some(all.collect()))
    }

    fn cause(&self, violation: &Violation) -> &'static str {
        // The last rule may only carry out one of the endings of the rule before it.
        let mut ends =
            violation.rules.iter().rev().take(2).flat_map(|rule| self.dispositions(Some(rule)));
        match violation.cause {
            Cause::Dropped => {
                ends.find(|end| !end.action().is_local()).map_or("dropped", Disposition::name)
            }
            other => other.name(),
        }
    }

    /// The addresses on loopbacks, those with a full-length prefix, and those of hosts that do not forward.
    /// Sorted by VRF and address.
    pub fn deliveries(&self) -> Vec<Delivery> {
        let mut all: BTreeMap<&(String, IpAddr), Vec<String>> = BTreeMap::new();
        for (name, stages) in self.staged() {
            stages.addresses.iter().for_each(|own| all.entry(own).or_default().push(name.into()));
        }
        let delivery = |((vrf, address), holders): (&(String, IpAddr), Vec<String>)| Delivery {
            vrf: vrf.clone(),
            address: *address,
            holders,
        };
        all.into_iter().map(delivery).collect()
    }

    /// The policy that demands `delivery`. `None` if no other device has an address of its family in its VRF.
    pub fn delivery_policy(&self, name: &str, delivery: &Delivery) -> Option<Policy> {
        self.policy_among(name, delivery, IpNet::from(delivery.address).into(), |_| true)
    }

    /// The policies that demand delivery of `packets` from the devices that `is_source` picks. Where a reverse-path
    /// filter would rightly drop forged packets, each device has a policy for just those with its own addresses.
    pub(crate) fn policies_among(
        &self,
        name: &str,
        delivery: &Delivery,
        packets: PacketSet,
        is_source: impl Fn(&str) -> bool,
    ) -> Vec<Policy> {
        if !self.staged().any(|(_, stages)| stages.checks_sources) {
            return Vec::from_iter(self.policy_among(name, delivery, packets, is_source));
        }
        let of_device = |(device, stages): (&str, &Stages)| {
            let sources = stages.sources_toward(&delivery.vrf, delivery.address);
            let conditions = sources.iter().filter_map(|own| format!("src={own}").parse().ok());
            let own =
                conditions.fold(PacketSet::new(), |all, own| all.union(&PacketSet::matching(&own)));
            self.policy_among(name, delivery, packets.intersection(&own), |other| other == device)
        };
        self.staged().filter(|(device, _)| is_source(device)).filter_map(of_device).collect()
    }

    fn policy_among(
        &self,
        name: &str,
        Delivery { vrf, address, holders }: &Delivery,
        mut packets: PacketSet,
        is_source: impl Fn(&str) -> bool,
    ) -> Option<Policy> {
        let sends = |device: &str| is_source(device) && holders.iter().all(|own| own != device);
        let sources: Vec<_> = (self.staged())
            .filter(|(device, stages)| {
                sends(device) && !stages.sources_toward(vrf, *address).is_empty()
            })
            .filter_map(|(_, stages)| stages.vrfs.get(vrf))
            .collect();
        if sources.is_empty() {
            return None;
        }
        // A program has to ask for a mark, so ordinary packets start without one.
        if self.staged().any(|(_, stages)| stages.tests_marks) {
            packets =
                packets.intersection(&PacketSet::matching(&"mark=0".parse::<Conditions>().ok()?));
        }
        let ends = holders.iter().map(|holder| self.all_of(holder)).collect();
        let requirement = Requirement::delivered(vec![Pattern::any_of(vrf, sources)], ends);
        Some(Policy::new(name, requirement).within(packets))
    }
}
