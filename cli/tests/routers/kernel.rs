//! Static routes of every kind, against the kernel's own lookup.

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::net::IpAddr;
use std::process::Command;

use deltanet_engine::Node;
use ipnet::IpNet;

use crate::lab::{Follower, KernelHop, Lab};
use crate::program::{Dice, attempt, eventually, next_hops};
use crate::watch::Watch;

/// The links to `d` and `e` lose their carrier, and routes through `e` are then ignored.
const NEIGHBOURS: [&str; 4] = ["b", "c", "d", "e"];

pub fn star() -> Lab {
    let mut lab = Lab::new(&["a", "b", "c", "d", "e"]);
    for (subnet, far) in NEIGHBOURS.into_iter().enumerate() {
        lab.cable("a", far, subnet);
        lab.ip(far, "addr add fe80::2/64 dev to-a");
    }
    for (id, far) in [(1, "b"), (2, "c")] {
        lab.ip("a", &format!("nexthop add id 4{id} via 10.0.{}.2 dev to-{far}", id - 1));
        lab.ip("a", &format!("nexthop add id 6{id} via fe80::2 dev to-{far}"));
    }
    for object in ["id 43 group 41/42", "id 63 group 61/62", "id 44 blackhole"] {
        lab.ip("a", &format!("nexthop add {object}"));
    }
    lab.ip("a", "-6 nexthop add id 64 blackhole");
    lab
}

pub fn random_route(dice: &mut Dice, ipv6: bool) -> String {
    let (address, length) = dice.prefix(ipv6);
    let target =
        format!("{} metric {}", IpNet::new(address, length).unwrap().trunc(), 1 + dice.below(3));
    let mut via = || {
        let (subnet, host) = (dice.below(4), dice.pick(&[2, 2, 2, 9]));
        let gateway = match (ipv6, dice.below(4)) {
            (true, _) => format!("fe80::{host}"),
            (false, 0) => format!("inet6 fe80::{host}"),
            (false, _) => format!("10.0.{subnet}.{host}"),
        };
        format!("via {gateway} dev to-{}", NEIGHBOURS[subnet])
    };
    let (first, second) = (via(), via());
    match dice.below(12) {
        0 => format!("{} {target}", dice.pick(&["blackhole", "unreachable", "prohibit", "throw"])),
        1 if length % 16 > 3 => format!("local {target} dev lo"),
        2 => format!("{target} dev to-{}", dice.pick(&NEIGHBOURS)),
        3 | 4 => format!("{target} nhid {}{}", if ipv6 { 6 } else { 4 }, 1 + dice.below(4)),
        5..=7 => format!("{target} nexthop {first} nexthop {second}"),
        _ => format!("{target} {first}"),
    }
}

fn way(hop: &KernelHop) -> String {
    let is_router = hop.asks_for.to_string() == "fe80::2"
        || matches!(hop.asks_for, IpAddr::V4(v4) if matches!(v4.octets(), [10, 0, _, 2]));
    match hop.far_end.as_deref() {
        _ if hop.is_local => "@local".into(),
        Some("d" | "e") => "@drop".into(),
        Some(far) if is_router => far.into(),
        _ => "@local".into(),
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn random_tables_agree_with_the_kernels_lookup() {
    let mut seen = BTreeSet::new();
    for seed in 0..3 {
        let (lab, mut dice) = (star(), Dice(seed));
        let mut follower = Follower::new(&lab);
        // The kernel turns down some, such as repeats.
        let added = (0..100).filter(|n| {
            lab.try_ip("a", &format!("route append {}", random_route(&mut dice, n % 2 == 0)))
                .is_ok()
        });
        assert!(added.count() > 70);
        for family in ["ipv4", "ipv6"] {
            lab.set("a", &format!("{family}/conf/to-e/ignore_routes_with_linkdown"), 1);
        }
        for far in ["d", "e"] {
            lab.ip(far, "link set to-a down");
            lab.await_link("a", far, "DOWN");
        }
        follower.await_import(&lab);

        let fixed = ["10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.255", "10.0.2.2", "10.0.3.2"]
            .map(|text| text.parse().unwrap());
        for address in (0..200).map(|n| dice.prefix(n % 2 == 0).0).chain(fixed) {
            let hops = lab.kernel_hops("a", address, "fibmatch");
            let expected =
                hops.map_or(["@drop".into()].into(), |hops| hops.iter().map(way).collect());
            let found = next_hops(&follower.network, "a", address);
            assert_eq!(
                found,
                expected,
                "seed {seed}, {address}:\n{}",
                lab.ip("a", "route show table all")
            );
            seen.extend(found);
        }
        // Routes now show only their nexthop object's number.
        lab.set("a", "ipv4/nexthop_compat_mode", 0);
        let before: HashSet<_> = follower.network.rules().collect();
        let after: HashSet<_> = lab.import().unwrap().rules().collect();
        let differing = Vec::from_iter(before.symmetric_difference(&after));
        assert!(differing.is_empty(), "{differing:?}\n{}", lab.ip("a", "route show table all"));
        Follower::new(&lab).await_import(&lab);
    }
    assert_eq!(Vec::from_iter(seen), ["@drop", "@local", "b", "c"]);
}

#[test]
#[ignore = "needs root and iproute2"]
fn live_state_survives_an_overrun_a_silent_flush_and_a_deleted_namespace() {
    let mut lab = Lab::new(&["a", "b"]);
    lab.cable("a", "b", 0);
    let mut follower = Follower::new(&lab);
    follower.await_import(&lab);
    let before = follower.network.rule_count();

    // Far more announcements than a socket's buffer holds, while nobody reads them.
    let batch = lab.folder().join("routes");
    let routes: String = (0..10_000)
        .map(|n| format!("route add 20.{}.{}.0/24 via 10.0.0.2\n", n / 256, n % 256))
        .collect();
    fs::write(&batch, routes).unwrap();
    lab.ip("a", &format!("-batch {}", batch.display()));
    follower.await_import(&lab);
    assert_eq!(follower.network.rule_count(), before + 10_000);

    lab.ip("a", "link set to-b down");
    follower.await_import(&lab);
    assert!(follower.network.rule_count() < before);

    lab.delete("b");
    eventually(|| {
        follower.catch_up();
        lab.try_ip("a", "link show to-b")
            .map_or(Ok(()), |link| Err(format!("watching keeps {link} alive")))
    });
    assert!(follower.notices.iter().any(|notice| notice.contains("namespace b: it was deleted")));
    lab.create("b");
    lab.cable("a", "b", 1);
    follower.await_import(&lab);
    assert_eq!(next_hops(&follower.network, "b", "10.0.1.1".parse().unwrap()), ["a".into()].into());
}

#[test]
#[ignore = "needs root and iproute2"]
fn live_and_captured_routers_fork_at_the_same_entries() {
    for (entry, cause) in [
        ("rule add tun_id 5 prohibit priority 9", "tun_id"),
        ("route add 20.0.0.0/8 encap ip id 3 dst 10.0.0.2 dev to-b", "encapsulates"),
    ] {
        let mut lab = Lab::new(&["a", "b"]);
        lab.cable("a", "b", 0);
        let mut follower = Follower::new(&lab);
        follower.catch_up();
        lab.ip("a", entry);
        follower.await_import(&lab);
        let mut forks =
            follower.network.rules().map(|rule| rule.node().clone()).filter(Node::is_fork);
        let fork = forks.next().unwrap();
        for unknown in [&follower.unknowns[&fork], lab.captured().devices.unknown(&fork).unwrap()] {
            assert!(unknown.message().contains(cause), "{unknown}");
        }
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn watch_reports_a_broken_policy_until_the_link_is_back() {
    let mut lab = Lab::new(&["a", "b"]);
    lab.cable("a", "b", 0);
    let policy = lab.folder().join("policy.toml");
    fs::write(
        &policy,
        "[[policy]]\nname = 'up'\nkind = 'reachable'\nfrom = 'b'\nto = 'a'\nprefixes = '10.0.0.1'",
    )
    .unwrap();
    let watch = Watch::start(&lab, &["--policy", policy.to_str().unwrap()]);
    for (link, state) in [("down", "started"), ("up", "ended")] {
        lab.ip("a", &format!("link set to-b {link}"));
        let line = watch.await_line(|line| line["type"] == "violation");
        assert_eq!((&line["policy"], &line["state"]), (&"up".into(), &state.into()));
        assert_eq!(line["duration_ms"].is_number(), state == "ended");
    }
    assert_ne!(watch.interrupt()["approximate"], true);
}

#[test]
fn watch_names_what_is_no_namespace() {
    let folder = tempfile::tempdir().unwrap();
    let absent = folder.path().join("absent");
    for (path, cause) in
        [(folder.path(), "is not a network namespace"), (&absent, "does not exist")]
    {
        let mut command = Command::new(env!("CARGO_BIN_EXE_deltanet"));
        let error = attempt(command.args(["watch", "--netns", &format!("r1={}", path.display())]))
            .unwrap_err();
        assert!(error.contains("namespace r1") && error.contains(cause), "{error}");
    }
}
