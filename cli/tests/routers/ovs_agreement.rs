//! Our verdicts on random pipelines against `ovs-appctl ofproto/trace`: as they are, with words hidden from the
//! reader, and with the settings that only the database has.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use deltanet_engine::{Network, Node, PacketSet};

use crate::bridges::Bridges;
use crate::ovs::{Words, capture};
use crate::program::{Dice, import, seeds};

const VERSIONS: &str = "OpenFlow10,OpenFlow12,OpenFlow13,OpenFlow15";

/// How many packets were dropped, delivered and looping, and how many of the verdicts were exact.
#[derive(Debug, Default)]
struct Counts {
    fates: [usize; 3],
    exact: usize,
    approximate: usize,
}

/// A ring of three bridges.
struct Ring {
    bridges: Bridges,
    /// The name of each port of the datapath that has a host.
    hosts: BTreeMap<String, String>,
    seed: u64,
    /// Those that packets start at.
    inputs: &'static [u32],
}

impl Ring {
    fn new(seed: u64) -> Self {
        let bridges = Bridges::ring(3, VERSIONS).unwrap();
        // From lines such as `s0-3 3/7: (dummy)`.
        let pair = |line: &str| {
            let (name, rest) = line.trim().split_once(' ')?;
            Some((rest.split_once('/')?.1.split_once(':')?.0.to_owned(), name.to_owned()))
        };
        let ports = bridges.run("ovs-appctl dpif/show").unwrap();
        let has_host = |(_, name): &(String, String)| name.ends_with("-3") || name.ends_with("-4");
        let hosts = ports.lines().filter_map(pair).filter(has_host).collect();
        Self { bridges, hosts, seed, inputs: &[1, 2, 3, 4] }
    }

    fn run(&self, line: &str) -> String {
        self.bridges.run(line).unwrap()
    }

    fn add(&self, name: &str, part: &str, text: &str) {
        fs::write(self.bridges.folder.path().join(part), text).unwrap();
        self.run(&format!("ovs-ofctl -O OpenFlow15 add-{part} {name} {part}"));
    }

    /// Gives each bridge random groups and flows, and what `more` makes of their text.
    fn fill(&self, words: &mut Words<'_>, more: impl Fn(&mut Words<'_>, String, bool) -> String) {
        for name in &self.bridges.names {
            let (groups, flows) = (words.groups(), words.flows());
            self.add(name, "groups", &more(words, groups, false));
            self.add(name, "flows", &more(words, flows, true));
        }
    }

    /// Each host is a port of one more switch, so that a trace shows which of them get the packet.
    fn read(&self, edit: impl FnOnce(&Path)) -> Network {
        let net = tempfile::tempdir().unwrap();
        capture(&self.bridges, net.path());
        edit(net.path());
        let mut cables = fs::read_to_string(net.path().join("cables.txt")).unwrap();
        let cable = |name: &String| format!("{} {} hosts {name}\n", &name[..2], &name[3..]);
        cables.extend(self.hosts.values().map(cable));
        fs::write(net.path().join("cables.txt"), cables).unwrap();
        fs::write(net.path().join("hosts.flows"), "actions=LOCAL").unwrap();
        import(net.path()).unwrap()
    }

    /// What Open vSwitch does must be among the paths, and what no unknown can change must be just that.
    fn compare(
        &self,
        network: &Network,
        words: &mut Words<'_>,
        probes: usize,
        counts: &mut Counts,
    ) {
        for _ in 0..probes {
            let ([mut theirs, ours], bridge, port) =
                (words.packet(), words.dice.below(2), words.dice.pick(self.inputs));
            theirs += if theirs.starts_with("arp") { "" } else { ",nw_ttl=255" };
            let packets = PacketSet::matching(&format!("{ours} mark=0 ttl=255").parse().unwrap());
            let (dst, from) = (
                packets.example().unwrap().destination(),
                [Node::from(format!("s{bridge}:{port}"))],
            );
            let query = network.query().within(packets);
            let trace = query.trace(&from, dst).unwrap();
            let nodes = || trace.steps.iter().map(|step| step.node.as_str());
            // `ofproto/trace` follows a loop through `ct` until its memory runs out, and the model ends at a gap.
            if words.tracks && !trace.loops.is_empty()
                || nodes().any(|node| node.contains(":@unknown"))
            {
                continue;
            }
            // With a packet to take the actions on, `learn` adds its flows, which later packets then meet.
            let has_packet = if words.dice.below(2) == 0 && !words.tracks && self.learns() {
                "-generate"
            } else {
                ""
            };
            let line = format!(
                "ovs-appctl --timeout=20 ofproto/trace s{bridge} in_port={port},{theirs} {has_packet}"
            );
            let real = match self.bridges.run(&line) {
                // Some uses of `ct` behind a patch port fail an assertion in `recirc_alloc_id__`, which ends the daemon.
                Err(error) if words.tracks && error.to_string().contains("End of file") => break,
                result => result.unwrap(),
            };
            let actions = real.lines().filter_map(|line| line.strip_prefix("Datapath actions: "));
            // Open vSwitch hands a packet to a port that is down, which loses it.
            let expected: BTreeSet<&str> = (actions.flat_map(|line| line.split(',')))
                .filter_map(|word| Some(self.hosts.get(word)?.as_str()))
                .filter(|name| *name != "s2-3")
                .collect();
            let found: BTreeSet<&str> =
                nodes().filter_map(|node| node.strip_prefix("hosts:")).collect();
            let failures = ["Translation failed", "over max translation depth", "resubmit actions"];
            let loops = failures.iter().any(|words| real.contains(words));
            let is_possible = |host: &&str| {
                let to = [Node::from(format!("hosts:{host}"))];
                query.uncertainty_of_reach(&from, &to).unwrap().is_some()
            };
            let is_exact = query.uncertainty_of_paths(&from, &[]).unwrap().is_none();
            let agrees = match loops {
                true => !trace.loops.is_empty(),
                false if words.selects => expected.is_subset(&found),
                false => {
                    expected.is_subset(&found)
                        && found.difference(&expected).all(is_possible)
                        && (trace.loops.is_empty() || !is_exact)
                }
            };
            let steps = || {
                Vec::from_iter(
                    trace
                        .steps
                        .iter()
                        .take(60)
                        .map(|step| format!("{} {:?}", step.node, step.rule)),
                )
            };
            assert!(
                agrees,
                "seed {}: {found:?} against {expected:?}\n{line}\n{real:.5000}\n{:#?}",
                self.seed,
                steps()
            );
            counts.fates[if loops { 2 } else { usize::from(!expected.is_empty()) }] += 1;
            *if is_exact { &mut counts.exact } else { &mut counts.approximate } += 1;
        }
    }

    fn learns(&self) -> bool {
        fs::read_to_string(self.bridges.folder.path().join("flows")).unwrap().contains("learn(")
    }

    fn with_dead_ports(self) -> Self {
        self.run("ovs-ofctl mod-port s1 4 no-flood");
        self.run("ovs-ofctl mod-port s2 3 down");
        self
    }
}

/// Flows above the random ones, for marks, times to live, copies, the stack, tunnels, tags, ties and `learn`.
fn rarer_flows(words: &mut Words<'_>) -> String {
    let mut all = String::new();
    for at in 0..8 {
        let (table, port, mac, address) =
            (words.dice.below(3), 1 + words.dice.below(4), words.mac(), words.address(false));
        let (next, out) =
            (format!("resubmit(,{})", table + 1), format!("output:{}", 1 + words.dice.below(4)));
        let each = [
            format!("actions=set_field:1->pkt_mark,{next},output:1"),
            format!("ip,actions=set_field:1->nw_ttl,{next},output:1"),
            format!("ip,actions=dec_ttl,{out}"),
            format!("ip,actions=move:ip_dst->reg2,{next}"),
            format!("ip,actions=move:ip_src->reg2,set_field:{address}->ip_src,{next}"),
            format!("actions=move:eth_src->eth_dst,{next},output:1"),
            format!("actions=push:reg0,load:2->reg0,{next},pop:reg0,{next}"),
            format!("actions=push:in_port,load:0->in_port,{out},pop:in_port,{next}"),
            format!("actions=push:eth_src,push:eth_dst,pop:eth_dst,pop:eth_src,{out}"),
            format!("actions=set_field:5->tun_id,{next},output:1"),
            format!("actions=push_vlan:0x8100,set_field:0x1006->vlan_vid,pop_vlan,{out}"),
            format!("actions=learn(table=3,priority=90,eth_dst=eth_src,output:in_port),{next}"),
            format!("actions=learn(table=2,priority=90,eth_src,load:2->reg0[0..1]),{next}"),
        ];
        let action = &each[words.dice.below(each.len())];
        all += &format!("table={table},priority={},dl_src={mac},{action}\n", 70 + at);
        let each = [
            "pkt_mark=1".to_owned(),
            "ip,nw_ttl=1".into(),
            format!("reg2=0x1400000{}", words.dice.below(4)),
            "tun_id=5".into(),
            format!("in_port={port},dl_dst={mac}"),
            format!("ip,nw_dst={address}"),
        ];
        let condition = &each[words.dice.below(each.len())];
        all += &format!("table={},priority=80,{condition},actions={out}\n", words.dice.below(4));
    }
    all
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn random_pipelines_agree_with_ofproto_trace() {
    let mut counts = Counts::default();
    for seed in seeds(6) {
        let ring = Ring::new(seed).with_dead_ports();
        let mut words =
            Words { dice: &mut Dice(seed), selects: seed % 4 == 3, tracks: seed % 3 == 1 };
        ring.fill(&mut words, |words, text, is_flows| {
            if is_flows && seed % 2 == 0 { text + &rarer_flows(words) } else { text }
        });
        let style = ["-O OpenFlow13", "-O OpenFlow15 --no-stats", "-O OpenFlow13 --names"]
            [seed as usize % 3];
        let dump = ring.run(&format!("ovs-ofctl {style} dump-flows s0"));
        let network = ring.read(|folder| fs::write(folder.join("s0.flows"), dump).unwrap());
        ring.compare(&network, &mut words, 50, &mut counts);
    }
    println!("{counts:?}");
    assert!(counts.fates.iter().all(|&count| count > 3) && counts.exact > 2 * counts.approximate);
}

const CONDITIONS: [&str; 14] = [
    "in_port=",
    "dl_src=",
    "dl_dst=",
    "vlan_tci=",
    "dl_vlan=",
    "nw_src=",
    "nw_dst=",
    "tp_dst=",
    "reg0=",
    "metadata=",
    "pkt_mark=",
    "conj_id=",
    "tcp,",
    "ip,",
];
const WRITTEN: [&str; 6] =
    ["->eth_src", "->eth_dst", "->ip_dst", "->vlan_vid", "->reg0", "->pkt_mark"];
const ACTIONS: [&str; 8] =
    ["output:1", "output:3", "FLOOD", "ALL", "IN_PORT", "CONTROLLER", "exit", "write_metadata:"];
/// An unknown action leaves the header as it is, so these are hidden only in pipelines that do too.
const CALLS: [&str; 6] =
    ["goto_table:", "resubmit(", "group:", "clone(", "write_actions(", "clear_actions"];

/// Renames `word` wherever a word starts with it. For `->FIELD`, renames the values that are written there.
fn hide(text: &str, word: &str) -> String {
    let mut parts = text.split(word);
    let mut all = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let value = all.rfind("set_field:").map(|at| at + "set_field:".len());
        match value.filter(|&at| word.starts_with("->") && !all[at..].contains([',', '>'])) {
            Some(at) => all.replace_range(at.., "hidden"),
            None if all.ends_with([' ', ',', '(']) || all.ends_with("actions=") => all += "hidden_",
            None => {}
        }
        all.extend([word, part]);
    }
    all
}

/// With a write to a register for each one to the header.
fn without_rewrites(text: &str) -> String {
    let lines = text.lines().filter(|line| !line.contains("_vlan") && !line.contains("vlan_vid"));
    let text: String = lines.flat_map(|line| [line, "\n"]).collect();
    let mut parts = text.split("set_field:");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |all, part| {
        all + "load:1->reg3" + &part[part.find([',', ')', '\n']).unwrap()..]
    })
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn what_is_hidden_from_the_reader_is_followed_every_way() {
    let mut counts = Counts::default();
    for seed in seeds(3) {
        let (ring, rewrites) = (Ring::new(seed).with_dead_ports(), seed % 3 > 0);
        let mut words = Words { dice: &mut Dice(1000 + seed), selects: false, tracks: false };
        ring.fill(&mut words, |words, text, is_flows| match rewrites {
            true if is_flows && seed % 3 == 2 => text + &rarer_flows(words),
            true => text,
            false => without_rewrites(&text),
        });
        for _ in 0..2 {
            let features =
                [&CONDITIONS[..], &WRITTEN, &ACTIONS, if rewrites { &[] } else { &CALLS }].concat();
            let hidden =
                Vec::from_iter((0..2 + words.dice.below(3)).map(|_| words.dice.pick(&features)));
            println!("seed {seed} hides {hidden:?}");
            let network = ring.read(|folder| {
                for file in ["s0.flows", "s0.groups", "s1.flows", "s2.flows", "s2.groups"]
                    .map(|name| folder.join(name))
                {
                    let text = fs::read_to_string(&file).unwrap();
                    fs::write(file, hidden.iter().fold(text, |text, word| hide(&text, word)))
                        .unwrap();
                }
            });
            ring.compare(&network, &mut words, 20, &mut counts);
        }
    }
    println!("{counts:?}");
    assert!(
        counts.fates.iter().all(|&count| count > 3) && counts.exact > 30 && counts.approximate > 30
    );
}

/// Random VLAN modes, protected ports, a mirror, and tables that continue on a miss.
fn configure(ring: &Ring, name: &str, dice: &mut Dice) {
    let mut line = "ovs-vsctl".to_owned();
    for port in 1..=4 {
        let modes = ["", "", "tag=5", "trunks=0,6", "tag=5 trunks=6", "tag=5 vlan_mode=trunk"];
        let natives = [
            "tag=5 vlan_mode=native-untagged",
            "tag=6 trunks=5 vlan_mode=native-tagged",
            "tag=6 vlan_mode=dot1q-tunnel",
        ];
        let mode = dice.pick(&[&modes[..], &natives].concat());
        line += &format!(" -- set port {name}-{port} {mode} protected={}", dice.below(4) == 0);
        line += &format!(" -- --id=@{port} get port {name}-{port}");
    }
    let selection = dice.pick(&[
        "select_src_port=@3",
        "select_dst_port=@3",
        "select_src_port=@3,@4 select_vlan=5",
        "select_all=true",
    ]);
    let target = dice.pick(&["output_port=@4", "output_port=@1", "output_vlan=6"]);
    if dice.below(3) > 0 {
        line += &format!(
            " -- --id=@m create mirror name=m {selection} {target} -- set bridge {name} mirrors=@m"
        );
    }
    ring.run(&line);
    for table in (0..3).filter(|_| dice.below(2) == 0) {
        ring.run(&format!("ovs-ofctl -O OpenFlow12 mod-table {name} {table} continue"));
    }
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn random_settings_agree_with_ofproto_trace() {
    let mut counts = Counts::default();
    for seed in seeds(3) {
        // A trace that starts at a patch port meets checks for mirrors that a packet from its peer does not.
        let ring = Ring { inputs: &[3, 4], ..Ring::new(seed).with_dead_ports() };
        let mut words = Words { dice: &mut Dice(2000 + seed), selects: false, tracks: false };
        ring.bridges.names.iter().for_each(|name| configure(&ring, name, words.dice));
        ring.fill(&mut words, |words, text, is_flows| match is_flows {
            true => {
                text + &format!(
                    "table={},priority=70,dl_src={},actions=NORMAL\n",
                    words.dice.below(2),
                    words.mac()
                )
            }
            false => text,
        });
        ring.compare(&ring.read(|_| {}), &mut words, 50, &mut counts);
    }
    println!("{counts:?}");
    assert!(counts.fates[..2].iter().all(|&count| count > 10) && counts.exact > counts.approximate);
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn each_setting_of_the_database_makes_or_breaks_a_loop() {
    let mirror = "-- --id=@3 get port s0-3 -- --id=@1 get port s0-1 -- --id=@m create mirror name=m select_dst_port=@3 output_port=@1";
    let around = "actions=output:1";
    for (flows, before, setting, loops) in [
        ("actions=NORMAL", "tag=5", "ovs-vsctl set port s0-2 vlan_mode=trunk".to_owned(), true),
        (around, "protected=true", "ovs-vsctl set port s0-1 protected=true".into(), false),
        (
            "actions=output:3",
            "tag=[]",
            format!("ovs-vsctl {mirror} -- set bridge s0 mirrors=@m"),
            true,
        ),
        (
            "table=1,actions=output:1",
            "tag=[]",
            "ovs-ofctl -O OpenFlow12 mod-table s0 0 continue".into(),
            true,
        ),
    ] {
        let ring = Ring::new(0);
        ring.add("s0", "flows", flows);
        ["s1", "s2"].into_iter().for_each(|name| ring.add(name, "flows", around));
        ring.run(&format!("ovs-vsctl set port s0-2 {before}"));
        let verdicts = || {
            let real = ring
                .run("ovs-appctl ofproto/trace s1 in_port=2,ip")
                .contains("over max translation depth");
            let found = ring.read(|_| {}).loops();
            [real, !found.is_empty(), found.iter().any(|own| !own.is_possible())]
        };
        assert_eq!(verdicts(), [!loops; 3], "before {setting}");
        ring.run(&setting);
        assert_eq!(verdicts(), [loops; 3], "{setting}");
    }
}
