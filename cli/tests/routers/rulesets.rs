//! One rule gives the same answers as it was written and in each form that nft and iptables print.

use std::collections::BTreeMap;
use std::fs;

use deltanet_engine::{Check, Network, PacketSet};
use deltanet_formats::{Input, Options};

use crate::lab::Lab;
use crate::program::run;

const HOST: &str = include_str!("../../../formats/tests/rulesets/host.txt");
const NFT: &str = include_str!("../../../formats/tests/rulesets/rules.nft");
const IPV4: &str = include_str!("../../../formats/tests/rulesets/rules.v4");
const IPV6: &str = include_str!("../../../formats/tests/rulesets/rules.v6");
const IPSET: &str = include_str!("../../../formats/tests/rulesets/ipset.txt");

const PROBES: [(&str, &str); 5] = [
    ("fw:lan", "8.8.8.8"),
    ("fw:wan", "10.0.0.9"),
    ("fw:wan", "192.0.2.1"),
    ("fw:lan", "2001:db8::9"),
    ("fw:wan", "2001:db8:1::9"),
];

/// For each probe and each way to end, the packets as they are by then.
fn answers(files: &[(&str, &str)]) -> BTreeMap<String, PacketSet> {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("fw")).unwrap();
    for (name, text) in files.iter().chain(&[("ip.txt", HOST)]) {
        fs::write(folder.path().join("fw").join(name), text).unwrap();
    }
    let mut input = Input::open(folder.path(), &Options::new().keep_entries(true)).unwrap();
    let (mut network, mut found) = (Network::new(), BTreeMap::<String, PacketSet>::new());
    for chunk in &mut input {
        network.apply_batch(chunk.unwrap().batch(), Check::Skip);
    }
    assert_eq!(input.doubts(), []);
    for (from, to) in PROBES {
        let sources = input.devices().sources(from, &network).unwrap();
        for step in network.trace(&sources, to.parse().unwrap()).unwrap().steps {
            let ends = input.devices().dispositions(step.rule.as_ref());
            let names = ends.into_iter().map(|end| end.name());
            for end in names.chain(step.node.is_fork().then_some("unknown")) {
                let packets = found.entry(format!("{from} to {to}: {end}")).or_default();
                *packets = packets.union(&step.packets);
            }
        }
    }
    found
}

/// Each rule, and `text` without the others.
fn one_at_a_time(text: &str, is_rule: fn(&str) -> bool) -> impl Iterator<Item = (&str, String)> {
    text.lines().filter(move |line| is_rule(line)).map(move |rule| {
        let lines = text.lines().filter(|line| *line == rule || !is_rule(line));
        (rule, lines.map(|line| format!("{line}\n")).collect())
    })
}

fn shell(lab: &Lab, script: &str) -> String {
    run(lab.inside("fw", "sh").current_dir(lab.folder()).args(["-ec", script]))
}

#[test]
#[ignore = "needs root and nft"]
fn nft_has_one_meaning_as_written_as_text_and_as_json() {
    let lab = Lab::new(&["fw"]);
    for (rule, written) in one_at_a_time(NFT, |line| line.starts_with("\t\t")) {
        fs::write(lab.folder().join("rules"), &written).unwrap();
        let expected = answers(&[("nftables.conf", &written)]);
        let listings =
            shell(&lab, "nft -f rules; for o in -j -a -nn; do nft $o list ruleset; echo ===; done");
        for listing in listings.split_terminator("===\n") {
            assert!(answers(&[("nft.txt", listing)]) == expected, "{rule}\n{listing}");
        }
    }
}

#[test]
#[ignore = "needs root, nft, iptables and ipset"]
fn iptables_has_one_meaning_as_written_as_saved_as_listed_and_beside_nft() {
    let lab = Lab::new(&["fw"]);
    fs::write(lab.folder().join("sets"), IPSET).unwrap();
    let sets = shell(&lab, "ipset restore < sets; ipset save");
    for (program, name, text) in [("iptables", "rules.v4", IPV4), ("ip6tables", "rules.v6", IPV6)] {
        for (rule, written) in one_at_a_time(text, |line| line.starts_with("-A")) {
            fs::write(lab.folder().join("rules"), &written).unwrap();
            let expected = answers(&[(name, &written), ("ipset.txt", IPSET)]);
            let script = format!(
                "nft flush ruleset; {program}-nft-restore rules; {program}-nft-save -c; echo ===
                for table in raw filter mangle nat; do {program}-nft -t $table -S; done; echo ===
                nft -j list ruleset; echo ===; nft list ruleset"
            );
            let all = shell(&lab, &script);
            let [saved, listed, json, nft] = all.split("===\n").collect::<Vec<_>>()[..] else {
                panic!("{all}")
            };
            for (own, other) in [(saved, ""), (listed, ""), (saved, json), (saved, nft)] {
                let files =
                    [(&*format!("{program}.txt"), own), ("nft.txt", other), ("ipset.txt", &sets)];
                assert!(answers(&files) == expected, "{rule}\n{own}\n{other}");
            }
        }
    }
}
