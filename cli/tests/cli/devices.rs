use serde_json::json;

use crate::program::{Scratch, column};

/// Three devices in a ring. 167772160 is 10.0.0.0, which goes a -> b -> c and leaves there.
fn ring(more_updates: &str) -> Scratch {
    let cables = "a p1 b p2\nb p2 a p1\nb p1 c p2\nc p2 b p1\nc p1 a p2\na p2 c p1\n";
    let updates =
        "+ fwd a 167772160 8 p1 8\n+ fwd b 167772160 8 p1 8\n+ fwd c 167772160 8 self 8\n";
    Scratch::new()
        .with("ring/topo.txt", cables)
        .with("ring/vlan.txt", "")
        .with("ring/updates", format!("{updates}{more_updates}"))
}

#[test]
fn queries_take_device_names() {
    let scratch = ring("");
    for query in ["reach ring --from a --to c", "label ring --from b --to c"] {
        let answer = scratch.run(&format!("{query} --json")).exits(0).last();
        assert_eq!(answer["packets"]["prefixes"], json!(["10.0.0.0/8"]), "{query}");
    }
    scratch.run("trace ring --from a --dst 10.0.0.1").exits(0).prints("delivered");
}

#[test]
fn a_cable_fails_by_its_devices_or_by_its_ports() {
    let scratch = ring("");
    for failure in ["--fail b,c", "--fail c,b", "--fail b:p1,c:p2", "--fail-node c"] {
        let scenario = scratch.run(&format!("what-if ring --json {failure}")).exits(0).last();
        assert_eq!(scenario["stranded"]["prefixes"], json!(["10.0.0.0/8"]), "{failure}");
    }
}

#[test]
fn one_change_to_a_device_gets_one_verdict_at_any_batch_size() {
    let scratch = ring("+ fwd c 167772160 16 p1 16\n");
    for batch in [1, 2, 1000] {
        let run = scratch.run(&format!("replay ring --json --batch {batch}")).exits(1);
        assert_eq!(column(&run.of_type("loop"), "line"), json!([4]));
    }
}

#[test]
fn skipping_an_unsupported_entry_makes_every_result_approximate() {
    let scratch = ring("+ nat a p1 10.0.0.0 8 11.0.0.0 8\n");
    scratch.run("check ring").exits(2).mentions("updates:4").mentions("--skip-unsupported");
    for command in [
        "replay",
        "check",
        "reach --all",
        "reach --all --within 11.0.0.0/8",
        "trace --from a --dst 10.0.0.1",
        "label --all",
        "diff campus.csv",
        "what-if --fail a,b",
        "sweep",
        "report -o page.html",
        "convert",
    ] {
        let arguments = format!("{command} ring --skip-unsupported");
        scratch.run(&arguments).exits(0).prints("approximate");
        let last = scratch.run(&format!("{arguments} --json")).exits(0).last();
        assert_eq!(last["approximate"], true, "{command}");
    }
    scratch.run("check ring --skip-unsupported --dot").prints("approximate");
    assert!(scratch.read("page.html").contains("This result is approximate"));
}

#[test]
fn a_device_without_rules_has_no_route() {
    let run = ring("").run("trace ring --until 1 --from c --dst 10.0.0.1").exits(0);
    assert_eq!(run.stdout, "10.0.0.1 from c: no route\n");
}

#[test]
fn a_change_of_several_rules_is_shown_by_the_one_in_the_loop() {
    let scratch = ring("+ fwd c 167772160 16 p1 16\n");
    scratch.run("replay ring").prints("updates:4: +10.0.0.0/16,c:p2,a:p2,16 (with");
}

fn switch() -> Scratch {
    Scratch::new().with("net/s1.flows", "priority=1,ip,nw_dst=10.0.0.0/8 actions=output:1\n")
}

#[test]
fn two_captures_of_one_device_get_a_warning() {
    switch().run("check net net").exits(0).mentions("\"s1\" is also in an earlier input");
    switch().run("what-if net --apply net").mentions("\"s1\" is also in an earlier input");
    assert_eq!(ring("").run("check ring ring").exits(0).stderr, "");
}

#[test]
fn a_default_reaction_that_real_tables_may_not_have_is_mentioned() {
    for command in ["sweep net", "what-if net --fail-node s1", "report net -o page.html"] {
        switch().run(command).exits(0).mentions("--reaction none");
        let chosen = switch().run(&format!("{command} --reaction fallback")).exits(0);
        assert!(!chosen.stderr.contains("--reaction none"));
    }
}
