//! The tables of workloads and throughput, and the paper's Tables 3, 4 and 5.

use indexmap::IndexMap;

use super::headline::lead;
use super::markdown::{MISSING, Section, count, figure, label, optional_count};
use super::plan::{Plan, batches, engine, is_swept, latency, throughput};
use super::results::{Results, ratio};
use crate::run::{Latency, Mode, System};
use crate::workload::Workload;

/// The maps at their largest, and then everything as it is compared.
fn every_workload(plan: &Plan) -> impl Iterator<Item = Workload> {
    let all = plan.maps().into_iter().chain(plan.compared());
    all.map(|workload| (workload.to_string(), workload)).collect::<IndexMap<_, _>>().into_values()
}

pub fn workloads(plan: &Plan, results: &Results) -> Section {
    let mut section = Section::new(
        "Workloads",
        "Nodes, links, rules and atoms are counted when the tables are full. A baseline confirms \
         the engine if it flags the same operations, holds as many rules, and gives the same \
         address counts for every link of a sweep. The baselines cannot express several next hops. \
         Looping operations are counted over the whole trace, timed or not.",
        &[
            "Workload",
            "Origin",
            "Nodes:",
            "Links:",
            "Rules:",
            "Atoms:",
            "Timed operations:",
            "Looping:",
            "Confirmed by",
        ],
    );
    for workload in every_workload(plan) {
        let Some(run) = results.runs(batches(workload)).first() else { continue };
        let census = run.census.unwrap_or_default();
        let witnesses: Vec<_> =
            results.witnesses(workload).into_iter().map(System::title).collect();
        let confirmation = match (witnesses.is_empty(), results.jobs(workload).count()) {
            (false, _) => witnesses.join(", "),
            (true, 1) => "nothing at this size".to_owned(),
            (true, _) => "the engine's other modes".to_owned(),
        };
        let counts = [census.nodes, census.links, Some(census.rules), census.atoms];
        section.row(
            ([label(workload), run.origin.clone()].into_iter())
                .chain(counts.map(optional_count))
                .chain([count(run.operations), count(run.verdicts.looping), confirmation]),
        );
    }
    section
}

pub fn throughputs(plan: &Plan, results: &Results) -> Section {
    let text = format!(
        "Total time over the number of operations, in nanoseconds: the inverse of a rate, not a \
         latency. A lead is over the faster baseline. To fit their time and memory, both baselines \
         run workloads of at most {} rules (`--compare-rules`).",
        count(plan.compare_rules)
    );
    let columns = [
        "Workload",
        "Delta-net:",
        "Veriflow-RI:",
        "Engine, one at a time:",
        "Engine, batches:",
        "Lead, one at a time:",
        "Lead, batches:",
    ];
    let mut section = Section::new("Throughput", text, &columns);
    for workload in every_workload(plan) {
        let baselines = System::BASELINES.map(|system| throughput(workload, system));
        let ours = [engine(workload, Mode::Single), batches(workload)];
        let times = baselines.into_iter().chain(ours).map(|job| results.ns_per_operation(job));
        section.row(
            ([label(workload)].into_iter())
                .chain(times.map(|time| figure(time, "")))
                .chain(ours.map(|job| figure(lead(results, job), "×"))),
        );
    }
    section
}

pub fn latencies(plan: &Plan, results: &Results) -> Section {
    let mut section = Section::new(
        "Latency of one operation (the paper's Table 3)",
        "Microseconds to apply one operation and check it for loops, from a pass of its own. Each \
         figure includes one reading of the clock. On long traces the engine times evenly spaced \
         blocks of 65,536 operations, and applies the rest in batches.",
        &[
            "Workload",
            "System",
            "Atoms:",
            "Timed operations:",
            "Median:",
            "Mean:",
            "p99.9:",
            "Under 250 µs:",
        ],
    );
    let others = plan.others().into_iter().map(|workload| latency(workload, System::Engine));
    let compared = (plan.compared_in_latency().into_iter())
        .flat_map(|workload| System::ALL.map(|system| latency(workload, system)));
    let jobs = plan.map_latencies().into_iter().chain(compared).chain(others);
    for job in jobs.map(|job| (job.to_string(), job)).collect::<IndexMap<_, _>>().into_values() {
        let Some(run) = results.runs(job).first() else { continue };
        let spread =
            |pick: fn(&Latency) -> f64| results.spread(job, |run| run.latency.as_ref().map(pick));
        // Rounded down, so that 100% means all.
        let under = spread(|it| it.share_under_250_us).map(|it| (it.median * 1e5).floor() / 1e3);
        section.row([
            label(job.workload),
            job.system.title().to_owned(),
            optional_count(run.census.and_then(|census| census.atoms)),
            optional_count(run.latency.as_ref().map(|latency| latency.samples)),
            figure(spread(|it| it.median_ns as f64 / 1e3), ""),
            figure(spread(|it| it.mean_ns / 1e3), ""),
            figure(spread(|it| it.p999_ns as f64 / 1e3), ""),
            under.map_or_else(|| MISSING.to_owned(), |percent| format!("{percent:.3}%")),
        ]);
    }
    section
}

pub fn link_failures(plan: &Plan, results: &Results) -> Section {
    let mut section = Section::new(
        "Link failures (the paper's Table 4)",
        "Milliseconds for all directed links over the number that carry packets, with fallback. \
         The baselines are asked one link at a time. The engine answers all links in one pass and \
         draws no subgraph, so its figure is not the latency of a lone query.",
        &[
            "Data plane",
            "Links:",
            "Veriflow-RI, with loops:",
            "Delta-net, subgraph only:",
            "Delta-net, with loops:",
            "Engine, with loops:",
            "Lead over Delta-net:",
        ],
    );
    for workload in every_workload(plan).filter(|&workload| is_swept(workload)) {
        let [ours, delta_net, veriflow] = System::ALL.map(|system| throughput(workload, system));
        let each = |job, subgraph_only: bool| {
            results.spread(job, |run| {
                let sweep = run.sweep?;
                let seconds = if subgraph_only { sweep.subgraph_seconds? } else { sweep.seconds };
                Some(1e3 * seconds / sweep.answers.links as f64)
            })
        };
        let sweep = results.runs(ours).first().and_then(|run| run.sweep);
        section.row([
            label(workload),
            optional_count(sweep.map(|sweep| sweep.answers.links)),
            figure(each(veriflow, false), ""),
            figure(each(delta_net, true), ""),
            figure(each(delta_net, false), ""),
            figure(each(ours, false), ""),
            figure(ratio(each(delta_net, false), each(ours, false)), "×"),
        ]);
    }
    section
}

pub fn memory(plan: &Plan, results: &Results) -> Section {
    let mut section = Section::new(
        "Memory (the paper's Table 5)",
        "Peak resident memory of the whole process, in megabytes and in bytes a rule. It includes \
         the generator's tables, one block of input and any sweep, which outweigh a small network. \
         The engine runs in batches.",
        &[
            "Workload",
            "Engine, MB:",
            "Delta-net, MB:",
            "Veriflow-RI, MB:",
            "Engine, a rule:",
            "Delta-net, a rule:",
            "Veriflow-RI, a rule:",
        ],
    );
    for workload in every_workload(plan) {
        let jobs = System::ALL.map(|system| throughput(workload, system));
        section.row(
            ([label(workload)].into_iter())
                .chain(jobs.map(|job| figure(results.peak_mb(job), "")))
                .chain(jobs.map(|job| figure(results.bytes_per_rule(job), ""))),
        );
    }
    section
}
