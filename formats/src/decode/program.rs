//! The output of another program.

use std::io;
use std::process::{Command, Stdio};

/// The standard output of a command that succeeds. An error has the first line that it complains with.
pub(crate) fn run<'a>(mut words: impl Iterator<Item = &'a str>) -> io::Result<Vec<u8>> {
    // An ordinary user's path often lacks the folders of these programs.
    let path = format!(
        "{}:/usr/sbin:/sbin",
        std::env::var("PATH").unwrap_or_else(|_| "/usr/bin:/bin".into())
    );
    let output = Command::new(words.next().unwrap_or_default())
        .args(words)
        .env("PATH", path)
        .stdin(Stdio::null())
        .output()?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    Err(io::Error::other(
        String::from_utf8_lossy(&output.stderr)
            .lines()
            .next()
            .unwrap_or("no reason given")
            .to_owned(),
    ))
}
