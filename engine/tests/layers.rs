//! The engine's modules form layers. This reads the sources, and fails on a path that points upward.

use std::fs;
use std::path::{Path, PathBuf};

/// For a folder under `src`, its modules from the bottom up. Each may name only those before it.
const LAYERS: [(&str, &[&str]); 3] = [
    ("", &["model", "store", "analysis", "update", "network", "tests"]),
    (
        "model",
        &[
            "address",
            "limit",
            "suggestions",
            "headers",
            "packets",
            "rules",
            "error",
            "policy",
            "answers",
        ],
    ),
    (
        "analysis",
        &[
            "scope",
            "outage",
            "fixed_points",
            "classes",
            "regions",
            "policy",
            "choice",
            "failure",
            "questions",
        ],
    ),
];

fn sources() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn files(path: PathBuf) -> Vec<PathBuf> {
    if path.is_dir() { entries(&path).flat_map(files).collect() } else { vec![path] }
}

/// Each file's module, with its code apart from comments and from the unit tests at its end.
fn modules() -> Vec<(Vec<String>, String)> {
    let read = |file: PathBuf| {
        let path = file.strip_prefix(sources()).unwrap().with_extension("");
        let names = path.iter().map(|name| name.to_str().unwrap().to_owned());
        let text = fs::read_to_string(&file).unwrap();
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        let code = Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//")));
        (names.filter(|name| name != "mod" && name != "lib").collect(), code.join("\n"))
    };
    files(sources()).into_iter().map(read).collect()
}

/// The paths in `code` that start with `crate` or `super`, from the crate's root. Each ends before any braces.
fn paths<'a>(module: &'a [String], code: &'a str) -> Vec<Vec<&'a str>> {
    let resolve = |text: &'a str| {
        let mut path = Vec::from_iter(module.iter().map(String::as_str));
        for name in text.split("::") {
            match name {
                "crate" => path.clear(),
                "super" => _ = path.pop(),
                name => path.push(name),
            }
        }
        path
    };
    let words = code.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
    words
        .filter(|word| word.starts_with("crate::") || word.starts_with("super::"))
        .map(resolve)
        .collect()
}

/// Whether `module` may not name `path`. A name that is no layer, such as a re-export, counts as the top one.
fn points_upward(module: &[String], path: &[&str]) -> bool {
    LAYERS.iter().any(|&(folder, layers)| {
        let depth = usize::from(!folder.is_empty());
        let is_inside = depth == 0
            || module.first().is_some_and(|own| own == folder) && path.first() == Some(&folder);
        let top = layers.iter().rposition(|layer| *layer != "tests");
        let rank = |name: &str| layers.iter().position(|layer| *layer == name).or(top);
        let names = module.get(depth).zip(path.get(depth));
        is_inside && names.is_some_and(|(own, named)| rank(named) > rank(own))
    })
}

#[test]
fn no_module_names_one_above_it() {
    let mut faults: Vec<String> = Vec::new();
    for (module, code) in modules() {
        let upward = paths(&module, &code).into_iter().filter(|path| points_upward(&module, path));
        faults
            .extend(upward.map(|path| format!("{} names {}", module.join("::"), path.join("::"))));
    }
    assert_eq!(faults, [""; 0]);
}

#[test]
fn every_way_to_point_upward_is_noticed() {
    let module = ["model", "headers", "term"].map(String::from);
    let is_noticed =
        |code: &str| paths(&module, code).iter().any(|path| points_upward(&module, path));
    for upward in [
        "use crate::store::Cell;",
        "fn f(_: &crate::Network)",
        "use crate::{a, b};",
        "use super::super::rules::X;",
        "use crate::model::{address, rules};",
    ] {
        assert!(is_noticed(upward), "{upward}");
    }
    assert!(!is_noticed("use super::field::Field; use crate::model::address::{Family, Span};"));
}

#[test]
fn every_module_has_its_place() {
    for (folder, layers) in LAYERS {
        for entry in entries(&sources().join(folder)) {
            let name = entry.file_stem().unwrap().to_str().unwrap();
            assert!(
                layers.contains(&name) || name == "mod" || name == "lib",
                "{folder}/{name} is not in LAYERS"
            );
        }
    }
}

/// Below the top layer the limit is an error, and only there does it become a panic.
#[test]
fn nothing_below_the_public_calls_panics_at_the_limit() {
    for (module, code) in modules() {
        if module
            .first()
            .is_some_and(|layer| ["store", "analysis", "update"].contains(&layer.as_str()))
        {
            assert!(!code.contains("or_panic("), "{}", module.join("::"));
        }
    }
}
