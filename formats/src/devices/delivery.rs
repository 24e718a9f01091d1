//! The demand that the routers of a VRF deliver to one another's addresses.

use std::collections::BTreeMap;
use std::net::IpAddr;

use deltanet_engine::{Conditions, PacketSet, Pattern, Policy, Requirement};
use ipnet::IpNet;

use super::map::Devices;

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

impl Devices {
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

    /// The same for `packets`, from the devices that `is_source` picks.
    pub(crate) fn policy_among(
        &self,
        name: &str,
        Delivery { vrf, address, holders }: &Delivery,
        mut packets: PacketSet,
        is_source: impl Fn(&str) -> bool,
    ) -> Option<Policy> {
        let family = (vrf.clone(), address.is_ipv6());
        let sends = |device: &str| is_source(device) && holders.iter().all(|own| own != device);
        let sources: Vec<_> = (self.staged())
            .filter(|(device, stages)| stages.families.contains(&family) && sends(device))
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
