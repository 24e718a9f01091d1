//! Firewall entries in the manner of ClassBench (Taylor and Turner, 2007): nested prefixes on both
//! addresses, many wildcards, and ports that are any, low, high, one value or an arbitrary range.

use std::net::Ipv4Addr;

use deltanet_engine::{Action, Priority, Rule};
use ipnet::Ipv4Net;

use crate::shuffle::{Draws, Permutation};

const SERVICES: [u32; 12] = [20, 21, 22, 23, 25, 53, 80, 110, 123, 161, 443, 3389];

/// `count` entries of the node `firewall`, in a random order of distinct priorities. Half of them permit,
/// which sends a packet to the node `router`.
pub fn entries(seed: u64, count: u32) -> impl Iterator<Item = Rule> {
    let (draws, order) =
        (Draws::new(seed, "firewall"), Permutation::new(count.into(), Draws::new(seed, "order")));
    (0..u64::from(count)).filter_map(move |index| {
        let mut next: u64 = index << 8;
        let mut below = |bound: u32| {
            next += 1;
            draws.below(next, bound)
        };
        let (source, destination) = (prefix(&mut below, 30), prefix(&mut below, 15));
        let protocol =
            ["proto=tcp", "proto=tcp", "proto=tcp", "proto=udp", "proto=udp", "proto=icmp", ""]
                [below(7) as usize];
        let mut conditions: Vec<String> = vec![protocol.to_owned()];
        conditions.extend((source.prefix_len() > 0).then(|| format!("src={source}")));
        if protocol.ends_with("cp") || protocol.ends_with("dp") {
            conditions.extend(ports(&mut below, 75).map(|ports| format!("sport={ports}")));
            conditions.extend(ports(&mut below, 20).map(|ports| format!("dport={ports}")));
        }
        // An entry that matches everything would hide all below it.
        let is_total =
            source.prefix_len() == 0 && destination.prefix_len() == 0 && conditions.len() == 1;
        conditions.extend(is_total.then(|| format!("dport={}", below(1 << 16))));
        let action = if below(2) == 0 { Action::forward("router") } else { Action::drop() };
        let rule = Rule::new("firewall", destination.into(), action)
            .with_priority(Priority(order.at(index) as u32));
        rule.with_conditions(conditions.join(" ").parse().ok()?).ok()
    })
}

/// Few choices for the first octets make prefixes nest and overlap. `any` is a percentage.
fn prefix(below: &mut impl FnMut(u32) -> u32, any: u32) -> Ipv4Net {
    let octets =
        [10 + 31 * below(6), 17 * below(12), 5 * below(48), below(256)].map(|octet| octet as u8);
    let length = if below(100) < any {
        0
    } else {
        [8, 16, 16, 20, 24, 24, 24, 28, 32, 32, 32][below(11) as usize]
    };
    Ipv4Net::new_assert(Ipv4Addr::from(octets), length).trunc()
}

fn ports(below: &mut impl FnMut(u32) -> u32, any: u32) -> Option<String> {
    (below(100) >= any).then(|| match below(10) {
        0 => "0-1023".to_owned(),
        1 => "1024-65535".to_owned(),
        2 | 3 => {
            let low = below(60_000);
            format!("{low}-{}", low + below(5_000))
        }
        4 | 5 => below(1 << 16).to_string(),
        _ => SERVICES[below(SERVICES.len() as u32) as usize].to_string(),
    })
}
