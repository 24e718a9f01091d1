//! Folders of routers: what real packets did, and the public labs.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::program::{Run, Scratch, column};

pub fn run(command: &str, folder: &Path, flags: &str) -> Run {
    Run::of(Scratch::new().command(command).arg(folder).args(flags.split_whitespace()))
}

fn case(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases/linux").join(name)
}

fn example() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples/vendors")
}

fn has(list: &Value, item: &str) -> bool {
    list.as_array().unwrap().contains(&item.into())
}

/// `expected.json` gives what became of a real UDP packet in each capture.
#[test]
fn captures_give_what_real_packets_did() {
    let expected: Value =
        serde_json::from_slice(&fs::read(case("expected.json")).unwrap()).unwrap();
    for (name, own) in expected.as_object().unwrap() {
        for probe in own["probes"].as_array().unwrap() {
            let [from, dst] = ["from", "dst"].map(|key| probe[key].as_str().unwrap());
            let output = run("trace", &case(name), &format!("--json --from {from} --dst {dst}"));
            let trace = output.last();
            if trace["approximate"] == true {
                assert!(
                    own["may_doubt"] == true && output.stderr.contains("cables.txt"),
                    "{name}: {output:?}"
                );
                continue;
            }
            let fate = [("loop", "loops"), ("delivered", "delivered")]
                .into_iter()
                .find(|(ending, _)| has(&trace["endings"], ending));
            assert!(
                probe["fate"].is_null() || probe["fate"] == fate.map_or("lost", |own| own.1),
                "{name}: {trace}"
            );
            assert!(
                trace["hops"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .all(|hop| hop["device"] != probe["avoids"]),
                "{name}: {trace}"
            );
        }
        if let Some(failure) = own.get("failure") {
            let scenario = run(
                "what-if",
                &case(name),
                &format!("--json --fail {}", failure["fail"].as_str().unwrap()),
            )
            .last();
            let lost = scenario["lost"]
                .as_array()
                .unwrap()
                .iter()
                .find(|loss| loss["node"] == failure["from"])
                .unwrap();
            assert!(
                has(
                    &lost["packets"]["prefixes"],
                    &format!("{}/32", failure["loses"].as_str().unwrap())
                ),
                "{name}"
            );
        }
    }
}

#[test]
fn a_management_subnet_is_one_segment_that_can_be_left_out() {
    let sweep = run("sweep", &case("mgmt-shared"), "--json").mentions("--ignore-interface eth0");
    let ends: Vec<String> = sweep
        .of_type("scenario")
        .iter()
        .map(|line| line["failed"].to_string().replace(['"', '[', ']'], ""))
        .collect();
    assert_eq!(
        ends,
        [
            "r1:eth0,172.20.20.0/24",
            "r1:eth1,r2:eth1",
            "r2:eth0,172.20.20.0/24",
            "r2:eth2,r3:eth1",
            "r3:eth0,172.20.20.0/24"
        ]
    );
    assert_eq!(
        run("sweep", &case("mgmt-shared"), "--json --ignore-interface eth0").json().len(),
        2
    );
}

#[test]
fn a_gateway_that_was_not_captured_is_a_black_hole_for_a_captured_address() {
    let folder = case("frr-unnumbered-mgmt");
    let trace = run("trace", &folder, "--json --from s1 --dst 10.255.0.2").last();
    assert_eq!(
        [&trace["endings"], &trace["dispositions"]],
        [&json!(["dropped"]), &json!(["insufficient_info"])]
    );
    assert_eq!(
        [&trace["hops"][0]["table"], &trace["hops"][0]["entry"]],
        ["main", "default via 172.20.20.1 dev eth0"]
    );
    let check = run("check", &folder, "--json --delivery").exits(1);
    let groups = check.of_type("undelivered");
    assert_eq!(
        column(&groups, "cause"),
        json!(["insufficient_info", "insufficient_info", "no_route", "no_route"])
    );
    assert_eq!(
        [&groups[0]["addresses"][0]["address"], &groups[0]["addresses"][0]["sources"]],
        [&json!("10.255.0.2"), &json!(["s1"])]
    );
    let scratch = Scratch::new().with("p.toml", "[[policy]]\nname = 'holes'\nkind = 'no-black-hole'\nprefixes = '10.255.0.0/24'\n\n[[policy]]\nname = 'leaves'\nkind = 'delivery'\nto = 'l*'\nprefixes = '10.0.0.0/8'\n\n[[policy]]\nname = 'all'\nkind = 'delivery'");
    let broken = Run::of(scratch.command("check --json --policy p.toml").arg(&folder))
        .exits(1)
        .of_type("violation");
    assert_eq!(
        broken.iter().map(|line| line["policy"].as_str().unwrap()).collect::<BTreeSet<_>>(),
        ["all", "holes"].into()
    );
}

#[test]
fn a_verdict_says_what_it_does_not_cover() {
    run("check", &example(), "--delivery")
        .exits(1)
        .prints("Every device delivers to the 3 loopback or host addresses")
        .prints("vendor ACLs");
    for (command, flags) in [("check", "--json"), ("replay", "--json"), ("watch", "- --json")] {
        let summary = run(command, &case("dev-lo"), flags).last();
        assert!(summary["scope"][0].as_str().unwrap().starts_with("routing alone"), "{command}");
    }
    run("check", &case("wg-hub"), "").prints("approximate").mentions("cables.txt");
    run("trace", &example(), "--from edge --dst 10.20.0.9")
        .prints("S 10.20.0.0/16 [1/0] via 10.0.1.2")
        .prints("delivered to subnet");
    run("trace", &example(), "--from edge --vrf blue --dst 10.20.0.9")
        .exits(2)
        .mentions("has no VRF \"blue\"");
}

#[test]
fn a_step_inside_a_router_is_no_hop() {
    let (folder, scratch) = (case("wg-quick"), Scratch::new());
    let picture = run("trace", &folder, "--dot --from c --dst 203.0.113.1").stdout;
    assert!(!picture.contains(":@") && picture.matches("->").count() == 1, "{picture}");
    assert_eq!(run("sweep", &folder, "--json").json().len(), 2);
    let scratch = scratch.with("p.toml", "[[policy]]\nname = 'near'\nkind = 'hop-limit'\nfrom = 'c'\nmax-hops = 1\nprefixes = '203.0.113.1'");
    // The tunnel's unused addresses may loop, since no output shows what each peer is allowed.
    Run::of(scratch.command("check --policy p.toml --within 203.0.113.1").arg(&folder)).exits(0);
}

#[cfg(has_data)]
mod public_labs {
    use super::*;

    fn labs(source: &str) -> Vec<PathBuf> {
        let folder =
            Path::new(&std::env::var_os("DELTANET_DATA").unwrap()).join("vendors").join(source);
        let all: BTreeSet<PathBuf> =
            fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        all.into_iter().filter(|lab| lab.join("host_nos.json").exists()).collect()
    }

    #[test]
    fn every_lab_is_read_with_no_flag() {
        let all = [labs("lab-validation"), labs("suzieq")].concat();
        assert_eq!(all.len(), 48);
        let mut notable = Vec::new();
        for lab in all.iter().chain([&all[0].join("../../unsorted")]) {
            let output = run("check", lab, "--json");
            assert_ne!(output.status, Some(2), "{output:?}");
            let (loops, is_approximate) =
                (output.of_type("loop").len(), output.last()["approximate"] == true);
            notable.extend((loops > 0 || is_approximate).then(|| {
                format!("{} {loops} {is_approximate}", lab.file_name().unwrap().display())
            }));
        }
        // Two customers of the first use one subnet. The second has an interface that is connected in several VRFs.
        let expected = ["cisco_xr_ios_vpnv4 1 true", "junos_evpn_type5 0 true"];
        assert_eq!(notable, expected);
    }

    /// The devices of SuzieQ's paths, with those that only carry a tunnel or switch a frame left out.
    #[test]
    fn suzieqs_routed_paths_agree_with_trace() {
        let (mut differing, mut compared) = (Vec::new(), 0);
        for lab in labs("suzieq") {
            let Ok(text) = fs::read(lab.join("expected_paths.json"))
                .or_else(|_| unzip(&lab.join("expected_paths.json.gz")))
            else {
                continue;
            };
            let all: Vec<Value> = serde_json::from_slice(&text).unwrap();
            for own in
                all.iter().filter(|own| own["uses_overlay"] == false && own["uses_l2"] == false)
            {
                let paths =
                    own["paths"].as_array().unwrap().iter().map(|path| path.as_array().unwrap());
                let starts: BTreeSet<[&str; 2]> = paths
                    .clone()
                    .map(|path| ["hostname", "vrf"].map(|key| path[0][key].as_str().unwrap()))
                    .collect();
                let theirs: BTreeSet<String> =
                    paths.flatten().map(|hop| hop["hostname"].to_string()).collect();
                let dst = own["dest"].as_str().unwrap();
                let traces = starts.iter().map(|[from, vrf]| {
                    run("trace", &lab, &format!("--json --from {from} --vrf {vrf} --dst {dst}"))
                        .last()
                });
                let ours: BTreeSet<String> = traces
                    .flat_map(|trace| trace["hops"].as_array().unwrap().clone())
                    .map(|hop| hop["device"].to_string())
                    .collect();
                compared += 1;
                differing.extend((ours != theirs).then(|| {
                    let either: String = ours
                        .symmetric_difference(&theirs)
                        .map(|name| {
                            format!(
                                " {}{}",
                                if ours.contains(name) { '+' } else { '-' },
                                name.trim_matches('"')
                            )
                        })
                        .collect();
                    format!("{} {dst}{either}", lab.file_name().unwrap().display())
                }));
            }
        }
        println!("{compared} compared");
        assert!(compared > 15);
        // SuzieQ's first path ends where it starts, and its second one hop short of the address's holder.
        let expected = [
            "cumulus-dual-bgp 2001:db8:0:4::104 +leaf02 +leaf03 +server104 +spine01 +spine02",
            "mixed 10.2.6.2 +leaf6-eos",
        ];
        assert_eq!(differing, expected);
    }

    fn unzip(path: &Path) -> std::io::Result<Vec<u8>> {
        let mut text = Vec::new();
        std::io::Read::read_to_end(
            &mut flate2::read::GzDecoder::new(fs::File::open(path)?),
            &mut text,
        )
        .map(|_| text)
    }
}
