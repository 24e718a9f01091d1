//! Random rulesets, against real packets.
//!
//! `a` and `b` send through `r`, which also sends and receives. `c` and `d` both hold every destination, so that
//! the route shows in who gets a packet, and a translation in what it looks like then.

use std::collections::BTreeSet;
use std::fs;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use deltanet_engine::Field;
use deltanet_formats::Disposition;
use rustix::net::sockopt::{set_ip_tos, set_ipv6_tclass};

use crate::lab::Lab;
use crate::program::{Dice, eventually, run, seeds};

const PORTS: [u16; 3] = [1001, 1002, 1003];

/// At `r`, the input hook may translate the source, which no rule shows if nothing follows it.
fn arrival(
    router: &str,
    from: SocketAddr,
    to: SocketAddr,
) -> (String, Option<SocketAddr>, SocketAddr) {
    (router.to_owned(), Some(from).filter(|_| router != "r"), to)
}

/// Random choices in one family.
struct Words {
    dice: Dice,
    ipv6: bool,
}

impl Words {
    /// Host `host` of net 20 (the destinations), 30 (`a`), 31 (`b`), 40 (`r`) or 50 (nobody).
    fn address(&self, net: u8, host: usize) -> IpAddr {
        if self.ipv6 { format!("30{net}::{host}") } else { format!("{net}.0.0.{host}") }
            .parse()
            .unwrap()
    }

    fn link(&self, subnet: usize, host: usize) -> String {
        if self.ipv6 {
            format!("2001:db8:{subnet}::{host}")
        } else {
            format!("10.0.{subnet}.{host}")
        }
    }

    fn any(&mut self, nets: &[u8]) -> IpAddr {
        let (net, host) = (self.dice.pick(nets), 1 + self.dice.below(3));
        self.address(net, host)
    }

    fn prefix(&mut self, net: u8) -> String {
        format!("{}/{}", self.address(net, 2), if self.ipv6 { 127 } else { 31 })
    }

    fn endpoint(&mut self) -> SocketAddr {
        SocketAddr::new(self.any(&[20, 20, 20, 40]), self.dice.pick(&PORTS))
    }

    /// A test, as nftables and as iptables spell it.
    fn test(&mut self, hook: &str) -> [String; 2] {
        let (ip, (not, bang)) = (
            if self.ipv6 { "ip6" } else { "ip" },
            self.dice.pick(&[("", ""), ("", ""), ("!=", "!")]),
        );
        let (port, name) =
            (self.dice.pick(&PORTS), self.dice.pick(&["to-a", "to-b", "to-c", "to-d", "lo"]));
        let (src, dst, prefix) = (self.any(&[30, 31, 40]), self.any(&[20, 40]), self.prefix(20));
        match self.dice.below(13) {
            0 => [format!("{ip} saddr {not} {src}"), format!("{bang} -s {src}")],
            1 => [
                format!("{ip} daddr {not} {{ {dst}, {} }}", self.address(50, 9)),
                format!("-m iprange {bang} --dst-range {dst}-{dst}"),
            ],
            2 => [format!("{ip} daddr {not} {prefix}"), format!("{bang} -d {prefix}")],
            3 => [
                format!("udp dport {not} {port}"),
                format!("-m multiport {bang} --dports {port},7:9"),
            ],
            4 => [format!("udp sport {not} 2000-2040"), format!("-m udp {bang} --sport 2000:2040")],
            5 if !matches!(hook, "output" | "postrouting") => {
                [format!("iifname {not} {name}"), format!("{bang} -i {name}")]
            }
            6 if !matches!(hook, "prerouting" | "input") => {
                [format!("oifname {not} {name}"), format!("{bang} -o {name}")]
            }
            7 => [
                format!("meta mark & 1 {} 1", if not.is_empty() { "==" } else { not }),
                format!("-m mark {bang} --mark 1/1"),
            ],
            8 => [
                format!("ct state {not} new"),
                format!("-m conntrack {bang} --ctstate NEW,ESTABLISHED"),
            ],
            9 => ["ct status dnat".into(), format!("-m conntrack {bang} --ctstate DNAT")],
            10 => [
                format!("{ip} daddr . udp dport {not} @pairs"),
                format!("-m addrtype {bang} --dst-type LOCAL"),
            ],
            11 => [format!("{ip} dscp {not} cs1"), format!("-m dscp {bang} --dscp 8")],
            _ => {
                [format!("fib daddr type {not} local"), "-m comment --comment \"a -j DROP\"".into()]
            }
        }
    }

    /// A rule for a chain of `kind` at `hook`, which may call the chains from `callee` on.
    fn rule(&mut self, kind: &str, hook: &str, callee: usize) -> [String; 2] {
        let mut parts: Vec<[String; 2]> =
            (0..1 + self.dice.below(2)).map(|_| self.test(hook)).collect();
        let (ip, to, from, mark) = (
            if self.ipv6 { "ip6" } else { "ip" },
            self.endpoint(),
            self.any(&[50]),
            self.dice.below(4),
        );
        let next = callee + self.dice.below(2);
        parts.push(match (kind, self.dice.below(9)) {
            ("nat", 0..3) if matches!(hook, "postrouting" | "input") => {
                [format!("snat {ip} to {from}"), format!("-j SNAT --to-source {from}")]
            }
            ("nat", 3..6) if hook == "postrouting" => ["masquerade".into(), "-j MASQUERADE".into()],
            ("nat", 0..5) if hook != "input" => [
                format!("meta l4proto udp dnat {ip} to {to}"),
                format!("-j DNAT --to-destination {to}"),
            ],
            ("nat", 5) if hook == "prerouting" => [
                format!("meta l4proto udp redirect to :{}", to.port()),
                format!("-j REDIRECT --to-ports {}", to.port()),
            ],
            ("nat", _) | (_, 0) => ["accept".into(), "-j ACCEPT".into()],
            (_, 1) => ["drop".into(), "-j DROP".into()],
            (_, 2) => ["return".into(), "-j RETURN".into()],
            (_, 3) if next < 3 => [format!("jump u{next}"), format!("-j u{next}")],
            (_, 4) if next < 3 => [format!("goto u{next}"), format!("-g u{next}")],
            (_, 5) if next < 3 => [
                format!("udp dport vmap {{ 1001 : jump u{next}, 1002 : accept }}"),
                "-j LOG".into(),
            ],
            (_, 6 | 7) if hook != "any" => [
                format!("meta mark set meta mark & 0xfffffffc | {mark}"),
                format!("-j MARK --set-xmark {mark}/3"),
            ],
            _ => ["counter".into(), "-j ACCEPT".into()],
        });
        [0, 1].map(|dialect| {
            parts.iter().map(|part| part[dialect].as_str()).collect::<Vec<_>>().join(" ")
        })
    }

    fn nftables(&mut self) -> String {
        let (kind, [one, other]) = (
            if self.ipv6 { "ipv6_addr" } else { "ipv4_addr" },
            [1, 2].map(|host| self.address(20, host)),
        );
        let mut text = format!(
            "table inet t {{\nset pairs {{ type {kind} . inet_service; elements = {{ {one} . 1001, {other} . 1002 }}; }}\n"
        );
        for chain in (0..3).rev() {
            text += &format!(
                "chain u{chain} {{\n{}\n}}\n",
                (0..3)
                    .map(|_| self.rule("filter", "any", chain + 1)[0].clone())
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        }
        for (index, hook) in ["prerouting", "input", "forward", "output", "postrouting"]
            .repeat(2)
            .into_iter()
            .enumerate()
        {
            let kind = if index >= 5 && hook != "forward" {
                "nat"
            } else if hook == "output" {
                "route"
            } else {
                "filter"
            };
            let priority = if kind == "nat" {
                0
            } else {
                self.dice.pick(&[-300, -150, 0, 150]) + index as i32
            };
            let policy = if kind != "nat" && self.dice.below(12) == 0 { "drop" } else { "accept" };
            let rules: Vec<String> =
                (0..self.dice.below(4)).map(|_| self.rule(kind, hook, 0)[0].clone()).collect();
            text += &format!(
                "chain c{index} {{ type {kind} hook {hook} priority {priority}; policy {policy};\n{}\n}}\n",
                rules.join("\n")
            );
        }
        text + "}\n"
    }

    /// Each with its table. iptables turns down those that name a test twice.
    fn iptables(&mut self) -> Vec<String> {
        let mut rules: Vec<String> = (0..3).map(|chain| format!("-t mangle -N u{chain}")).collect();
        for chain in 0..9 {
            rules.push(format!(
                "-t mangle -A u{} -p udp {}",
                chain / 3,
                self.rule("filter", "any", chain / 3 + 1)[1]
            ));
        }
        for hook in ["prerouting", "input", "forward", "output", "postrouting"].repeat(4) {
            let table = if hook != "forward" && self.dice.below(2) == 0 { "nat" } else { "mangle" };
            rules.push(format!(
                "-t {table} -A {} -p udp {}",
                hook.to_uppercase(),
                self.rule(table, hook, 0)[1]
            ));
        }
        rules
    }
}

fn build(words: &mut Words) -> Lab {
    let (mut lab, family) =
        (Lab::new(&["a", "b", "c", "d", "r"]), if words.ipv6 { "-6" } else { "-4" });
    for (subnet, (host, net)) in
        [("a", 30), ("b", 31), ("c", 20), ("d", 20)].into_iter().enumerate()
    {
        lab.cable("r", host, subnet);
        for (near, far, end) in [("r", host, 1), (host, "r", 2)].into_iter().filter(|_| words.ipv6)
        {
            lab.ip(near, &format!("addr add {}/64 dev to-{far} nodad", words.link(subnet, end)));
        }
        // No filter may get in the way of finding a neighbour.
        for (near, far, end) in [("r", host, 2), (host, "r", 1)] {
            let mac = lab
                .ip(far, &format!("-br link show to-{near}"))
                .split_whitespace()
                .nth(2)
                .unwrap()
                .to_owned();
            lab.ip(
                near,
                &format!("neigh replace {} lladdr {mac} dev to-{far}", words.link(subnet, end)),
            );
        }
        (1..=3).for_each(|own| {
            _ = lab.ip(host, &format!("addr add {} dev lo", words.address(net, own)))
        });
        lab.ip(host, &format!("route add default via {}", words.link(subnet, 1)));
    }
    (1..=3).for_each(|own| _ = lab.ip("r", &format!("addr add {} dev lo", words.address(40, own))));
    lab.ip("r", &format!("route add default via {}", words.link(2, 2)));
    lab.ip("r", &format!("route add {} via {}", words.address(20, 3), words.link(3, 2)));
    lab.ip("r", &format!("route add default via {} table 7", words.link(3, 2)));
    lab.ip("r", &format!("{family} rule add fwmark 2/2 lookup 7"));
    lab
}

/// Who got a packet, from where and at which address.
type Arrival = (String, Option<SocketAddr>, SocketAddr);

#[test]
#[ignore = "needs root, iproute2, nftables and iptables"]
fn random_rulesets_agree_with_real_packets() {
    let mut seen = BTreeSet::new();
    for seed in seeds(16) {
        let mut words = Words { dice: Dice(seed), ipv6: seed % 4 == 1 || seed % 8 == 6 };
        let (lab, script) = (build(&mut words), tempfile::NamedTempFile::new().unwrap());
        let program = if words.ipv6 { "ip6tables-nft" } else { "iptables-nft" };
        let ruleset = if seed % 4 == 2 {
            words
                .iptables()
                .iter()
                .map(|rule| format!("{program} {rule} 2>/dev/null\n"))
                .collect::<String>()
                + "true"
        } else {
            words.nftables()
        };
        fs::write(&script, &ruleset).unwrap();
        run(if seed % 4 == 2 { lab.inside("r", "sh") } else { lab.inside("r", "nft") }
            .args((seed % 4 != 2).then_some("-f"))
            .arg(script.path()));
        let mut listeners: Vec<(&str, UdpSocket)> = Vec::new();
        for (router, net) in [("c", 20), ("d", 20), ("r", 40)] {
            let on_links = (0..2)
                .filter(|_| router == "r")
                .map(|subnet| words.link(subnet, 1).parse().unwrap());
            let all: Vec<IpAddr> =
                (1..=3).map(|host| words.address(net, host)).chain(on_links).collect();
            let sockets = lab.within(router, || {
                all.iter()
                    .flat_map(|&own| {
                        PORTS.map(|port| {
                            eventually(|| {
                                UdpSocket::bind((own, port)).map_err(|error| error.to_string())
                            })
                        })
                    })
                    .collect::<Vec<_>>()
            });
            listeners.extend(
                sockets
                    .into_iter()
                    .inspect(|socket| socket.set_nonblocking(true).unwrap())
                    .map(|socket| (router, socket)),
            );
        }
        let (model, mut expected) = (lab.captured(), BTreeSet::<(u16, Arrival)>::new());
        let mut probes = Vec::new();
        // Each has a source port of its own, and so is a new connection.
        for sport in 2000..2080 {
            let (sender, net) = words.dice.pick(&[("a", 30), ("b", 31), ("r", 40)]);
            let (src, dst, dscp) = (
                SocketAddr::new(words.any(&[net]), sport),
                words.endpoint(),
                words.dice.pick(&[0, 8]),
            );
            let socket = lab.within(sender, || UdpSocket::bind(src).unwrap());
            if words.ipv6 {
                set_ipv6_tclass(&socket, u32::from(dscp) << 2)
            } else {
                set_ip_tos(&socket, dscp << 2)
            }
            .unwrap();
            socket.send_to(&sport.to_be_bytes(), dst).ok();
            let steps = model.steps(
                sender,
                dst.ip(),
                &format!(
                    "src={} proto=udp sport={sport} dport={} dscp={dscp} mark=0",
                    src.ip(),
                    dst.port()
                ),
            );
            for step in &steps {
                let ends = model.devices.dispositions(step.rule.as_ref());
                if ends.contains(&Disposition::Accepted) {
                    let packet = step.packets.example().unwrap();
                    let end = |address: Field, port: Field| {
                        SocketAddr::new(
                            packet.text(address).parse().unwrap(),
                            packet.get(port) as u16,
                        )
                    };
                    let device = model.devices.device_of(step.node.as_str()).unwrap().to_owned();
                    let arrival = arrival(
                        &device,
                        end(Field::Src, Field::Sport),
                        end(Field::Dst, Field::Dport),
                    );
                    seen.extend(
                        [
                            (arrival.1.is_some_and(|own| own != src), "snat"),
                            (arrival.2 != dst, "dnat"),
                        ]
                        .into_iter()
                        .filter(|own| own.0)
                        .map(|own| own.1.to_owned())
                        .chain([arrival.0.clone()]),
                    );
                    expected.insert((sport, arrival));
                }
                seen.extend(ends.contains(&Disposition::Denied).then(|| "denied".to_owned()));
            }
            probes.push(format!("{sport}: {sender} {src} -> {dst} dscp {dscp}"));
        }
        let (mut arrived, mut patience) = (BTreeSet::new(), 0..40);
        eventually(|| {
            for (router, socket) in &listeners {
                let mut payload = [0; 2];
                while let Ok((_, from)) = socket.recv_from(&mut payload) {
                    arrived.insert((
                        u16::from_be_bytes(payload),
                        arrival(router, from, socket.local_addr().unwrap()),
                    ));
                }
            }
            if expected.is_subset(&arrived) || patience.next().is_none() {
                Ok(())
            } else {
                Err(String::new())
            }
        });
        let wrong = arrived.symmetric_difference(&expected).take(4);
        let wrong: Vec<String> = wrong
            .map(|own| {
                format!(
                    "{}: only the {} has {:?}",
                    probes[usize::from(own.0 - 2000)],
                    if arrived.contains(own) { "kernel" } else { "model" },
                    own.1
                )
            })
            .collect();
        assert!(wrong.is_empty(), "seed {seed}: {wrong:#?}\n{ruleset}");
    }
    assert_eq!(Vec::from_iter(seen), ["c", "d", "denied", "dnat", "r", "snat"]);
}
