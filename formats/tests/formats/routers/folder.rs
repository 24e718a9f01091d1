//! Imports a folder made of the given files.

use std::collections::BTreeSet;
use std::fs;
use std::net::IpAddr;

use deltanet_engine::{Check, Network, PacketSet, Rule};
use deltanet_formats::{Devices, Error, Input, Options};

#[derive(Debug)]
pub struct Imported {
    pub network: Network,
    pub notices: Vec<String>,
    pub approximate: bool,
    pub looping_changes: u64,
    pub devices: Devices,
    pub doubts: Vec<String>,
}

impl Imported {
    /// The next hops at `node` of a packet to `address`, by the plain definition.
    pub fn next(&self, node: &str, address: &str) -> String {
        let address: IpAddr = address.parse().unwrap();
        let matching = self
            .network
            .rules()
            .filter(|rule| rule.node().as_str() == node && rule.prefix().contains(&address));
        let winner = matching.max_by_key(|rule| (rule.priority().0, rule.prefix().prefix_len()));
        winner.map_or("no route".into(), |rule| rule.action().to_string())
    }

    /// How and where the paths end, from a node or a device, of the packets that meet `conditions`.
    pub fn fate(&self, from: &str, address: &str, conditions: &str) -> String {
        let query = self.network.query().within(PacketSet::matching(&conditions.parse().unwrap()));
        let trace = query
            .trace(&self.devices.sources(from, &self.network).unwrap(), address.parse().unwrap())
            .unwrap();
        let ends = trace.steps.iter().flat_map(|step| {
            let device = self.devices.device_of(step.node.as_str()).unwrap();
            self.devices
                .dispositions(step.rule.as_ref())
                .into_iter()
                .map(move |end| format!("{} at {device}", end.name()))
        });
        let loops = (!trace.loops.is_empty()).then(|| "loop".to_owned());
        Vec::from_iter(ends.chain(loops).collect::<BTreeSet<_>>()).join(", ")
    }

    #[track_caller]
    pub fn exact(self) -> Self {
        assert!(!self.approximate, "{:?}", self.doubts);
        self
    }

    #[track_caller]
    pub fn doubts(self, parts: &[&str]) -> Self {
        let says_all = |doubt: &String| parts.iter().all(|part| doubt.contains(part));
        assert!(
            self.approximate && self.doubts.iter().any(says_all),
            "{:?} lacks {parts:?}",
            self.doubts
        );
        self
    }

    /// Asserts that the message of some fork has all of `parts`.
    #[track_caller]
    pub fn forks(self, parts: &[&str]) -> Self {
        let unknown = |rule: Rule| self.devices.unknown(rule.node()).map(ToString::to_string);
        let all: Vec<String> = self.network.rules().filter_map(unknown).collect();
        let says_all = |message: &String| parts.iter().all(|part| message.contains(part));
        assert!(all.iter().any(says_all), "{all:?} lacks {parts:?}");
        self
    }

    pub fn rules(&self) -> Vec<String> {
        let mut rules: Vec<_> = self.network.rules().map(|rule: Rule| rule.to_string()).collect();
        rules.sort();
        rules
    }
}

pub fn import(files: &[(&str, impl AsRef<[u8]>)]) -> Result<Imported, Error> {
    import_with(files, &Options::new().keep_entries(true))
}

pub fn import_with(
    files: &[(&str, impl AsRef<[u8]>)],
    options: &Options,
) -> Result<Imported, Error> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    let mut input = Input::open(folder.path(), options)?;
    let (mut network, mut notices, mut looping_changes) = (Network::new(), Vec::new(), 0);
    for chunk in &mut input {
        let chunk = chunk?;
        looping_changes += network.apply_batch(chunk.batch(), Check::Detect).counts().looping;
        notices.extend(chunk.notices().iter().map(ToString::to_string));
    }
    Ok(Imported {
        network,
        notices,
        approximate: input.is_approximate(),
        looping_changes,
        devices: input.devices().clone(),
        doubts: input.doubts().iter().map(ToString::to_string).collect(),
    })
}

#[track_caller]
pub fn assert_fails(files: &[(&str, impl AsRef<[u8]>)], parts: &[&str]) -> Error {
    let error = import(files).map(|imported| imported.rules()).unwrap_err();
    assert!(
        parts.iter().all(|part| error.to_string().contains(part)),
        "{error} lacks one of {parts:?}"
    );
    error
}

pub const LINUX_EXAMPLE: [(&str, &str); 3] = [
    ("branch.json", include_str!("../../../../examples/linux/branch.json")),
    ("core.json", include_str!("../../../../examples/linux/core.json")),
    ("edge.json", include_str!("../../../../examples/linux/edge.json")),
];

pub const OVS_EXAMPLE: [(&str, &str); 4] = [
    ("cables.txt", include_str!("../../../../examples/ovs/cables.txt")),
    ("s1.flows", include_str!("../../../../examples/ovs/s1.flows")),
    ("s2.flows", include_str!("../../../../examples/ovs/s2.flows")),
    ("s3.flows", include_str!("../../../../examples/ovs/s3.flows")),
];

pub const VENDOR_EXAMPLE: [(&str, &str); 3] = [
    ("branch.log", include_str!("../../../../examples/vendors/branch.log")),
    ("core.log", include_str!("../../../../examples/vendors/core.log")),
    ("edge.log", include_str!("../../../../examples/vendors/edge.log")),
];
