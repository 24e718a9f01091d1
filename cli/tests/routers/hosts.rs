//! The rulesets that ufw, firewalld and kube-proxy make, read with no flag and held against real packets.

use std::collections::BTreeSet;
use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::process::Command;

use crate::lab::{Captured, Lab};
use crate::packets::{self, Arrival, Listeners, PORTS, Probe, Verdict, address, batch, link};
use crate::program::run;

const SERVICES: usize = 20;

/// The lab, with routes back to `a` and `b` for all their addresses but the first.
fn star() -> Lab {
    let lab = packets::star();
    let route = |(ipv6, length): (bool, u8)| {
        [(30, 0), (31, 1)].map(|(net, subnet)| {
            format!("route add {}/{length} via {}\n", address(ipv6, net, 2), link(ipv6, subnet, 2))
        })
    };
    batch(&lab, "r", &[(false, 31), (true, 127)].map(route).concat().concat());
    lab
}

/// `deltanet check` reads `folder` with no flag, and finds no loop.
fn assert_clean(folder: &Path) {
    run(Command::new(env!("CARGO_BIN_EXE_deltanet")).arg("check").arg(folder));
}

/// Returns where each probe arrived, and whether the verdict on it was approximate.
fn compare(lab: &Lab, listeners: &Listeners, probes: &[Probe]) -> Vec<(Option<Arrival>, bool)> {
    let capture = lab.capture();
    let verdicts = Verdict::of_each(&Captured::read(capture.path()), probes);
    let arrivals = listeners.exchange(lab, probes, &verdicts);
    for ((probe, verdict), arrival) in probes.iter().zip(&verdicts).zip(&arrivals) {
        assert!(verdict.covers(arrival), "{probe:?}\nkernel: {arrival:?}\nmodel: {verdict:?}");
    }
    arrivals.into_iter().zip(verdicts.iter().map(|verdict| verdict.is_approximate)).collect()
}

/// Has `program` set `r` up, and sends every kind of packet. Returns those whose verdicts were approximate.
fn host_firewall(program: &str) -> Vec<Probe> {
    let (lab, scratch) = (star(), tempfile::tempdir().unwrap());
    run(lab
        .inside("r", "unshare")
        .args([
            "--mount",
            "--pid",
            "--fork",
            "--kill-child",
            "sh",
            "-c",
            include_str!("hosts.sh"),
            "sh",
            program,
        ])
        .arg(scratch.path()));
    let mut approximate = Vec::new();
    for ipv6 in [false, true] {
        let (listeners, mut probes) = (Listeners::of_star(&lab, ipv6), Vec::new());
        let senders =
            [("a", 30, 1), ("a", 30, 2), ("a", 30, 3), ("b", 31, 2), ("b", 31, 3), ("r", 40, 1)];
        for (sender, net, host) in senders {
            for (to, port) in
                [(40, 2), (20, 1), (20, 3)].into_iter().flat_map(|to| PORTS.map(|port| (to, port)))
            {
                // No answer finds its way back to a sender's first address.
                for is_tcp in
                    [false, true].into_iter().filter(|&is_tcp| !is_tcp || (net, host) != (30, 1))
                {
                    let src = SocketAddr::new(address(ipv6, net, host), 2000 + probes.len() as u16);
                    let dst = SocketAddr::new(address(ipv6, to.0, to.1), port);
                    probes.push(Probe { sender, src, dst, is_tcp, dscp: 0 });
                }
            }
        }
        let results = compare(&lab, &listeners, &probes);
        let ends =
            results.iter().map(|(arrival, _)| arrival.as_ref().map_or("lost", |own| &own.router));
        assert_eq!(Vec::from_iter(BTreeSet::from_iter(ends)), ["c", "d", "lost", "r"]);
        approximate
            .extend(probes.into_iter().zip(results).filter(|(_, own)| own.1).map(|own| own.0));
    }
    approximate
}

#[test]
#[ignore = "needs root, iproute2, iptables and ufw"]
fn the_rules_of_ufw_agree_with_real_packets() {
    // Only `ufw limit` depends on what came before.
    let approximate = host_firewall("ufw");
    assert!(!approximate.is_empty());
    assert!(
        approximate.iter().all(|probe| probe.is_tcp && probe.dst.port() == 1002),
        "{approximate:?}"
    );
}

#[test]
#[ignore = "needs root, iproute2, nftables, D-Bus and firewalld"]
fn the_rules_of_firewalld_agree_with_real_packets() {
    let approximate = host_firewall("firewalld");
    assert!(approximate.is_empty(), "{approximate:?}");
}

/// The pod of `service` on a node.
fn pod(node: usize, service: usize) -> IpAddr {
    format!("10.{}.0.{}", 128 + node, service + 2).parse().unwrap()
}

/// A NAT table in the manner of kube-proxy: three pods to a service, and a node port for every tenth.
fn kube_proxy() -> String {
    let mut rules = Vec::from(
        [
            "PREROUTING -j SERVICES",
            "OUTPUT -j SERVICES",
            "POSTROUTING -m mark ! --mark 0x4000/0x4000 -j RETURN",
            "POSTROUTING -j MARK --xor-mark 0x4000",
            "POSTROUTING -j MASQUERADE --random-fully",
            "TO-MASQUERADE -j MARK --or-mark 0x4000",
        ]
        .map(String::from),
    );
    for service in 0..SERVICES {
        rules.push(format!(
            "SERVICES -d 10.96.0.{} -p tcp --dport 80 -j SERVICE-{service}",
            service + 1
        ));
        rules.push(format!("SERVICE-{service} ! -s 10.128.0.0/14 -j TO-MASQUERADE"));
        for target in ["TO-MASQUERADE".to_owned(), format!("SERVICE-{service}")]
            .iter()
            .filter(|_| service % 10 == 0)
        {
            rules.push(format!("NODE-PORTS -p tcp --dport {} -j {target}", 30000 + service / 10));
        }
        for (node, chance) in ["0.333", "0.5", ""].into_iter().enumerate() {
            let (chain, pod) = (format!("POD-{service}-{node}"), pod(node, service));
            let test =
                if chance.is_empty() { "" } else { "-m statistic --mode random --probability" };
            rules.push(format!("SERVICE-{service} {test} {chance} -j {chain}"));
            rules.push(format!("{chain} -s {pod} -j TO-MASQUERADE"));
            rules.push(format!("{chain} -p tcp -j DNAT --to-destination {pod}:8080"));
        }
    }
    rules.push("SERVICES -m addrtype --dst-type LOCAL -j NODE-PORTS".into());
    let chains = BTreeSet::from_iter(rules.iter().filter_map(|rule| rule.split(' ').next()));
    let policy =
        |chain: &str| if chain.ends_with("ROUTING") || chain == "OUTPUT" { "ACCEPT" } else { "-" };
    let chains =
        String::from_iter(chains.iter().map(|chain| format!(":{chain} {}\n", policy(chain))));
    format!("*nat\n{chains}-A {}\nCOMMIT\n", rules.join("\n-A "))
}

#[test]
#[ignore = "needs root, iproute2 and iptables"]
fn the_rules_of_kube_proxy_agree_with_real_packets() {
    let folder = tempfile::tempdir().unwrap();
    let mut rulesets = vec![kube_proxy()];
    let workload = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/workload");
    if workload.exists() {
        run(Command::new(workload).args(["kube", &SERVICES.to_string()]).arg(folder.path()));
        assert_clean(folder.path());
        rulesets.push(fs::read_to_string(folder.path().join("n0/iptables.txt")).unwrap());
    }
    for ruleset in rulesets {
        // `r` is the node, and `b` is one of its pods. `c` holds the pods of the second node, and `d` the rest.
        let (lab, mut listeners) = (star(), Listeners::default());
        let on_node = |node: usize| (0..SERVICES).map(move |service| pod(node, service));
        let pods: [(&str, usize, Vec<IpAddr>); 3] = [
            ("b", 1, vec![pod(0, 0)]),
            ("c", 2, on_node(1).collect()),
            ("d", 3, on_node(0).skip(1).chain(on_node(2)).collect()),
        ];
        for (host, subnet, pods) in pods {
            let each = |line: &dyn Fn(&IpAddr) -> String| String::from_iter(pods.iter().map(line));
            batch(&lab, host, &each(&|pod| format!("addr add {pod} dev lo\n")));
            batch(
                &lab,
                "r",
                &each(&|pod| format!("route add {pod} via {}\n", link(false, subnet, 2))),
            );
            listeners.add(&lab, host, &pods, &[8080]);
        }
        batch(
            &lab,
            "r",
            "route replace default via 10.0.2.99\nroute add blackhole 10.96.0.128/25\n",
        );
        listeners.add(&lab, "r", &[address(false, 40, 2)], &[30000, 30001, 30002]);
        run(lab
            .inside("r", "sh")
            .args(["-c", &format!("iptables-nft-restore <<END\n{ruleset}END")]));
        let services =
            (1..=SERVICES).chain([1; 12]).chain([200]).map(|host| format!("10.96.0.{host}:80"));
        let targets =
            Vec::from_iter(services.chain((30000..30003).map(|port| format!("40.0.0.2:{port}"))));
        let senders =
            [("a", address(false, 30, 2)), ("b", pod(0, 0)), ("r", address(false, 40, 1))];
        let pairs = senders
            .into_iter()
            .flat_map(|sender| targets.iter().map(move |target| (sender, target)));
        let probes = Vec::from_iter(pairs.zip(2000..).map(|(((sender, src), dst), port)| Probe {
            sender,
            src: (src, port).into(),
            dst: dst.parse().unwrap(),
            is_tcp: true,
            dscp: 0,
        }));
        let results = compare(&lab, &listeners, &probes);
        assert!(results.iter().all(|(_, is_approximate)| !is_approximate));
        let ends =
            results.iter().map(|(arrival, _)| arrival.as_ref().map_or("lost", |own| &own.router));
        assert_eq!(Vec::from_iter(BTreeSet::from_iter(ends)), ["b", "c", "d", "lost", "r"]);
    }
}
