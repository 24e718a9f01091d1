//! No word of a vendor's route is passed over: an unknown one gives an error, a doubt or a fork.

use serde_json::{Value, json};

use super::folder::import;

/// A short word could be a code, and a long one an interface.
const WORDS: [&str; 2] = ["zq", "zzyzxqq"];

/// What comes before the routes, and the routes.
const TEXTS: [(&str, &str); 12] = [
    (
        "Codes: L - local, C - connected, S - static\n",
        "Gateway of last resort is 10.0.0.2 to network 0.0.0.0
S*    0.0.0.0/0 [1/0] via 10.0.0.2
      10.0.0.0/8 is variably subnetted, 2 subnets, 2 masks
C        10.0.0.0/24 is directly connected, GigabitEthernet0/0
L        10.0.0.1/32 is directly connected, GigabitEthernet0/0
      20.0.0.0/24 is subnetted, 2 subnets
O E2     20.0.1.0 [110/20] via 10.0.0.3, 1w2d, GigabitEthernet0/0
                  [110/20] via 10.0.0.4, 1w2d, GigabitEthernet0/0
                  [RPR][110/30] via 10.0.0.5, 1w2d, GigabitEthernet0/0
B        20.0.2.0
           [20/0] via 10.0.0.3, 00:01:02
D   % 21.0.0.0/8 [90/1] via 10.0.0.3, 00:10:01, GigabitEthernet0/0
                 [NHO][90/255] via 10.0.0.4, 00:00:12, GigabitEthernet0/0
O     22.0.0.0/8 is a summary, 7w0d, Null0",
    ),
    (
        "IPv6 Routing Table - default - 3 entries\nCodes: C - Connected, L - Local\n",
        "C   2001:DB8::/64 [0/0]
     via GigabitEthernet0/0, directly connected
L   2001:DB8::1/128 [0/0]
     via GigabitEthernet0/0, receive
OE2 2001:DB8:4::/48 [110/20], tag 7
     via FE80::4, GigabitEthernet0/0
      Last updated 22:55:51 04 December 2017",
    ),
    (
        "Codes: C - connected, S - static, (!) - FRR Backup path\n",
        "C    10.0.0.0/24 is directly connected, 04:43:54, TenGigE0/0/0/0
i L2 21.0.0.0/8 [115/0] via 10.0.0.4, 04:43:27, TenGigE0/0/0/0 (!)
                [115/20] via 10.0.0.3, 04:43:27, TenGigE0/0/0/0
B    22.0.0.0/8 [20/0] via 10.0.0.3 (nexthop in vrf default), 1w5d
L    2001:db8::2/128 is directly connected,
      04:43:54, TenGigE0/0/0/0",
    ),
    (
        "VRF: default\nCodes: C - connected, S - static, K - kernel,\n",
        " C        10.0.0.0/24 is directly connected, Ethernet1
 B E      21.0.0.0/8 [200/0] via 10.0.0.3, Ethernet1
                             via 10.0.0.4, Ethernet1
 B I      22.0.0.0/8 [200/0] via VTEP 10.0.0.9 VNI 5000 router-mac 02:00:00:00:00:09
 B I      23.0.0.0/8 [200/0] via 10.0.0.9/32, LDP tunnel index 1, label 100
                                via 10.0.0.3, Ethernet1, label imp-null(3)",
    ),
    (
        "Codes: K - kernel route, C - connected, S - static\n",
        "C>* 10.0.0.0/24 is directly connected, eth0, weight 1, 00:10:00
B>  22.0.0.0/8 [200/0] via 10.0.0.9 (recursive), weight 1, 00:01:00
  *                      via 10.0.0.3, eth0 onlink, label 17/18, weight 1, 00:01:00
S>* 24.0.0.0/8 [1/0] via 10.0.0.254, eth0, backup 0, weight 1, 00:01:00
  b                  via 10.0.0.7, eth0, weight 1, 00:01:00
                     via 10.9.9.9 inactive, weight 1, 00:01:00
S>* 31.0.0.0/8 [1/0] unreachable (ICMP unreachable), weight 1, 00:01:00",
    ),
    (
        "IP Route Table for VRF \"default\"\n",
        "10.0.0.0/24, ubest/mbest: 1/0, attached
    *via 10.0.0.2, Eth1/1, [0/0], 1d02h, direct
21.0.0.0/8, ubest/mbest: 1/0
    *via 10.0.0.3, Eth1/1, [110/20], 1d02h, ospf-1, type-2, tag 7
    via 10.0.0.4, [200/0], 1d02h, bgp-1, internal, tag 1 (hidden)
         recursive next hop: 10.0.0.4/32
22.0.0.0/8, ubest/mbest: 1/0
    *via 10.0.0.9%default, [200/0], 1d02h, bgp-1, internal, tag 1 (evpn) segid: 5 tunnelid: 0xa000009 encap: VXLAN",
    ),
    (
        "inet.0: 4 destinations, 5 routes (4 active, 0 holddown, 0 hidden)\n",
        "10.0.0.0/24        *[Direct/0] 1d 02:00:00
                    >  via ge-0/0/0.0
10.0.0.3/32        *[Local/0] 1d 02:00:00
                       Local via ge-0/0/0.0
20.0.0.0/8          [BGP/170] 00:01:00, MED 5, localpref 100, from 10.0.0.1
                      AS path: 65001 {1 2} I, validation-state: unverified
                    >  to 10.0.0.1 via ge-0/0/0.0, Push 16, Push 17(top)
                   *[Static/5] 00:01:00
                       Discard
21.0.0.0/8         *[OSPF/10] 00:01:00, metric 2, tag 0
                    >  to 10.0.0.1 via ge-0/0/0.0",
    ),
    (
        "Routing table: default.inet\nInternet:\n",
        "default            perm     0                    rjct       36     1
10.0.0.0/24        intf     0                    rslv      580     1 ge-0/0/0.0
10.0.0.1/32        dest     1 0:5:86:71:1a:0     ucst      581     3 ge-0/0/0.0
10.0.0.2/32        intf     0 10.0.0.2           locl      579     2
21.0.0.0/8         user     0                    indr  1048574     2
                              10.0.0.1           ucst      581     3 ge-0/0/0.0",
    ),
    (
        "Prefix               Next Hop             Interface\n",
        "0.0.0.0/0            no route
10.0.0.0/24          attached             GigabitEthernet0/0
10.0.0.1/32          receive              GigabitEthernet0/0
21.0.0.0/8           10.0.0.3             GigabitEthernet0/0
                     10.0.0.4             GigabitEthernet0/0
22.0.0.0/8           drop",
    ),
    (
        "IPv4 CEF is enabled and running\n0.0.0.0/0, epoch 0\n  no route\n",
        "10.0.0.0/24, epoch 0, flags [attached, connected]
  attached to GigabitEthernet0/0
10.0.0.1/32, epoch 0, flags receive, local
  receive for GigabitEthernet0/0
21.0.0.0/8, epoch 0
  recursive via 10.0.0.3
    attached to GigabitEthernet0/0
22.0.0.1/32, epoch 0
  nexthop 10.0.0.3 GigabitEthernet0/0 label [16|17]-(local:18)
    repair: attached-nexthop 10.0.0.4 GigabitEthernet0/0",
    ),
    (
        "Routing entry for 10.0.0.0/24\n  Known via \"connected\"\n  * directly connected, via Vlan1\n",
        "Routing entry for 21.0.0.0/8
  Known via \"ospf 1\", distance 110, metric 4, type intra area
  Last update from 10.0.0.3 on Vlan1, 00:00:14 ago
  Routing Descriptor Blocks:
  * 10.0.0.3, from 3.3.3.3, 00:00:14 ago, via Vlan1
      Route metric is 5, traffic share count is 1
      MPLS label: none",
    ),
    ("prefix,next_hop,interface,metric\n", "21.0.0.0/8 , 10.0.0.3 , p1 , 5\n22.0.0.0/8 , drop"),
];

/// The doubts and the number of forks, or `None` for an error.
fn unsettled(text: &str) -> Option<(Vec<String>, usize)> {
    let net = import(&[("r.txt", text)]).ok()?;
    let forks = net.network.rules().filter(|rule| rule.node().is_fork()).count();
    Some((
        net.doubts.iter().map(|doubt| doubt.split_once(": ").unwrap().1.to_owned()).collect(),
        forks,
    ))
}

#[test]
fn no_word_of_a_route_is_passed_over() {
    let (mut tried, mut passed_over) = (0, Vec::new());
    for (heading, routes) in TEXTS {
        let text = format!("{heading}{routes}\n");
        import(&[("r.txt", &text)]).unwrap();
        let known = unsettled(&text);
        assert_eq!(known.as_ref().unwrap().1, 0, "{text}");
        let is_blank = |at: usize| text.as_bytes()[at].is_ascii_whitespace();
        // Before each word, and at the end of each line.
        let is_place =
            |at: usize| !is_blank(at) && is_blank(at - 1) || text.as_bytes()[at] == b'\n';
        for at in (heading.len()..text.len()).filter(|&at| is_place(at)) {
            for word in WORDS {
                let word = if is_blank(at) { format!(" {word}") } else { format!("{word} ") };
                let changed = [&text[..at], &word, &text[at..]].concat();
                tried += 1;
                if unsettled(&changed) == known {
                    passed_over.extend(
                        changed.lines().find(|line| line.contains(&word)).map(str::to_owned),
                    );
                }
            }
        }
    }
    println!("{tried} places and words");
    assert!(passed_over.is_empty(), "{passed_over:#?}");
}

/// Each document, with the path to a route in it.
fn documents() -> [(Value, &'static str); 4] {
    let data = |text: &str| json!([{ "data": text }]);
    let eos = json!({ "vrfs": { "default": { "routes": { "21.0.0.0/8": {
        "routeAction": "forward", "routeType": "eBGP", "hardwareProgrammed": true,
        "vias": [{ "interface": "Ethernet1", "nexthopAddr": "10.0.0.3" }],
    }}}}});
    let nxos = json!({ "TABLE_vrf": { "ROW_vrf": { "vrf-name-out": "default", "TABLE_addrf": { "ROW_addrf": {
        "addrf": "ipv4",
        "TABLE_prefix": { "ROW_prefix": { "ipprefix": "21.0.0.0/8", "ucast-nhops": "1", "TABLE_path": { "ROW_path": {
            "ipnexthop": "10.0.0.3", "ifname": "Eth1/1", "clientname": "static", "type": "intra", "ubest": "true",
        }}}},
    }}}}});
    let frr = json!({ "21.0.0.0/8": [{
        "protocol": "bgp", "selected": true, "nexthops": [{ "fib": true, "ip": "10.0.0.3", "interfaceName": "eth0" }],
    }]});
    let entry = json!({
        "active-tag": data("*"), "protocol-name": data("LDP"),
        "nhh": [{ "nh-type": data("Router"), "nh": [{
            "to": data("10.0.0.3"), "via": data("ge-0/0/0.0"), "mpls-label": data("Push 16"), "weight": data("0x1"),
        }]}],
    });
    let junos = json!({ "route-information": [{ "route-table": [{
        "table-name": data("inet.0"), "rt": [{ "rt-destination": data("21.0.0.0/8"), "rt-entry": [entry] }],
    }]}]});
    [
        (eos, "/vrfs/default/routes/21.0.0.0~18"),
        (nxos, "/TABLE_vrf/ROW_vrf/TABLE_addrf/ROW_addrf/TABLE_prefix/ROW_prefix"),
        (frr, "/21.0.0.0~18"),
        (junos, "/route-information/0/route-table/0/rt"),
    ]
}

/// `value` with one unknown key or word more, in every way.
fn changes(value: &Value) -> Vec<Value> {
    let mut all = Vec::new();
    let mut change = |edit: &dyn Fn(&mut Value)| {
        all.push(value.clone());
        all.last_mut().into_iter().for_each(edit);
    };
    match value {
        Value::Object(members) => {
            change(&|own| own[WORDS[1]] = json!(1));
            for (key, member) in members {
                changes(member).iter().for_each(|new| change(&|own| own[key] = new.clone()));
            }
        }
        Value::Array(items) => {
            changes(&items[0]).iter().for_each(|new| change(&|own| own[0] = new.clone()))
        }
        Value::String(text) => change(&|own| *own = json!(format!("{text} {}", WORDS[1]))),
        _ => change(&|own| *own = json!(WORDS[1])),
    }
    all
}

#[test]
fn no_key_or_value_of_a_route_is_passed_over() {
    let mut passed_over = Vec::new();
    for (document, path) in documents() {
        let known = unsettled(&document.to_string());
        assert_eq!(known, Some((Vec::new(), 0)), "{document}");
        for route in changes(document.pointer(path).unwrap()) {
            let mut changed = document.clone();
            *changed.pointer_mut(path).unwrap() = route.clone();
            passed_over
                .extend((unsettled(&changed.to_string()) == known).then(|| route.to_string()));
        }
    }
    assert!(passed_over.is_empty(), "{passed_over:#?}");
}
