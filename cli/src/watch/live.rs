//! The source that follows Linux routers in network namespaces.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use deltanet_engine::{Check, Network};
use deltanet_formats::Namespaces;

use super::intake::{Changes, Intake, Source};
use crate::feed::State;
use crate::flags::Reading;
use crate::output::{Output, wording};

/// Reads the routers' tables as the starting state, and follows them from there.
pub fn open(
    names: &[String],
    cables: Option<&Path>,
    reading: &Reading,
    output: &mut Output,
) -> Result<Source> {
    let mut routers = Namespaces::open(names, cables, &reading.options())?;
    let mut state = State::new(Network::new(), reading);
    let first = routers.next_change(Duration::ZERO)?.unwrap_or_default();
    state.counts += state.network.apply_batch(&first.batch, Check::Skip).counts();
    first.notices.iter().for_each(|notice| output.notice("note", notice));
    output.causes.add(routers.devices());
    output.note_skipped(routers.skipped());
    output.note_doubts(routers.doubts());
    output.note_scope(routers.devices().scope());
    let watched = wording::counted(names.len() as u64, "router");
    output.notice("note", format_args!("watching {watched}; Ctrl-C ends with a summary"));

    let devices = routers.devices().clone();
    let produce = Box::new(move |intake: &Intake| follow(routers, intake));
    Ok(Source { state, devices, spelling: Default::default(), produce })
}

fn follow(mut routers: Namespaces, intake: &Intake) -> Result<()> {
    loop {
        let (skipped, doubts) = (routers.skipped(), routers.doubts().len());
        let Some(change) = routers.next_change(Duration::MAX)? else { continue };
        if (skipped, doubts) != (routers.skipped(), routers.doubts().len()) {
            intake.approximate(routers.skipped() - skipped, routers.doubts()[doubts..].to_vec())?;
        }
        if !change.unknowns.is_empty() {
            intake.unknowns(change.unknowns)?;
        }
        change.notices.iter().try_for_each(|notice| intake.notice(notice))?;
        if !change.batch.is_empty() {
            intake.send(Changes::Router(change.routers.join(","), change.batch, Instant::now()))?;
        }
    }
}
