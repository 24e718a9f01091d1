//! Failing cables and devices by name, and the file of shared-risk groups.

use deltanet_engine::{Failure, Link, Scenario, Sweep};
use deltanet_formats::{Error, Options, read_groups};

use crate::apkeep::{UPDATES, triangle};
use crate::reading::{Loaded, assert_says, folder, load};

fn devices() -> Loaded {
    load(triangle(UPDATES).path(), &Options::new())
}

fn plain() -> Loaded {
    let folder = folder(&[("in", "10.0.0.0/8,x,y\n11.0.0.0/8,y,x\n10.0.0.0/8,y,z\n")]);
    load(&folder.path().join("in"), &Options::new())
}

fn affected(loaded: &Loaded, failure: &Failure) -> Vec<String> {
    let impact = loaded.network.query().what_if(&Scenario::new().fail(failure.clone())).unwrap();
    impact.affected.prefixes().map(|prefix| prefix.to_string()).collect()
}

fn names(failures: &[Failure]) -> Vec<&str> {
    failures.iter().map(Failure::name).collect()
}

#[test]
fn cable_fails_all_its_links_and_no_others() {
    let loaded = devices();
    let failures = loaded.devices.failures(&loaded.network);
    let cable = failures.link("b:1", "a:1", false).unwrap();
    assert_eq!(cable.links(), ["a", "a:2", "a:3"].map(|from| Link::new(from, "b:1")));
    assert_eq!(failures.between(&cable), [Link::new("a:1", "b:1")]);
    for (a, b, directed, packets) in [
        ("b:1", "a:1", false, &["10.0.0.0/8"][..]),
        ("b:1", "a:1", true, &[]),
        ("a:2", "b", true, &["11.0.0.0/8"]),
        ("b", "a", false, &["10.0.0.0/7"]),
        ("a", "c", false, &[]),
    ] {
        assert_eq!(affected(&loaded, &failures.link(a, b, directed).unwrap()), packets, "{a},{b}");
    }
}

#[test]
fn one_link_of_a_cable_can_fail_alone() {
    let loaded = devices();
    let failures = loaded.devices.failures(&loaded.network);
    let link = failures.link("a:3", "b:1", true).unwrap();
    assert_eq!(failures.between(&link), [Link::new("a:3", "b:1")]);
}

#[test]
fn device_fails_with_all_its_nodes() {
    let loaded = devices();
    let failure = loaded.devices.failures(&loaded.network).node("c").unwrap();
    assert_eq!(failure.nodes(), ["c", "c:1", "c:2"].map(Into::into));
    assert_eq!(affected(&loaded, &failure), ["10.0.0.0/8"]);
}

#[test]
fn sweeps_cover_used_cables_and_devices() {
    let updates = format!("{UPDATES}+ fwd b 0 0 1 0\n+ fwd a 0 0 vlan7 0\n");
    let loaded = load(triangle(&updates).path(), &Options::new());
    let failures = loaded.devices.failures(&loaded.network);
    let cables = ["a:1 <-> b:1", "a:2 <-> b:2", "a:3 <-> c:2", "b:3 <-> c:1"];
    assert_eq!(names(&failures.every_link(false)), cables);
    assert_eq!(failures.every_link(true).len(), 5);
    assert_eq!(names(&failures.every_node()), ["a", "b", "c"]);
}

#[test]
fn without_devices_the_failures_are_the_engines() {
    let Loaded { network, devices, .. } = plain();
    let failures = devices.failures(&network);
    assert_eq!(failures.every_link(false), Sweep::links(&network).failures());
    assert_eq!(failures.every_link(true), Sweep::directed_links(&network).failures());
    assert_eq!(failures.every_node(), Sweep::nodes(&network).failures());
    assert_eq!(failures.link("z", "y", false), Ok(Failure::link("z", "y")));
    let unknown = failures.link("z", "y", true).unwrap_err();
    assert_eq!(unknown.to_string(), r#"no link or cable leads from "z" to "y""#);
}

fn groups(loaded: &Loaded, text: &str) -> Result<Vec<Failure>, Error> {
    let folder = folder(&[("groups.toml", text)]);
    read_groups(folder.path().join("groups.toml"), &loaded.devices.failures(&loaded.network), false)
}

#[test]
fn group_fails_its_members_together() {
    let text = r#"
        [[group]]
        name = "duct"
        links = [["a:2", "b:2"], ["a", "c"]]

        [[group]]
        name = "hall"
        links = [["b:2", "a:2"]]
        nodes = "c"
    "#;
    let loaded = devices();
    let groups = groups(&loaded, text).unwrap();
    assert_eq!(names(&groups), ["duct", "hall"]);
    assert_eq!(affected(&loaded, &groups[0]), ["11.0.0.0/8"]);
    assert_eq!(affected(&loaded, &groups[1]), ["10.0.0.0/7"]);
}

#[test]
fn misspelt_group_is_never_a_harmless_one() {
    let loaded = plain();
    for (members, line, cause) in [
        (r#"links = [["x", "z"]]"#, 3, "no link or cable"),
        (r#"links = [["x", "yy"]]"#, 3, r#"did you mean "y""#),
        (r#"links = ["x", "y"]"#, 3, "list of pairs"),
        (r#"nodes = ["w"]"#, 3, r#"no node is named "w""#),
        (r#"node = ["x"]"#, 3, r#"did you mean "nodes""#),
        ("links = []", 1, "no links and no nodes"),
    ] {
        let error = groups(&loaded, &format!("[[group]]\nname = 'g'\n{members}")).unwrap_err();
        assert_says(&error, Some(line), cause);
    }
}
