//! The programs of one source tree.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The examples that are built in both trees.
const PROBES: [(&str, &str); 2] = [
    ("probe.rs", include_str!("../../examples/probe.rs")),
    ("questions.rs", include_str!("../../examples/questions.rs")),
];

/// A source tree with its release build.
#[derive(Debug)]
pub struct Tree(PathBuf);

impl Tree {
    /// The tree that this harness is part of.
    pub fn own() -> Result<Self> {
        Self::build(workspace())
    }

    /// A folder, or else a revision of this repository, which is unpacked under `target`.
    pub fn other(name: &str) -> Result<Self> {
        let mut folder = PathBuf::from(name);
        if !folder.join("Cargo.toml").is_file() {
            let git = |arguments: &[&str]| {
                output(Command::new("git").current_dir(workspace()).args(arguments))
            };
            let commit = git(&["rev-parse", "--verify", "--end-of-options", name])?;
            folder = workspace().join("target/compare").join(commit.trim());
            fs::create_dir_all(&folder)?;
            git(&[
                "archive",
                "--output",
                &folder.join("tree.tar").to_string_lossy(),
                commit.trim(),
            ])?;
            output(Command::new("tar").current_dir(&folder).args(["-xf", "tree.tar"]))?;
        }
        let examples = folder.join("bench-harness/examples");
        fs::create_dir_all(&examples)?;
        for (name, text) in PROBES {
            if fs::read_to_string(examples.join(name)).ok().as_deref() != Some(text) {
                fs::write(examples.join(name), text)?;
            }
        }
        Self::build(folder)
    }

    fn build(folder: PathBuf) -> Result<Self> {
        let mut cargo = Command::new("cargo");
        cargo.current_dir(&folder).args([
            "build",
            "--release",
            "--locked",
            "--target-dir",
            "target",
        ]);
        cargo.args([
            "-p",
            "deltanet",
            "-p",
            "deltanet-bench",
            "--bins",
            "--example",
            "probe",
            "--example",
            "questions",
        ]);
        output(&mut cargo)?;
        Ok(Self(folder))
    }

    /// `deltanet`, `deltanet-bench` or one of `examples/`.
    pub fn program(&self, name: &str) -> Command {
        Command::new(self.0.join("target/release").join(name))
    }
}

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The standard output of a command that must succeed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed ({})", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
