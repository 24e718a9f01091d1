//! Random pipelines for a ring of bridges, and its capture.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use ipnet::IpNet;

use crate::bridges::Bridges;
use crate::lab::Lab;
use crate::program::{Dice, run};

pub fn capture(bridges: &Bridges, folder: &Path) {
    run(bridges.command(env!("CARGO_BIN_EXE_deltanet")).arg("capture").arg(folder).arg("--ovs"));
}

/// The random words of one bridge's flows.
pub struct Words<'a> {
    pub dice: &'a mut Dice,
    /// Whether a packet may take any of several ways, of which a trace shows one.
    pub selects: bool,
    pub tracks: bool,
}

impl Words<'_> {
    pub fn mac(&mut self) -> String {
        format!("02:00:00:00:00:0{}", self.dice.below(3))
    }

    pub fn address(&mut self, ipv6: bool) -> String {
        if ipv6 {
            format!("3000::{}", self.dice.below(4))
        } else {
            format!("20.0.0.{}", self.dice.below(4))
        }
    }

    /// A match that starts with its type.
    fn conditions(&mut self, table: usize) -> (&'static str, String) {
        let kind =
            self.dice.pick(&["", "", "", "ip", "ip", "ip", "ipv6", "tcp", "udp", "icmp", "arp"]);
        let (ipv6, mut terms) = (kind == "ipv6", BTreeMap::new());
        for _ in 0..self.dice.below(3) {
            let (mac, address, small) = (self.mac(), self.address(ipv6), self.dice.below(3));
            let length = if ipv6 { 128 } else { 32 } - self.dice.below(3);
            let prefix = IpNet::new(address.parse().unwrap(), length as u8).unwrap().trunc();
            let (key, value) = match (self.dice.below(12), kind) {
                (0, _) => ("in_port", (1 + self.dice.below(4)).to_string()),
                (1, _) => (
                    self.dice.pick(&["dl_src", "dl_dst"]),
                    mac + self.dice.pick(&["", "/ff:ff:ff:ff:ff:01"]),
                ),
                (2, _) => (
                    "vlan_tci",
                    self.dice
                        .pick(&["0", "0x1000/0x1000", "0x1005/0x1fff", "0x1006/0x1fff"])
                        .into(),
                ),
                (3, _) if table > 0 => (
                    self.dice.pick(&["reg0", "metadata"]),
                    format!("{small}/{}", self.dice.pick(&[3, 2])),
                ),
                (4, _) if table > 0 => {
                    ("ct_state", self.dice.pick(&["-trk", "+trk+new", "+trk+est"]).into())
                }
                (_, "") => continue,
                (_, "arp") => (self.dice.pick(&["arp_spa", "arp_tpa"]), prefix.to_string()),
                (5, _) => ("ip_dscp", small.to_string()),
                (6 | 7, "tcp" | "udp") => (
                    self.dice.pick(&["tp_src", "tp_dst"]),
                    format!("{small}/{}", self.dice.pick(&[0xffff, 1])),
                ),
                (6 | 7, "icmp") => ("icmp_type", small.to_string()),
                (8, _) => (if ipv6 { "ipv6_src" } else { "nw_src" }, prefix.to_string()),
                (9, "ip") => ("nw_dst", "20.0.0.1/255.0.255.1".into()),
                _ => (if ipv6 { "ipv6_dst" } else { "nw_dst" }, prefix.to_string()),
            };
            terms.insert(key, value);
        }
        (
            kind,
            terms
                .into_iter()
                .fold(kind.to_owned(), |all, (key, value)| format!("{all},{key}={value}")),
        )
    }

    /// One that may stand in an action set. It may use the groups from `group` on.
    fn action(&mut self, kind: &str, group: usize) -> String {
        let (small, later) = (self.dice.below(3), group + self.dice.below(4));
        match (self.dice.below(16), kind) {
            (0, _) => {
                format!("set_field:{}->{}", self.mac(), self.dice.pick(&["eth_src", "eth_dst"]))
            }
            (1, "ip" | "tcp" | "udp") => format!(
                "set_field:{}->{}",
                self.address(false),
                self.dice.pick(&["ip_src", "ip_dst"])
            ),
            (1, "ipv6") => format!("set_field:{}->ipv6_dst", self.address(true)),
            (1, "arp") => format!("set_field:{}->arp_tpa", self.address(false)),
            (2, "tcp" | "udp") => format!("set_field:{small}->{kind}_dst"),
            (2, "ip" | "ipv6") => format!("set_field:{small}->ip_dscp"),
            (3 | 4, _) => format!("load:{small}->NXM_NX_REG0[0..1]"),
            (5 | 6, _) if later < 4 => format!("group:{later}"),
            (7, _) => self.dice.pick(&["in_port", "controller", "output:9", "flood", "all"]).into(),
            _ => format!("output:{}", self.dice.pick(&[1, 1, 2, 3, 3, 4, 4])),
        }
    }

    fn actions(&mut self, most: usize, kind: &str, group: usize) -> String {
        (0..1 + self.dice.below(most))
            .map(|_| self.action(kind, group))
            .collect::<Vec<_>>()
            .join(",")
    }

    /// Each uses only those before it in the list.
    pub fn groups(&mut self) -> String {
        let group = |id: usize| {
            let kind = self.dice.pick(
                &["all", "indirect", "ff", "select,selection_method=hash"]
                    [..3 + usize::from(self.selects)],
            );
            let buckets = (0..if kind == "indirect" { 1 } else { 2 }).map(|_| {
                let (watch, packets) = (1 + self.dice.below(4), self.dice.pick(&["", "ip", "tcp"]));
                let watch =
                    if kind == "ff" { format!("watch_port:{watch},") } else { String::new() };
                format!(",bucket={watch}actions={}", self.actions(3, packets, id + 1))
            });
            format!("group_id={id},type={kind}{}\n", buckets.collect::<String>())
        };
        (0..4).rev().map(group).collect()
    }

    fn flow(&mut self, table: usize, priority: usize) -> String {
        let ((kind, mut conditions), mut actions) = (self.conditions(table), Vec::new());
        let later = table + 1 + self.dice.below(2);
        for _ in 0..self.dice.below(4) {
            actions.push(match self.dice.below(16) {
                0 | 1 if later < 4 => {
                    format!("resubmit({},{later})", self.dice.pick(&["", "", "3"]))
                }
                2 if self.tracks && later < 4 && kind.contains('p') && kind != "arp" => {
                    format!("ct(table={later})")
                }
                3 => format!("clone({})", self.actions(2, kind, 0)),
                4 if conditions.contains("vlan_tci=0x1") => {
                    self.dice.pick(&["pop_vlan", "set_field:0x1006->vlan_vid"]).into()
                }
                4 | 5 if !conditions.contains("vlan_tci") && actions.is_empty() => {
                    conditions += ",vlan_tci=0";
                    "push_vlan:0x8100,set_field:0x1005->vlan_vid".into()
                }
                6 => "move:NXM_NX_REG0[0..1]->OXM_OF_METADATA[0..1]".into(),
                7 if table > 1 => self
                    .dice
                    .pick(&[
                        "exit",
                        "load:0->NXM_OF_IN_PORT[]",
                        "load:3->NXM_NX_REG1[],output:NXM_NX_REG1[0..15]",
                    ])
                    .into(),
                _ => self.action(kind, 0),
            });
            if actions.last().is_some_and(|last: &String| last.contains("vlan")) {
                actions.push(self.action(kind, 0));
                break;
            }
        }
        actions.extend((self.dice.below(8) == 0).then(|| "clear_actions".into()));
        actions.extend(
            (self.dice.below(3) == 0)
                .then(|| format!("write_actions({})", self.actions(2, kind, 0))),
        );
        actions.extend(
            (self.dice.below(4) == 0).then(|| format!("write_metadata:{}/3", self.dice.below(4))),
        );
        actions
            .extend((later < 4 && self.dice.below(3) > 0).then(|| format!("goto_table:{later}")));
        format!("table={table},priority={priority},{conditions},actions={}\n", actions.join(","))
    }

    pub fn flows(&mut self) -> String {
        let mut all: String = (0..24).map(|at| self.flow(at % 4, 10 + at)).collect();
        all += &format!("table=1,priority=50,conj_id=7,actions={}\n", self.actions(2, "", 0));
        // These carry much round the ring.
        all.extend((0..4).filter(|_| self.dice.below(3) > 0).map(|table| {
            format!("table={table},priority=60,dl_dst=02:00:00:00:00:02,actions=output:1\n")
        }));
        for (clause, field) in [(1, "dl_src"), (2, "dl_dst")] {
            all += &format!(
                "table=1,priority=40,{field}={},actions=conjunction(7,{clause}/2)\n",
                self.mac()
            );
        }
        all
    }

    /// A packet for `ofproto/trace`, and as our conditions.
    pub fn packet(&mut self) -> [String; 2] {
        let (kind, vlan) = (
            self.dice.pick(&["tcp", "tcp", "udp", "icmp", "tcp6", "arp"]),
            self.dice.pick(&[0, 0, 5, 6]),
        );
        let ([src, dst], [from, to]) =
            ([(); 2].map(|()| self.address(kind == "tcp6")), [(); 2].map(|()| self.mac()));
        let [dscp, a, b] = [(); 3].map(|()| self.dice.below(3));
        let ip = format!("src={src} dst={dst} dscp={dscp}");
        let [theirs, ours] = match kind {
            "arp" => [
                format!("arp_spa={src},arp_tpa={dst}"),
                format!("dst=:: eth_type=0x806 src=::1400:{}:{src}", &dst[7..]),
            ],
            "icmp" => [
                format!("nw_src={src},nw_dst={dst},ip_dscp={dscp},icmp_type={a}"),
                format!("{ip} proto=1 icmp_type={a}"),
            ],
            "tcp6" => [
                format!("ipv6_src={src},ipv6_dst={dst},ip_dscp={dscp}"),
                format!("{ip} proto=6 sport=0 dport=0"),
            ],
            _ => [
                format!("nw_src={src},nw_dst={dst},ip_dscp={dscp},{kind}_src={a},{kind}_dst={b}"),
                format!("{ip} proto={kind} sport={a} dport={b}"),
            ],
        };
        let tci = if vlan == 0 { 0 } else { 0x1000 + vlan };
        [
            format!("{kind},dl_src={from},dl_dst={to},vlan_tci={tci},{theirs}"),
            format!("eth_src={from} eth_dst={to} vlan={vlan} {ours}"),
        ]
    }
}

/// Gives a bridge random groups and flows.
pub fn fill(bridges: &Bridges, name: &str, words: &mut Words<'_>) {
    for (part, text) in [("groups", words.groups()), ("flows", words.flows())] {
        fs::write(bridges.folder.path().join(part), text).unwrap();
        bridges.run(&format!("ovs-ofctl -O OpenFlow15 add-{part} {name} {part}")).unwrap();
    }
}

#[test]
#[ignore = "needs root and openvswitch-switch"]
fn a_capture_has_the_cables_of_veth_pairs() {
    let (bridges, lab, net) =
        (Bridges::ring(3, "OpenFlow13").unwrap(), Lab::new(&["a"]), tempfile::tempdir().unwrap());
    lab.ip("a", "link add near type veth peer name far");
    bridges.run("ovs-vsctl add-port s0 near -- set interface near ofport_request=7 -- add-port s2 far -- set interface far ofport_request=8").unwrap();
    let line = format!(
        "ip netns exec {} {} capture --ovs s0,s2",
        lab.namespace("a"),
        env!("CARGO_BIN_EXE_deltanet")
    );
    run(bridges.command(&line).arg("--").arg(net.path()));
    let cables = fs::read_to_string(net.path().join("cables.txt")).unwrap();
    assert_eq!(
        cables.lines().filter(|line| !line.contains(['-', '#'])).collect::<BTreeSet<_>>(),
        ["s0 2 s2 1", "s0 7 s2 8"].into()
    );
}
