//! Regroups the reader's chunks into batches of a bounded size.

use std::borrow::Cow;
use std::iter;
use std::ops::Range;

use deltanet_engine::Batch;
use deltanet_formats::Chunk;

/// Consecutive whole changes of one chunk.
pub struct Piece<'a> {
    /// The chunk, which knows the operations' lines.
    pub chunk: &'a Chunk,
    /// The index in the chunk of the first operation.
    pub start: usize,
    batch: Cow<'a, Batch>,
}

impl Piece<'_> {
    /// The operations.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// The same operations, cut as in [`batches`].
    pub fn parts(&self, most: usize) -> impl Iterator<Item = Piece<'_>> {
        pieces(self.chunk, self.start, &self.batch, most)
    }
}

/// Groups of pieces with at most `most` operations each, or with one atomic change that is larger.
pub fn batches(chunks: &[Chunk], most: usize) -> impl Iterator<Item = Vec<Piece<'_>>> {
    let mut pieces =
        chunks.iter().flat_map(move |chunk| pieces(chunk, 0, chunk.batch(), most)).peekable();
    iter::from_fn(move || {
        let first = pieces.next()?;
        let mut size = first.batch.len();
        let mut group = vec![first];
        while let Some(piece) = pieces.next_if(|piece| size + piece.batch.len() <= most) {
            size += piece.batch.len();
            group.push(piece);
        }
        Some(group)
    })
}

/// `whole` starts at the index `start` of `chunk`.
fn pieces<'a>(
    chunk: &'a Chunk,
    start: usize,
    whole: &'a Batch,
    most: usize,
) -> impl Iterator<Item = Piece<'a>> {
    ranges(whole, most).into_iter().map(move |range| Piece {
        chunk,
        start: start + range.start,
        batch: if range.len() == whole.len() {
            Cow::Borrowed(whole)
        } else {
            Cow::Owned(whole.slice(range))
        },
    })
}

fn ranges(batch: &Batch, most: usize) -> Vec<Range<usize>> {
    if (1..=most).contains(&batch.len()) {
        return iter::once(0..batch.len()).collect();
    }
    let mut ranges: Vec<Range<usize>> = Vec::new();
    for change in batch.changes() {
        match ranges.last_mut() {
            Some(last) if change.end - last.start <= most => last.end = change.end,
            _ => ranges.push(change),
        }
    }
    ranges
}
