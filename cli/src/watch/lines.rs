//! The source that follows an input, one line after another.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use deltanet_formats::{Content, Input};

use super::intake::{Changes, Intake, Source};
use crate::feed::{Feed, State};
use crate::flags::Reading;
use crate::output::Output;

/// Loads all `paths` but the last as the starting state, and follows the last.
pub fn open(
    paths: &[PathBuf],
    reading: &Reading,
    until: Option<u64>,
    output: &mut Output,
) -> Result<Source> {
    let (followed, earlier) = paths.split_last().context("there is no input to follow")?;
    ensure!(
        earlier.iter().all(|path| path.as_os_str() != "-"),
        "standard input (-) must be the last input, the one that is followed"
    );
    let mut feed = Feed::open(earlier, reading, None)?.continued();
    let state = State::drain(&mut feed, reading, output)?;

    let (path, options) = (followed.clone(), reading.options().until(until));
    // Policies may name a folder's devices, so it is opened now. Opening a pipe can block, so that
    // waits for the source's thread.
    let has_devices = matches!(Content::of(&path), Content::Routers | Content::Devices);
    let folder = has_devices.then(|| Input::open(&path, &options)).transpose()?;
    let mut devices = feed.devices().clone();
    folder.iter().for_each(|folder| devices.merge(folder.devices()));
    let produce = move |intake: &Intake| {
        follow(folder.map_or_else(|| Input::open(&path, &options), Ok)?, intake)
    };
    Ok(Source { state, devices, spelling: feed.into_spelling(), produce: Box::new(produce) })
}

fn follow(mut input: Input, intake: &Intake) -> Result<()> {
    let mut skipped = 0;
    while let Some(chunk) = input.next() {
        let chunk = chunk?;
        chunk.notices().iter().try_for_each(|notice| intake.notice(notice))?;
        if input.skipped() > skipped {
            intake.skipped(input.skipped() - skipped)?;
            skipped = input.skipped();
        }
        intake.send(Changes::Lines(chunk))?;
    }
    intake.skipped(input.skipped() - skipped)
}
