//! Joins the lines of a flow or a group that a terminal or a mail program has wrapped.

use std::borrow::Cow;

/// A narrower file was not wrapped by a terminal.
const NARROWEST: usize = 40;
const USUAL_WIDTHS: [usize; 4] = [80, 100, 120, 132];

fn starts_entry(line: &str) -> bool {
    ["cookie=", "group_id="].iter().any(|start| line.trim_start().starts_with(start))
}

fn starts_flow(line: &str) -> bool {
    let starts = ["cookie=", "duration=", "table=", "priority="];
    starts.iter().any(|start| line.trim_start().starts_with(start))
}

/// Each line with the number of its first part.
pub(super) fn lines(text: &str) -> Vec<(u64, Cow<'_, str>)> {
    let width = |line: &str| line.chars().count();
    let widest = text.lines().map(width).max().unwrap_or_default();
    let full = text.lines().filter(|line| width(line) == widest).count();
    let is_wrapped = widest >= NARROWEST && (full > 1 || USUAL_WIDTHS.contains(&widest));
    let (mut all, mut last): (Vec<(u64, Cow<'_, str>)>, &str) = (Vec::new(), "");
    for (number, line) in (1..).zip(text.lines()) {
        let is_full = is_wrapped && width(last) == widest;
        match all.last_mut() {
            Some((_, start)) if continues(start, last, line, is_full) => {
                // A blank at the end of a full line is often lost.
                let is_cut = is_full || start.contains("actions=") || last.ends_with(',');
                let glue = if is_cut && !line.starts_with("actions=") || last.ends_with(['_', ','])
                {
                    ""
                } else {
                    " "
                };
                start.to_mut().extend([glue, if is_full { line } else { line.trim_start() }]);
            }
            _ => all.push((number, line.into())),
        }
        last = line;
    }
    all
}

/// Whether `line` goes on from `start`, whose last part is `last`.
fn continues(start: &str, last: &str, line: &str, is_full: bool) -> bool {
    let (next, is_group) = (line.trim(), start.trim_start().starts_with("group_id="));
    if next.is_empty()
        || next.starts_with('#')
        || starts_entry(line)
        || start.len() > crate::limits::LINE_BYTES
    {
        return false;
    }
    // A list of actions has no blank in it, and `ovs-ofctl` starts each entry with one.
    let is_tail = !next.contains(' ')
        && (is_full && !line.starts_with(' ') || last.trim_end().ends_with(','));
    if is_group {
        is_tail
            && (start.starts_with(' ') || !next.contains("actions=") || next.contains("bucket="))
    } else if start.contains("actions=") {
        is_tail && !next.contains("actions=")
    } else {
        starts_flow(start)
            || is_full && start.starts_with(' ') && start.contains('=') && !start.contains(": ")
    }
}
