//! Certain and possible findings in every command.

use serde_json::json;

use crate::program::Scratch;

/// `b` sends 10.1/16 back to `a` or on to `c`, and nobody knows which. Both ways of 10.2/16 lead to `c`.
const FORKS: &str = "\
10.0.0.0/8,a,b
10.0.0.0/8,c,@local
10.0.0.0/8,b:@inner,c
10.2.0.0/16,b,b:@?2
10.2.0.0/16,b:@?2,c|b:@inner
10.1.0.0/16,b,b:@?1
10.1.0.0/16,b:@?1,a|c
";

const POLICY: &str = "[[policy]]\nname = \"up\"\nkind = \"reachable\"\nfrom = \"a\"\nto = \"c\"\nprefixes = [\"10.1.0.0/16\"]\n";

fn scratch() -> Scratch {
    Scratch::new().with("forks.csv", FORKS).with("up.toml", POLICY)
}

#[test]
fn a_possible_loop_exits_1_and_names_what_it_depends_on() {
    let run = scratch().run("check forks.csv --json").exits(1);
    let found = &run.of_type("loop")[0];
    assert_eq!((&found["possible"], &found["depends_on"]), (&json!(true), &json!(["b:@?1"])));
    assert_eq!(run.last()["approximate"], true);
    scratch()
        .run("check forks.csv")
        .exits(1)
        .prints("1 possible loop.")
        .prints("depends on 1 unknown");
    scratch().run("check forks.csv --exact").exits(2).mentions("approximate");
    let replayed = scratch().run("replay forks.csv --json").exits(1).of_type("loop");
    assert_eq!((&replayed[0]["line"], &replayed[0]["possible"]), (&json!(7), &json!(true)));
}

#[test]
fn an_unknown_that_cannot_matter_leaves_the_result_exact() {
    scratch()
        .run("check forks.csv --within 10.2.0.0/16 --exact")
        .exits(0)
        .prints("No loops within");
    scratch().run("reach forks.csv --from a --to c --within 10.2.0.0/16 --exact").exits(0);
    scratch().run("trace forks.csv --from c --dst 10.1.0.1 --exact").exits(0);
}

#[test]
fn a_path_that_only_an_unknown_provides_may_be_missing() {
    let run = scratch().run("check forks.csv --policy up.toml --json").exits(1);
    assert_eq!(run.of_type("violation")[0]["possible"], true);
    let reach = scratch().run("reach forks.csv --from a --to c --json").exits(0).last();
    assert_eq!(reach["packets"]["prefixes"], json!(["10.1.0.0/16", "10.2.0.0/16"]));
    assert_eq!(reach["certain"]["prefixes"], json!(["10.2.0.0/16"]));
    let trace = scratch().run("trace forks.csv --from a --dst 10.1.0.1 --json").exits(1).last();
    assert_eq!((&trace["approximate"], &trace["depends_on"]), (&json!(true), &json!(["b:@?1"])));
}

#[test]
fn a_guard_refuses_a_possible_loop_and_accepts_a_harmless_fork() {
    let run = scratch().run("watch --guard --json forks.csv").exits(1);
    let refused = run.of_type("refused");
    assert_eq!((refused.len(), &refused[0]["line"]), (1, &json!(7)));
    assert_eq!(refused[0]["possible"], true);
}

#[test]
fn a_failure_can_bring_a_possible_loop() {
    let scratch = scratch().with("backup.csv", format!("{FORKS}10.1.0.0/16,b,c,99\n"));
    scratch.run("check backup.csv --exact").exits(0);
    let scenario = scratch.run("what-if backup.csv --fail b,c --json").exits(1).last();
    assert_eq!((&scenario["possible"], &scenario["approximate"]), (&json!(true), &json!(true)));
    let all = scratch.run("sweep backup.csv --json").exits(1).json();
    let looping: Vec<_> = all.iter().filter(|line| line["looping"]["ipv4"] != 0).collect();
    assert_eq!((looping.len(), &looping[0]["depends_on"]), (1, &json!(["b:@?1"])));
}

#[test]
fn good_news_is_hedged_when_the_result_is_approximate() {
    let scratch = scratch().with("backup.csv", format!("{FORKS}10.1.0.0/16,b,c,99\n"));
    scratch
        .run("what-if backup.csv --fail a,b")
        .exits(0)
        .prints("No new loop, as far as the input shows.");
    scratch.run("report forks.csv -o page.html").exits(1);
    assert!(scratch.read("page.html").contains("Possible: "));
}
