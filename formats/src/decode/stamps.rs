//! What a terminal program or a mail puts before each line.

use std::borrow::Cow;

/// Takes off a time or a quotation mark that most lines start with.
pub(super) fn without_stamps(mut text: Cow<'_, str>) -> Cow<'_, str> {
    for strip in [after_time, after_quote_mark] {
        let (mut all, mut marked) = (0_usize, 0_usize);
        for line in text.lines().filter(|line| !line.trim().is_empty()) {
            (all, marked) = (all + 1, marked + usize::from(strip(line).is_some()));
        }
        if marked > 2 && 2 * marked > all {
            let lines = text.split('\n').map(|line| strip(line).unwrap_or(line));
            text = lines.collect::<Vec<_>>().join("\n").into();
        }
    }
    text
}

/// A date, a time, or a part of one.
pub(crate) fn is_time_word(word: &str) -> bool {
    const NAMES: &str =
        "Mon Tue Wed Thu Fri Sat Sun Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec AM PM";
    let word = word.trim_matches([',', ':', '*', '.']);
    let is_zone = (3..=5).contains(&word.len())
        && word.ends_with(['T', 'C'])
        && word.bytes().all(|byte| byte.is_ascii_uppercase());
    let is_number = word.contains(|c: char| c.is_ascii_digit())
        && word.bytes().all(|byte| byte.is_ascii_digit() || b"-/:.,+_TZ".contains(&byte))
        && !word.contains("::")
        && word.matches('.').count() < 3;
    is_number || is_zone || word.len() <= 3 && NAMES.split(' ').any(|name| name == word)
}

/// What follows the time that a terminal program puts before a line, with or without brackets.
fn after_time(line: &str) -> Option<&str> {
    let has_clock = |text: &str| text.matches(':').count() >= 2;
    let rest = if let Some(inner) = line.strip_prefix(['[', '(']) {
        let (stamp, rest) = inner.split_once([']', ')'])?;
        Some(rest).filter(|_| has_clock(stamp) && stamp.split_whitespace().all(is_time_word))?
    } else {
        let mut end = 0;
        let mut words = line
            .split(' ')
            .take(6)
            .take_while(|word| is_time_word(word) || word.is_empty() && !line.starts_with(' '));
        words.find(|word| {
            end += word.len() + 1;
            has_clock(word)
        })?;
        &line[end - 1..]
    };
    let rest = rest.strip_prefix(':').unwrap_or(rest);
    Some(rest.strip_prefix([' ', '\t']).unwrap_or(rest))
}

/// What follows the mark of a quotation in a mail.
fn after_quote_mark(line: &str) -> Option<&str> {
    line.strip_prefix("> ").or((line == ">").then_some(""))
}
