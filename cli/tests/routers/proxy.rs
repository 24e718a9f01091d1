//! `deltanet proxy` between real bridges and three controllers. Everything listens on loopback.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};

use ipnet::Ipv4Net;
use serde_json::Value;

use crate::bridges::{Bridges, Process};
use crate::controller::{Switch, message, route};
use crate::ovs::{Words, capture, fill};
use crate::program::{Dice, eventually, import, run};

mod unknowns;

struct Proxy<'a> {
    bridges: &'a Bridges,
    process: Process,
    port: u16,
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl<'a> Proxy<'a> {
    fn start(bridges: &'a Bridges, controller: u16, flags: &str) -> Self {
        let file = |name: &str| File::create(bridges.folder.path().join(name)).unwrap();
        let line = format!(
            "{} proxy --json --listen 0 --controller {controller} --state state {flags}",
            env!("CARGO_BIN_EXE_deltanet")
        );
        let process = Process(
            bridges.command(&line).stdout(file("out")).stderr(file("notes")).spawn().unwrap(),
        );
        let mut this = Self { bridges, process, port: 0 };
        this.port = this
            .await_note("listening on 127.0.0.1:", 1)
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        bridges.connect(this.port).unwrap();
        this
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.bridges.folder.path().join(name)).unwrap_or_default()
    }

    /// What follows the last of `count` notes with these words.
    fn await_note(&self, words: &str, count: usize) -> String {
        eventually(|| {
            self.text("notes")
                .split(words)
                .nth(count)
                .filter(|rest| rest.contains('\n'))
                .map(str::to_owned)
                .ok_or(self.text("notes"))
        })
    }

    /// Returns the number of flows.
    fn await_capture(&self) -> usize {
        let rules = |folder: &Path| -> Result<BTreeSet<String>, String> {
            Ok(import(folder)
                .map_err(|error| error.to_string())?
                .rules()
                .map(|rule| rule.to_string())
                .collect())
        };
        let count = |folder: &Path| -> usize {
            let flows = |name: &String| {
                fs::read_to_string(folder.join(format!("{name}.flows")))
                    .unwrap_or_default()
                    .matches(" actions=")
                    .count()
            };
            self.bridges.names.iter().map(flows).sum()
        };
        eventually(|| {
            let (fresh, state) =
                (tempfile::tempdir().unwrap(), self.bridges.folder.path().join("state"));
            capture(self.bridges, fresh.path());
            let differing = Vec::from_iter(
                rules(fresh.path())?.symmetric_difference(&rules(&state)?).take(10).cloned(),
            );
            let counts = [count(fresh.path()), count(&state)];
            (differing.is_empty() && counts[0] == counts[1])
                .then_some(counts[0])
                .ok_or(format!("{counts:?} flows, {differing:?}\n{}", self.text("notes")))
        })
    }

    fn reconnect(&self) {
        let before = self.text("notes").matches("connected from").count();
        self.bridges.run("ovs-appctl bridge/reconnect").unwrap();
        self.await_note("connected from", before + self.bridges.names.len());
    }

    /// The exit status and the lines.
    fn finish(mut self) -> (i32, Vec<Value>) {
        run(Command::new("kill").args(["-INT", &self.process.0.id().to_string()]));
        let status = self.process.0.wait().unwrap().code().unwrap();
        (status, self.text("out").lines().map(|line| serde_json::from_str(line).unwrap()).collect())
    }
}

impl Drop for Proxy<'_> {
    fn drop(&mut self) {
        println!("{:.3000}{:.3000}", self.text("notes"), self.text("out"));
    }
}

/// A ring of three that is cut, so that floods end.
fn line() -> Bridges {
    let bridges = Bridges::ring(3, "OpenFlow13").unwrap();
    bridges.run("ovs-vsctl del-port s2-1 -- del-port s0-2").unwrap();
    bridges
}

/// Has some hosts send to each other.
fn talk(bridges: &Bridges) {
    for (port, from, to) in [("s0-3", 1, 2), ("s2-3", 2, 1), ("s2-4", 1, 2)] {
        let ip = format!(
            "ipv4(src=10.0.0.{from},dst=10.0.0.{to},proto=17,tos=0,ttl=64,frag=no),udp(src=5,dst=5)"
        );
        bridges.run(&format!("ovs-appctl netdev-dummy/receive {port} eth(src=02:00:00:00:00:0{from},dst=02:00:00:00:00:0{to}),eth_type(0x0800),{ip}")).unwrap();
    }
}

fn await_flow(bridges: &Bridges, words: &str) {
    eventually(|| {
        talk(bridges);
        let flows = bridges.run("ovs-ofctl -O OpenFlow13 dump-flows s2").unwrap();
        flows.contains(words).then_some(()).ok_or(flows)
    });
}

#[test]
#[ignore = "needs openvswitch-switch and openvswitch-testcontroller"]
fn the_test_controller_learns_through_the_proxy() {
    let (bridges, port) = (line(), free_port());
    // Left to themselves, the two would agree on OpenFlow 1.5.
    for name in &bridges.names {
        bridges.run(&format!("ovs-vsctl clear bridge {name} protocols")).unwrap();
    }
    let _controller = Process(
        bridges
            .command(&format!(
                "ovs-testcontroller --max-idle=4 --unixctl=none -vconsole:off ptcp:{port}:127.0.0.1"
            ))
            .spawn()
            .unwrap(),
    );
    let proxy = Proxy::start(&bridges, port, "--guard --cables-from-ovs");
    await_flow(&bridges, "dl_dst=02:00:00:00:00:01");
    assert!(proxy.await_capture() > 3);
    proxy.reconnect();
    await_flow(&bridges, "dl_dst=02:00:00:00:00:01");
    proxy.await_capture();
    // The learned flows expire unannounced, which leaves each table's miss.
    eventually(|| Some(proxy.await_capture()).filter(|&flows| flows == 3).ok_or(String::new()));
    let (status, lines) = proxy.finish();
    assert_eq!(
        (status, lines.len(), &lines[0]["refused"], &lines[0]["approximate"]),
        (0, 1, &0.into(), &Value::Null),
        "{lines:?}"
    );
}

#[test]
#[ignore = "needs openvswitch-switch, and Faucet on the path"]
fn faucet_learns_through_the_proxy() {
    let (bridges, port) = (line(), free_port());
    let folder = bridges.folder.path();
    let switch = |at: usize| {
        let trunks = [1, 2]
            .into_iter()
            .filter(|&number| ![(2, 1), (0, 2)].contains(&(at, number)))
            .map(|number| format!(", {number}: {{tagged_vlans: [lab]}}"));
        format!(
            "  s{at}: {{dp_id: {}, hardware: Open vSwitch, interfaces: {{3: {{native_vlan: lab}}{}}}}}\n",
            at + 1,
            trunks.collect::<String>()
        )
    };
    fs::write(
        folder.join("faucet.yaml"),
        format!("vlans:\n  lab: {{vid: 100}}\ndps:\n{}", (0..3).map(switch).collect::<String>()),
    )
    .unwrap();
    let mut faucet = bridges.command(&format!(
        "faucet --ryu-ofp-listen-host=127.0.0.1 --ryu-ofp-tcp-listen-port={port}"
    ));
    faucet.envs(
        [("CONFIG", "faucet.yaml"), ("LOG", "faucet.log"), ("EXCEPTION_LOG", "exceptions.log")]
            .map(|(name, file)| (format!("FAUCET_{name}"), folder.join(file))),
    );
    faucet
        .env("FAUCET_PROMETHEUS_ADDR", "127.0.0.1")
        .env("FAUCET_PROMETHEUS_PORT", free_port().to_string());
    let _controller = Process(faucet.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    eventually(|| TcpStream::connect(("127.0.0.1", port)).map_err(|error| error.to_string()));
    let proxy = Proxy::start(&bridges, port, "--guard --cables-from-ovs");
    await_flow(&bridges, "dl_dst=02:00:00:00:00:01");
    assert!(proxy.await_capture() > 40);
    proxy.reconnect();
    await_flow(&bridges, "dl_dst=02:00:00:00:00:01");
    assert!(proxy.await_capture() > 40);
    let (status, lines) = proxy.finish();
    assert_eq!(
        (status, lines.len(), &lines[0]["refused"], &lines[0]["approximate"]),
        (0, 1, &0.into(), &Value::Null),
        "{lines:?}"
    );
}

/// The paper's experiment. Each bridge of a ring has a prefix, which the others route clockwise unless a cable on that
/// way has failed. Once, the controller sends a packet back to where it came from before that bridge has turned.
fn reroute(flags: &str) -> (bool, Vec<[u8; 2]>, i32, Vec<Value>) {
    const COUNT: usize = 4;
    const IN_PORT: u32 = 0xffff_fff8;
    let (bridges, listener) =
        (Bridges::ring(COUNT, "OpenFlow13").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let proxy = Proxy::start(
        &bridges,
        listener.local_addr().unwrap().port(),
        &format!("--cables-from-ovs {flags}"),
    );
    let mut switches = Switch::accept(&listener, COUNT).unwrap();
    let prefix = |owner: usize| -> Ipv4Net { format!("10.{owner}.0.0/16").parse().unwrap() };
    let route_all = |switches: &mut [Switch], failed: Option<usize>| {
        for (at, switch) in switches.iter_mut().enumerate() {
            let port = |owner: usize| match (owner + COUNT - at) % COUNT {
                0 => 3,
                hops => 1 + u32::from(failed.is_some_and(|cut| (cut + COUNT - at) % COUNT < hops)),
            };
            assert!(
                switch
                    .commit(
                        &(0..COUNT)
                            .flat_map(|owner| route(prefix(owner), Some(port(owner))))
                            .collect::<Vec<u8>>()
                    )
                    .unwrap()
                    .is_empty()
            );
        }
    };
    route_all(&mut switches, None);
    let (mut errors, mut was_installed) = (Vec::new(), false);
    for cut in 0..COUNT {
        bridges.run(&format!("ovs-vsctl del-port s{cut}-1")).unwrap();
        proxy.await_capture();
        if cut == 2 {
            errors.extend([1, 2].into_iter().flat_map(|at| {
                switches[at]
                    .commit(&route(prefix(0), Some(if at == 1 { 1 } else { IN_PORT })))
                    .unwrap()
            }));
            errors.extend(switches[1].commit(&route(prefix(0), Some(IN_PORT))).unwrap());
            was_installed =
                bridges.run("ovs-ofctl -O OpenFlow13 dump-flows s1").unwrap().contains("IN_PORT");
        }
        route_all(&mut switches, Some(cut));
        assert_eq!(proxy.await_capture(), COUNT * COUNT);
        let settings = format!("ofport_request=1 type=patch options:peer=s{}-2", (cut + 1) % COUNT);
        bridges
            .run(&format!(
                "ovs-vsctl add-port s{cut} s{cut}-1 -- set interface s{cut}-1 {settings}"
            ))
            .unwrap();
        proxy.await_capture();
        route_all(&mut switches, None);
    }
    let (status, lines) = proxy.finish();
    (was_installed, errors, status, lines)
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn the_one_looping_update_is_reported() {
    let (was_installed, errors, status, lines) = reroute("");
    assert_eq!((was_installed, errors, status), (true, vec![], 1));
    let states: Vec<_> =
        lines.iter().map(|line| (line["type"].as_str().unwrap(), line["state"].as_str())).collect();
    assert_eq!(states, [("loop", Some("started")), ("loop", Some("ended")), ("summary", None)]);
    assert_eq!(
        lines[0]["change"],
        "add-flow table=0,priority=16,ip,nw_dst=10.0.0.0/16 actions=IN_PORT"
    );
    assert_eq!(
        [
            &lines[0]["switch"],
            &lines[0]["nodes"][0],
            &lines[0]["nodes"][1],
            &lines[0]["packets"]["prefixes"][0]
        ],
        ["s1", "s1:1", "s2:2", "10.0.0.0/16"]
    );
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn the_guard_keeps_it_from_the_switch() {
    let (was_installed, errors, status, lines) = reroute("--guard");
    assert_eq!((was_installed, errors, status), (false, vec![[5, 4]], 1));
    assert_eq!(
        (&lines[0]["type"], &lines[1]["refused"], &lines[1]["loops_started"]),
        (&"refused".into(), &1.into(), &0.into()),
        "{lines:?}"
    );
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn policies_rejections_and_bad_peers() {
    let (bridges, listener) =
        (Bridges::ring(3, "OpenFlow13").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    fs::write(bridges.folder.path().join("p.toml"), "[[policy]]\nname = 'apart'\nkind = 'isolated'\nfrom = 's0'\nto = 's2'\nprefixes = '10.9.0.0/16'").unwrap();
    let proxy = Proxy::start(
        &bridges,
        listener.local_addr().unwrap().port(),
        "--guard --cables-from-ovs --policy p.toml",
    );
    let mut switches = Switch::accept(&listener, 3).unwrap();
    let flow = |prefix: &str, port: u32| route(prefix.parse().unwrap(), Some(port));
    // One peer says nothing, and another is no switch.
    let _silent = TcpStream::connect(("127.0.0.1", proxy.port)).unwrap();
    let mut stranger = TcpStream::connect(("127.0.0.1", proxy.port)).unwrap();
    stranger.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(stranger.read(&mut [0; 8]).unwrap(), 0);
    proxy.await_note("no version of OpenFlow", 1);

    assert_eq!(
        switches[0]
            .commit(
                &[flow("10.8.0.0/16", 2), flow("10.9.0.0/16", 2), flow("10.9.0.0/16", 1)].concat()
            )
            .unwrap(),
        [[5, 4]]
    );
    // A refusal comes after the replies to earlier barriers.
    switches[0].send(&[message(20, &[]), flow("10.9.0.0/16", 2)].concat()).unwrap();
    assert_eq!(
        (
            switches[0].until(21).unwrap().iter().filter(|own| own[1] == 1).count(),
            switches[0].until(1).unwrap().pop().unwrap()[9]
        ),
        (0, 5)
    );
    // The switch rejects a port that cannot exist.
    assert_eq!(switches[1].commit(&flow("10.7.0.0/16", 0x10_0000)).unwrap(), [[2, 4]]);
    assert_eq!(proxy.await_capture(), 2);
    let (status, lines) = proxy.finish();
    assert_eq!(
        (status, &lines[0]["violations"][0]["policy"], &lines[2]["refused"]),
        (1, &"apart".into(), &2.into()),
        "{lines:?}"
    );
}

#[test]
#[ignore = "needs openvswitch-switch"]
fn random_pipelines_are_the_same_on_the_wire_and_in_a_dump() {
    let (bridges, listener) = (
        Bridges::ring(3, "OpenFlow13,OpenFlow15").unwrap(),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    bridges.run("ovs-vsctl del-port s2-1 -- del-port s0-2").unwrap();
    let proxy = Proxy::start(&bridges, listener.local_addr().unwrap().port(), "--cables-from-ovs");
    // Like a real controller, it answers echoes and takes a switch back that has hung up.
    let serve = |mut switch: Switch| drop(std::thread::spawn(move || switch.until(u8::MAX)));
    Switch::accept(&listener, 3).unwrap().into_iter().for_each(serve);
    std::thread::spawn(move || {
        loop {
            Switch::accept(&listener, 1).into_iter().flatten().for_each(serve);
        }
    });
    // Nothing announces these, so only a later reading finds them.
    bridges.names.iter().zip(0..).for_each(|(name, seed)| {
        fill(&bridges, name, &mut Words { dice: &mut Dice(seed), selects: true, tracks: true })
    });
    assert!(proxy.await_capture() > 70);
}

#[test]
#[ignore = "needs kill"]
fn sigterm_ends_a_proxy_and_a_watch_with_a_summary() {
    for line in
        [format!("proxy --listen 0 --controller {}", free_port()), "watch --guard -".to_owned()]
    {
        let mut command = Command::new(env!("CARGO_BIN_EXE_deltanet"));
        command.args(line.split(' ')).arg("--json").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut program = Process(command.stderr(Stdio::piped()).spawn().unwrap());
        let (mut input, mut lines) = (
            program.0.stdin.take().unwrap(),
            BufReader::new(program.0.stdout.take().unwrap()).lines(),
        );
        let mut notes = BufReader::new(program.0.stderr.take().unwrap()).lines();
        // Each has its handler by the time that it says something.
        if line.starts_with("watch") {
            input.write_all(b"+10.0.0.0/8,a,a\n").unwrap();
            lines.next();
        } else {
            notes.next();
        }
        run(Command::new("kill").args(["-TERM", &program.0.id().to_string()]));
        assert!(lines.last().unwrap().unwrap().starts_with(r#"{"type":"summary""#), "{line}");
        assert_eq!(program.0.wait().unwrap().code(), Some(line.starts_with("watch").into()));
    }
}
