//! Lists for people, cut at the limit: above all loops and broken policies with their evidence.

use std::fmt::Display;
use std::io;

use deltanet_engine::{Loop, Packet, PacketSet, Rule, Shadowed, Uncertainty, Violation};
use indicatif::HumanCount;

use super::table::Table;
use super::{Output, Tone, wording};

const MOST_LINES: usize = 10;

impl Output {
    /// Writes an indented `name  value` line.
    pub fn field(&mut self, name: &str, value: impl Display) -> io::Result<()> {
        self.line(format_args!("  {name:<9} {value}"))
    }

    /// Writes the first of `entries` with `write`, and then how many are left out.
    pub fn first_entries<T>(
        &mut self,
        entries: &[T],
        mut write: impl FnMut(&mut Self, &T) -> io::Result<()>,
    ) -> io::Result<()> {
        entries.iter().take(self.limit).try_for_each(|entry| write(self, entry))?;
        self.left_out(entries.len().saturating_sub(self.limit) as u64)
    }

    /// Writes a table with a row for the first of `entries`, and then how many are left out.
    pub fn first_rows<T, const N: usize>(
        &mut self,
        columns: [(&str, console::Alignment); N],
        entries: &[T],
        row: impl Fn(&T) -> [String; N],
    ) -> io::Result<()> {
        let mut table = Table::new(&columns);
        entries.iter().take(self.limit).for_each(|entry| table.push(row(entry)));
        self.table(&table)?;
        self.left_out(entries.len().saturating_sub(self.limit) as u64)
    }

    /// Says that a list lacks `count` entries, if it lacks any.
    pub fn left_out(&mut self, count: u64) -> io::Result<()> {
        if count == 0 {
            return Ok(());
        }
        self.line(format_args!("... and {} more (--limit 0 lists all)", HumanCount(count)))
    }

    /// Writes the fields under a loop's headline: the packets and the rules responsible.
    pub fn loop_evidence(&mut self, found: &Loop) -> io::Result<()> {
        if found.nodes.len() > found.cycle.len() {
            self.field("among", wording::list(&found.nodes, 2 * wording::ITEMS_IN_A_LINE))?;
        }
        self.field("packets", wording::packets(&found.packets))?;
        self.example(&found.example, &found.packets, &found.rules)?;
        self.rules("rules", &found.rules)?;
        self.uncertainty(found.uncertainty.as_ref())
    }

    /// Writes the fields that say which part of an answer is certain, and which entries decide the rest.
    pub fn uncertainty(&mut self, uncertainty: Option<&Uncertainty>) -> io::Result<()> {
        let Some(uncertainty) = uncertainty else { return Ok(()) };
        match &uncertainty.certain {
            none if none.is_empty() => self.field("possible", "not certain for any packet")?,
            some => self.field("certain", format_args!("only for {}", wording::packets(some)))?,
        }
        self.lines("unknown", &self.causes.of(&uncertainty.depends_on), ToString::to_string)
    }

    fn example(&mut self, packet: &Packet, packets: &PacketSet, rules: &[Rule]) -> io::Result<()> {
        if wording::needs_example(packets, rules) { self.field("example", packet) } else { Ok(()) }
    }

    /// Writes each rule that never wins, with those that hide it.
    pub fn shadowed(&mut self, all: &[Shadowed]) -> io::Result<()> {
        self.first_entries(all, |output, Shadowed { rule, hidden_by, .. }| {
            output.headline(Tone::Plain, format_args!("Never wins: {}", wording::rule(rule)))?;
            output.rules("hidden by", hidden_by)?;
            output.line("")
        })
    }

    fn rules(&mut self, name: &str, rules: &[Rule]) -> io::Result<()> {
        self.lines(name, rules, wording::rule)
    }

    /// Writes a field with a line for each of the first few `items`.
    fn lines<T>(&mut self, name: &str, items: &[T], text: impl Fn(&T) -> String) -> io::Result<()> {
        for (index, item) in items.iter().take(MOST_LINES).enumerate() {
            self.field(if index == 0 { name } else { "" }, text(item))?;
        }
        match items.len().saturating_sub(MOST_LINES) {
            0 => Ok(()),
            more => self.field("", format_args!("and {} more", HumanCount(more as u64))),
        }
    }

    /// Writes each loop under a headline that starts with `title`.
    pub fn loops(&mut self, tone: Tone, title: &str, loops: &[Loop]) -> io::Result<()> {
        self.first_entries(loops, |output, found| {
            let title =
                if found.is_possible() { format!("{title} (possible)") } else { title.to_owned() };
            output.headline(tone, format_args!("{title}: {}", wording::cycle(&found.cycle)))?;
            output.loop_evidence(found)?;
            output.line("")
        })
    }

    /// Writes each violation under a headline of its own.
    pub fn violations(&mut self, violations: &[Violation]) -> io::Result<()> {
        self.first_entries(violations, |output, violation| {
            let (policy, source) = (&violation.policy, &violation.source);
            let verb = if violation.is_possible() { "may be" } else { "is" };
            output
                .headline(Tone::Bad, format_args!("Policy {policy} {verb} broken from {source}"))?;
            output.violation_evidence(violation)?;
            output.line("")
        })
    }

    /// Writes the fields under a violation's headline: cause, packets, path and rules responsible.
    pub fn violation_evidence(&mut self, violation: &Violation) -> io::Result<()> {
        self.field("cause", violation.cause)?;
        self.field("packets", wording::packets(&violation.packets))?;
        self.example(&violation.example, &violation.packets, &violation.rules)?;
        self.field("path", wording::path(&violation.path))?;
        self.rules("rules", &violation.rules)?;
        self.uncertainty(violation.uncertainty.as_ref())
    }
}
