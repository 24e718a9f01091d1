//! Gateways that a captured router could hold without showing it, as with HSRP and VRRP.

use std::net::IpAddr;

use super::{Answer, PortId, Wiring};
use crate::error::some;
use crate::routers::model::{Kind, Seen, System};

/// The MAC addresses of virtual gateways, each with the number of bits that count its groups: HSRP 1 and 2, HSRP for
/// IPv6, GLBP, and VRRP for IPv4 and IPv6.
const VIRTUAL_MACS: [(u64, u32); 6] = [
    (0x0000_0c07_ac00, 8),
    (0x0000_0c9f_f000, 12),
    (0x0005_73a0_0000, 12),
    (0x0007_b400_0000, 24),
    (0x0000_5e00_0100, 8),
    (0x0000_5e00_0200, 8),
];

impl Wiring<'_> {
    /// The neighbours of `id` that may answer for `address`, which no output puts on that link.
    pub(super) fn unlisted_holders(&self, id: PortId, address: IpAddr) -> Option<Answer> {
        let seen = self.evidence.seen(id, address);
        let is_link_local = matches!(address, IpAddr::V6(own) if own.is_unicast_link_local());
        let may_hold = |&other: &PortId| {
            let (router, interface) =
                (self.ports.get(other).router, self.ports.get(other).interface);
            let fits_mac = match seen {
                Some(Seen::At(mac)) => {
                    interface.mac.is_none_or(|own| own == mac)
                        || VIRTUAL_MACS.iter().any(|&(first, bits)| mac >> bits == first >> bits)
                }
                other => other != Some(Seen::Nowhere),
            };
            // Linux and FRR list each address that they hold, and NX-OS has a route for it.
            !matches!(router.system, System::Linux | System::Frr | System::Nxos)
                && (!router.lists_gateways || interface.hides_gateways)
                && interface.up
                && interface.kind != Kind::PointToPoint
                && (is_link_local || interface.has_in_subnet(address))
                && fits_mac
                // A router that itself sends to a gateway does not hold it.
                && !self.asked[other].contains(&address)
        };
        let holders: Vec<PortId> = self.neighbours(id).filter(may_hold).collect();
        let names = some(holders.iter().map(|&other| self.ports.get(other).named()));
        let doubt = format!(
            "the gateway {address} of {} may be outside, or an HSRP or VRRP address of {names}; add `show standby` or `show vrrp` there",
            self.ports.get(id).named()
        );
        (!holders.is_empty()).then(|| Answer::Perhaps(holders, doubt.into()))
    }

    /// A doubt if the far end of a point-to-point link without a subnet may be on a captured router.
    pub fn unpaired(&self, id: PortId) -> super::Doubt {
        let is_free = |id: PortId| {
            let port = self.ports.get(id);
            port.interface.kind == Kind::PointToPoint
                && port.interface.up
                && port.interface.is_entrance()
                && !port.has_subnet()
                && !self.is_listed(id)
                && self.links[id].is_empty()
        };
        let own = is_free(id).then(|| self.ports.get(id))?;
        let far = self
            .ports
            .ids()
            .find(|&other| is_free(other) && self.ports.get(other).owner != own.owner)?;
        Some(
            format!(
                "nothing shows where the unnumbered {} ends; {}",
                own.named(),
                self.ask_for_cable(id, Some(far))
            )
            .into(),
        )
    }
}
