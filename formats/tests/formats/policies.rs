//! The policy file.

use deltanet_engine::{Pattern, Policy, Requirement};
use deltanet_formats::{Devices, Error, Options, parse_prefix, read_policies};

use crate::apkeep::{UPDATES, triangle};
use crate::reading::{assert_says, encodings, folder, load, utf16};

pub const EVERY_KIND: &str = r#"# One of each.
[[policy]]
name = "some path"
kind = "reachable"
from = "edge-*"
to = ["a", "b"]
prefixes = ["10.0.0.9/8", "2001:db8::1"]

[[policy]]
name = "all paths"
kind = "always_reachable"
from = "a"
to = "b"

[[policy]]
name = "apart"
kind = "isolated"
from = "a"
to = "b"

[[policy]]
name = "through"
kind = "waypoint"
from = "a"
to = "b"
via = "fw?"

[[policy]]
name = "routed"
kind = "no-black-hole"
edges = "b"

[[policy]]
name = "short"
kind = "hop-limit"
max-hops = 8
"#;

pub fn read(bytes: impl AsRef<[u8]>, devices: &Devices) -> Result<Vec<Policy>, Error> {
    read_policies(folder(&[("policy.toml", bytes)]).path().join("policy.toml"), devices)
}

#[test]
fn every_kind_is_read_in_every_encoding() {
    let nodes = |texts: &[&str]| texts.iter().map(|text| Pattern::glob(text)).collect::<Vec<_>>();
    let (a, b) = (|| nodes(&["a"]), || nodes(&["b"]));
    let packets = ["10.0.0.0/8", "2001:db8::1/128"].map(|prefix| parse_prefix(prefix).unwrap());
    let expected = [
        Policy::new("some path", Requirement::reachable(nodes(&["edge-*"]), nodes(&["a", "b"])))
            .within(packets.into_iter().collect()),
        Policy::new("all paths", Requirement::always_reachable(a(), b())),
        Policy::new("apart", Requirement::isolated(a(), b())),
        Policy::new("through", Requirement::waypoint(a(), b(), nodes(&["fw?"]))),
        Policy::new("routed", Requirement::no_black_hole(vec![], b())),
        Policy::new("short", Requirement::hop_limit(vec![], 8)),
    ];
    for (name, bytes) in encodings(EVERY_KIND) {
        assert_eq!(read(bytes, &Devices::default()).unwrap(), expected, "{name}");
    }
}

#[test]
fn mistake_is_an_error_with_its_line() {
    for (right, wrong, line, cause) in [
        ("prefixes", "prefix", 7, r#"did you mean "prefixes""#),
        ("max-hops", "max_hops", 36, r#"did you mean "max-hops""#),
        ("\"isolated\"", "\"isolation\"", 17, r#"did you mean "isolated""#),
        ("\"waypoint\"", "\"reachable\"", 26, r#""via" does not apply to the kind "reachable""#),
        ("edges =", "to =", 31, r#""to" does not apply"#),
        ("via = \"fw?\"", "", 21, r#"policy "through": the key "via" is missing"#),
        ("name = \"apart\"", "", 15, "has no name"),
        ("\"apart\"", "\"all paths\"", 15, "same name"),
        ("[\"a\", \"b\"]", "[]", 6, "empty list"),
        ("[\"a\", \"b\"]", "[\"a\", 5]", 6, "expected text in quotes"),
        ("10.0.0.9/8", "10.0.0.9/80", 7, "from 0 to 32"),
        ("= 8", "= -8", 36, "whole number"),
        ("= 8", "= \"8\"", 36, "whole number"),
        ("[[policy]]", "[[policies]]", 2, "start with [[policy]]"),
        ("\"edge-*\"", "edge-*", 5, "not valid TOML"),
    ] {
        let error = read(EVERY_KIND.replacen(right, wrong, 1), &Devices::default()).unwrap_err();
        assert!(error.place().file().ends_with("policy.toml"));
        assert_says(&error, Some(line), cause);
    }
    assert_says(&read("# none\n", &Devices::default()).unwrap_err(), None, "no [[policy]]");
}

#[test]
fn undecodable_file_is_an_error_at_its_line() {
    let cut = [utf16("\u{feff}# a\r\n# b", u16::to_le_bytes), vec![0x41]].concat();
    assert_says(&read(cut, &Devices::default()).unwrap_err(), Some(2), "UTF-16");
    assert_says(&read(b"\n# caf\xe9", &Devices::default()).unwrap_err(), Some(2), "UTF-8");
    assert_says(&read(b"\0One\n", &Devices::default()).unwrap_err(), Some(1), "not valid TOML");
}

fn policy(kind: &str, from: &str, to: &str) -> String {
    format!("[[policy]]\nname='p'\nkind='{kind}'\nfrom='{from}'\nto='{to}'\nprefixes='10.0.0.0/8'")
}

#[test]
fn device_is_one_source_and_is_reached_by_any_port() {
    let loaded = load(triangle(UPDATES).path(), &Options::new());
    let violators = |kind, from, to| {
        let policies = read(policy(kind, from, to), &loaded.devices).unwrap();
        let violations = loaded.network.query().violations(&policies).unwrap();
        violations.iter().map(|violation| violation.source.to_string()).collect::<Vec<_>>()
    };
    assert_eq!(violators("always-reachable", "*", "c"), [""; 0]);
    assert_eq!(violators("always-reachable", "a:1", "c"), ["a:1"]);
    assert_eq!(violators("isolated", "?", "c"), ["a", "b"]);
}

#[test]
fn glob_also_covers_nodes_from_an_input_without_devices() {
    let mut loaded = load(triangle(UPDATES).path(), &Options::new());
    let host = deltanet_engine::Action::forward("c");
    loaded.network.insert(deltanet_engine::Rule::new(
        "h",
        parse_prefix("10.0.0.0/8").unwrap(),
        host,
    ));
    loaded.devices.merge(&Devices::default());
    let policies = read(policy("isolated", "?", "c"), &loaded.devices).unwrap();
    let violations = loaded.network.query().violations(&policies).unwrap();
    assert!(violations.iter().any(|violation| violation.source.as_str() == "h"));
}

#[test]
fn pattern_that_matches_nothing_is_not_a_pass() {
    let loaded = load(triangle(UPDATES).path(), &Options::new());
    let policies = read(policy("isolated", "d*", "c"), &loaded.devices).unwrap();
    assert!(loaded.network.query().violations(&policies).is_err());
}
