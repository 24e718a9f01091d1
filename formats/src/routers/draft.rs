//! One router, while its outputs are being read.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::model::Router;
use super::show::{Body, Json, Reader, Section, documents};
use super::{firewall, linux, vendors};
use crate::error::{Error, Place};
use crate::stream::import::Import;

/// Where two could start at one line, the more exacting comes first.
pub(super) const READERS: [&Reader; 27] = [
    &linux::text::ADDRESSES,
    &linux::text::RULES,
    &linux::text::SETTINGS,
    &linux::text::NEIGHBOURS,
    &linux::text::NEXTHOPS,
    &vendors::forwarding::ROUTES,
    &linux::text::ROUTES,
    &linux::sysctl::SYSCTL,
    &linux::sysctl::GAPS,
    &firewall::IPTABLES,
    &firewall::NFT_TEXT,
    &firewall::IPSET,
    &vendors::nxos::ROUTES,
    &vendors::cisco_like::ROUTES,
    &vendors::junos_text::ROUTES,
    &vendors::junos_forwarding::ROUTES,
    &vendors::configuration::READER,
    &vendors::mpls::LABELS,
    &vendors::junos_interfaces::INTERFACES,
    &vendors::interfaces::FULL,
    &vendors::interfaces::BRIEF,
    &vendors::interfaces::FORWARDING,
    &vendors::vrfs::VRFS,
    &vendors::gateways::BRIEF,
    &vendors::gateways::FULL,
    &vendors::lldp::TABLE,
    &vendors::lldp::DETAIL,
];

/// Keys that mark JSON as one of the outputs that count, so that damage to it is an error.
const KEYS: [&str; 14] = [
    "dst",
    "ifname",
    "priority",
    "nftables",
    "route-information",
    "interface-information",
    "routeAction",
    "interfaceAddress",
    "ipprefix",
    "TABLE_intf",
    "nexthops",
    "routingDisabled",
    "interface",
    "routes",
];

pub(super) struct Draft {
    pub router: Router,
    /// Whether each route is to keep the text that the device printed.
    pub keeps_text: bool,
    pub linux: linux::Parts,
    pub vendor: vendors::Parts,
    pub firewall: firewall::Parts,
}

impl Draft {
    pub fn new(name: &str, place: Place, keeps_text: bool) -> Self {
        let (linux, vendor, firewall) = Default::default();
        Self { router: Router::new(name, place), keeps_text, linux, vendor, firewall }
    }

    /// Reads one output. Returns whether it was of a kind that counts.
    pub fn read(&mut self, section: &Section<'_>) -> Result<bool, Error> {
        let is_known = match section.body {
            Body::Text(reader, _) => (reader.read)(section, self).map(|()| true)?,
            Body::Json(text) => self.read_json(text, section)?,
            Body::Unread(_) => false,
        };
        if is_known && self.router.hostname.is_none() {
            self.router.hostname = section.host.map(str::to_owned);
        }
        Ok(is_known)
    }

    fn read_json(&mut self, text: &str, section: &Section<'_>) -> Result<bool, Error> {
        let (mut list, mut is_known, mut is_refused) = (linux::List::default(), false, false);
        let result = documents(text, &section.place, |value, line| {
            let place = section.place.at(line);
            let found = match text.starts_with('[') {
                true => list.add(value, &place, self),
                false => Ok(false),
            };
            let found = found.and_then(|found| Ok(found || self.read_document(value, section, 0)?));
            is_refused = found.is_err();
            is_known |= found.map_err(|cause| place.invalid(cause))?;
            Ok(())
        });
        match result {
            Err(error)
                if is_refused
                    || is_known
                    || KEYS.iter().any(|key| text.contains(&format!("\"{key}\"")))
                    || text.trim().len() < 3 =>
            {
                Err(error)
            }
            _ => {
                self.linux.empty_lists +=
                    usize::from(text.split_whitespace().take(3).collect::<String>() == "[]");
                list.finish(section, self);
                Ok(is_known)
            }
        }
    }

    fn read_document(
        &mut self,
        value: &Json<'_>,
        section: &Section<'_>,
        depth: usize,
    ) -> Result<bool, String> {
        if firewall::read_json(value, &section.place, &mut self.firewall)?
            || vendors::read_json(value, section, self)?
        {
            return Ok(true);
        }
        // The envelopes of eAPI and NX-API.
        let mut is_known = false;
        for inner in ["result", "ins_api", "outputs", "output", "body"]
            .into_iter()
            .flat_map(|key| value.each(key))
            .filter(|_| depth < 5)
        {
            is_known |= self.read_document(inner, section, depth + 1)?;
        }
        Ok(is_known)
    }

    /// The addresses that the outputs so far show to be the router's own.
    pub fn into_addresses(mut self) -> BTreeSet<IpAddr> {
        for (name, interface) in self.linux.into_interfaces() {
            self.vendor.add_interface(&name, interface);
        }
        self.vendor.addresses()
    }

    /// The router that the outputs describe. The kernel's own tables win over a routing daemon's.
    pub fn finish(self, is_alone: bool, import: &mut Import) -> Result<Router, Error> {
        let Self { mut router, linux, mut vendor, firewall, keeps_text } = self;
        let is_linux = linux.has_routes || !vendor.has_routes() && !vendor.has_interfaces();
        if is_linux && !linux.has_routes && !linux.has_addresses {
            firewall.finish(&mut router, import)?;
            match router.firewall {
                Some(_) => linux::assume_routes(&mut router)?,
                None => linux.finish(&mut router)?,
            }
            return Ok(router);
        }
        if is_linux {
            linux.finish(&mut router)?;
        } else {
            linux
                .into_interfaces()
                .into_iter()
                .for_each(|(name, interface)| vendor.add_interface(&name, interface));
            vendor.finish(&mut router, is_alone, keeps_text, import)?;
        }
        firewall.finish(&mut router, import)?;
        Ok(router)
    }
}
