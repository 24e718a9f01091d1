//! Random flow tables, against `ovs-appctl ofproto/trace`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::IpAddr;
use std::path::Path;
use std::process::{Command, Stdio};

use ipnet::IpNet;

use crate::program::{Daemon, Dice, attempt, eventually, import, next_hops, run};

/// Ports 1 to 3 have cables, and the rest are edges.
const PORTS: usize = 5;

/// One bridge, `s`, in a private Open vSwitch with a dummy datapath.
struct Switch<'a> {
    folder: &'a Path,
    daemons: Vec<Daemon>,
}

impl<'a> Switch<'a> {
    fn start(folder: &'a Path) -> Self {
        let mut switch = Self { folder, daemons: Vec::new() };
        run(&mut switch.command("ovsdb-tool create"));
        switch.spawn("ovsdb-server --remote=punix:db.sock");
        eventually(|| attempt(&mut switch.command("ovs-vsctl --no-wait init")));
        switch.spawn("ovs-vswitchd --enable-dummy=override --disable-system --pidfile");
        let port = |n| {
            format!(" -- add-port s p-{n} -- set interface p-{n} type=dummy ofport_request={n}")
        };
        let ports: String = (1..=PORTS).map(port).collect();
        run(&mut switch.command(&format!("ovs-vsctl --timeout=60 add-br s -- set bridge s datapath_type=dummy fail_mode=secure{ports}")));
        switch
    }

    fn spawn(&mut self, line: &str) {
        self.daemons.push(Daemon::start(self.command(line).stderr(Stdio::null())));
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        let folders = ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"]
            .map(|name| (name, self.folder));
        command.args(words).envs(folders).current_dir(self.folder);
        command
    }

    /// The OpenFlow port of each datapath port, from lines such as `p-1 1/3: (dummy)`.
    fn ports(&self) -> BTreeMap<String, usize> {
        let pair = |word: &str| {
            let (openflow, datapath) = word.strip_suffix(':')?.split_once('/')?;
            Some((datapath.to_owned(), openflow.parse().ok()?))
        };
        run(&mut self.command("ovs-appctl dpif/show")).split_whitespace().filter_map(pair).collect()
    }

    /// The words of the datapath's actions, among them the ports that the packet leaves by.
    fn trace(&self, in_port: usize, address: IpAddr) -> Vec<String> {
        let destination = if address.is_ipv4() { "ip,nw_dst" } else { "ipv6,ipv6_dst" };
        let trace = run(&mut self.command(&format!(
            "ovs-appctl ofproto/trace s in_port={in_port},{destination}={address},nw_ttl=64"
        )));
        let actions =
            trace.lines().find_map(|line| line.strip_prefix("Datapath actions: ")).unwrap();
        actions.split(',').map(str::to_owned).collect()
    }
}

fn random_flow(dice: &mut Dice, priority: usize) -> String {
    let ipv6 = dice.below(2) == 0;
    let (address, length) = dice.prefix(ipv6);
    let prefix = IpNet::new(address, length).unwrap().trunc();
    let packets = match dice.below(20) {
        0 => dice.pick(&["arp,", "dl_type=0x88cc,"]).into(),
        1 if priority < 32760 => dice.pick(&["ip,", "ipv6,", ""]).into(),
        _ if ipv6 => format!("ipv6,ipv6_dst={prefix},"),
        _ => format!("ip,nw_dst={prefix},"),
    };
    let in_port = if dice.below(2) == 0 {
        format!("in_port={},", 1 + dice.below(PORTS))
    } else {
        String::new()
    };
    let actions = [
        "1",
        "2",
        "3",
        "1",
        "2",
        "3",
        "4",
        "5",
        "in_port",
        "local",
        "all",
        "flood",
        "controller",
        "enqueue:2:1",
        "mod_dl_dst:02:00:00:00:00:01",
    ];
    let actions: Vec<_> =
        (0..dice.pick(&[0, 1, 1, 1, 2, 2, 3])).map(|_| dice.pick(&actions)).collect();
    format!("priority={priority},{in_port}{packets}actions={}\n", actions.join(","))
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn next_hops_agree_with_ofproto_trace_on_random_tables() {
    let (state, net) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let switch = Switch::start(state.path());
    let ports = switch.ports();
    let mut seen = BTreeSet::new();
    for seed in 0..12 {
        let mut dice = Dice(seed);
        // The priorities straddle the default one, which a dump leaves out.
        let flows: String =
            (32745..32785).map(|priority| random_flow(&mut dice, priority)).collect();
        fs::write(state.path().join("flows"), &flows).unwrap();
        run(&mut switch.command("ovs-ofctl del-flows s"));
        run(&mut switch.command("ovs-ofctl add-flows s flows"));

        let style =
            ["", "-O OpenFlow13", "-O OpenFlow15 --names", "--no-stats --names"][seed as usize % 4];
        let name = |port: usize| {
            if style.contains("--names") { format!("p-{port}") } else { port.to_string() }
        };
        let dump = run(&mut switch.command(&format!("ovs-ofctl {style} dump-flows s")));
        fs::write(net.path().join("s.flows"), &dump).unwrap();
        fs::write(net.path().join("t.flows"), "actions=drop").unwrap();
        let cables: String = (1..=3).map(|port| format!("s {} t {port}\n", name(port))).collect();
        fs::write(net.path().join("cables.txt"), cables).unwrap();
        let network = import(net.path()).unwrap();

        for probe in 0..100 {
            let (in_port, address) = (1 + dice.below(PORTS), dice.prefix(probe % 2 == 0).0);
            let hop = |&port: &usize| if port <= 3 { format!("t:{port}") } else { "@local".into() };
            let mut expected: BTreeSet<_> = switch
                .trace(in_port, address)
                .iter()
                .filter_map(|word| ports.get(word))
                .map(hop)
                .collect();
            if expected.is_empty() {
                expected.insert("@drop".into());
            }
            let node = format!("s:{}", name(in_port));
            let found =
                next_hops(&network, if network.node(&node).is_ok() { &node } else { "s" }, address);
            assert_eq!(found, expected, "seed {seed}, port {in_port}, {address}:\n{dump}");
            seen.extend(found);
        }
    }
    assert_eq!(Vec::from_iter(seen), ["@drop", "@local", "t:1", "t:2", "t:3"]);
}
