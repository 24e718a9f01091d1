//! The kernel's switches that decide what becomes of a packet, as far as they were captured.

use std::collections::BTreeMap;

use super::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::routers) enum Setting {
    /// `rp_filter`: 1 is strict, and 2 is loose.
    ReversePath,
    /// `src_valid_mark`: whether the reverse path is looked up with the packet's mark.
    ReversePathUsesMark,
    /// `accept_local`: whether a packet may arrive with one of the router's addresses as its source.
    AcceptLocal,
    /// `route_localnet`: whether a packet may arrive for 127.0.0.0/8.
    RouteLocalnet,
    /// `arp_ignore`: with 1 or 2 an interface answers only for its own addresses, and with 8 for none.
    ArpIgnore,
    /// `bc_forwarding`: whether a packet for a subnet's broadcast address is passed on to that subnet.
    BroadcastForwarding,
    /// `force_forwarding`: whether one interface forwards IPv6 although the router as a whole does not.
    ForceForwarding,
}

/// Each value by its interface's name, or by `all`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::routers) struct Settings(BTreeMap<(Setting, Name), u8>);

impl Settings {
    pub fn set(&mut self, setting: Setting, interface: &str, value: u8) {
        self.0.insert((setting, interface.into()), value);
    }

    /// The kernel takes the larger of an interface's own value and that of `all`. `None` if that is not known.
    pub fn of(&self, setting: Setting, interface: &Name) -> Option<u8> {
        match [interface.clone(), "all".into()].map(|name| self.0.get(&(setting, name)).copied()) {
            [Some(own), Some(all)] => Some(own.max(all)),
            [own, all] => own.or(all).filter(|&value| value != 0),
        }
    }

    /// Whether it is on for `name` itself, which may be `all`.
    pub fn is_set(&self, setting: Setting, name: &Name) -> bool {
        self.0.get(&(setting, name.clone())).is_some_and(|&value| value != 0)
    }

    pub fn is_on(&self, setting: Setting, interface: &Name) -> Option<bool> {
        self.of(setting, interface).map(|value| value != 0)
    }
}
