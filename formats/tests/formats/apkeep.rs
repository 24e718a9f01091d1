//! APKeep folders.

use deltanet_formats::{Format, Input, Options};
use tempfile::TempDir;

use crate::reading::{Reading, encodings, folder, load};

/// A triangle, with a second cable between `a` and `b`.
pub const TOPO: &str = "\
a 1 b 1\nb 1 a 1\na 2 b 2\nb 2 a 2
b 3 c 1\nc 1 b 3\nc 2 a 3\na 3 c 2
";
pub const VLAN: &str = "a vlan7 1 3 host\n";
/// `10.0.0.0/8` goes from `a` by cable 1 to `b` and on to `c`. `11.0.0.0/8` takes cable 2.
pub const UPDATES: &str = "\
+ fwd a 167772160 8 1 8
+ fwd b 167772160 8 3 8
+ fwd c 167772160 8 self 8
+ fwd a 184549376 8 2 8
+ fwd b 184549376 8 self 8
";

pub fn triangle(updates: &str) -> TempDir {
    folder(&[("topo.txt", TOPO), ("vlan.txt", VLAN), ("updates", updates)])
}

fn read(folder: &TempDir) -> Reading {
    Reading::of_path(folder.path(), &Options::new())
}

#[test]
fn one_line_is_one_change_at_each_node_of_the_device() {
    let folder = triangle("# flood\n+ fwd a 167772161 8 vlan7 5\n");
    let mut input = Input::open(folder.path(), &Options::new()).unwrap();
    assert_eq!(input.format(), Format::Apkeep);
    let chunk = input.next().unwrap().unwrap();
    assert!(chunk.file().ends_with("updates") && chunk.batch().changes().count() == 1);
    assert_eq!(read(&folder).lines, [2; 5]);
    assert_eq!(
        read(&folder).texts(),
        [
            "+10.0.0.0/8,a,a:@local|b:1|c:2,5",
            "+10.0.0.0/8,a:1,a:@local|c:2,5",
            "+10.0.0.0/8,a:2,a:@local|b:1|c:2,5",
            "+10.0.0.0/8,a:3,a:@local|b:1,5",
            "+10.0.0.0/8,a:@local,@local,5",
        ]
    );
}

#[test]
fn packet_returns_by_another_cable_but_never_by_the_same() {
    let updates = "+ fwd a 0 0 1 0\n+ fwd b 0 0 1 0\n+ fwd b 0 0 2 0\n";
    assert_eq!(load(triangle(updates).path(), &Options::new()).looping_lines, [3]);
}

#[test]
fn removal_with_another_port_is_absent_at_every_node() {
    let loaded = load(triangle("+ fwd c 0 0 self 0\n- fwd c 0 0 host 0\n").path(), &Options::new());
    assert_eq!((loaded.counts.absent, loaded.network.rule_count()), (1, 3));
}

#[test]
fn device_without_a_cable_is_a_source() {
    let files =
        [("topo.txt", TOPO), ("devices.txt", "lone\n"), ("updates", "+ fwd lone 0 0 self 0")];
    let loaded = load(folder(&files).path(), &Options::new());
    let sources = loaded.devices.sources("lone", &loaded.network).unwrap();
    assert_eq!(sources, ["lone".into()]);
    let unknown = loaded.devices.sources("lonne", &loaded.network).unwrap_err();
    assert_eq!(unknown.suggestions[0], "lone");
}

#[test]
fn every_encoding_gives_the_clean_result() {
    let updates = format!("{UPDATES}+ fwd a 0 0 vlan7 0\n");
    let expected = read(&triangle(&updates));
    let forms = [TOPO, VLAN, &updates].map(|text| encodings(&text.replace(' ', " \t")));
    for (((name, topo), (_, vlan)), (_, updates)) in forms[0].iter().zip(&forms[1]).zip(&forms[2]) {
        let files = [("Topo.txt", topo), ("vlan.txt.gz", vlan), ("updates.txt", updates)];
        assert_eq!(read(&folder(&files)), expected, "{name}");
    }
}

#[test]
fn bad_update_names_its_cause_after_the_changes_before_it() {
    for (line, cause) in [
        ("+ fwd a 0 0 1", "expected + or -"),
        ("* fwd a 0 0 1 0", "expected + or -"),
        ("+ fwd a 0 0 1 0 0", "expected + or -"),
        ("+ fwd a 4294967296 0 1 0", "not an address"),
        ("+ fwd a 0 33 1 0", "not a prefix length"),
        ("+ fwd a 0 0 1 -1", "not a priority"),
        ("+ fwd aa 0 0 1 0", "did you mean \"a\""),
    ] {
        let reading = read(&triangle(&format!("{UPDATES}{line}\n")));
        assert!(reading.assert_error(Some(6), cause).place().file().ends_with("updates"));
        assert_eq!(reading.lines.last(), Some(&5));
    }
}

#[test]
fn bad_layout_is_an_error() {
    let with = |name, text| read(&folder(&[("topo.txt", TOPO), ("updates", ""), (name, text)]));
    with("topo.txt", "a 1 b 1\na 1 b\n").assert_error(Some(2), "device port device port");
    with("topo.txt", "a 1 b 1\nb:1 1 a 1\n").assert_error(None, "rename one");
    with("topo.txt", "a|b 1 c 1\n").assert_error(Some(1), "separates next hops");
    with("vlan.txt", "a\n").assert_error(Some(1), "device vlan port");
    with("updates.gz", "").assert_error(None, "keep one");
}

#[test]
fn unlisted_vlan_gets_one_notice() {
    let reading = read(&triangle("+ fwd b 0 0 vlan7 0\n+ fwd c 0 0 vlan7 0\n"));
    assert!(
        matches!(&reading.notices[..], [notice] if notice.contains("updates:1: vlan.txt does not"))
    );
}

#[test]
fn many_skipped_entries_are_counted_but_not_all_listed() {
    let folder =
        triangle(&format!("{UPDATES}{}", "+ nat a 1 10.0.0.0 8 11.0.0.0 8\n".repeat(5000)));
    let mut input = Input::open(folder.path(), &Options::new().skip_unsupported(true)).unwrap();
    assert_eq!((Reading::of(&mut input).notices.len(), input.skipped()), (101, 5000));
}
