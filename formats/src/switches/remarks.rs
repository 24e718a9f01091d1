//! What the user should know about a verdict on OpenFlow switches.

use super::lower::FRAMES;
use super::model::action::for_each;
use super::model::{Action, Switch, port};
use crate::error::some;

fn has(switch: &Switch, test: impl Fn(&Action) -> bool) -> bool {
    let buckets =
        switch.groups.values().flat_map(|group| &group.buckets).map(|bucket| &bucket.actions);
    let mut is_there = false;
    switch
        .flows()
        .map(|flow| &flow.actions)
        .chain(buckets)
        .for_each(|actions| for_each(actions, &mut |action| is_there |= test(action)));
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
        those(&switches, with(Action::PushVlan)).map(|names| {
            format!("frames have one VLAN tag at most: a push on {names} replaces any other")
        }),
    ];
    parts.into_iter().flatten().collect()
}
