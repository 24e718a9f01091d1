//! Small rings of Open vSwitch bridges, against what `ofproto/trace` found.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value};

use crate::routers::run;

#[test]
fn every_case_gives_its_answer_or_says_what_would_settle_it() {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases/ovs");
    let expected: Map<String, Value> =
        serde_json::from_slice(&fs::read(cases.join("expected.json")).unwrap()).unwrap();
    let mut open = Vec::new();
    for (name, expected) in &expected {
        let output = run("check", &cases.join(name), "--json");
        let loops = if output.status == Some(2) { Vec::new() } else { output.of_type("loop") };
        let is_right = !loops.is_empty()
            && loops.iter().all(|found| {
                expected["loops"] == true || found["packets"]["prefixes"] == expected["loops"]
            });
        if !is_right || output.last()["approximate"] == true {
            assert!(
                expected["may_doubt"] == true
                    && (output.status == Some(2) || output.last()["approximate"] == true),
                "{name}"
            );
            output.mentions("`ovs-");
            open.push(name.as_str());
        }
    }
    assert_eq!(open, ["digit-names", "failopen", "write-actions-no-header"]);
}
