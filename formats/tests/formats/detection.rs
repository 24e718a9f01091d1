//! A folder's format follows from what its files hold.

use crate::apkeep::{TOPO, UPDATES};
use crate::routers::folder::{LINUX_EXAMPLE, OVS_EXAMPLE, assert_fails, import};

const UNRELATED: [(&str, &str); 4] = [
    ("parameters.json", "{\"NAME\": \"stanford\", \"MergeAP\": true}"),
    ("authors.json", "[{\"name\": \"x\"}]"),
    ("notes.txt", "Captured on a Monday.\n"),
    ("plots/data.json", "{}"),
];

#[test]
fn unrelated_files_change_nothing() {
    let apkeep = [("topo.txt", TOPO), ("updates", UPDATES)];
    let log = [("updates.txt", "Replaced a cable.\n")];
    for (files, more) in [(&apkeep[..], &[][..]), (&LINUX_EXAMPLE, &log), (&OVS_EXAMPLE, &log)] {
        let with_others = import(&[files, &UNRELATED, more].concat()).unwrap();
        assert_eq!(with_others.rules(), import(files).unwrap().rules());
    }
}

#[test]
fn captures_and_dumps_are_found_under_any_ending() {
    for files in [&LINUX_EXAMPLE[..], &OVS_EXAMPLE] {
        let names: Vec<String> = files
            .iter()
            .map(|(name, _)| name.replace(".json", ".out").replace(".flows", ""))
            .collect();
        let renamed: Vec<(&str, &str)> =
            names.iter().zip(files).map(|(name, file)| (name.as_str(), file.1)).collect();
        assert_eq!(import(&renamed).unwrap().rules(), import(files).unwrap().rules());
    }
}

#[test]
fn a_failed_capture_is_not_taken_for_an_unrelated_file() {
    for text in [
        "",
        "[]",
        "Cannot open network namespace",
        "[{\"ifname\":",
        "{\"10.0.0.0/8\": [{\"prefix\": 1}]}",
    ] {
        assert_fails(&[&LINUX_EXAMPLE[..], &[("r9.json", text)]].concat(), &["r9.json"]);
    }
    assert_fails(
        &[&LINUX_EXAMPLE[..], &[("core.route.json", "{}")]].concat(),
        &["core.route.json"],
    );
    let [cables, s1, s2, _] = OVS_EXAMPLE;
    assert_fails(&[cables, s1, s2, ("s3.txt", "ovs-ofctl: s3 is not a bridge")], &["s3.txt"]);
}
