use serde_json::json;

use crate::program::{Scratch, column};

#[test]
fn reach_gives_the_packets_from_one_node_to_another() {
    let scratch = Scratch::new();
    let packets = json!({"ipv4": 256, "ipv6": "0", "prefixes": ["10.9.0.0/24"]});
    assert_eq!(
        scratch.run("reach campus.csv --from office --to servers --json").exits(0).json(),
        [json!({"type": "reach", "from": "office", "to": "servers", "packets": packets})]
    );
    let nothing = scratch.run("reach campus.csv --from guest --to servers --json").exits(0).last();
    assert_eq!(nothing["packets"], json!({"ipv4": 0, "ipv6": "0", "prefixes": []}));
    scratch
        .run("reach campus.csv --from guest --to servers")
        .prints("guest does not reach servers.");
}

#[test]
fn reach_all_lists_prefixes_only_on_request() {
    let scratch = Scratch::new().with("chain.csv", "10.0.0.0/8,a,b\n10.0.0.0/9,b,c\n");
    let pairs = scratch.run("reach chain.csv --all --json").json();
    assert_eq!(
        [column(&pairs, "from"), column(&pairs, "to")],
        [json!(["a", "a", "b"]), json!(["b", "c", "c"])]
    );
    assert_eq!(pairs[1]["packets"], json!({"ipv4": 1 << 23, "ipv6": "0"}));
    let pairs =
        scratch.run("reach chain.csv --all --json --prefixes --within 10.128.0.0/16").json();
    assert_eq!(
        column(&pairs, "packets"),
        json!([{"ipv4": 65536, "ipv6": "0", "prefixes": ["10.128.0.0/16"]}])
    );
}

#[test]
fn an_unknown_node_is_an_error_that_suggests_a_near_name() {
    let scratch = Scratch::new();
    for command in [
        "reach --from office --to firewal",
        "trace --from firewal --dst 10.0.0.1",
        "label --from core1 --to firewal",
        "what-if --fail core1,firewal",
        "what-if --fail-node firewal",
    ] {
        scratch.run(&format!("{command} campus.csv")).exits(2).mentions("firewall");
    }
}

#[test]
fn trace_shares_the_common_hops_of_its_paths() {
    let trace =
        Scratch::new().run("trace campus.csv --from border --dst 10.9.0.5 --json").exits(0).last();
    let hops = trace["hops"].as_array().unwrap();
    assert_eq!(column(hops, "node"), json!(["border", "core1", "core2", "firewall", "servers"]));
    assert_eq!(hops[0]["rule"]["next_hops"], json!(["core1", "core2"]));
    assert_eq!(hops[4]["rule"]["next_hops"], json!(["@local"]));
    assert_eq!(trace["endings"], json!(["delivered"]));
}

#[test]
fn trace_tells_each_way_that_a_path_can_end() {
    let scratch = Scratch::new();
    let trace = |arguments: &str| scratch.run(&format!("trace {arguments}"));
    trace("campus.csv --from guest --dst 10.1.0.1").exits(0).prints("from guest: dropped");
    trace("campus.csv --from guest --dst 2001:db8::1").exits(0).prints("from guest: no route");
    trace("loop.csv --from edge --dst 10.1.7.1").exits(1).prints("edge -> core -> spine -> edge");
}

#[test]
fn label_gives_the_packets_that_use_a_link_now() {
    let scratch = Scratch::new();
    let label = |flags: &str| scratch.run(&format!("label campus.csv --json {flags}")).exits(0);
    assert_eq!(
        label("--from core1 --to lab").last()["packets"]["prefixes"],
        json!(["10.2.0.0/16", "10.4.0.0/16"])
    );
    assert_eq!(label("--from core1 --to lab --within 10.4.1.0/24").last()["packets"]["ipv4"], 256);
    assert_eq!(label("--from office --to core2").last()["packets"]["ipv4"], 0, "an idle backup");
    assert_eq!(
        column(&label("--all --within 10.9.0.0/24").json(), "from").as_array().unwrap().len(),
        8
    );
    scratch.run("label campus.csv --from office --to servers").exits(2).mentions("office");
}

#[test]
fn diff_tells_which_packets_changed_their_fate_and_where() {
    let scratch = Scratch::new()
        .with("old.csv", "10.0.0.0/8,a,b\n10.0.0.0/8,b,@local\n10.0.0.0/8,c,@local\n")
        .with("new.csv", "10.0.0.0/8,a,b\n10.0.0.0/8,b,@local\n10.0.0.0/8,c,@local\n10.1.0.0/16,a,c\n10.2.0.0/16,b,a\n");
    let run = scratch.run("diff old.csv new.csv --json").exits(1);
    assert_eq!(column(&run.of_type("change"), "after"), json!([["c"], ["a"]]));
    assert_eq!(column(&run.of_type("fate"), "node"), json!(["a", "b"]));
    assert_eq!(column(&run.of_type("fate"), "after"), json!([["loop"], ["loop"]]));
    assert_eq!(run.last()["rerouted"]["prefixes"], json!(["10.1.0.0/16", "10.2.0.0/16"]));
    assert_eq!(run.last()["changed_fate"]["prefixes"], json!(["10.2.0.0/16"]));
    scratch.run("diff new.csv old.csv").exits(0).prints("Loop gone: a -> b -> a");
    scratch.run("diff old.csv new.csv --within 10.3.0.0/16").exits(0).prints("alike");
}
