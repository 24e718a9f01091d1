use std::env;
use std::process::Command;

use serde_json::Value;

use crate::program::{Run, Scratch};

const AWKWARD_NAMES: [&str; 3] = ["</script><img/src=x>", "say\"hi\\N", "<!--&amp;"];

/// A loop through nodes whose names mean something in HTML or DOT.
fn awkward_loop() -> Scratch {
    let [a, b, c] = AWKWARD_NAMES.map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
    Scratch::new().with(
        "awkward.csv",
        format!("+10.0.0.0/8,{a},{b}\n+10.0.0.0/8,{b},{c}\n+10.0.0.0/8,{c},{a}\n"),
    )
}

#[test]
fn a_report_is_one_page_whose_data_cannot_end_its_script() {
    let scratch = awkward_loop();
    scratch.run("report awkward.csv -o page.html").exits(1);
    let page = scratch.read("page.html");
    assert!(!page.contains("://") && !page.contains("<img") && page.contains("default-src 'none'"));
    let data = page.split_once("application/json\">").unwrap().1.split_once("</script>").unwrap().0;
    let nodes = serde_json::from_str::<Value>(data).unwrap()["nodes"].take();
    assert!(
        AWKWARD_NAMES.iter().all(|&name| nodes.as_array().unwrap().contains(&name.into())),
        "{nodes}"
    );
}

#[test]
fn dot_draws_each_hop_of_a_loop() {
    let run = Scratch::new().run("check loop.csv --dot").exits(1).prints("label=\"spine\"");
    assert_eq!(run.stdout.matches("[label=\"10.1.7.0/24\"").count(), 3, "{}", run.stdout);
}

/// The texts that Graphviz draws for the output of a command.
fn drawn_texts(scratch: Scratch, arguments: &str) -> Vec<String> {
    let dot = scratch.run(arguments).stdout;
    let scratch = scratch.with("picture.dot", dot);
    let run = Run::of(Command::new("dot").arg("-Tjson").arg(scratch.path("picture.dot"))).exits(0);
    assert_eq!(run.stderr, "");
    let graph: Value = serde_json::from_str(&run.stdout).unwrap();
    let parts = ["objects", "edges"].into_iter().flat_map(|key| graph[key].as_array().unwrap());
    let drawn = parts.filter_map(|part| part["_ldraw_"].as_array()).flatten();
    drawn.filter_map(|step| step["text"].as_str().map(str::to_owned)).collect()
}

#[test]
#[ignore = "needs Graphviz"]
fn graphviz_draws_loops_traces_and_failures_with_names_as_text() {
    let trace = "trace campus.csv --from border --dst 10.9.0.5 --dot";
    for (scratch, arguments, wanted) in [
        (awkward_loop(), "check awkward.csv --dot", AWKWARD_NAMES),
        (Scratch::new(), trace, ["core1", "core2", "10.9.0.0/24 delivered"]),
        (
            Scratch::new(),
            "what-if campus.csv --fail lab,workshop --dot",
            ["workshop", "failed", "10.4.0.0/16"],
        ),
    ] {
        let texts = drawn_texts(scratch, arguments);
        assert!(wanted.iter().all(|&text| texts.contains(&text.to_owned())), "{texts:?}");
    }
}

/// The page's elements after its scripts, and then `script`, have run in headless Chromium.
fn rendered(scratch: Scratch, script: &str) -> String {
    let page = format!("{}<script>{script}</script>", scratch.read("page.html"));
    let scratch = scratch.with("page.html", page);
    let mut chromium = Command::new(env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
    ]);
    chromium.args(["--disable-background-networking", "--disable-component-update"]);
    chromium.args(["--virtual-time-budget=5000", "--dump-dom"]);
    chromium.arg(format!("--user-data-dir={}", scratch.path("profile").display()));
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::uid(&scratch.path("page.html").metadata().unwrap()) == 0 {
        // Chromium refuses to start as root with its sandbox on.
        chromium.arg("--no-sandbox");
    }
    let dom = Run::of(chromium.arg(scratch.path("page.html"))).exits(0).stdout;
    dom.split_once("</style>").unwrap().1.split_once("<script").unwrap().0.to_owned()
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_draws_the_findings_and_a_click_selects_one() {
    let report = || {
        let scratch = Scratch::new();
        scratch
            .run("report campus.csv campus-change.csv --policy campus-policies.toml -o page.html")
            .exits(1);
        scratch
    };
    let counts = |dom: &str| {
        ["vertex", "hop loop", "hop policy", "hop failure"]
            .map(|class| dom.matches(&format!("class=\"{class}")).count())
    };
    let overview = rendered(report(), "");
    assert_eq!(counts(&overview), [9, 3, 1, 0]);
    assert!(!overview.contains("NaN"));

    let selected = rendered(report(), "document.querySelector('#loops button').click()");
    assert_eq!(counts(&selected), [9, 3, 0, 0]);
    assert!(selected.contains("core2: 10.2.8.0/24 → office (priority 24)"), "{selected}");
    assert_eq!(
        counts(&rendered(report(), "document.querySelector('tbody tr').click()")),
        [9, 0, 0, 1]
    );
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_shows_names_as_text() {
    let scratch = awkward_loop();
    scratch.run("report awkward.csv -o page.html").exits(1);
    let dom = rendered(scratch, "document.querySelector('#loops button').click()");
    for name in AWKWARD_NAMES {
        let text = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        assert!(dom.contains(&format!("<text>{text}</text>")), "{name} in {dom}");
    }
    assert!(!dom.contains("<img"));
}
