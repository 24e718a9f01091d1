//! What Linux does beside its routes, and the words of `ip` that nobody knows.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::folder::{Imported, import};
use super::linux::star;

/// Each unknown that some rule leads to, a line for each.
pub fn unknowns(net: &Imported) -> String {
    let all =
        net.network.rules().filter_map(|rule| Some(net.devices.unknown(rule.node())?.to_string()));
    Vec::from_iter(all.collect::<BTreeSet<_>>()).join("\n")
}

const ROUTES: [&str; 9] = [
    "default via 10.0.1.2 dev eth0 proto dhcp src 10.0.1.1 metric 100",
    "20.0.0.0/8 tos 0x10 via inet6 fe80::1 dev eth1 table main onlink mtu lock 1400 advmss 1360",
    "20.0.0.0/8 proto bgp metric 20\n\tnexthop via 10.0.1.2 dev eth0 weight 1\n\tnexthop via 10.0.2.2 dev eth1 weight 2 linkdown",
    "blackhole 20.0.0.0/8 proto static",
    "throw 20.0.0.0/8",
    "local 20.0.0.0/8 dev lo table local scope host",
    "20.0.0.0/8 nhid 7 via 10.0.1.2 dev eth0 realm 3",
    "3000::/16 from 3001::/16 via fe80::1 dev eth0 proto ra metric 1024 expires 30sec hoplimit 64 pref high",
    "3000::/16 dev eth0 metric 256 rt_offload pref medium",
];
const RULES: [&str; 5] = [
    "5:\tnot from 10.0.0.0/8 fwmark 0x1/0xf lookup main",
    "5:\tfrom all to 20.0.0.0/8 iif eth0 ipproto tcp dport 80-90 prohibit",
    "5:\tfrom all lookup main suppress_prefixlength 0 proto static",
    "5:\tfrom all uidrange 5-9 tos 0x10 goto 32766",
    "5:\tfrom all iif eth1 [detached] nop",
];
const NEXTHOPS: [&str; 3] = [
    "id 1 via 10.0.1.2 dev eth0 scope link proto zebra onlink",
    "id 1 group 2,3/3 type resilient buckets 8 idle_timer 120 unbalanced_timer 0",
    "id 1 blackhole",
];

/// Router `a` of a star, with a line among those of a command.
fn with_line(command: &str, line: &str) -> Result<Imported, deltanet_formats::Error> {
    let (before, after) = match command {
        "route" => ("10.0.2.0/24 dev eth1", "10.0.1.0/24 dev eth0"),
        "rule" => ("0:\tfrom all lookup local", "32766:\tfrom all lookup main"),
        _ => ("id 2 via 10.0.1.2 dev eth0", "id 3 via 10.0.2.2 dev eth1"),
    };
    let [a, b, c] =
        star(r#"[{"dst":"21.0.0.0/8","nhid":2},{"dst":"22.0.0.0/8","nhid":1,"metric":9}]"#);
    let objects = r#"[{"id":1,"blackhole":null},{"id":2,"blackhole":null}]"#;
    let objects = if command == "nexthop" { "" } else { objects };
    let text = format!("root@a:~# ip {command}\n{before}\n{line}\n{after}\n");
    import(&[("a/ip.json", a.1 + objects), ("a/more.txt", text), b, c])
}

#[test]
fn no_word_of_a_line_is_passed_over() {
    for (command, lines) in [("route", &ROUTES[..]), ("rule", &RULES), ("nexthop", &NEXTHOPS)] {
        for line in lines {
            assert_eq!(unknowns(&with_line(command, line).unwrap()), "", "{line}");
            let gaps = line.match_indices([' ', '\t', '\n']).map(|(at, _)| at);
            for at in gaps.filter(|&at| !line[..at].ends_with('\n')).chain([line.len()]) {
                let changed = format!("{} novelty{}", &line[..at], &line[at..]);
                // In the place of a value it may make the line malformed, but never elsewhere.
                let before = line[..at].split_whitespace().next_back().unwrap();
                let wants_value = before.chars().all(|own| own.is_ascii_alphabetic() || own == '_')
                    || before == "inet6";
                match with_line(command, &changed) {
                    // Here it is read as an interface that the router lacks, so no packet meets the rule.
                    Ok(_) if before == "iif" => {}
                    Ok(net) => assert!(net.approximate || !unknowns(&net).is_empty(), "{changed}"),
                    Err(error) => assert!(wants_value && at < line.len(), "{changed}: {error}"),
                }
            }
        }
    }
}

/// `value` with a new key in one of its objects, or a new item among its flags, in every way.
fn with_novelty(value: &Value) -> Vec<Value> {
    let mut all = Vec::new();
    let mut vary = |inner: &Value, put: &dyn Fn(&mut Value, Value)| {
        for changed in with_novelty(inner) {
            all.push(value.clone());
            all.last_mut().into_iter().zip([changed]).for_each(|(own, changed)| put(own, changed));
        }
    };
    match value {
        Value::Object(pairs) => {
            pairs.iter().for_each(|(key, inner)| vary(inner, &|own, new| own[key] = new))
        }
        Value::Array(items) => {
            (0..items.len()).for_each(|at| vary(&items[at], &|own, new| own[at] = new))
        }
        _ => {}
    }
    let mut own = value.clone();
    match &mut own {
        Value::Object(pairs) => _ = pairs.insert("novelty".into(), 1.into()),
        Value::Array(flags) if flags.iter().all(Value::is_string) => flags.push("novelty".into()),
        _ => return all,
    }
    all.push(own);
    all
}

#[test]
fn no_key_of_an_entry_is_passed_over() {
    let hop = json!({"via": {"family": "inet6", "host": "fe80::1"}, "dev": "eth1", "weight": 1, "flags": ["onlink"]});
    let entries = [
        json!({"dst": "20.0.0.0/8", "flags": [], "metrics": [{"mtu": 1400}], "nexthops": [hop]}),
        json!({"type": "blackhole", "dst": "20.0.0.0/8", "protocol": "static"}),
        json!({"priority": 5, "not": null, "src": "all", "fwmark": "0x1", "table": "main"}),
        json!({"id": 1, "group": [{"id": 2, "weight": 3}], "flags": []}),
        json!({"id": 2, "dev": "eth0", "scope": "link", "flags": ["onlink"]}),
    ];
    let read = |entry: &Value| {
        let objects =
            r#"[{"dst":"21.0.0.0/8","nhid":1}][{"id":1,"group":[{"id":2}]},{"id":2,"dev":"eth0"}]"#;
        unknowns(&import(&star(&format!("{objects}[{entry}]"))).unwrap())
    };
    for entry in entries {
        assert_eq!(read(&entry), "", "{entry}");
        with_novelty(&entry).iter().for_each(|own| assert!(read(own).contains("novelty"), "{own}"));
    }
}

const HOST: &str = "1: lo: <LOOPBACK,UP>\n2: wan: <UP>\n    inet 192.0.2.1/24\n    inet6 2001:db8::1/64\n3: lan.7: <UP>\n    inet 10.0.0.1/24\n\
    default via 192.0.2.254 dev wan\n10.0.0.0/24 dev lan.7\nlocal 10.0.0.1 dev lan.7 table local\nlocal 192.0.2.1 dev wan table local\n\
    broadcast 10.0.0.255 dev lan.7 table local\n2001:db8::/64 dev wan\nlocal 2001:db8::1 dev wan table local\n";

fn table(name: &str, rules: &str) -> String {
    let chains = ["PREROUTING", "INPUT", "OUTPUT", "POSTROUTING"]
        .map(|chain| format!(":{chain} ACCEPT [0:0]\n"));
    format!("*{name}\n{}{rules}\nCOMMIT\n", chains.concat())
}

fn host(files: &[(&str, &str)]) -> Imported {
    import(&[&[("fw/ip.txt", HOST)], files].concat()).unwrap()
}

fn sysctl(setting: &str, all: u8, lan: u8) -> String {
    let each = [("all", all), ("lan/7", lan), ("wan", 0)];
    each.map(|(name, value)| format!("net.ipv4.conf.{name}.{setting} = {value}\n")).concat()
}

#[test]
fn rp_filter_drops_what_would_not_be_routed_back() {
    let strict = host(&[("fw/sysctl.txt", &sysctl("rp_filter", 0, 1))]).exact();
    assert_eq!(strict.fate("fw:lan.7", "8.8.8.8", "src=10.0.0.9"), "exits_network at fw");
    assert_eq!(strict.fate("fw:lan.7", "8.8.8.8", "src=10.0.1.9"), "denied at fw");
    // The larger value counts, and with a default route the loose filter is no condition at all.
    assert_eq!(host(&[("fw/sysctl.txt", &sysctl("rp_filter", 2, 1))]).rules(), host(&[]).rules());
}

#[test]
fn a_translation_to_loopback_depends_on_route_localnet() {
    let nat = table("nat", "-A PREROUTING -p tcp -j DNAT --to-destination 127.0.0.1:80");
    let fate = |sysctl: &str| {
        let net = host(&[("fw/iptables.txt", &nat), ("fw/sysctl.txt", sysctl)]);
        (net.fate("fw:lan.7", "8.8.8.8", "proto=tcp"), unknowns(&net).contains("route_localnet"))
    };
    assert_eq!(fate(&sysctl("route_localnet", 0, 0)), ("denied at fw".into(), false));
    assert_eq!(fate(&sysctl("route_localnet", 1, 0)), ("accepted at fw".into(), false));
    assert_eq!(fate(&sysctl("rp_filter", 0, 0)), ("accepted at fw, denied at fw".into(), true));
}

#[test]
fn a_broadcast_address_is_not_local() {
    let rules = table("mangle", "-A INPUT -m addrtype ! --dst-type LOCAL -j DROP");
    let net = host(&[("fw/iptables.txt", &rules)]);
    assert_eq!(net.fate("fw:wan", "10.0.0.1", ""), "accepted at fw");
    assert_eq!(net.fate("fw:wan", "10.0.0.255", ""), "denied at fw");
}

#[test]
fn a_filter_that_may_stop_neighbour_discovery_is_unknown() {
    let doubts = |rules: &str| unknowns(&host(&[("fw/ip6tables.txt", &table("mangle", rules))]));
    assert!(doubts("-A INPUT ! -p tcp -j DROP").contains("neighbour discovery on wan"));
    assert_eq!(doubts("-A INPUT -p ipv6-icmp -m hl --hl-eq 255 -j ACCEPT\n-A INPUT -j DROP"), "");
    assert_eq!(doubts("-A INPUT -s 3000::/16 -j DROP"), "");
    let deaf = host(&[("fw/sysctl.txt", &sysctl("arp_ignore", 0, 8))]);
    assert!(unknowns(&deaf).contains("ARP on lan.7"));
}

#[test]
fn a_ruleset_alone_has_the_interfaces_that_it_names() {
    let rules = table("mangle", "-A PREROUTING -i veth+ -p udp -j DROP\n-A INPUT -i wan -j DROP");
    let net = import(&[("fw/iptables.txt", &rules)]).unwrap().exact();
    assert!(net.devices.scope().concat().contains("routes are assumed"));
    assert_eq!(net.fate("fw:veth+", "8.8.8.8", "proto=udp"), "denied at fw");
    assert_eq!(
        net.fate("fw:wan", "8.8.8.8", "proto=udp"),
        "delivered_to_subnet at fw, denied at fw"
    );
    assert_eq!(
        net.fate("fw:other", "8.8.8.8", "proto=udp"),
        "accepted at fw, delivered_to_subnet at fw"
    );
}

#[test]
fn a_part_that_was_not_captured_is_a_doubt() {
    host(&[("fw/not-captured.txt", "not captured: its nftables ruleset, since `nft` failed\n")])
        .doubts(&["fw lacks its nftables ruleset"]);
}

#[test]
fn a_long_run_of_unknown_rules_needs_no_deep_stack() {
    let rules = String::from_iter(
        (0..3000).map(|count| format!("-A INPUT -m novelty --count {count} -j DROP\n")),
    );
    let net = host(&[("fw/iptables.txt", &table("mangle", &rules))]);
    assert_eq!(net.fate("fw:wan", "10.0.0.1", ""), "accepted at fw, denied at fw");
}
