//! The measurements that count: those of workloads on whose answers all runs agree.

use std::fmt::Debug;

use indexmap::IndexMap;

use crate::run::{Job, Measurement, System};
use crate::workload::Workload;

/// One figure over the runs of a job.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
    pub runs: usize,
}

impl Spread {
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (&least, &most, runs) = (values.first()?, values.last()?, values.len());
        Some(Self { median: values[(runs - 1) / 2].midpoint(values[runs / 2]), least, most, runs })
    }

    /// The ratio of the medians, between the ratios of the extremes.
    pub fn over(self, other: Self) -> Self {
        Self {
            median: self.median / other.median,
            least: self.least / other.most,
            most: self.most / other.least,
            runs: self.runs.max(other.runs),
        }
    }
}

/// A job and its runs.
#[derive(Clone, Debug)]
pub struct Record {
    pub job: Job,
    pub runs: Vec<Measurement>,
}

#[derive(Debug, Default)]
pub struct Results {
    records: IndexMap<String, Record>,
    /// A sentence for each workload that was left out.
    pub disagreements: Vec<String>,
}

impl Results {
    pub fn new(records: Vec<Record>) -> Self {
        let mut workloads: IndexMap<String, Vec<Record>> = IndexMap::new();
        for record in records.into_iter().filter(|record| !record.runs.is_empty()) {
            workloads.entry(record.job.workload.to_string()).or_default().push(record);
        }
        let mut results = Self::default();
        for records in workloads.into_values() {
            match disagreement(&records) {
                Some(sentence) => results.disagreements.push(sentence),
                None => {
                    results.records.extend(records.into_iter().map(|it| (it.job.to_string(), it)))
                }
            }
        }
        results
    }

    pub fn runs(&self, job: Job) -> &[Measurement] {
        self.records.get(&job.to_string()).map_or(&[], |record| &record.runs)
    }

    pub fn all_runs(&self) -> impl Iterator<Item = &Measurement> {
        self.records.values().flat_map(|record| &record.runs)
    }

    /// The jobs that ran a workload, all with the same answers.
    pub fn jobs(&self, workload: Workload) -> impl Iterator<Item = Job> {
        let name = workload.to_string();
        self.records
            .values()
            .map(|record| record.job)
            .filter(move |job| job.workload.to_string() == name)
    }

    /// The baselines that confirm the engine's answers on a workload.
    pub fn witnesses(&self, workload: Workload) -> Vec<System> {
        let ran = |system: &System| self.jobs(workload).any(|job| job.system == *system);
        System::BASELINES.into_iter().filter(ran).collect()
    }

    pub fn spread(&self, job: Job, figure: impl Fn(&Measurement) -> Option<f64>) -> Option<Spread> {
        Spread::of(self.runs(job).iter().filter_map(figure).collect())
    }

    pub fn ns_per_operation(&self, job: Job) -> Option<Spread> {
        self.spread(job, |run| run.ns_per_operation)
    }

    pub fn sweep_ms(&self, job: Job) -> Option<Spread> {
        self.spread(job, |run| Some(run.sweep?.seconds * 1e3))
    }

    pub fn peak_mb(&self, job: Job) -> Option<Spread> {
        self.spread(job, |run| Some(run.peak_bytes? as f64 / 1e6))
    }

    pub fn bytes_per_rule(&self, job: Job) -> Option<Spread> {
        self.spread(job, Measurement::bytes_per_rule)
    }
}

/// The ratio of two figures, if both were measured.
pub fn ratio(above: Option<Spread>, below: Option<Spread>) -> Option<Spread> {
    Some(above?.over(below?))
}

fn disagreement(records: &[Record]) -> Option<String> {
    differing(records, "the number of looping operations", |run| Some(run.verdicts.looping))
        .or_else(|| differing(records, "which operations loop", |run| run.verdicts.digest))
        .or_else(|| differing(records, "the number of rules", |run| Some(run.census?.rules)))
        .or_else(|| differing(records, "the number of atoms", |run| run.census?.atoms))
        .or_else(|| differing(records, "the sweep's answers", |run| Some(run.sweep?.answers)))
}

/// Describes two runs whose answers differ, among those that give one.
fn differing<T: Debug + PartialEq>(
    records: &[Record],
    question: &str,
    answer: impl Fn(&Measurement) -> Option<T>,
) -> Option<String> {
    let runs = records.iter().flat_map(|record| &record.runs);
    let mut answers = runs.filter_map(|run| Some((&run.job, answer(run)?)));
    let (first_job, first) = answers.next()?;
    let (other_job, other) = answers.find(|(_, other)| *other != first)?;
    Some(format!("{first_job} and {other_job} disagree on {question}: {first:?} against {other:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::{Mode, Verdicts};
    use crate::workload::Kind;

    fn record(kind: Kind, system: System, looping: &[u64]) -> Record {
        let mut verdicts = Verdicts::NONE_LOOPING;
        looping.iter().for_each(|&index| verdicts.add(index));
        let run = Measurement { verdicts, ns_per_operation: Some(1.0), ..Measurement::default() };
        Record { job: Job::new(Workload::new(kind, 1), system, Mode::Single), runs: vec![run] }
    }

    #[test]
    fn no_time_counts_where_systems_flag_different_operations() {
        let records = vec![
            record(Kind::Ring, System::Engine, &[1, 4]),
            record(Kind::Ring, System::DeltaNet, &[2, 3]),
            record(Kind::Inet, System::Engine, &[1, 4]),
            record(Kind::Inet, System::DeltaNet, &[4, 1]),
        ];
        let results = Results::new(records.clone());
        let counted = records.iter().map(|record| results.ns_per_operation(record.job).is_some());
        assert_eq!(counted.collect::<Vec<_>>(), [false, false, true, true]);
        assert_eq!(results.disagreements.len(), 1);
    }

    #[test]
    fn a_ratio_spans_the_extremes_of_both_sides() {
        let ratio = ratio(Spread::of(vec![12.0, 8.0]), Spread::of(vec![4.0, 1.0, 2.0]));
        assert_eq!(ratio, Some(Spread { median: 5.0, least: 2.0, most: 12.0, runs: 3 }));
    }
}
