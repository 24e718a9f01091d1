//! The Stanford backbone, against the answers of an independent model.

use std::collections::BTreeSet;
use std::path::PathBuf;

use deltanet_engine::{Action, Operation, Rule};
use deltanet_formats::Options;
use serde_json::{Value, json};

use crate::reading::{Reading, load};

const LAST_INSERTION: u64 = 3840;

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DELTANET_DATA").expect("set DELTANET_DATA")).join(name)
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn stanford_folder_has_exactly_the_expected_loops() {
    let loaded = load(&data("stanford"), &Options::new().until(Some(LAST_INSERTION)));
    let found = loaded.network.loops().into_iter().map(|found| {
        let nodes: Vec<&str> = found.nodes.iter().map(|node| node.as_str()).collect();
        let prefixes: Vec<String> = found.packets.prefixes().map(|net| net.to_string()).collect();
        json!([nodes, prefixes])
    });
    let expected = std::fs::read(data("../expected/stanford-ports.check.json")).unwrap();
    let expected: Value = serde_json::from_slice(&expected).unwrap();
    let expected = expected["loops"].as_array().unwrap().iter();
    let expected = expected.map(|known| json!([known["nodes"], known["packets"]["prefixes"]]));
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());

    let names: Vec<&str> = loaded.devices.names().collect();
    assert_eq!(names.len(), 16);
    for name in names {
        assert_eq!(loaded.devices.sources(name, &loaded.network).unwrap(), [name.into()]);
    }
}

/// The converted file has only the nodes of cabled ports, and does not show that a flood also delivers.
fn at_cabled_port(operation: &Operation) -> Option<String> {
    let (rule, is_port) =
        (operation.rule(), |name: &str| name.contains(':') && !name.contains('@'));
    let hops = rule.action().hops().iter().filter(|hop| is_port(hop.as_str()));
    let action = Action::multipath(hops).unwrap_or_else(|| rule.action().clone());
    let sign = if operation.is_removal() { '-' } else { '+' };
    let rule = Rule::new(rule.node(), rule.prefix(), action).with_priority(rule.priority());
    is_port(rule.node().as_str()).then(|| format!("{sign}{rule}"))
}

#[test]
#[cfg_attr(not(has_data), ignore = "set DELTANET_DATA")]
fn stanford_folder_gives_the_converted_files_operations_and_verdicts() {
    let (folder, file, options) = (data("stanford"), data("stanford-ports.csv"), Options::new());
    let reading = Reading::of_path(&folder, &options);
    let ours = reading.operations.iter().zip(&reading.lines);
    let (texts, lines): (Vec<String>, Vec<u64>) =
        ours.filter_map(|(operation, line)| Some((at_cabled_port(operation)?, *line))).unzip();
    let converted = Reading::of_path(&file, &options).texts();
    assert_eq!(texts.len(), converted.len());
    assert_eq!(texts.iter().zip(&converted).find(|(ours, theirs)| ours != theirs), None);

    let looping = load(&file, &options).looping_lines;
    let looping: BTreeSet<u64> = looping.iter().map(|&line| lines[line as usize - 1]).collect();
    let loaded = load(&folder, &options);
    assert_eq!(loaded.looping_lines, Vec::from_iter(looping));
    assert_eq!((loaded.counts.absent, loaded.network.rule_count()), (0, 0));
}
