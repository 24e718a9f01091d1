use serde_json::json;

use crate::program::{Scratch, column};

/// Lines 2, 4, 6 and so on each close a loop.
fn many_loops(count: usize) -> String {
    (0..count).map(|n| format!("+10.0.{n}.0/24,a,b\n+10.0.{n}.0/24,b,a\n")).collect()
}

#[test]
fn people_see_the_line_the_cycle_the_packets_and_the_rules() {
    Scratch::new()
        .run("replay loop.csv")
        .exits(1)
        .prints("loop.csv:15: +10.1.7.0/24,spine,edge,24 introduces a loop")
        .prints("spine -> edge -> core -> spine")
        .prints("10.1.7.0/24 (256 addresses)")
        .prints("edge: 10.1.0.0/16 -> core (priority 16)")
        .prints("1 of 9 operations introduced a loop.")
        .prints("operations a second");
}

#[test]
fn json_holds_each_looping_line_and_then_the_summary() {
    let lines = Scratch::new().run("replay loop.csv --json").exits(1).json();
    assert_eq!(column(&lines, "type"), json!(["loop", "summary"]));
    assert_eq!(lines[0]["line"], 15);
    let found = &lines[0]["loops"][0];
    assert_eq!(found["nodes"], json!(["core", "edge", "spine"]));
    assert_eq!(found["cycle"], json!(["spine", "edge", "core"]));
    assert_eq!(found["packets"], json!({"ipv4": 256, "ipv6": "0", "prefixes": ["10.1.7.0/24"]}));
    let summary = json!({
        "type": "summary", "operations": 9, "inserted": 9, "replaced": 0, "removed": 0, "absent": 0,
        "rules": 9, "nodes": 4, "links": 7, "atoms": 5, "looping_operations": 1,
    });
    assert_eq!(lines[1], summary);
}

#[test]
fn summary_counts_loops_without_listing_them() {
    let lines = Scratch::new().run("replay loop.csv --json --summary").exits(1).json();
    assert_eq!(column(&lines, "looping_operations"), json!([1]));
}

#[test]
fn a_long_list_is_cut_with_a_count_for_people_only() {
    let scratch = Scratch::new().with("many.csv", many_loops(30));
    let listed = |flags: &str| {
        scratch.run(&format!("replay many.csv {flags}")).stdout.matches("introduces a loop").count()
    };
    assert_eq!(
        [listed(""), listed("--batch 1"), listed("--limit 3"), listed("--limit 0")],
        [20, 20, 3, 30]
    );
    scratch.run("replay many.csv --batch 7").prints("and 10 more").prints("30 of 60 operations");
    assert_eq!(scratch.run("replay many.csv --json --limit 3").of_type("loop").len(), 30);
}

#[test]
fn verdicts_before_a_bad_line_are_printed_and_none_after() {
    let text = format!("{}+10.0.0.0/33,a,b\n+11.0.0.0/8,c,c\n", many_loops(2));
    let scratch = Scratch::new().with("bad.csv", text);
    for batch in [1, 3, 1000] {
        let run = scratch.run(&format!("replay bad.csv --json --batch {batch}"));
        assert_eq!(column(&run.exits(2).mentions("bad.csv:5").json(), "line"), json!([2, 4]));
    }
}

const ABSENT: &str = "+10.0.0.0/8,a,a\n-11.0.0.0/8,a,b\n+12.0.0.0/8,a,a\n-13.0.0.0/8,a,b\n";

#[test]
fn absent_removals_are_counted_and_warned_about_once() {
    let scratch = Scratch::new().with("absent.csv", ABSENT);
    for command in ["replay", "replay --batch 1", "check"] {
        let run =
            scratch.run(&format!("{command} absent.csv --json")).exits(1).mentions("absent.csv:2");
        assert_eq!(run.last()["absent"], 2);
        assert_eq!(run.stderr.lines().count(), 1, "{}", run.stderr);
    }
}

#[test]
fn strict_stops_at_an_absent_removal() {
    let scratch = Scratch::new().with("absent.csv", ABSENT);
    for batch in [1, 2, 1000] {
        let run = scratch.run(&format!("replay absent.csv --json --strict --batch {batch}"));
        assert_eq!(column(&run.exits(2).mentions("absent.csv:2").json(), "line"), json!([1]));
    }
    for command in ["check", "convert", "reach --all"] {
        scratch.run(&format!("{command} absent.csv --strict")).exits(2).mentions("absent.csv:2");
    }
}

#[test]
fn inputs_apply_in_order_and_until_cuts_the_last() {
    let scratch = Scratch::new();
    let run = scratch.run("replay campus.csv campus-change.csv --json").exits(1);
    assert_eq!(
        (&run.json()[0]["file"], &run.json()[0]["line"]),
        (&json!("campus-change.csv"), &json!(5))
    );
    scratch.run("replay campus.csv campus-change.csv --until 5").exits(1);
    scratch.run("replay campus.csv campus-change.csv --until 4").exits(0);
}

const ISOLATED: &str = "[[policy]]\nname = 'apart'\nkind = 'isolated'\nfrom = 'a'\nto = 'c'\n";

#[test]
fn a_violation_is_reported_when_it_starts_and_when_it_ends() {
    let trace = "+10.0.0.0/8,a,b\n+10.1.0.0/16,b,c\n+11.0.0.0/8,b,c\n-10.1.0.0/16,b,c\n";
    let scratch = Scratch::new().with("trace.csv", trace).with("policy.toml", ISOLATED);
    let run = scratch.run("replay trace.csv --policy policy.toml --json").exits(1);
    let violations = run.of_type("violation");
    assert_eq!(column(&violations, "state"), json!(["started", "ended"]));
    assert_eq!(column(&violations, "line"), json!([2, 4]));
    assert_eq!(violations[0]["path"], json!(["a", "b", "c"]));
    assert_eq!(violations[0]["packets"]["prefixes"], json!(["10.1.0.0/16"]));
    assert_eq!(run.last()["violations"], 0);
    scratch
        .run("replay trace.csv --policy policy.toml")
        .prints("trace.csv:2: +10.1.0.0/16,b,c,16 breaks policy apart from a")
        .prints("trace.csv:4: -10.1.0.0/16,b,c,16 restores policy apart from a");
}

#[test]
fn a_pattern_that_matches_no_node_never_passes() {
    let scratch =
        Scratch::new().with("trace.csv", "+10.0.0.0/8,a,b\n").with("policy.toml", ISOLATED);
    for command in ["replay", "check", "sweep", "what-if --fail a,b", "report -o page.html"] {
        let run = scratch.run(&format!("{command} trace.csv --policy policy.toml"));
        assert_eq!(run.exits(2).mentions("policy.toml").mentions("apart").stdout, "");
    }
}
