//! What the user should know about a verdict on OpenFlow switches.

use super::lower::FRAMES;
use super::model::{Action, PortKind, Switch, port};
use crate::error::some;

fn has(switch: &Switch, test: impl Fn(&Action) -> bool) -> bool {
    let mut is_there = false;
    switch.for_each_action(&mut |action| is_there |= test(action));
    is_there
}

/// The names of the switches that pass `test`, if any does.
fn those<'a>(
    switches: &(impl Iterator<Item = (&'a str, &'a Switch)> + Clone),
    test: impl Fn(&str, &Switch) -> bool,
) -> Option<String> {
    let names: Vec<&str> = switches
        .clone()
        .filter(|(name, switch)| test(name, switch))
        .map(|(name, _)| name)
        .collect();
    (!names.is_empty()).then(|| some(names))
}

pub(super) fn on_switches<'a>(
    switches: impl Iterator<Item = (&'a str, &'a Switch)> + Clone,
) -> Vec<String> {
    let tracking =
        those(&switches, |_, switch| has(switch, |action| matches!(action, Action::Track(_))));
    Vec::from_iter(tracking.map(|names| {
        format!("connections are tracked on {names}: the first packet of a new one is judged")
    }))
}

/// What no answer covers.
pub(super) fn scope<'a>(
    switches: impl Iterator<Item = (&'a str, &'a Switch)> + Clone,
    knows_vlans: impl Fn(&str) -> bool,
    has_records: impl Fn(&str) -> bool,
    has_tables: impl Fn(&str) -> bool,
) -> Vec<String> {
    let with =
        |wanted: Action| move |_: &str, switch: &Switch| has(switch, |action| *action == wanted);
    let floods = with(Action::Output(port::NORMAL));
    let parts = [
        Some(format!(
            "frames that are not IP count as packets to {}, with their eth_type",
            FRAMES.addr()
        )),
        those(&switches, |_, switch| !switch.knows_ports).map(|names| {
            format!(
                "every port of {names} is taken to be up: `ovs-ofctl dump-ports-desc` was not read"
            )
        }),
        those(&switches, |name, switch| !knows_vlans(name) && floods(name, switch)).map(|names| {
            format!(
                "NORMAL on {names} floods across VLANs and bonds: `ovs-vsctl show` was not read"
            )
        }),
        those(&switches, with(Action::Output(port::CONTROLLER))).map(|names| {
            format!("what the controller does with packets from {names} is not known")
        }),
        those(&switches, |name, _| !has_records(name)).map(|names| {
            format!("no mirror, protected port or vlan_mode is assumed on {names}: `ovs-vsctl list` was not read")
        }),
        those(&switches, |name, _| !has_tables(name)).map(|names| {
            format!("a miss is taken to end the lookup on {names}: `ovs-ofctl -O OpenFlow12 dump-tables` was not read")
        }),
        those(&switches, |_, switch| switch.ports.values().any(|own| own.kind == PortKind::Tunnel))
            .map(|names| format!("a tunnel port of {names} that has no cable is an edge of the network")),
        those(&switches, |_, switch| has(switch, |own| matches!(own, Action::PushVlan | Action::PopVlan)))
            .map(|_| "frames come in with one VLAN tag at most, whose identifier is not 0".into()),
    ];
    parts.into_iter().flatten().collect()
}
