//! Lines that a terminal, or the router itself, broke at the width of the screen.

use std::borrow::Cow;

use crate::routers::show::Line;

/// A line is not broken before this column.
const NARROWEST: usize = 72;
const USUAL_WIDTHS: [usize; 2] = [80, 132];

/// Calls `read` with `lines` made whole. `can_start` tells whether a line of the table may begin as this one does.
///
/// A break at the very edge may be inside a word. Any other is between words. A wrong guess makes a word that the
/// grammar does not know.
pub(super) fn whole<T>(
    lines: &[Line<'_>],
    can_start: impl Fn(&str) -> bool,
    read: impl FnOnce(&[Line<'_>]) -> T,
) -> T {
    let is_rest = |before: &Line<'_>, line: &Line<'_>| {
        let first_word = || line.text.split(' ').next().map_or(0, str::len);
        !line.text.starts_with("  ")
            && before.number + 1 == line.number
            && before.text.len() + 1 + first_word() > NARROWEST
            && !can_start(line.text)
    };
    let broken: Vec<usize> = lines
        .windows(2)
        .filter(|pair| is_rest(&pair[0], &pair[1]))
        .map(|pair| pair[0].text.len())
        .collect();
    if broken.is_empty() {
        return read(lines);
    }
    // A line that ends one column short has lost a blank.
    let edge = broken.iter().copied().max().filter(|widest| {
        let is_repeated = broken.iter().filter(|own| *own == widest).count() > 1;
        USUAL_WIDTHS.contains(widest) || is_repeated && !USUAL_WIDTHS.contains(&(widest + 1))
    });
    let joined: Vec<(u32, Cow<'_, str>)> = lines
        .chunk_by(is_rest)
        .map(|pieces| {
            let mut text = Cow::from(pieces[0].text);
            for pair in pieces.windows(2) {
                let gap = if Some(pair[0].text.len()) == edge { "" } else { " " };
                text.to_mut().extend([gap, pair[1].text]);
            }
            (pieces[0].number, text)
        })
        .collect();
    read(&joined.iter().map(|(number, text)| Line { number: *number, text }).collect::<Vec<_>>())
}
