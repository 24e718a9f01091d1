//! Random rulesets, against real packets.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use crate::lab::{Captured, Lab};
use crate::packets::{self, Listeners, PORTS, Probe, Verdict, address, link};
use crate::program::{Dice, run, seeds};

/// Features, each by its spellings in a capture. A letter put into a spelling makes it a word that nobody knows.
const FEATURES: [&[&str]; 20] = [
    &["\"|fib\"", "-m |rpfilter", "-m |addrtype"],
    &["\"|ct\"", "-m |conntrack", "-m |connmark"],
    &["\"|mark\"", "-m |mark"],
    &["\"|dport\"", "--|dports"],
    &["\"|saddr\"", "--|dst-range"],
    &["\"|iifname\"", "-m |set"],
    &["\"|dscp\"", "-m |dscp"],
    &["\"|concat\"", "--|sport"],
    &["\"|mangle\"", "-j |MARK", "-j |CONNMARK"],
    &["\"|dnat\":", "-j |DNAT"],
    &["\"|snat\":", "-j |SNAT"],
    &["\"|masquerade\"", "-j |MASQUERADE"],
    &["\"|redirect\"", "-j |REDIRECT", "-j |NETMAP"],
    &["\"|notrack\"", "--|notrack"],
    &["{\"|drop\":", "-j |LOG"],
    &["\"|vmap\"", "--|set-xmark"],
    &["\"|^\"", "--|to-destination"],
    &["\"|ttl\"", "\"|hoplimit\"", "-j |TTL", "-j |HL"],
    &["\"|fwmark\""],
    &["\"|gateway\""],
];

/// Random choices in one family.
struct Words {
    dice: Dice,
    ipv6: bool,
}

impl Words {
    fn address(&self, net: u8, host: usize) -> IpAddr {
        address(self.ipv6, net, host)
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
        let (mark, equal) = (self.dice.below(4), if not.is_empty() { "==" } else { not });
        match self.dice.below(21) {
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
            7 => [format!("meta mark & 1 {equal} 1"), format!("-m mark {bang} --mark 1/1")],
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
            12 | 13 => [
                format!("ct mark & 3 {equal} {mark}"),
                format!("-m connmark {bang} --mark {mark}/3"),
            ],
            14 => [
                format!("ct state {not} untracked"),
                format!("-m conntrack {bang} --ctstate UNTRACKED"),
            ],
            15 => ["ct status snat".into(), format!("-m conntrack {bang} --ctstate SNAT")],
            16 | 17 if hook == "prerouting" => {
                let (key, option) = self.dice.pick(&[
                    (". iif", ""),
                    (". mark . iif", "--validmark"),
                    ("", "--loose"),
                ]);
                let (result, invert) = self.dice.pick(&[("exists", ""), ("missing", "--invert")]);
                [format!("fib saddr {key} oif {result}"), format!("-m rpfilter {option} {invert}")]
            }
            18 => [
                format!("fib saddr type {not} local"),
                format!("-m set {bang} --match-set pairs dst,dst"),
            ],
            19 => [format!("meta mark {not} {mark}"), format!("-m mark {bang} --mark {mark}")],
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
        let (subnet, loopback) = match self.ipv6 {
            true => ("3020::/126", "[::1]"),
            false => ("20.0.0.0/30", "127.0.0.1"),
        };
        let (field, target) =
            if self.ipv6 { ("ip6 hoplimit", "HL --hl-set") } else { ("ip ttl", "TTL --ttl-set") };
        let is_early = matches!(hook, "prerouting" | "output");
        parts.push(match (kind, self.dice.below(if kind == "nat" { 11 } else { 16 })) {
            ("raw", _) => ["notrack".into(), "-j CT --notrack".into()],
            ("nat", 6) if hook == "postrouting" => {
                ["masquerade fully-random".into(), "-j MASQUERADE --random-fully".into()]
            }
            ("nat", 6) if is_early => {
                [format!("dnat {ip} prefix to {subnet}"), format!("-j NETMAP --to {subnet}")]
            }
            ("nat", 7) if is_early => [
                format!("meta l4proto udp dnat {ip} to {loopback}:1001"),
                format!("-j DNAT --to-destination {loopback}:1001"),
            ],
            ("nat", 8) if is_early => [
                format!("meta l4proto udp dnat {ip} to {}-1002", SocketAddr::new(to.ip(), 1001)),
                format!("-j DNAT --to-destination {}-1002", SocketAddr::new(to.ip(), 1001)),
            ],
            ("nat", 0..3) if matches!(hook, "postrouting" | "input") => {
                [format!("snat {ip} to {from}"), format!("-j SNAT --to-source {from}")]
            }
            ("nat", 3..6) if hook == "postrouting" => ["masquerade".into(), "-j MASQUERADE".into()],
            ("nat", 0..5) if hook != "input" => [
                format!("meta l4proto udp dnat {ip} to {to}"),
                format!("-j DNAT --to-destination {to}"),
            ],
            ("nat", 5) if is_early => [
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
            (_, 6 | 7) => [
                format!("meta mark set meta mark & 0xfffffffc | {mark}"),
                format!("-j MARK --set-xmark {mark}/3"),
            ],
            (_, 9) => {
                [format!("meta mark set meta mark ^ {mark}"), format!("-j MARK --xor-mark {mark}")]
            }
            (_, 10) => [format!("ct mark set {mark}"), format!("-j CONNMARK --set-mark {mark}")],
            (_, 11) => ["ct mark set meta mark".into(), "-j CONNMARK --save-mark --mask 3".into()],
            (_, 12) => {
                ["meta mark set ct mark".into(), "-j CONNMARK --restore-mark --mask 2".into()]
            }
            (_, 13) => {
                [format!("ct mark set ct mark ^ {mark}"), format!("-j CONNMARK --xor-mark {mark}")]
            }
            (_, 14) if hook == "prerouting" => [format!("{field} set 1"), format!("-j {target} 1")],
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
            } else if hook == "output" && self.dice.below(4) > 0 {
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
        for hook in ["prerouting", "output"] {
            let rule = [self.test(hook)[0].clone(), self.rule("raw", hook, 0)[0].clone()].join(" ");
            text += &format!(
                "chain raw_{hook} {{ type filter hook {hook} priority -310;\n{rule}\n}}\n"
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
        for hook in ["prerouting", "output"] {
            rules.push(format!(
                "-t raw -A {} -p udp {}",
                hook.to_uppercase(),
                self.rule("raw", hook, 0)[1]
            ));
        }
        rules
    }
}

/// A lab whose `r` has a random ruleset and random settings, and the script that gave it those.
fn build(words: &mut Words, uses_iptables: bool) -> (Lab, String) {
    let (lab, ipv6) = (packets::star(), words.ipv6);
    // No filter may get in the way of finding a neighbour.
    for (subnet, host) in packets::HOSTS.into_iter().enumerate() {
        for (near, far, end) in [("r", host, 2), (host, "r", 1)] {
            let shown = lab.ip(far, &format!("-br link show to-{near}"));
            let (address, mac) =
                (link(ipv6, subnet, end), shown.split_whitespace().nth(2).unwrap());
            lab.ip(near, &format!("neigh replace {address} lladdr {mac} dev to-{far}"));
        }
    }
    let (family, program, set) =
        if ipv6 { ("-6", "ip6tables-nft", "inet6") } else { ("-4", "iptables-nft", "inet") };
    // Some senders' addresses are routed back to them, and some are not.
    let mut script = format!(
        "set -e\nip route add {} via {}\nip route add default via {} table 7\nip route add {} via {} table 7\n\
         ip {family} rule add fwmark 2/2 lookup 7\n",
        words.prefix(30),
        link(ipv6, 0, 2),
        link(ipv6, 3, 2),
        words.prefix(31),
        link(ipv6, 1, 2),
    );
    for (setting, values) in [
        ("to-a/rp_filter", 3),
        ("to-b/rp_filter", 3),
        ("all/src_valid_mark", 2),
        ("to-a/route_localnet", 2),
    ] {
        script +=
            &format!("echo {} > /proc/sys/net/ipv4/conf/{setting}\n", words.dice.below(values));
    }
    if uses_iptables {
        script += &format!("ipset create pairs hash:ip,port family {set}\n");
        script += &format!("ipset add pairs {},udp:1001\n", words.address(20, 1));
        script.extend(
            words.iptables().iter().map(|rule| format!("{program} {rule} 2>/dev/null || true\n")),
        );
    } else {
        script += &format!("nft -f - <<'END'\n{}END\n", words.nftables());
    }
    run(lab.inside("r", "sh").args(["-c", &script]));
    (lab, script)
}

/// Renames a few features in the files of `r`. Returns the words that it changed.
fn hide(capture: &Path, dice: &mut Dice) -> Vec<&'static str> {
    let chosen = FEATURES.into_iter().filter(|_| dice.below(8) == 0).flatten();
    let (spellings, mut hidden) = (Vec::from_iter(chosen), Vec::new());
    for entry in fs::read_dir(capture.join("r")).unwrap() {
        let path = entry.unwrap().path();
        let mut text = fs::read_to_string(&path).unwrap();
        for &&spelling in &spellings {
            let known = spelling.replacen('|', "", 1);
            hidden.extend(text.contains(&known).then_some(spelling));
            text = text.replace(&known, &spelling.replacen('|', "x", 1));
        }
        fs::write(path, text).unwrap();
    }
    hidden
}

#[test]
#[ignore = "needs root, iproute2, nftables, iptables and ipset"]
fn random_rulesets_agree_with_real_packets_also_with_features_hidden() {
    let (mut seen, mut counts) = (BTreeSet::new(), BTreeMap::<(bool, bool), usize>::new());
    for seed in seeds(12) {
        let mut words = Words { dice: Dice(seed), ipv6: seed % 4 == 1 || seed % 8 == 6 };
        let (lab, script) = build(&mut words, seed % 2 == 0 && seed % 8 != 0);
        let listeners = Listeners::of_star(&lab, words.ipv6);
        // Each has a source port of its own, and so is a new connection.
        let probes = Vec::from_iter((2000..2080).map(|sport| {
            let (sender, net) = words.dice.pick(&[("a", 30), ("b", 31), ("r", 40)]);
            let (src, dst) = (SocketAddr::new(words.any(&[net]), sport), words.endpoint());
            Probe { sender, src, dst, is_tcp: false, dscp: words.dice.pick(&[0, 8]) }
        }));
        let capture = lab.capture();
        let verdicts = Verdict::of_each(&Captured::read(capture.path()), &probes);
        let arrivals = listeners.exchange(&lab, &probes, &verdicts);
        let hidden = hide(capture.path(), &mut words.dice);
        // Following unknowns every way is slow without optimisation.
        let blind = Verdict::of_each(&Captured::read(capture.path()), &probes[..24]);
        for (is_blind, verdicts) in [(false, &verdicts), (true, &blind)] {
            let hidden = if is_blind { &hidden[..] } else { &[] };
            for ((probe, verdict), arrival) in probes.iter().zip(verdicts).zip(&arrivals) {
                assert!(
                    verdict.covers(arrival),
                    "seed {seed}, hiding {hidden:?}: {probe:?}\nkernel: {arrival:?}\nmodel: {verdict:?}\n{script}"
                );
                *counts.entry((is_blind, verdict.is_approximate)).or_default() += 1;
            }
        }
        for (probe, arrival) in probes.iter().zip(arrivals) {
            seen.insert(arrival.as_ref().map_or("lost".to_owned(), |own| own.router.clone()));
            let Some(arrival) = arrival else { continue };
            seen.extend(arrival.from.filter(|&from| from != probe.src).map(|_| "snat".to_owned()));
            seen.extend((arrival.to != probe.dst).then(|| "dnat".to_owned()));
        }
    }
    assert_eq!(Vec::from_iter(seen), ["c", "d", "dnat", "lost", "r", "snat"]);
    // Doubt is rare when all is read, and hiding leaves verdicts of both kinds.
    let count =
        |is_blind, is_approximate| counts.get(&(is_blind, is_approximate)).copied().unwrap_or(0);
    println!("verdicts by (features hidden, approximate): {counts:?}");
    assert!(count(false, true) * 20 < count(false, false), "{counts:?}");
    assert!(count(true, true) > 10 && count(true, false) > 10, "{counts:?}");
}
