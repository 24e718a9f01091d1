//! Aligned columns, for people.

use console::{Alignment, measure_text_width, pad_str};

use super::wording::printable;

/// Rows of text under headings.
pub struct Table {
    alignments: Vec<Alignment>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with a heading and an alignment for each column.
    pub fn new(columns: &[(&str, Alignment)]) -> Self {
        let (headings, alignments) =
            columns.iter().map(|&(heading, alignment)| (heading.to_owned(), alignment)).unzip();
        Self { alignments, rows: vec![headings] }
    }

    /// Adds a row. Cells past the last column are left out.
    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell).into_owned()).collect());
    }

    /// The headings, then each row.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let width = |column: usize| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| measure_text_width(cell)).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.alignments.len()).map(width).collect();
        self.rows.iter().map(move |row| {
            let cells = row.iter().zip(&widths).zip(&self.alignments);
            let padded: Vec<_> =
                cells.map(|((cell, &width), &side)| pad_str(cell, width, side, None)).collect();
            padded.join("  ").trim_end().to_owned()
        })
    }
}
