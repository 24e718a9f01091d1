//! What a terminal adds to a command's output.

use std::borrow::Cow;

use super::stamps::without_stamps;

/// What pagers print, each with the characters that end it.
const PAGERS: [(&str, &str); 5] = [
    ("--More--", ""),
    ("<--- More --->", ""),
    ("---- More ----", ""),
    ("-- More --", ""),
    ("---(more", ")---"),
];

/// Whether `text` has the mark of a pager that has more to show.
pub(crate) fn awaits_key(text: &str) -> bool {
    PAGERS.iter().any(|(start, _)| {
        text.match_indices(start).any(|(at, _)| !text[at..].starts_with("---(more 100%"))
    })
}

/// Takes colour codes, backspaces, pagers' marks and time stamps out of `text`. Every line keeps its number.
pub(crate) fn clean(text: &str) -> Cow<'_, str> {
    let is_dirty = |text: &str| {
        text.contains(['\x1b', '\x08', '\0', '\x07', '\u{a0}'])
            || PAGERS.iter().any(|(start, _)| text.contains(start))
    };
    if !is_dirty(text) {
        return without_stamps(text.into());
    }
    let lines = text.split('\n').map(|line| {
        if is_dirty(line) { without_pager(as_shown(line)).into() } else { Cow::from(line) }
    });
    without_stamps(lines.collect::<Vec<_>>().join("\n").into())
}

fn as_shown(line: &str) -> String {
    let (mut shown, mut characters) = (String::new(), line.chars());
    while let Some(character) = characters.next() {
        match character {
            '\x1b' => match characters.next() {
                Some('[') => _ = characters.find(|c| ('@'..='~').contains(c)),
                Some(']') => _ = characters.find(|c| matches!(c, '\x07' | '\\')),
                Some('(' | ')') => _ = characters.next(),
                _ => {}
            },
            '\x08' => _ = shown.pop(),
            '\0' | '\x07' => {}
            '\u{a0}' => shown.push(' '),
            other => shown.push(other),
        }
    }
    shown
}

fn without_pager(mut line: String) -> String {
    for (start, end) in PAGERS {
        while let Some(at) = line.find(start) {
            let after = at + start.len();
            let stop = line[after..].find(end).map_or(after, |length| after + length + end.len());
            let from = if line[..at].trim().is_empty() { 0 } else { at };
            line.replace_range(from..stop, "");
        }
    }
    line
}
