use serde_json::json;

use crate::program::{Scratch, column};

#[test]
fn a_backup_route_takes_over_unless_the_reaction_is_none() {
    let scratch = Scratch::new();
    let what_if = "what-if campus.csv --json --fail core1,office --within 10.1.0.0/16";
    let scenario = scratch.run(what_if).exits(0).last();
    assert_eq!(scenario["failed"], json!([["core1", "office"]]));
    assert_eq!(
        scenario["affected"],
        json!({"ipv4": 65536, "ipv6": "0", "prefixes": ["10.1.0.0/16"]})
    );
    assert_eq!(scenario["stranded"], json!({"ipv4": 0, "ipv6": "0", "prefixes": []}));
    let scenario = scratch.run(&format!("{what_if} --reaction none")).exits(0).last();
    assert_eq!(scenario["stranded"], scenario["affected"]);
    assert_eq!(scenario["stranded_at"][0]["node"], "core1");
}

#[test]
fn both_directions_fail_unless_directed() {
    let scratch = Scratch::new();
    let what_if = "what-if campus.csv --fail workshop,lab";
    scratch.run(what_if).exits(1).prints("New loop: lab -> core2 -> lab");
    scratch.run(&format!("{what_if} --directed")).exits(0).prints("No new loop.");
}

#[test]
fn a_failed_node_is_all_its_links() {
    let scenario =
        Scratch::new().run("what-if campus.csv --fail-node guest --json").exits(0).last();
    assert_eq!(scenario["failed"], json!([["core2", "guest"], ["guest", "core2"]]));
    assert_eq!(scenario["failed_nodes"], json!(["guest"]));
    assert_eq!(scenario["stranded"]["prefixes"], json!(["10.3.0.0/16"]));
}

#[test]
fn applied_changes_show_the_loops_and_violations_that_they_cause() {
    let run = Scratch::new()
        .run("what-if campus.csv --apply campus-change.csv --policy campus-policies.toml --json");
    let scenario = run.exits(1).last();
    assert_eq!(scenario["failed"], json!([]));
    assert_eq!(scenario["looping"]["prefixes"], json!(["10.2.8.0/24"]));
    let broken = column(scenario["violations"].as_array().unwrap(), "policy");
    assert!(broken.as_array().unwrap().contains(&json!("guests-stay-out")), "{broken}");
}

#[test]
fn a_loop_that_is_already_there_is_mentioned() {
    Scratch::new()
        .run("what-if loop.csv --fail-node rack --reaction none")
        .exits(0)
        .mentions("already has 1 loop");
}

#[test]
fn a_sweep_has_one_line_for_each_scenario() {
    let scratch = Scratch::new();
    let count = |flags: &str| {
        scratch.run(&format!("sweep campus.csv --json {flags}")).of_type("scenario").len()
    };
    let flags = ["", "--directed", "-k 2", "--nodes", "--groups campus-groups.toml", "-k 13"];
    assert_eq!(flags.map(count), [12, 24, 66, 9, 3, 0]);
}

#[test]
fn each_scenario_of_a_sweep_agrees_with_what_if() {
    let scratch = Scratch::new();
    for scenario in scratch.run("sweep campus.csv --json --prefixes").exits(1).json() {
        let [a, b] = [0, 1].map(|end| scenario["failed"][0][end].as_str().unwrap());
        let alone = scratch.run(&format!("what-if campus.csv --json --fail {a},{b}")).last();
        for key in ["failed", "affected", "stranded", "looping"] {
            assert_eq!(scenario[key], alone[key], "{key} of {a},{b}");
        }
    }
}

#[test]
fn a_brief_what_if_has_the_counts_verdicts_and_status_of_a_full_one() {
    let scratch = Scratch::new();
    for (input, status) in [
        ("campus.csv --fail lab,workshop --policy campus-policies.toml", 1),
        ("campus.csv --fail core1,office --within 10.1.0.0/16", 0),
        ("campus.csv --fail-node guest --apply campus-change.csv", 1),
        ("firewall.csv --fail firewall,nat", 0),
    ] {
        let mut expected = scratch.run(&format!("what-if {input} --json")).exits(status).last();
        for key in ["affected", "stranded", "looping"] {
            expected[key].as_object_mut().unwrap().remove("prefixes").unwrap();
        }
        for key in ["subgraph", "stranded_at", "lost"] {
            expected.as_object_mut().unwrap().remove(key).unwrap();
        }
        let brief = scratch.run(&format!("what-if {input} --json --brief")).exits(status).last();
        assert_eq!(brief, expected, "{input}");
    }
    let text = scratch.run("what-if campus.csv --fail lab,workshop --brief").exits(1).stdout;
    assert!(
        text.contains("looping   65,536 addresses") && text.contains("New loop: lab"),
        "{text}"
    );
    assert!(!text.contains("subgraph"), "{text}");
}

#[test]
fn a_sweep_for_people_ends_with_the_worst_failures() {
    let run =
        Scratch::new().run("sweep campus.csv --policy campus-policies.toml --limit 3").exits(1);
    let table: Vec<&str> =
        run.stdout.lines().skip_while(|line| !line.starts_with("Worst failures")).collect();
    assert!(table[1].contains("workshop") && table[1].contains("65,536"), "{}", run.stdout);
    assert!(
        table[2].contains("servers") && table[2].contains("staff-reach-servers"),
        "{}",
        run.stdout
    );
    assert!(table[4].contains("and 9 more"), "{}", run.stdout);
}

#[test]
fn a_fallback_into_a_black_hole_loses_delivery() {
    let rules = "10.0.0.0/8,a,b\n10.0.0.0/8,b,@local\n0.0.0.0/0,a,c\n";
    let scratch = Scratch::new().with("hole.csv", rules);
    let scenario = scratch.run("what-if hole.csv --fail a,b --json").exits(0).last();
    assert_eq!(column(scenario["lost"].as_array().unwrap(), "node"), json!(["a"]));
    assert_eq!(scenario["stranded"]["ipv4"], 0);
}

#[test]
fn what_only_the_tried_changes_bring_can_fail() {
    let scratch = Scratch::new().with("new.csv", "10.0.0.0/8,lab,annex,99\n");
    for failure in ["--fail lab,annex", "--fail-node annex"] {
        let run = scratch.run(&format!("what-if campus.csv --apply new.csv --json {failure}"));
        assert_eq!(run.exits(0).last()["failed"], json!([["lab", "annex"]]));
    }
}
