//! The source that follows Linux routers in network namespaces.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use deltanet_engine::{Check, Network};
use deltanet_formats::Namespaces;

use super::intake::{Intake, Origin, Source};
use crate::feed::State;
use crate::flags::Reading;
use crate::output::{Output, wording};

/// Reads the routers' tables as the starting state, and follows them from there.
pub fn open(
    names: &[String],
    cables: Option<&Path>,
    reading: Reading,
    output: &mut Output,
) -> Result<Source> {
    let mut routers = Namespaces::open(names, cables, &reading.options())?;
    let mut state = State::new(Network::new(), reading);
    let first = routers.next_change(Duration::ZERO)?.unwrap_or_default();
    state.counts += state.network.apply_batch(&first.batch, Check::Skip).counts();
    first.notices.iter().for_each(|notice| output.notice("note", notice));
    output.note_skipped(routers.skipped());
    let watched = wording::counted(names.len() as u64, "router");
    output.notice("note", format_args!("watching {watched}; Ctrl-C ends with a summary"));

    let devices = routers.devices().clone();
    Ok(Source { state, devices, produce: Box::new(move |intake| follow(routers, intake)) })
}

fn follow(mut routers: Namespaces, intake: &Intake) -> Result<()> {
    loop {
        let skipped = routers.skipped();
        let Some(change) = routers.next_change(Duration::MAX)? else { continue };
        intake.skipped(routers.skipped() - skipped)?;
        change.notices.iter().try_for_each(|notice| intake.notice(notice))?;
        if !change.batch.is_empty() {
            intake.send(Origin::Router(change.routers.join(",")), change.batch)?;
        }
    }
}
