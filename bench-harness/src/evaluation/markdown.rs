//! Tables and the numbers in them.

use std::fmt;

use super::results::Spread;
use crate::workload::Workload;

/// Stands for a figure that was not measured.
pub const MISSING: &str = "–";

/// A table under a heading and a paragraph.
pub struct Section {
    heading: &'static str,
    text: String,
    columns: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl Section {
    /// A column whose title ends in `:` is aligned to the right.
    pub fn new(heading: &'static str, text: impl Into<String>, columns: &[&'static str]) -> Self {
        Self { heading, text: text.into(), columns: columns.to_vec(), rows: Vec::new() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "## {}\n\n{}\n", self.heading, self.text)?;
        let titles = self.columns.iter().map(|title| title.trim_end_matches(':'));
        writeln!(f, "| {} |", titles.collect::<Vec<_>>().join(" | "))?;
        let rules =
            self.columns.iter().map(|title| if title.ends_with(':') { "---:" } else { "---" });
        writeln!(f, "| {} |", rules.collect::<Vec<_>>().join(" | "))?;
        self.rows.iter().try_for_each(|row| writeln!(f, "| {} |", row.join(" | ")))
    }
}

/// A whole number with its thousands set apart.
pub fn count(value: u64) -> String {
    match value {
        0..1000 => value.to_string(),
        _ => format!("{},{:03}", count(value / 1000), value % 1000),
    }
}

/// At least three significant digits.
pub fn number(value: f64) -> String {
    if value >= 99.95 || value <= 0.0 {
        return count(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()).min(6.0) as usize;
    format!("{value:.decimals$}")
}

/// The median with its unit, and the range if there were several runs.
pub fn figure(spread: Option<Spread>, unit: &str) -> String {
    match spread {
        None => MISSING.to_owned(),
        Some(Spread { median, runs: 1, .. }) => format!("{}{unit}", number(median)),
        Some(Spread { median, least, most, .. }) => {
            format!("{}{unit} ({}–{})", number(median), number(least), number(most))
        }
    }
}

pub fn optional_count(value: Option<u64>) -> String {
    value.map_or_else(|| MISSING.to_owned(), count)
}

/// A workload's title, which tells if it is below its full size.
pub fn label(workload: Workload) -> String {
    let (title, prefixes) = (workload.title(), count(workload.prefixes().into()));
    if workload.is_reduced() { format!("{title} (reduced to {prefixes} prefixes)") } else { title }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let printed = [0.0, 0.012_34, 1.5, 12.34, 99.99, 1_002_170.4].map(number);
        assert_eq!(printed, ["0", "0.0123", "1.50", "12.3", "100", "1,002,170"]);
    }
}
