//! What can happen to a switch.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use super::super::model::{self, Group, List, PortState};
use super::super::ovs::flow::group;
use super::flow::{Actions, Flow, Match, Selection, parse};
use crate::error::Error;

/// A bit of a port's configuration or state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PortFlag {
    /// It is switched off.
    Down,
    /// It drops what comes in.
    NoReceive,
    /// It drops what is sent to it.
    NoForward,
    /// It has no link.
    LinkDown,
    /// A spanning tree blocks it.
    Blocked,
}

impl PortFlag {
    pub(super) fn of(self, port: &mut PortState) -> &mut bool {
        match self {
            Self::Down => &mut port.is_disabled,
            Self::NoReceive => &mut port.no_receive,
            Self::NoForward => &mut port.no_forward,
            Self::LinkDown => &mut port.has_no_link,
            Self::Blocked => &mut port.is_blocked,
        }
    }
}

/// One change of a switch, by OpenFlow's rules. One that a switch would surely reject does nothing. Ports have their
/// numbers of OpenFlow 1.3. Displays as `ovs-ofctl` would put it.
#[derive(Clone, Debug)]
pub struct Update(pub(super) Kind);

#[derive(Clone, Debug)]
pub(super) enum Kind {
    AddFlow(Flow),
    ModifyFlows(Selection, Actions),
    DeleteFlows(Selection),
    /// The flow with this table, priority and match.
    ExpireFlow(model::Flow, Instant),
    /// A group, and whether it has to exist already.
    SetGroup(u32, Arc<Group>, Option<bool>),
    /// `None` is all.
    DeleteGroups(Option<u32>),
    DeleteMeters(Option<u32>),
    ConfigurePort(u32, Vec<(PortFlag, bool)>),
    SetPort(u32, Option<PortState>),
    Unknown(String),
}

impl Update {
    /// Adds a flow, in place of any with its table, priority and match.
    pub fn add_flow(flow: Flow) -> Self {
        Self(Kind::AddFlow(flow))
    }

    /// Gives some flows other actions.
    pub fn modify_flows(flows: Selection, actions: Actions) -> Self {
        Self(Kind::ModifyFlows(flows, actions))
    }

    /// Deletes some flows.
    pub fn delete_flows(flows: Selection) -> Self {
        Self(Kind::DeleteFlows(flows))
    }

    /// Says that a flow has expired by `now`. One that [cannot have](Flow::expiry) is its successor, and stays.
    pub fn expire_flow(table: u8, priority: u16, matched: Match, now: Instant) -> Self {
        let (table, matched) = (table.into(), matched.0);
        Self(Kind::ExpireFlow(model::Flow { table, priority, matched, ..Default::default() }, now))
    }

    /// Sets a group from a line of `ovs-ofctl dump-groups`, only if it `exists` or does not, or either way.
    ///
    /// # Errors
    ///
    /// As for [`Actions::parse`].
    pub fn set_group(line: &str, exists: Option<bool>) -> Result<Self, Error> {
        let (id, group) = parse(line, group)?;
        Ok(Self(Kind::SetGroup(id, group.into(), exists)))
    }

    /// Deletes a group or all, and the flows that use them.
    pub fn delete_groups(id: Option<u32>) -> Self {
        Self(Kind::DeleteGroups(id))
    }

    /// Deletes the flows that use a meter, or any.
    pub fn delete_meters(id: Option<u32>) -> Self {
        Self(Kind::DeleteMeters(id))
    }

    /// Sets or clears some flags of a port. One that is switched on is taken to get its link.
    pub fn configure_port(number: u32, flags: &[(PortFlag, bool)]) -> Self {
        Self(Kind::ConfigurePort(number, flags.to_vec()))
    }

    /// Says that there is a port with just these flags.
    pub fn set_port(number: u32, name: &str, flags: &[PortFlag]) -> Self {
        // The name has to be fit for a dump.
        let letter = |c: char| if c.is_ascii_graphic() && c != '=' { c } else { '?' };
        let mut port = PortState { name: name.chars().map(letter).collect(), ..Default::default() };
        flags.iter().for_each(|flag| *flag.of(&mut port) = true);
        Self(Kind::SetPort(number, Some(port)))
    }

    /// Says that a port is gone.
    pub fn delete_port(number: u32) -> Self {
        Self(Kind::SetPort(number, None))
    }

    /// Something whose effect is not known, such as "a bundle". It changes no rule, and raises a doubt.
    pub fn unknown(what: &str) -> Self {
        Self(Kind::Unknown(what.to_owned()))
    }
}

impl fmt::Display for Update {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let or_all = |id: &Option<u32>| id.map_or("all".to_owned(), |id| id.to_string());
        let picked = |Selection { table, priority, matched, .. }: &Selection| match priority {
            Some(priority) => {
                format!("--strict table={},priority={priority}{matched}", or_all(table))
            }
            None => format!("table={}{matched}", or_all(table)),
        };
        match &self.0 {
            Kind::AddFlow(Flow { flow, .. }) => write!(f, "add-flow table={},{flow}", flow.table),
            Kind::ModifyFlows(flows, actions) => {
                write!(f, "mod-flows {} actions={}", picked(flows), List(&actions.list))
            }
            Kind::DeleteFlows(flows) => write!(f, "del-flows {}", picked(flows)),
            Kind::ExpireFlow(flow, _) => {
                write!(f, "table={},priority={}{} expired", flow.table, flow.priority, flow.matched)
            }
            Kind::SetGroup(id, _, Some(false)) => write!(f, "add-group {id}"),
            Kind::SetGroup(id, ..) => write!(f, "mod-group {id}"),
            Kind::DeleteGroups(id) => write!(f, "del-groups {}", or_all(id)),
            Kind::DeleteMeters(id) => write!(f, "del-meters {}", or_all(id)),
            Kind::ConfigurePort(number, _) => write!(f, "mod-port {number}"),
            Kind::SetPort(number, None) => write!(f, "port {number} is gone"),
            Kind::SetPort(number, Some(state)) => {
                write!(f, "port {number} is {}", if state.is_down() { "down" } else { "up" })
            }
            Kind::Unknown(what) => f.write_str(what),
        }
    }
}
