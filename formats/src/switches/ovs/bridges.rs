//! What OpenFlow's messages do not hold, from `ovs-vsctl show`.

use std::collections::BTreeSet;

use super::super::model::{PortKind, Switch, Vlans};
use super::names::ports_named;
use super::words::{is_integer, listed, split, unquoted};
use crate::error::{Notice, Place, quote};

const PLAIN_TYPES: &str = "system internal tap dummy dummy-pmd afxdp afxdp-nonpmd dpdk dpdkr dpdkvhostuser \
    dpdkvhostuserclient \"\"";
const TUNNEL_TYPES: &str = "gre ip6gre erspan ip6erspan vxlan geneve stt lisp gtpu bareudp srv6";

/// They say how an interface gets a frame across, and not which frames.
const LINK_OPTIONS: &str = "remote_ip local_ip key in_key out_key dst_port csum tos ttl df_default egress_pkt_mark exts \
    seq erspan_ver erspan_idx erspan_dir erspan_hwid psk remote_cert remote_name stream pstream tx_pcap rxq_pcap pcap \
    ifindex numa_id n_rxq n_txq n_rxq_desc n_txq_desc dpdk-devargs dpdk-lsc-interrupt vhost-server-path xdp-mode";
const BFD_KEYS: &str = "diagnostic flap_count forwarding remote_diagnostic remote_state state";

#[derive(Clone, Debug)]
pub(super) struct Bridge {
    pub name: String,
    pub place: Place,
    is_secure: bool,
    has_controller: bool,
    is_connected: bool,
    pub ports: Vec<Port>,
    /// Whether the database's records of its ports and mirrors were read.
    pub has_records: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Port {
    pub name: String,
    pub tag: Option<u16>,
    pub trunks: Vec<u16>,
    /// `vlan_mode`, which is empty if it is not set. `None` if it was not read.
    pub mode: Option<String>,
    pub is_protected: bool,
    interfaces: Vec<Interface>,
}

#[derive(Clone, Debug)]
struct Interface {
    name: String,
    kind: PortKind,
    /// The other half of a patch port.
    peer: Option<String>,
    is_internal: bool,
    /// A type or an option that is not understood.
    unknown: Option<(Place, String)>,
}

/// The output of `ovs-vsctl show`, as far as it has been read.
#[derive(Debug, Default)]
pub(super) struct Show {
    pub bridges: Vec<Bridge>,
    is_in_bridge: bool,
}

pub(super) fn is_uuid(text: &str) -> bool {
    text.len() == 36
        && text.matches('-').count() == 4
        && text.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit())
}

/// Whether a line starts the output of `ovs-vsctl show`, or a bridge of it.
pub(super) fn starts(line: &str) -> bool {
    is_uuid(line) || line.strip_prefix("Bridge ").is_some_and(|name| string(name).is_some())
}

/// One string of the database.
pub(super) fn string(text: &str) -> Option<String> {
    unquoted(text).filter(|_| text.starts_with('"') || !text.contains([' ', '\t', ',']))
}

/// The members of `[a, b]`, or a lone one.
pub(super) fn members(text: &str) -> Vec<&str> {
    let inner = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    inner.split(',').map(str::trim).filter(|member| !member.is_empty()).collect()
}

pub(super) fn vlan_ids(text: &str) -> Option<Vec<u16>> {
    members(text).into_iter().map(|id| id.parse().ok().filter(|&id| id < 4096)).collect()
}

/// The pairs of `{a=b, c=d}`.
fn pairs(text: &str) -> Option<Vec<(&str, &str)>> {
    let words = split(text.strip_prefix('{')?.strip_suffix('}')?).ok()?;
    words.into_iter().map(|word| word.split_once('=')).collect()
}

impl Show {
    /// Returns whether the line is part of that output.
    pub fn read(&mut self, line: &str, place: &Place, doubts: &mut Vec<Notice>) -> bool {
        let (key, value) = line.split_once(' ').unwrap_or((line, ""));
        let is_setting = key.ends_with(':') && !line.contains("): addr:");
        if !(is_uuid(key) || is_setting || listed("Manager Bridge Controller Port Interface", key))
        {
            return false;
        }
        if self.take(key, value.trim(), place).is_none() {
            doubts.push(place.notice(format!("{} is not understood", quote(line))));
        }
        true
    }

    /// `None` if it is not understood.
    fn take(&mut self, key: &str, value: &str, place: &Place) -> Option<()> {
        let flag = || value.parse::<bool>().ok();
        match (key, self.bridges.last_mut().filter(|_| self.is_in_bridge)) {
            _ if is_uuid(key) && value.is_empty() => self.is_in_bridge = false,
            ("Manager" | "ovs_version:", _) => {
                self.is_in_bridge = false;
                string(value)?;
            }
            ("Bridge", _) => {
                self.is_in_bridge = string(value).is_some();
                self.bridges.push(Bridge::new(string(value)?, place));
            }
            ("is_connected:", None) => _ = flag()?,
            ("is_connected:", Some(bridge)) => bridge.is_connected |= flag()?,
            ("Controller", Some(bridge)) => {
                bridge.has_controller |= !string(value)?.starts_with('p')
            }
            ("fail_mode:", Some(bridge)) if listed("secure standalone", value) => {
                bridge.is_secure = value == "secure";
            }
            ("datapath_type:", Some(_)) if listed("system netdev dummy \"\"", value) => {}
            ("Port", Some(bridge)) => {
                bridge.ports.push(Port { name: string(value)?, ..Port::default() })
            }
            (_, bridge) => bridge?.ports.last_mut()?.take(key, value, place)?,
        }
        Some(())
    }
}

impl Port {
    fn take(&mut self, key: &str, value: &str, place: &Place) -> Option<()> {
        let unknown = |word: &str| Some((place.clone(), quote(word)));
        match (key, self.interfaces.last_mut()) {
            ("tag:", _) if is_integer(value) => self.tag = vlan_ids(value)?.first().copied(),
            ("trunks:", _) => self.trunks = vlan_ids(value)?,
            ("Interface", _) => self.interfaces.push(Interface {
                name: string(value)?,
                kind: PortKind::Plain,
                peer: None,
                is_internal: false,
                unknown: None,
            }),
            ("type:", Some(own)) if value == "patch" => own.kind = PortKind::Patch,
            ("type:", Some(own)) if listed(TUNNEL_TYPES, value) => own.kind = PortKind::Tunnel,
            ("type:", Some(own)) if listed(PLAIN_TYPES, value) => {
                own.is_internal = value == "internal"
            }
            ("type:", Some(own)) => (own.kind, own.unknown) = (PortKind::Unknown, unknown(value)),
            ("options:", Some(own)) => {
                for (option, setting) in pairs(value)? {
                    match option {
                        "peer" => (own.kind, own.peer) = (PortKind::Patch, Some(string(setting)?)),
                        _ if listed(LINK_OPTIONS, option) => {}
                        _ => own.unknown = unknown(option),
                    }
                }
            }
            // The list of ports shows what comes of these.
            ("error:", Some(_)) => _ = string(value)?,
            ("bfd_status:", Some(_))
                if pairs(value)?.iter().all(|(key, _)| listed(BFD_KEYS, key)) => {}
            _ => return None,
        }
        Some(())
    }

    /// `None` if that takes its `vlan_mode`.
    fn vlans(&self) -> Option<Vlans> {
        let (id, trunks) = (self.tag.unwrap_or(0), self.trunks.clone());
        Some(match self.mode.as_deref() {
            None if self.tag.is_some() && !trunks.is_empty() => return None,
            Some("access") => Vlans::Access(id),
            None | Some("") if self.tag.is_some() => Vlans::Access(id),
            Some("native-tagged") => Vlans::Native { id, trunks, is_tagged: true },
            Some("native-untagged") => Vlans::Native { id, trunks, is_tagged: false },
            Some("dot1q-tunnel") => Vlans::Dot1qTunnel(id),
            _ if trunks.is_empty() => Vlans::All,
            _ => Vlans::Trunk(trunks),
        })
    }

    /// The numbers of its interfaces. `None` if the dumps do not settle them.
    pub fn numbers(&self, switch: &Switch) -> Option<BTreeSet<u32>> {
        let each = self.interfaces.iter().map(|own| ports_named(switch, &own.name));
        let each: Vec<Vec<u32>> = each.collect();
        (switch.knows_ports && each.iter().all(|own| own.len() < 2))
            .then(|| each.concat().into_iter().collect())
    }
}

impl Bridge {
    fn new(name: String, place: &Place) -> Self {
        Self {
            name,
            place: place.clone(),
            is_secure: false,
            has_controller: false,
            is_connected: false,
            ports: Vec::new(),
            has_records: false,
        }
    }

    fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.ports.iter().flat_map(|own| &own.interfaces)
    }

    /// Whether it has given up on its controller, and so acts as a learning switch.
    pub fn fails_open(&self) -> bool {
        !self.is_secure && self.has_controller && !self.is_connected
    }

    /// Each patch port and its peer.
    pub fn patches(&self) -> impl Iterator<Item = (&str, &str)> {
        self.interfaces().filter_map(|own| Some((own.name.as_str(), own.peer.as_deref()?)))
    }

    /// Whether it has a port that a cable can be plugged into.
    pub fn has_sockets(&self) -> bool {
        self.interfaces().any(|own| own.kind != PortKind::Patch && !own.is_internal)
    }

    /// Gives the ports of `switch` their kinds, VLANs and bonds. `uses_vlans` says whether those matter.
    pub fn describe(&self, switch: &mut Switch, uses_vlans: bool, doubts: &mut Vec<Notice>) {
        for own in self.interfaces() {
            let state = match ports_named(switch, &own.name)[..] {
                [number] => switch.ports.get_mut(&number),
                _ => None,
            };
            match (state, &own.unknown) {
                (Some(state), unknown) => {
                    state.kind = own.kind;
                    let unknown = unknown.clone().map(|(place, word)| (place, word.into()));
                    state.unknown = state.unknown.take().or(unknown);
                }
                (None, Some((place, word))) => {
                    doubts.push(place.notice(format!("{word} is not understood")))
                }
                (None, None) => {}
            }
        }
        let mut left_out = None;
        for own in &self.ports {
            let (vlans, is_bond) = (own.vlans(), own.interfaces.len() > 1);
            let numbers = own.numbers(switch);
            let has_vlans = uses_vlans && (vlans != Some(Vlans::All) || is_bond);
            if (has_vlans || own.is_protected) && (numbers.is_none() || vlans.is_none()) {
                left_out = left_out.or(Some(&own.name));
            }
            for number in numbers.into_iter().flatten() {
                switch.ports.entry(number).and_modify(|state| {
                    state.bond = is_bond.then(|| own.name.clone());
                    state.vlans = vlans.clone().unwrap_or_default();
                    state.is_protected = own.is_protected;
                });
            }
        }
        doubts.extend(left_out.map(|name| self.place.notice(format!(
            "the VLANs, the bond or the protection of port {} are not modelled; that needs its number and its vlan_mode, which `deltanet capture --ovs` takes",
            quote(name)
        ))));
    }
}
