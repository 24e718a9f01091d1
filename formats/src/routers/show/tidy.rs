//! Takes out of a log what the terminal, the console and the person who pasted it have added.

use std::borrow::Cow;

use super::Reader;
use super::command::{Request, Subject};
use super::prompt::Prompt;
use crate::decode::{awaits_key, clean, is_time_word};

/// A log with only what was typed and answered. Every line keeps its position.
pub(super) struct Tidy<'a> {
    pub text: Cow<'a, str>,
    /// The lines at which a pager waited for a key, counted from 0.
    pub pauses: Vec<usize>,
}

pub(super) fn tidy<'a>(raw: &'a str, readers: &[&'static Reader]) -> Tidy<'a> {
    let paused = raw.split('\n').enumerate().filter(|(_, line)| awaits_key(line));
    let pauses =
        if awaits_key(raw) { paused.map(|(index, _)| index).collect() } else { Vec::new() };
    let text = clean(raw);
    let mut lines: Vec<&str> = text.split('\n').collect();
    take_out_messages(&mut lines);
    for turn in lines.chunk_by_mut(|_, next| typed_at(next).is_none()) {
        dedent(turn, readers);
    }
    let is_same = lines.iter().map(|line| line.len() + 1).sum::<usize>() == text.len() + 1;
    Tidy { text: if is_same { text } else { lines.join("\n").into() }, pauses }
}

/// Blanks the lines that a device's log writes to the console.
fn take_out_messages(lines: &mut [&str]) {
    let mut is_announced = false;
    for line in lines {
        let is_body =
            std::mem::replace(&mut is_announced, line.starts_with("Message from syslogd@"));
        if is_announced
            || is_body && !super::has_prefix(line)
            || is_kernel_message(line.trim_start())
            || is_cisco_message(line)
        {
            *line = "";
        } else if let Some(end) =
            line.find(['#', '>']).filter(|&end| is_cisco_message(&line[end + 1..]))
        {
            // It came while the prompt was waiting.
            *line = Some(&line[..=end]).filter(|start| Prompt::of(start).is_some()).unwrap_or(line);
        }
    }
}

/// `[  12.345678] eth0: link up`
fn is_kernel_message(line: &str) -> bool {
    let uptime = line
        .strip_prefix('[')
        .and_then(|rest| rest.split_once("] ")?.0.trim_start().split_once('.'));
    uptime.is_some_and(|(seconds, rest)| {
        seconds.parse::<u64>().is_ok() && rest.len() == 6 && rest.parse::<u32>().is_ok()
    })
}

/// `%FACILITY-5-MNEMONIC:`, after nothing but a number, a time and the names of its source.
fn is_cisco_message(line: &str) -> bool {
    let is_tag = |rest: &str| {
        let tag = rest.split_once(':').map_or("", |(tag, _)| tag.trim_end());
        tag.bytes()
            .all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || b"-_".contains(&byte))
            && tag.split('-').skip(1).any(|level| matches!(level.as_bytes(), [b'0'..=b'7']))
    };
    let Some((at, _)) = line.match_indices('%').find(|&(at, _)| is_tag(&line[at + 1..])) else {
        return false;
    };
    let mut words = line[..at].split_whitespace().peekable();
    let is_dated = words.peek().is_none_or(|first| is_time_word(first) || first.contains("/CPU"));
    // NX-OS and EOS name the host, and NX-OS puts its context between two `%$`.
    let others = words.filter(|word| !is_time_word(word) && !word.ends_with(':') && *word != "%$");
    is_dated && others.count() <= 2 && !super::mentions_address(&line[..at])
}

fn margin(line: &str) -> usize {
    line.len() - line.trim_start_matches([' ', '\t']).len()
}

/// The margin of a line that is a prompt with a device's command.
fn typed_at(line: &str) -> Option<usize> {
    let prompt = line.contains(['#', '>', '$']).then(|| Prompt::of(line.trim()))??;
    let is_typed = match margin(line) {
        0 => true,
        _ => {
            prompt.host.is_some_and(|host| host.len() > 1)
                && (prompt.command.is_empty()
                    || Request::typed(prompt.command).subject != Subject::Unknown)
                || line.trim_start().starts_with("$ ")
        }
    };
    is_typed.then(|| margin(line))
}

/// Removes the margin that a prompt, or all the lines of its answer, have.
fn dedent(turn: &mut [&str], readers: &[&'static Reader]) {
    let prompt = turn.first().and_then(|line| typed_at(line));
    let answer =
        || turn[usize::from(prompt.is_some())..].iter().filter(|line| !line.trim().is_empty());
    // Some short lists are printed with a margin, which tells their rows from what follows.
    let is_own = || {
        answer().next().is_some_and(|first| {
            readers
                .iter()
                .any(|reader| reader.owns.is_none() && (reader.starts)(first.trim_end(), ""))
        })
    };
    let width = match prompt {
        Some(width @ 1..) => width,
        _ => answer()
            .map(|line| margin(line))
            .min()
            .filter(|&width| width > 0 && !is_own())
            .unwrap_or(0),
    };
    turn.iter_mut().for_each(|line| *line = &line[margin(line).min(width)..]);
}
