use serde_json::json;

use crate::program::{Run, Scratch, column};

#[test]
fn a_healthy_network_passes() {
    let run = Scratch::new().run("check campus.csv --policy campus-policies.toml").exits(0);
    assert_eq!(run.prints("No loops.").prints("All 5 policies hold.").stderr, "");
}

#[test]
fn only_the_final_state_counts() {
    let scratch = Scratch::new().with("undo.csv", "-10.1.7.0/24,spine,edge,24\n");
    scratch.run("check loop.csv").exits(1).prints("Loop: core -> spine -> edge -> core");
    scratch.run("check loop.csv undo.csv").exits(0);
    scratch.run("replay loop.csv undo.csv").exits(1);
}

#[test]
fn a_broken_policy_comes_with_its_witness() {
    let run = Scratch::new()
        .run("check campus.csv campus-change.csv --policy campus-policies.toml --json");
    let violations = run.exits(1).of_type("violation");
    let bypass = violations.iter().find(|line| line["policy"] == "through-firewall").unwrap();
    assert_eq!(bypass["path"], json!(["guest", "servers"]));
    assert_eq!(bypass["packets"]["prefixes"], json!(["10.9.0.16/28"]));
    let rule = json!({"node": "guest", "prefix": "10.9.0.16/28", "priority": 28, "next_hops": ["servers"]});
    assert_eq!(bypass["rules"][0], rule);
}

#[test]
fn within_limits_the_verdict_and_says_so() {
    let scratch = Scratch::new();
    scratch
        .run("check loop.csv --within 10.2.0.0/16")
        .exits(0)
        .prints("No loops within 10.2.0.0/16.");
    let run = scratch.run("check loop.csv --within 10.1.7.0/25,10.1.7.200 --json").exits(1);
    assert_eq!(run.json()[0]["packets"]["prefixes"], json!(["10.1.7.0/25", "10.1.7.200/32"]));
}

#[test]
fn all_of_ipv6_is_counted_in_a_decimal_string() {
    let run =
        Scratch::new().with("all.csv", "::/0,a,a\n0.0.0.0/0,a,a\n").run("check all.csv --json");
    let ipv6 = "340282366920938463463374607431768211456";
    let packets = json!({"ipv4": 1u64 << 32, "ipv6": ipv6, "prefixes": ["0.0.0.0/0", "::/0"]});
    assert_eq!(column(&run.of_type("loop"), "packets"), json!([packets]));
}

#[test]
fn an_input_with_no_rules_is_said_to_be_empty() {
    let scratch = Scratch::new()
        .with("none.csv", "# nothing\n")
        .with("gone.csv", "+10.0.0.0/8,a,b\n-10.0.0.0/8,a,b\n");
    for arguments in ["check none.csv", "replay -", "sweep none.csv", "check gone.csv"] {
        scratch.run(arguments).exits(0).mentions("empty");
    }
}

#[test]
fn bad_usage_exits_2_and_names_the_cause() {
    let scratch = Scratch::new();
    for (arguments, cause) in [
        ("check", "INPUT"),
        ("check missing.csv", "missing.csv"),
        ("check - -", "only once"),
        ("check loop.csv --threads 0", "--threads"),
        ("check loop.csv --format yaml", "apkeep"),
        ("check loop.csv --within 10.0.0.0/33", "--within"),
        ("check loop.csv --policy missing.toml", "missing.toml"),
        ("check loop.csv --dot --json", "--json"),
        ("replay loop.csv --batch 0", "--batch"),
        ("reach loop.csv --from edge", "--to"),
        ("trace loop.csv --from edge --dst 10.0.0.0/8", "--dst"),
        ("what-if loop.csv", "--fail"),
        ("what-if loop.csv --fail edge", "comma"),
        ("sweep loop.csv -k 0", "-k"),
    ] {
        assert_eq!(scratch.run(arguments).exits(2).mentions(cause).stdout, "", "{arguments}");
    }
}

#[test]
fn every_command_takes_json_threads_and_until() {
    let scratch = Scratch::new();
    for command in [
        "replay",
        "check",
        "reach --all",
        "trace --from edge --dst 10.1.7.1",
        "label --all",
        "diff campus.csv",
        "what-if --fail-node rack",
        "sweep",
        "report -o page.html",
        "convert",
    ] {
        let run = scratch.run(&format!("{command} loop.csv --json --threads 3 --until 6")).exits(0);
        let lines = run.json();
        assert!(!lines.is_empty() && lines.iter().all(|line| line["type"].is_string()), "{run:?}");
    }
}

#[test]
fn names_cannot_steer_the_terminal() {
    let run = Run::of(Scratch::new().command("reach loop.csv --to edge --from").arg("a\u{1b}[2J"));
    assert!(!run.exits(2).stderr.contains('\u{1b}'));
}

#[test]
fn a_column_of_metrics_is_not_silently_taken_for_priorities() {
    let scratch = Scratch::new().with("table.csv", "prefix,node,via,metric\n10.0.0.0/8,a,b,10\n");
    scratch.run("check table.csv").exits(0).mentions("table.csv:1").mentions("highest number wins");
}

#[test]
fn a_next_hop_without_rules_that_resembles_a_node_or_an_address_gets_a_warning() {
    let run = |command: &str, text: &str| Scratch::new().with("in.csv", text).run(command).exits(0);
    for (typed, meant) in
        [("core", "Core"), ("core.", "core"), ("Zu\u{308}rich", "Zürich"), ("ｃore", "core")]
    {
        let text = format!("10.0.0.0/8,{meant},edge\n10.0.0.0/8,edge,{typed}\n");
        for command in ["check in.csv", "replay in.csv", "watch in.csv"] {
            let warned = run(command, &text).mentions("warning: in.csv:2: the next hop ");
            warned
                .mentions(&format!("has no rules, so packets stop there; did you mean {meant:?}"));
        }
    }
    for address in ["192.0.2.1", "fe80::1%eth0"] {
        run("check in.csv", &format!("::/0,a,{address}\n")).mentions("not its address");
    }
    run("check in.csv", "10.0.0.0/8,Core,edge\n10.0.0.0/8,edge,core\n11.0.0.0/8,core,@drop\n")
        .mentions("in.csv:2: \"core\" and \"Core\" are two nodes");
    let fine = "10.0.0.0/8,b,a\n10.0.0.0/8,a,192.0.2.1\n10.0.0.0/8,192.0.2.1,exit\n";
    assert_eq!(run("check in.csv", fine).stderr, "");
}

#[test]
fn a_broken_policy_stays_broken_however_many_nodes_come_and_go() {
    let passing = (0..40_000).map(|n| format!("+::/0,n{n},z\n-::/0,n{n},z\n"));
    let text = "+10.0.0.0/8,h1,z\n-10.0.0.0/8,h1,z\n+10.0.0.0/8,h2,z\n".to_owned()
        + &passing.collect::<String>();
    let policy = "[[policy]]\nname = 'p'\nkind = 'reachable'\nfrom = 'h*'\nto = 'z'\nprefixes = '10.0.0.0/8'";
    let scratch = Scratch::new().with("in.csv", text).with("p.toml", policy);
    scratch.run("check in.csv --policy p.toml").exits(1).prints("broken from h1");
}
