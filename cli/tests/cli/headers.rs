//! Conditions and rewrites, mostly on the example with a firewall and a NAT.

use serde_json::json;

use crate::program::{Scratch, column};

#[test]
fn a_witness_shows_a_packet_its_conditions_and_each_rewrite() {
    let scratch = Scratch::new();
    let run = scratch
        .run("check firewall.csv")
        .exits(1)
        .prints("example   dst=")
        .prints("proto=tcp dport=");
    run.prints(
        "nat: 203.0.113.6/32 if proto=tcp dport=443 -> core setting dst=10.0.1.9 dport=8443",
    );

    let found = &scratch.run("check firewall.csv --json").of_type("loop")[0];
    assert_eq!(found["packets"]["prefixes"], json!(["10.0.1.9/32", "203.0.113.6/32"]));
    assert_eq!(
        [&found["packets"]["only_some"], &found["example"]["proto"]],
        [&json!(true), &json!(6)]
    );
    let nat = found["rules"].as_array().unwrap().iter().find(|rule| rule["node"] == "nat").unwrap();
    assert_eq!([&nat["match"], &nat["set"]], ["proto=tcp dport=443", "dst=10.0.1.9 dport=8443"]);
}

#[test]
fn a_match_narrows_every_question_and_says_so() {
    let scratch = Scratch::new();
    for command in [
        "check",
        "reach --all",
        "label --all",
        "what-if --fail core,web",
        "sweep",
        "diff firewall.csv",
        "trace --from isp --dst 203.0.113.6",
    ] {
        scratch
            .run(&format!("{command} firewall.csv --match proto=udp"))
            .exits(0)
            .prints("for proto=udp");
        scratch.run(&format!("{command} firewall.csv --match proto=udb")).exits(2).mentions("udb");
    }
    scratch
        .run("check firewall.csv --within 10.0.0.0/8 --match src=::1")
        .exits(2)
        .mentions("no packet");
    let reach =
        scratch.run("reach firewall.csv --from isp --to web --match src=192.0.2.0/24").exits(0);
    let open = scratch.run("reach firewall.csv --from isp --to web").exits(0);
    open.prints("203.0.113.5/32: tcp to port 443, except packets from 10.0.0.0/8");
    reach.prints("203.0.113.5/32: tcp to port 443 from 192.0.2.0/24");
}

#[test]
fn a_trace_follows_the_rewritten_packet_and_every_header_left_open() {
    let trace = Scratch::new()
        .run("trace firewall.csv --from isp --dst 203.0.113.5 --json")
        .exits(0)
        .last();
    assert_eq!(trace["endings"], json!(["delivered", "dropped"]));
    let last = trace["hops"].as_array().unwrap().last().unwrap();
    assert_eq!([&last["node"], &last["packets"]["example"]["dst"]], ["web", "10.0.0.9"]);
}

#[test]
fn a_dead_entry_is_listed_with_what_hides_it_and_is_no_violation() {
    let run = Scratch::new().run("check firewall.csv --shadowed --json --until 11").exits(0);
    let dead = run.of_type("shadowed");
    assert_eq!(
        (dead.len(), &dead[0]["rule"]["priority"], &run.last()["shadowed"]),
        (1, &json!(10), &json!(1))
    );
    assert_eq!(column(dead[0]["hidden_by"].as_array().unwrap(), "priority"), json!([20]));
}

#[test]
fn pictures_show_filters_and_rewrites() {
    let scratch = Scratch::new();
    for command in ["check", "trace --from isp --dst 203.0.113.6"] {
        let run = scratch.run(&format!("{command} firewall.csv --dot")).exits(1);
        run.prints("if proto=tcp dport=443").prints("sets dst=10.0.1.9 dport=8443");
    }
    let page = scratch.run("report firewall.csv -o -").exits(1);
    page.prints("4 filter rules").prints("2 rewrites").prints("setting dst=10.0.0.9 dport=8443");
}

#[test]
fn a_changed_rewrite_is_a_difference() {
    let scratch = Scratch::new()
        .with("a.csv", "+::/0,a,b,0,,dscp=1\n")
        .with("b.csv", "+::/0,a,b,0,,dscp=2\n");
    let change = &scratch.run("diff a.csv b.csv --json").exits(0).of_type("change")[0];
    assert_eq!([&change["set_before"], &change["set_after"]], ["dscp=1", "dscp=2"]);
}

#[test]
fn rules_past_the_limit_are_an_error() {
    let scratch = Scratch::new().with("odd.csv", "+0.0.0.0/0,a,a,0,dst=0.0.0.1/0.0.0.1\n");
    for command in ["check", "replay", "watch"] {
        scratch.run(&format!("{command} odd.csv")).exits(2).mentions("too intricate");
    }
}
