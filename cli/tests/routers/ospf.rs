//! The paper's live experiment: routers run a routing protocol while links fail and recover.

use std::collections::BTreeSet;
use std::fs;
use std::net::IpAddr;

use serde_json::{Value, json};

use crate::lab::{Follower, Lab};
use crate::program::{Daemon, eventually, next_hops};
use crate::watch::Watch;

const ROUTERS: [&str; 6] = ["r0", "r1", "r2", "r3", "r4", "r5"];
/// A ring with one chord, which gives equal-cost paths.
const LINKS: [(usize, usize); 7] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3)];

/// The links have no global IPv6 addresses, so OSPFv3's routes are known by link-local gateways alone.
fn loopbacks(router: usize) -> [IpAddr; 2] {
    [format!("10.255.0.{router}"), format!("2001:db8::1:{router}")]
        .map(|text| text.parse().unwrap())
}

fn start_bird(lab: &Lab, router: usize) -> Daemon {
    let family = |version, family| {
        format!(
            "protocol kernel {{ merge paths on; {family} {{ export all; }}; }}
             protocol ospf {version} {{ ecmp yes; {family} {{ import all; }}; area 0 {{
                 interface \"to-*\" {{ type ptp; hello 1; dead 20; retransmit 2; }};
                 interface \"lo\" {{ stub; }}; }}; }}\n"
        )
    };
    let file = |kind| lab.folder().join(format!("{router}.{kind}"));
    let head = format!("router id 10.255.0.{router}; protocol device {{ }}\n");
    fs::write(file("conf"), head + &family("v2", "ipv4") + &family("v3", "ipv6")).unwrap();
    Daemon::start(
        lab.inside(ROUTERS[router], "bird")
            .arg("-f")
            .arg("-c")
            .arg(file("conf"))
            .arg("-s")
            .arg(file("ctl")),
    )
}

/// The neighbours of `from` on shortest paths to `to`.
fn shortest(links: &[(usize, usize)], from: usize, to: usize) -> BTreeSet<String> {
    let both_ways = || links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
    let mut distance = [ROUTERS.len(); ROUTERS.len()];
    distance[to] = 0;
    for (a, b) in ROUTERS.iter().flat_map(|_| both_ways()) {
        distance[a] = distance[a].min(distance[b] + 1);
    }
    both_ways()
        .filter(|&(a, b)| a == from && distance[b] < distance[a])
        .map(|(_, b)| ROUTERS[b].into())
        .collect()
}

fn kernel_hops(lab: &Lab, router: &str, address: IpAddr, how: &str) -> BTreeSet<String> {
    let hops = lab.kernel_hops(router, address, how).unwrap_or_default();
    hops.into_iter()
        .map(|hop| hop.far_end.filter(|_| !hop.is_local).unwrap_or("@local".into()))
        .collect()
}

/// Waits until OSPF has settled on `links`, then compares the live state with an import and the kernels.
fn check_convergence(lab: &Lab, follower: &mut Follower, links: &[(usize, usize)]) {
    let routers = || 0..ROUTERS.len();
    let questions: Vec<_> = routers()
        .flat_map(|from| {
            routers().flat_map(move |to| loopbacks(to).map(|address| (from, to, address)))
        })
        .collect();
    let settled = || {
        questions.iter().filter(|(from, to, _)| from != to).try_for_each(|&(from, to, address)| {
            let hops = kernel_hops(lab, ROUTERS[from], address, "fibmatch");
            if hops == shortest(links, from, to) {
                Ok(())
            } else {
                Err(format!("r{from} sends {address} to {hops:?}"))
            }
        })
    };
    // OSPF can pass through the right routes before it rests there, so a mismatch only counts once
    // it has lasted.
    eventually(|| {
        settled()?;
        follower.await_import(lab);
        for &(from, to, address) in &questions {
            let traced = next_hops(&follower.network, ROUTERS[from], address);
            let expected =
                if from == to { ["@local".into()].into() } else { shortest(links, from, to) };
            let chosen = kernel_hops(lab, ROUTERS[from], address, "");
            if traced != expected || chosen.is_empty() || !chosen.is_subset(&traced) {
                return Err(format!(
                    "r{from} to {address}: traced {traced:?}, but the kernel chose {chosen:?} of {expected:?}"
                ));
            }
        }
        Ok(())
    });
}

fn plant_and_remove_a_loop(lab: &Lab, watch: &Watch) {
    let is_planted = |line: &Value| {
        line["type"] == "loop" && line["packets"]["prefixes"] == json!(["192.0.2.0/24"])
    };
    lab.ip("r0", "route add 192.0.2.0/24 via 10.0.0.2");
    lab.ip("r1", "route add 192.0.2.0/24 via 10.0.0.1");
    let started = watch.await_line(is_planted);
    assert_eq!((&started["state"], &started["nodes"]), (&json!("started"), &json!(["r0", "r1"])));
    lab.ip("r1", "route delete 192.0.2.0/24");
    let ended = watch.await_line(is_planted);
    assert_eq!(ended["state"], "ended");
    assert!(ended["duration_ms"].is_number(), "{ended}");
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn watch_follows_ospf_through_link_failures() {
    let mut lab = Lab::new(&ROUTERS);
    for (subnet, (a, b)) in LINKS.into_iter().enumerate() {
        lab.cable(ROUTERS[a], ROUTERS[b], subnet);
    }
    for (router, name) in ROUTERS.into_iter().enumerate() {
        // BIRD's OSPFv3 passes over an interface that has no link-local address.
        lab.ip(name, "addr add fe80::1/64 dev lo");
        for address in loopbacks(router) {
            lab.ip(name, &format!("addr add {address} dev lo"));
        }
    }
    let watch = Watch::start(&lab, &[]);
    let mut follower = Follower::new(&lab);
    let _birds: Vec<_> = (0..ROUTERS.len()).map(|router| start_bird(&lab, router)).collect();

    check_convergence(&lab, &mut follower, &LINKS);
    for (a, b) in LINKS {
        let others: Vec<_> = LINKS.into_iter().filter(|&link| link != (a, b)).collect();
        for (state, links) in [("down", &others[..]), ("up", &LINKS)] {
            lab.ip(ROUTERS[a], &format!("link set to-{} {state}", ROUTERS[b]));
            check_convergence(&lab, &mut follower, links);
        }
    }
    plant_and_remove_a_loop(&lab, &watch);

    let summary = watch.interrupt();
    let fresh = lab.import().unwrap().stats();
    assert_eq!(
        ["rules", "nodes", "links", "atoms", "absent"].map(|count| summary[count].as_u64()),
        [fresh.rules, fresh.nodes, fresh.links, fresh.atoms, 0].map(Some)
    );
}
