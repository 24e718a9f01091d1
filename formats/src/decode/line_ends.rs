//! CR LF and lone CR to LF.

use memchr::memchr;

/// Rewrites the line ends of a stream, piece by piece. A CR ends its line at once, so a slow pipe never
/// waits for an LF that may not come.
#[derive(Default)]
pub(super) struct LineEnds {
    after_cr: bool,
}

impl LineEnds {
    /// Rewrites the next piece in place, and gives its new length.
    pub fn normalize(&mut self, piece: &mut [u8]) -> usize {
        let (mut from, mut to) = (0, 0);
        while from < piece.len() {
            from += usize::from(self.after_cr && piece[from] == b'\n');
            let cr = memchr(b'\r', &piece[from..]).map(|offset| from + offset);
            self.after_cr = cr.is_some();
            let end = cr.map_or(piece.len(), |cr| {
                piece[cr] = b'\n';
                cr + 1
            });
            if from != to {
                piece.copy_within(from..end, to);
            }
            (from, to) = (end, to + end - from);
        }
        to
    }
}
