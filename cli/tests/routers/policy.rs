//! Random policy rules and tables, against `ip route get`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use deltanet_formats::Disposition;
use ipnet::IpNet;
use serde_json::Value;

use crate::lab::{Follower, Lab};
use crate::program::{Dice, seeds};

const NEIGHBOURS: [&str; 3] = ["b", "c", "d"];
const TABLES: [&str; 5] = ["main", "main", "7", "8", "default"];

fn source(dice: &mut Dice, ipv6: bool) -> String {
    format!("{}{}", if ipv6 { "3001::" } else { "30.0.0." }, 1 + dice.below(4))
}

fn prefix(dice: &mut Dice, ipv6: bool) -> IpNet {
    let (address, length) = dice.prefix(ipv6);
    IpNet::new(address, if dice.below(8) == 0 { 0 } else { length }).unwrap().trunc()
}

fn sources(dice: &mut Dice, ipv6: bool) -> IpNet {
    let length = if ipv6 { 128 } else { 32 } - dice.below(3);
    format!("{}/{length}", source(dice, ipv6)).parse::<IpNet>().unwrap().trunc()
}

fn route(dice: &mut Dice, ipv6: bool) -> String {
    let selector = match (dice.below(5), ipv6) {
        (0, true) => format!("from {}", sources(dice, ipv6)),
        (0, false) => format!("tos {}", dice.pick(&["0x10", "0x08"])),
        _ => String::new(),
    };
    let (target, far) = (
        format!(
            "{} {selector} table {} metric {}",
            prefix(dice, ipv6),
            dice.pick(&TABLES),
            1 + dice.below(9)
        ),
        dice.below(3),
    );
    match dice.below(8) {
        0 | 1 => format!("{} {target}", dice.pick(&["throw", "throw", "blackhole", "unreachable"])),
        _ if ipv6 => format!("{target} via fe80::2 dev to-{}", NEIGHBOURS[far]),
        _ => format!("{target} via 10.0.{far}.2"),
    }
}

fn rule(dice: &mut Dice, ipv6: bool) -> String {
    let priority = 1 + dice.below(12);
    let selectors = [
        "not".to_owned(),
        format!("from {}", sources(dice, ipv6)),
        format!("to {}", prefix(dice, ipv6)),
        format!("iif {}", dice.pick(&["lo", "to-b", "to-c", "gone"])),
        format!("fwmark {}", dice.pick(&["1", "2/2", "0/1"])),
        format!("tos {}", dice.pick(&["0x10", "0x08"])),
        format!("ipproto {}", dice.pick(&["tcp", "udp"])),
        format!("{} {}", dice.pick(&["sport", "dport"]), dice.pick(&["1", "2-3"])),
    ];
    let selectors: Vec<String> = selectors.into_iter().filter(|_| dice.below(5) == 0).collect();
    let action = match dice.below(10) {
        0 => format!("goto {}", priority + 1 + dice.below(4)),
        1 if !selectors.is_empty() => dice.pick(&["prohibit", "nop", "l3mdev"]).to_owned(),
        2 | 3 => format!(
            "lookup {} suppress_prefixlength {}",
            dice.pick(&TABLES),
            dice.pick(&[0, if ipv6 { 114 } else { 18 }])
        ),
        _ => format!("lookup {}", dice.pick(&TABLES)),
    };
    format!("{} {action} priority {priority}", selectors.join(" "))
}

#[test]
#[ignore = "needs root and iproute2"]
fn random_rules_and_tables_agree_with_the_kernels_lookup() {
    let mut seen = BTreeSet::new();
    for seed in seeds(12) {
        let (mut lab, mut dice, ipv6) =
            (Lab::new(&["a", "b", "c", "d"]), Dice(seed), seed % 2 == 1);
        for (subnet, far) in NEIGHBOURS.into_iter().enumerate() {
            lab.cable("a", far, subnet);
            lab.ip(far, "addr add fe80::2/64 dev to-a");
        }
        // IPv4 looks up the router's own packets only from an address that it has, and others' only from one
        // that it has not, unless it is told to.
        (1..=4).for_each(|host| _ = lab.ip("a", &format!("addr add 30.0.0.{host}/32 dev lo")));
        lab.set("a", "ipv4/conf/all/accept_local", 1);
        let (mut follower, family) = (Follower::new(&lab), if ipv6 { "-6" } else { "-4" });
        for _ in 0..30 {
            lab.try_ip("a", &format!("{family} route add {}", route(&mut dice, ipv6))).ok();
        }
        for _ in 0..8 {
            lab.try_ip("a", &format!("{family} rule add {}", rule(&mut dice, ipv6))).ok();
        }
        follower.await_import(&lab);
        let model = lab.captured();
        for _ in 0..120 {
            let (dst, src, input): (IpAddr, String, &str) =
                (dice.prefix(ipv6).0, source(&mut dice, ipv6), dice.pick(&["", "to-b", "to-c"]));
            let (mark, tos) =
                (if input.is_empty() { dice.below(4) } else { 0 }, dice.pick(&[0, 0x10, 0x08]));
            let (proto, sport, dport) =
                (dice.pick(&["tcp", "udp"]), 1 + dice.below(4), 1 + dice.below(4));
            let arrival = if input.is_empty() { String::new() } else { format!("iif {input}") };
            let question = format!(
                "route get {dst} from {src} {arrival} mark {mark} tos {tos:#x} ipproto {proto} sport {sport} dport {dport}"
            );
            let answer = lab
                .try_ip("a", &format!("-j {question}"))
                .map(|text| serde_json::from_str::<Value>(&text).unwrap());
            let expected = answer.ok().and_then(|answer| {
                Some(answer[0]["dev"].as_str()?.strip_prefix("to-")?.to_owned())
            });
            let start = format!("a:{input}");
            let start =
                if model.devices.sources(&start, &model.network).is_ok() { &start } else { "a" };
            let steps = model.steps(
                start,
                dst,
                &format!(
                    "src={src} mark={mark} dscp={} proto={proto} sport={sport} dport={dport}",
                    tos >> 2
                ),
            );
            let found = steps
                .iter()
                .filter_map(|step| model.devices.device_of(step.node.as_str()))
                .find(|device| *device != "a");
            let state = || {
                lab.ip("a", &format!("{family} rule"))
                    + &lab.ip("a", &format!("{family} route show table all"))
            };
            assert_eq!(found, expected.as_deref(), "seed {seed}: {question}\n{}", state());
            let ends = steps.iter().flat_map(|step| model.devices.dispositions(step.rule.as_ref()));
            seen.extend(
                found.map(str::to_owned).or(ends.map(Disposition::name).next().map(str::to_owned)),
            );
        }
    }
    assert_eq!(Vec::from_iter(seen), ["b", "c", "d", "no_route", "null_routed"]);
}
