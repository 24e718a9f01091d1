//! Puts the tables and plots together as one page.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;

use super::plan::{Plan, Size};
use super::results::Results;
use super::store::{Conditions, Store};
use super::{headline, plots, tables};

/// Writes the page and its plots, and returns the page's path.
pub fn write(
    plan: &Plan,
    conditions: &Conditions,
    results: &Results,
    store: &Store,
) -> Result<PathBuf> {
    let mut page = introduction(plan, conditions, results)?;
    let sections = [
        headline::headline,
        headline::estimates,
        tables::workloads,
        tables::throughputs,
        tables::latencies,
        tables::link_failures,
        tables::memory,
    ];
    for section in sections {
        write!(page, "\n{}", section(plan, results))?;
    }
    writeln!(page, "\n## Plots\n\nA vertical bar spans the runs of a point.")?;
    for (name, chart) in plots::plots(plan, results) {
        if let Some(svg) = chart.svg()? {
            store.publish(name, &svg)?;
            writeln!(page, "\n![{}]({name})", chart.title)?;
        }
    }
    store.publish("report.md", &page)
}

fn introduction(plan: &Plan, conditions: &Conditions, results: &Results) -> Result<String> {
    let machine = &conditions.machine;
    let memory = machine.memory_gib.map(|gib| format!(", {gib} GiB")).unwrap_or_default();
    let ends = || results.all_runs().map(|run| run.finished_at);
    let minutes =
        ends().max().zip(ends().min()).map_or(0, |(last, first)| (last - first).div_ceil(60));
    let mut text = format!(
        "# Evaluation\n\n{}, {} cores{memory}. Seed {}. {} runs within {minutes} min, each in its \
         own process. A figure is the median of its runs, with their range in brackets; without \
         brackets it is from one run. A dash is a figure that was not measured.\n",
        machine.processor,
        machine.cores,
        plan.seed,
        ends().count(),
    );
    let warnings = [
        (plan.size == Size::Quick, "This is the quick size, a smoke test: its times mean nothing."),
        (!conditions.is_release_build, "This is a debug build: its times mean nothing."),
        (
            !conditions.has_data,
            "DELTANET_DATA was not set: maps and prefixes are generated stand-ins.",
        ),
    ];
    for (_, warning) in warnings.into_iter().filter(|&(applies, _)| applies) {
        writeln!(text, "\n**{warning}**")?;
    }
    for disagreement in &results.disagreements {
        writeln!(text, "\n**A workload is left out:** {disagreement}.")?;
    }
    Ok(text)
}
