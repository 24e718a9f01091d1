//! What OpenFlow's messages do not hold, from `ovs-vsctl show`; and the ports, from `ovs-ofctl dump-ports-desc`.

use super::super::model::{PortState, Switch, Vlans, port};
use super::names::{ports_named, reserved};
use super::outputs::Output;
use super::words::{number, unquoted};
use crate::error::{Error, Place, quote};
use crate::limits;

#[derive(Clone, Debug)]
pub(super) struct Bridge {
    pub name: String,
    pub place: Place,
    is_secure: bool,
    has_controller: bool,
    is_connected: bool,
    ports: Vec<Port>,
}

#[derive(Clone, Debug, Default)]
struct Port {
    name: String,
    tag: Option<u16>,
    trunks: Vec<u16>,
    /// Each with the peer of a patch port.
    interfaces: Vec<(String, Option<String>)>,
}

/// Whether a line starts the output of `ovs-vsctl show`, or a bridge of it.
pub(super) fn starts(line: &str) -> bool {
    let is_uuid = line.len() == 36
        && line.matches('-').count() == 4
        && line.bytes().all(|byte| byte == b'-' || byte.is_ascii_hexdigit());
    is_uuid || line.strip_prefix("Bridge ").is_some_and(|name| !name.contains(' '))
}

/// Returns whether the line is part of that output.
pub(super) fn read(line: &str, place: &Place, bridges: &mut Vec<Bridge>) -> Result<bool, String> {
    let (key, value) = line.split_once(' ').unwrap_or((line, ""));
    let name = || unquoted(value).ok_or_else(|| format!("expected a name, in {}", quote(line)));
    if key == "Bridge" {
        bridges.push(Bridge {
            name: name()?,
            place: place.clone(),
            is_secure: false,
            has_controller: false,
            is_connected: false,
            ports: Vec::new(),
        });
    }
    if let Some(bridge) = bridges.last_mut() {
        match (key, bridge.ports.last_mut()) {
            ("Controller", _) => {
                bridge.has_controller |= !value.trim_start_matches('"').starts_with('p')
            }
            ("is_connected:", _) => bridge.is_connected |= value == "true",
            ("fail_mode:", _) => bridge.is_secure = value == "secure",
            ("Port", _) => bridge.ports.push(Port { name: name()?, ..Port::default() }),
            ("tag:", Some(own)) => own.tag = Some(number("the tag", value)?),
            ("trunks:", Some(own)) => {
                let ids = value.split(['[', ']', ',', ' ']).filter(|id| !id.is_empty());
                own.trunks = ids.map(|id| number("a trunk", id)).collect::<Result<_, _>>()?;
            }
            ("Interface", Some(own)) => own.interfaces.push((name()?, None)),
            ("options:", Some(own)) => {
                let peer = value
                    .split(['{', '}', ',', ' '])
                    .find_map(|option| unquoted(option.strip_prefix("peer=")?));
                own.interfaces
                    .last_mut()
                    .into_iter()
                    .for_each(|interface| interface.1.clone_from(&peer));
            }
            _ => {}
        }
    }
    Ok(starts(line)
        || key.ends_with(':') && !line.contains("): addr:")
        || ["Manager", "Controller", "Port", "Interface"].contains(&key))
}

impl Bridge {
    /// Whether it has given up on its controller, and so acts as a learning switch.
    pub fn fails_open(&self) -> bool {
        !self.is_secure && self.has_controller && !self.is_connected
    }

    /// Each patch port and its peer.
    pub fn patches(&self) -> impl Iterator<Item = (&str, &str)> {
        self.ports
            .iter()
            .flat_map(|own| &own.interfaces)
            .filter_map(|(name, peer)| Some((name.as_str(), peer.as_deref()?)))
    }

    /// Gives the ports of `switch` their VLANs and bonds. Returns a port for which that cannot be done.
    pub fn describe(&self, switch: &mut Switch) -> Option<&str> {
        let mut left_out = None;
        for own in self
            .ports
            .iter()
            .filter(|own| own.tag.is_some() || !own.trunks.is_empty() || own.interfaces.len() > 1)
        {
            for (name, _) in &own.interfaces {
                let numbers = ports_named(switch, name);
                let is_clear = switch.knows_ports
                    && numbers.len() < 2
                    && (own.tag.is_none() || own.trunks.is_empty());
                left_out = left_out.or((!is_clear).then_some(own.name.as_str()));
                if let Some(state) = numbers
                    .first()
                    .filter(|_| is_clear)
                    .and_then(|number| switch.ports.get_mut(number))
                {
                    state.bond = (own.interfaces.len() > 1).then(|| own.name.clone());
                    state.vlans = own.tag.map_or(
                        if own.trunks.is_empty() {
                            Vlans::All
                        } else {
                            Vlans::Trunk(own.trunks.clone())
                        },
                        Vlans::Access,
                    );
                }
            }
        }
        left_out
    }
}

/// A port may be listed twice, since only OpenFlow 1.0 shows `NO_FLOOD` and the states of a spanning tree.
pub(super) fn add_ports(output: &Output, switch: &mut Switch) -> Result<(), Error> {
    let mut current: Option<u32> = None;
    for (at, line) in &output.lines {
        let place = output.place.at(*at);
        if let Some((id, name)) =
            line.rsplit_once("): addr:").and_then(|(start, _)| start.split_once('('))
        {
            let id = reserved(id)
                .map_or_else(|| number("the port", id).map(port::widened), Ok)
                .map_err(|cause| place.invalid(cause))?;
            let known = switch
                .ports
                .entry(id)
                .or_insert_with(|| PortState { name: name.to_owned(), ..PortState::default() });
            if known.name != name {
                return Err(place.invalid(format!(
                    "this port was {} before; give each switch a file or a banner of its own",
                    quote(&known.name)
                )));
            }
            current = Some(id);
        }
        if switch.ports.len() > limits::PORTS {
            return Err(place.limit(format!("the switch has over {} ports", limits::PORTS)));
        }
        let flags = line.strip_prefix("config:").or(line.strip_prefix("state:"));
        let Some((flags, own)) = flags.zip(current.and_then(|id| switch.ports.get_mut(&id))) else {
            continue;
        };
        for flag in flags.split_whitespace() {
            match flag {
                "PORT_DOWN" => own.is_disabled = true,
                "LINK_DOWN" => own.has_no_link = true,
                "BLOCKED" | "STP_BLOCK" | "STP_LEARN" | "STP_LISTEN" => own.is_blocked = true,
                "NO_RECV" => own.no_receive = true,
                "NO_FWD" => own.no_forward = true,
                "NO_FLOOD" => own.no_flood = true,
                "0" | "LIVE" | "STP_FORWARD" | "NO_STP" | "NO_RECV_STP" | "NO_PACKET_IN" => {}
                _ => return Err(place.invalid(format!("{} is no flag of a port", quote(flag)))),
            }
        }
    }
    switch.knows_ports = true;
    Ok(())
}
