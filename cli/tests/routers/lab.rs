//! Routers in network namespaces of their own.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use deltanet_engine::{Check, Network, Node, PacketSet, Step};
use deltanet_formats::{Devices, Input, Namespaces, Options, Unknown};
use rustix::thread::move_into_link_name_space;
use serde_json::Value;
use tempfile::TempDir;

use crate::program::{attempt, eventually, import, run};

pub struct Lab {
    /// Its unique name is also the prefix of the namespaces' names.
    folder: TempDir,
    pub routers: Vec<String>,
    /// The router at the far end of each (router, interface).
    far_ends: BTreeMap<(String, String), String>,
}

impl Lab {
    pub fn new(routers: &[&str]) -> Self {
        let folder = tempfile::Builder::new().prefix("deltanet-").tempdir().unwrap();
        let lab = Self {
            folder,
            routers: routers.iter().map(|&name| name.into()).collect(),
            far_ends: BTreeMap::new(),
        };
        routers.iter().for_each(|router| lab.create(router));
        lab
    }

    pub fn create(&self, router: &str) {
        run(Command::new("ip").args(["netns", "add", &self.namespace(router)]));
        self.set(router, "ipv4/ip_forward", 1);
        self.set(router, "ipv6/conf/all/forwarding", 1);
        for setting in [
            "ipv6/conf/default/accept_dad",
            "ipv4/conf/all/rp_filter",
            "ipv4/conf/default/rp_filter",
        ] {
            self.set(router, setting, 0);
        }
        self.ip(router, "link set lo up");
    }

    pub fn delete(&self, router: &str) {
        let _ = attempt(Command::new("ip").args(["netns", "delete", &self.namespace(router)]));
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn namespace(&self, router: &str) -> String {
        format!("{}-{router}", self.folder().file_name().unwrap().display())
    }

    /// The routers as `--netns` takes them.
    pub fn arguments(&self) -> Vec<String> {
        self.routers
            .iter()
            .map(|router| format!("{router}=/var/run/netns/{}", self.namespace(router)))
            .collect()
    }

    pub fn inside(&self, router: &str, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace(router), program]);
        command
    }

    pub fn set(&self, router: &str, setting: &str, value: u8) {
        run(self
            .inside(router, "sh")
            .args(["-c", &format!("echo {value} > /proc/sys/net/{setting}")]));
    }

    pub fn try_ip(&self, router: &str, arguments: &str) -> Result<String, String> {
        attempt(
            Command::new("ip")
                .args(["-n", &self.namespace(router)])
                .args(arguments.split_whitespace()),
        )
    }

    #[track_caller]
    pub fn ip(&self, router: &str, arguments: &str) -> String {
        self.try_ip(router, arguments)
            .unwrap_or_else(|error| panic!("{router}: ip {arguments}: {error}"))
    }

    /// Joins two routers by interfaces named `to-PEER`, with 10.0.`subnet`.1 at `a` and .2 at `b`.
    pub fn cable(&mut self, a: &str, b: &str, subnet: usize) {
        self.ip(
            a,
            &format!("link add to-{b} type veth peer name to-{a} netns {}", self.namespace(b)),
        );
        for (near, far, host) in [(a, b, 1), (b, a, 2)] {
            self.ip(near, &format!("addr add 10.0.{subnet}.{host}/24 dev to-{far}"));
            self.ip(near, &format!("link set to-{far} up"));
            self.far_ends.insert((near.into(), format!("to-{far}")), far.into());
        }
        for (near, far) in [(a, b), (b, a)] {
            self.await_link(near, far, "UP");
        }
    }

    pub fn await_link(&self, near: &str, far: &str, state: &str) {
        eventually(|| {
            let link = self.ip(near, &format!("-j link show to-{far}"));
            if link.contains(&format!(r#""operstate":"{state}""#)) { Ok(()) } else { Err(link) }
        });
    }

    /// A fresh import, from the capture that the manual gives.
    pub fn import(&self) -> Result<Network, String> {
        let folder = self.folder().join("capture");
        fs::create_dir_all(&folder).unwrap();
        for router in &self.routers {
            let script = "for c in addr 'route show table all' rule '-6 rule' nexthop netconf; do ip -j $c; done";
            fs::write(
                folder.join(format!("{router}.json")),
                run(self.inside(router, "sh").args(["-c", script])),
            )
            .unwrap();
        }
        import(&folder).map_err(|error| error.to_string())
    }

    /// What `deltanet capture` writes.
    pub fn capture(&self) -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        run(Command::new(env!("CARGO_BIN_EXE_deltanet"))
            .arg("capture")
            .arg(folder.path())
            .arg("--netns")
            .args(self.arguments()));
        folder
    }

    pub fn captured(&self) -> Captured {
        Captured::read(self.capture().path())
    }

    /// Runs `work` on a thread inside a router. The sockets that it makes stay there.
    pub fn within<T: Send>(&self, router: &str, work: impl FnOnce() -> T + Send) -> T {
        let namespace =
            fs::File::open(format!("/var/run/netns/{}", self.namespace(router))).unwrap();
        let enter = || move_into_link_name_space(namespace.as_fd(), None).unwrap();
        thread::scope(|scope| scope.spawn(|| (enter(), work()).1).join().unwrap())
    }

    /// The live hops of the route that `ip route get` finds, or `None` for a rejected packet.
    pub fn kernel_hops(&self, router: &str, address: IpAddr, how: &str) -> Option<Vec<KernelHop>> {
        let answer: Value = serde_json::from_str(
            &self.try_ip(router, &format!("-j route get {how} {address}")).ok()?,
        )
        .unwrap();
        let route = &answer[0];
        let paths = route["nexthops"].as_array().map_or(std::slice::from_ref(route), Vec::as_slice);
        let is_alive = |path: &&Value| !path["flags"].as_array().unwrap().contains(&"dead".into());
        let hop = |path: &Value| KernelHop {
            far_end: self
                .far_ends
                .get(&(router.into(), path["dev"].as_str().unwrap().into()))
                .cloned(),
            asks_for: path["gateway"]
                .as_str()
                .or(path["via"]["host"].as_str())
                .map_or(address, |text| text.parse().unwrap()),
            is_local: route["type"].is_string(),
        };
        Some(paths.iter().filter(is_alive).map(hop).collect())
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.routers.iter().for_each(|router| self.delete(router));
    }
}

pub struct Captured {
    pub network: Network,
    pub devices: Devices,
}

impl Captured {
    /// A capture that is whole, with the routers' own entries.
    pub fn read(folder: &Path) -> Self {
        let mut input = Input::open(folder, &Options::new().keep_entries(true)).unwrap();
        let mut network = Network::new();
        input
            .by_ref()
            .for_each(|chunk| _ = network.apply_batch(chunk.unwrap().batch(), Check::Skip));
        assert_eq!(input.doubts(), []);
        Self { network, devices: input.devices().clone() }
    }

    /// The steps of the packets to `address` that meet `conditions`.
    pub fn steps(&self, from: &str, address: IpAddr, conditions: &str) -> Vec<Step> {
        let query = self.network.query().within(PacketSet::matching(&conditions.parse().unwrap()));
        query.trace(&self.devices.sources(from, &self.network).unwrap(), address).unwrap().steps
    }
}

pub struct KernelHop {
    pub far_end: Option<String>,
    /// The gateway, or else the destination itself.
    pub asks_for: IpAddr,
    pub is_local: bool,
}

/// The state that `watch` holds: the sum of the changes of its source.
pub struct Follower {
    pub source: Namespaces,
    pub network: Network,
    pub notices: Vec<String>,
    pub unknowns: BTreeMap<Node, Unknown>,
}

impl Follower {
    pub fn new(lab: &Lab) -> Self {
        let source = Namespaces::open(&lab.arguments(), None, &Options::new()).unwrap();
        Self { source, network: Network::new(), notices: Vec::new(), unknowns: BTreeMap::new() }
    }

    pub fn catch_up(&mut self) {
        while let Some(change) = self.source.next_change(Duration::ZERO).unwrap() {
            assert_eq!(self.network.apply_batch(&change.batch, Check::Skip).counts().absent, 0);
            self.notices.extend(change.notices.iter().map(ToString::to_string));
            self.unknowns.extend(change.unknowns);
        }
    }

    /// Waits until the state equals a fresh import, rule for rule.
    #[track_caller]
    pub fn await_import(&mut self, lab: &Lab) {
        let rules = |network: &Network| {
            // A live router keeps the nodes for its endings when no route leads there any more.
            let is_ending = |node: &str| {
                node.ends_with(":@local") || node.ends_with(":@lost") || node.ends_with(":@drop")
            };
            let rules = network.rules().filter(|rule| !is_ending(rule.node().as_str()));
            rules.map(|rule| rule.to_string()).collect::<BTreeSet<_>>()
        };
        eventually(|| {
            self.catch_up();
            let (live, fresh) = (rules(&self.network), rules(&lab.import()?));
            let different: Vec<_> = live.symmetric_difference(&fresh).take(10).collect();
            if different.is_empty() {
                Ok(())
            } else {
                Err(format!("only one side has {different:?}"))
            }
        });
    }
}
