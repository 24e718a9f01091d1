//! The output of `sysctl -a`, and the list of what `capture` could not take.

use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{Family, Setting};
use crate::routers::show::{Reader, Section};

pub(in crate::routers) static SYSCTL: Reader = Reader {
    starts: |line, _| assignment(line).is_some_and(|(key, _)| key.starts_with("net.")),
    owns: None,
    read,
};

/// How a line starts that names a part which `capture` could not take.
pub(in crate::routers) const NOT_CAPTURED: &str = "not captured: ";

pub(in crate::routers) static GAPS: Reader = Reader {
    starts: |line, _| line.starts_with(NOT_CAPTURED),
    owns: Some(|line| line.starts_with(NOT_CAPTURED)),
    read: |section, draft| {
        for gap in section.lines().iter().filter_map(|line| line.text.strip_prefix(NOT_CAPTURED)) {
            let doubt = format!("the capture of {} lacks {gap}", draft.router.name);
            draft.router.doubts.extend(Family::BOTH.map(|own| (doubt.clone(), own.everything())));
        }
        Ok(())
    },
};

/// The settings of an interface that are read, by their last words.
pub(in crate::routers) const NAMES: [&str; 9] = [
    "forwarding",
    "force_forwarding",
    "bc_forwarding",
    "proxy_arp",
    "rp_filter",
    "src_valid_mark",
    "accept_local",
    "route_localnet",
    "arp_ignore",
];

fn assignment(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once('=')?;
    Some((key.trim_end(), value)).filter(|(key, _)| !key.contains(char::is_whitespace))
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let router = &mut draft.router;
    for &line in section.lines() {
        let Some((key, value)) = assignment(line.text) else { continue };
        let number = || {
            let number = value.trim().parse::<i64>();
            let number = number.map_err(|_| section.not_understood(line, "expected a number"))?;
            Ok::<u8, Error>(number.try_into().unwrap_or(u8::MAX))
        };
        let (family, interface, name) = match key.split('.').collect::<Vec<_>>()[..] {
            ["net", "bridge", "bridge-nf-call-iptables" | "bridge-nf-call-ip6tables"] => {
                router.filters_bridges |= number()? != 0;
                continue;
            }
            [_, _, _, "default", _] => continue,
            ["net", "ipv4", "ip_forward"] => (Family::V4, "all", "forwarding"),
            ["net", "ipv4", "conf", interface, name] => (Family::V4, interface, name),
            ["net", "ipv6", "conf", interface, name] => (Family::V6, interface, name),
            _ => continue,
        };
        if !NAMES.contains(&name) {
            continue;
        }
        // A dot in an interface's name is printed as a slash.
        let (interface, value) = (interface.replace('/', "."), number()?);
        let setting = match (family, name, value) {
            (Family::V4, "rp_filter", _) => Setting::ReversePath,
            (Family::V4, "src_valid_mark", _) => Setting::ReversePathUsesMark,
            (Family::V4, "accept_local", _) => Setting::AcceptLocal,
            (Family::V4, "route_localnet", _) => Setting::RouteLocalnet,
            (Family::V4, "arp_ignore", _) => Setting::ArpIgnore,
            (Family::V4, "bc_forwarding", _) => Setting::BroadcastForwarding,
            (Family::V6, "force_forwarding", _) => Setting::ForceForwarding,
            (_, "forwarding", _) => {
                router.set_forwarding(family, interface.into(), value != 0);
                continue;
            }
            (Family::V4, "proxy_arp", 1..) => {
                router.proxying.insert(interface.into());
                continue;
            }
            _ => continue,
        };
        router.settings.set(setting, &interface, value);
    }
    Ok(())
}
