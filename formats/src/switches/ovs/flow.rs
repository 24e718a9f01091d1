//! Parses one line of `ovs-ofctl dump-flows`, after `ovs-fields(7)` and `ovs-actions(7)`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

const DEFAULT_PRIORITY: u16 = 32768;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
/// The name of a switch's own port, whatever its spelling in the dump.
pub(super) const LOCAL: &str = "LOCAL";

/// Counters, timeouts and flags, which have no bearing on where a packet goes.
const BOOKKEEPING: &[&str] = &[
    "cookie",
    "duration",
    "n_packets",
    "n_bytes",
    "n_offload_packets",
    "n_offload_bytes",
    "idle_age",
    "hard_age",
    "idle_timeout",
    "hard_timeout",
    "importance",
    "send_flow_rem",
    "check_overlap",
    "reset_counts",
    "no_packet_counts",
    "no_byte_counts",
    "eth",
];

/// A flow that IP packets can match.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Flow {
    pub priority: u16,
    pub in_port: Option<String>,
    /// One prefix, or both families' whole space for a flow that matches any Ethernet type.
    pub destinations: Vec<IpNet>,
    /// Empty for a drop.
    pub outputs: BTreeSet<Output>,
}

impl Flow {
    /// The ports that the flow names.
    pub fn ports(&self) -> impl Iterator<Item = &str> {
        let outputs = self
            .outputs
            .iter()
            .filter_map(|output| if let Output::Port(port) = output { Some(port) } else { None });
        outputs.chain(&self.in_port).map(String::as_str)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Output {
    /// Has no effect on a packet that came in by this port.
    Port(String),
    InPort,
    /// Every port but the one that the packet came in by.
    Flood,
    Controller,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    Malformed(String),
    /// A valid flow that cannot be modelled exactly.
    Unsupported(String),
}
use Refusal::{Malformed, Unsupported};

/// Returns `None` for a flow that no IP packet matches.
pub(super) fn parse(line: &str) -> Result<Option<Flow>, Refusal> {
    let mut words = words(line)?;
    let start = words.iter().position(|word| word.starts_with("actions="));
    let start = start.ok_or_else(|| Malformed("expected a flow with `actions=`".into()))?;
    words[start] = &words[start]["actions=".len()..];
    let (fields, actions) = words.split_at(start);

    let fields = Match::parse(fields)?;
    if !matches!(fields.ethernet_type, None | Some(IPV4 | IPV6)) {
        return Ok(None);
    }
    let destinations = fields.destinations()?;
    if let Some(obstacle) = fields.obstacle {
        return Err(Unsupported(obstacle));
    }
    if actions == [""] {
        return Err(Malformed("the flow ends after `actions=`: expected actions or `drop`".into()));
    }
    let outputs =
        actions.iter().filter_map(|action| output(action).transpose()).collect::<Result<_, _>>()?;
    let priority = fields.priority.unwrap_or(DEFAULT_PRIORITY);
    Ok(Some(Flow { priority, in_port: fields.in_port, destinations, outputs }))
}

/// The match and the actions of a line, for messages.
pub(super) fn without_counters(mut line: &str) -> &str {
    while let Some((word, rest)) = line.split_once(' ')
        && let key = word.split('=').next().unwrap_or_default()
        && (key == "table" || BOOKKEEPING.contains(&key))
    {
        line = rest;
    }
    line
}

/// Splits at commas and spaces that are outside quotes and parentheses.
fn words(line: &str) -> Result<Vec<&str>, Refusal> {
    let mut words = Vec::new();
    let (mut start, mut depth, mut quoted, mut escaped) = (0, 0_usize, false, false);
    for (at, byte) in line.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' => quoted = !quoted,
            _ if quoted => {}
            b'(' => depth += 1,
            b')' => {
                depth = depth.checked_sub(1).ok_or_else(|| Malformed("a `)` has no `(`".into()))?
            }
            b',' | b' ' | b'\t' if depth == 0 => {
                words.push(&line[start..at]);
                start = at + 1;
            }
            _ => {}
        }
    }
    if quoted || depth > 0 {
        return Err(Malformed("a quote or a parenthesis is not closed".into()));
    }
    words.push(&line[start..]);
    words.retain(|word| !word.is_empty());
    Ok(words)
}

#[derive(Default)]
struct Match {
    priority: Option<u16>,
    in_port: Option<String>,
    ethernet_type: Option<u16>,
    destination: Option<IpNet>,
    /// The first reason why the match is about more than port and destination.
    obstacle: Option<String>,
}

impl Match {
    fn parse(fields: &[&str]) -> Result<Self, Refusal> {
        let mut result = Self::default();
        for field in fields {
            result.add(field)?;
        }
        Ok(result)
    }

    fn add(&mut self, field: &str) -> Result<(), Refusal> {
        let (key, value) = field.split_once('=').unwrap_or((field, ""));
        match key {
            _ if BOOKKEEPING.contains(&key) => {}
            "table" | "table_id" if value == "0" => {}
            "table" | "table_id" => {
                self.refuse(format!("it is in table {value}, and only table 0 is modelled"))
            }
            "priority" => set_once(&mut self.priority, number(key, value)?, key)?,
            "in_port" | "in_port_oxm" => set_once(&mut self.in_port, port(value)?, key)?,
            "dl_type" | "eth_type" => self.set_type(number(key, value)?)?,
            "ip" => self.set_type(IPV4)?,
            "ipv6" => self.set_type(IPV6)?,
            "arp" => self.set_type(0x0806)?,
            "rarp" => self.set_type(0x8035)?,
            "mpls" => self.set_type(0x8847)?,
            "mplsm" => self.set_type(0x8848)?,
            "nw_dst" | "ip_dst" | "ipv6_dst" => match prefix(value, key == "ipv6_dst")? {
                Some(prefix) => set_once(&mut self.destination, prefix, key)?,
                None => self.refuse(format!("the mask of {field} is not a prefix")),
            },
            _ => self.refuse(format!("it matches on {field}")),
        }
        Ok(())
    }

    fn set_type(&mut self, ethernet_type: u16) -> Result<(), Refusal> {
        set_once(&mut self.ethernet_type, ethernet_type, "the Ethernet type")
    }

    fn refuse(&mut self, cause: String) {
        self.obstacle.get_or_insert(cause);
    }

    fn destinations(&self) -> Result<Vec<IpNet>, Refusal> {
        let (ipv4, ipv6) = (IpNet::V4(Default::default()), IpNet::V6(Default::default()));
        match (self.ethernet_type, self.destination) {
            (None, None) => Ok(vec![ipv4, ipv6]),
            (Some(IPV4), None) => Ok(vec![ipv4]),
            (Some(IPV6), None) => Ok(vec![ipv6]),
            (Some(IPV4), Some(prefix @ IpNet::V4(_)))
            | (Some(IPV6), Some(prefix @ IpNet::V6(_))) => Ok(vec![prefix]),
            // `tcp` and its like imply the type, and are refused for their own sake.
            _ if self.obstacle.is_some() => Ok(Vec::new()),
            _ => Err(Malformed("`nw_dst` needs `ip`, and `ipv6_dst` needs `ipv6`".into())),
        }
    }
}

fn set_once<T>(slot: &mut Option<T>, value: T, what: &str) -> Result<(), Refusal> {
    slot.replace(value).map_or(Ok(()), |_| Err(Malformed(format!("{what} is given twice"))))
}

fn number(key: &str, value: &str) -> Result<u16, Refusal> {
    let number =
        value.strip_prefix("0x").map_or_else(|| value.parse(), |hex| u16::from_str_radix(hex, 16));
    number.map_err(|_| Malformed(format!("{key} is {value:?}: expected a number from 0 to 65535")))
}

/// Reads `address`, `address/length` or `address/mask`. Returns `None` for a mask with gaps.
fn prefix(text: &str, ipv6: bool) -> Result<Option<IpNet>, Refusal> {
    let malformed = || Malformed(format!("{text:?} is no IPv{} prefix", if ipv6 { 6 } else { 4 }));
    let ip = |text: &str| {
        text.parse::<IpAddr>().ok().filter(|ip| ip.is_ipv6() == ipv6).ok_or_else(malformed)
    };
    let Some((address, mask)) = text.split_once('/') else { return Ok(Some(ip(text)?.into())) };
    let prefix = match mask.parse() {
        Ok(length) => Some(IpNet::new(ip(address)?, length).map_err(|_| malformed())?),
        Err(_) => IpNet::with_netmask(ip(address)?, ip(mask)?).ok(),
    };
    Ok(prefix.map(|prefix| prefix.trunc()))
}

/// A port's number, or its name without quotes.
pub(super) fn port(text: &str) -> Result<String, Refusal> {
    let malformed = || Malformed(format!("expected a port's number or name, found {text:?}"));
    if text.starts_with('"') {
        return serde_json::from_str(text)
            .ok()
            .filter(|name: &String| !name.is_empty())
            .ok_or_else(malformed);
    }
    match text.parse::<u32>() {
        Ok(0xfffe | 0xffff_fffe) => Ok(LOCAL.into()),
        Ok(0xff00..) => Err(Unsupported(format!("port {text} is reserved"))),
        Ok(number) => Ok(number.to_string()),
        Err(_) if text.is_empty() => Err(malformed()),
        Err(_) => match text.to_ascii_uppercase().as_str() {
            LOCAL => Ok(LOCAL.into()),
            "NORMAL" | "TABLE" | "ANY" | "NONE" | "UNSET" | "CONTROLLER" | "FLOOD" | "ALL"
            | "IN_PORT" => Err(Unsupported(format!("it uses the port {text}"))),
            _ if text.contains(['[', '(', ':', '=']) => {
                Err(Unsupported(format!("it takes its port from {text}")))
            }
            _ => Ok(text.to_owned()),
        },
    }
}

/// The output of one action, or `None` if it changes nothing that a modelled flow can match.
fn output(action: &str) -> Result<Option<Output>, Refusal> {
    let name = action.split([':', '(']).next().unwrap_or_default();
    let argument = action[name.len()..].strip_prefix(':');
    match (name.to_ascii_lowercase().as_str(), argument) {
        ("output", Some(target)) => Ok(Some(match special_output(target) {
            Some(output) => output,
            None => Output::Port(port(target)?),
        })),
        ("enqueue", Some(target)) => {
            let target = target.rsplit_once(':').map_or(target, |(port, _queue)| port);
            output(&format!("output:{target}"))
        }
        ("controller", _) => Ok(Some(Output::Controller)),
        ("" | "drop", None) if action.len() == name.len() => Ok(None),
        ("mod_dl_src" | "mod_dl_dst" | "dec_ttl" | "set_queue" | "pop_queue" | "note", _) => {
            Ok(None)
        }
        ("set_field" | "load" | "move", Some(change)) if writes_mac(change) => Ok(None),
        _ if action.bytes().all(|byte| byte.is_ascii_digit()) => {
            Ok(Some(Output::Port(port(action)?)))
        }
        _ => special_output(action)
            .map(Some)
            .ok_or_else(|| Unsupported(format!("it has the action {action}"))),
    }
}

fn special_output(port: &str) -> Option<Output> {
    match port.to_ascii_uppercase().as_str() {
        "IN_PORT" => Some(Output::InPort),
        "FLOOD" | "ALL" => Some(Output::Flood),
        "CONTROLLER" => Some(Output::Controller),
        LOCAL => Some(Output::Port(LOCAL.into())),
        _ => None,
    }
}

/// Whether `value->field` or `value->field[bits]` writes a MAC address.
fn writes_mac(change: &str) -> bool {
    let field = change.rsplit_once("->").and_then(|(_, target)| target.split('[').next());
    matches!(
        field,
        Some(
            "eth_src"
                | "eth_dst"
                | "dl_src"
                | "dl_dst"
                | "NXM_OF_ETH_SRC"
                | "NXM_OF_ETH_DST"
                | "OXM_OF_ETH_SRC"
                | "OXM_OF_ETH_DST"
        )
    )
}
