//! Finds each switch's outputs in a file, which may be one output or a whole terminal log.

use std::collections::BTreeMap;

use super::bridges::{self, Show};
use super::prompts::{Asked, command};
use super::records::{self, Record};
use super::words::{is_integer, listed};
use super::{ports, wrapped};
use crate::decode::name::trim;
use crate::error::{Error, Notice, Place, quote};
use crate::limits;

/// The lines of one kind of output.
#[derive(Clone, Debug)]
pub(super) struct Output {
    pub place: Place,
    pub lines: Vec<(u64, String)>,
    /// Whether it is from OpenFlow 1.1 or later, if a header or a command says.
    pub is_recent: Option<bool>,
    pub is_version_1_1: bool,
    /// Whether a line starts with a blank, as `ovs-ofctl` prints them.
    pub is_indented: bool,
    /// The line of a header that follows a complete answer, and so may be another switch's.
    pub second_answer: Option<u64>,
    /// Why it may lack some entries.
    pub doubt: Option<Notice>,
    /// The line of its last header, and whether that promises more.
    header: Option<(u64, bool)>,
    turn: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Flows,
    Groups,
    Ports,
    Tables,
}

#[derive(Debug, Default)]
pub(super) struct Outputs {
    /// By the switch that a prompt or a banner names.
    pub all: BTreeMap<(Option<String>, Kind), Output>,
    pub show: Show,
    pub records: Vec<Record>,
    pub doubts: Vec<Notice>,
    /// The lines that belong to no output, each with what is wrong.
    pub malformed: Vec<(Place, String)>,
}

/// What is known about the lines that follow.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Expected {
    /// Each must be understood. With the kind of the last one.
    Outputs(Option<Kind>),
    /// They answer another command.
    Nothing,
    Bridges,
    Records,
}

struct Reader<'a> {
    place: &'a Place,
    found: Outputs,
    asked: Asked,
    /// The line of the last prompt.
    prompt: u64,
    expected: Expected,
    /// How many prompts and banners came so far.
    turn: usize,
}

/// The output that a line is the header of. `Some(None)` for the switch's settings.
fn header(line: &str) -> Option<Option<Kind>> {
    Some(Some(match line.split(' ').next()? {
        "OFPST_FLOW" | "NXST_FLOW" => Kind::Flows,
        "OFPST_GROUP_DESC" | "NXST_GROUP_DESC" => Kind::Groups,
        "OFPST_PORT_DESC" | "OFPT_FEATURES_REPLY" => Kind::Ports,
        "OFPST_TABLE" => Kind::Tables,
        "OFPT_GET_CONFIG_REPLY" => return Some(None),
        _ => return None,
    }))
}

fn is_header_word(word: &str) -> bool {
    let inner =
        word.trim_end_matches(':').strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    match (inner, word.split_once([':', '='])) {
        (Some(inner), _) => {
            inner.strip_prefix("OF1.").or(inner.strip_prefix("xid=")).is_some_and(is_integer)
        }
        (_, Some(("dpid", id))) => id.bytes().all(|byte| byte.is_ascii_hexdigit()),
        (_, Some(("miss_send_len", length))) => is_integer(length),
        _ => listed("reply reply: flags=[more] frags=normal frags=nx-match", word),
    }
}

/// Whether some line starts one of the outputs that count.
pub(super) fn are_in(text: &str) -> bool {
    text.lines().map(trim).any(|line| {
        !line.starts_with('#')
            && (header(line).flatten().is_some()
                || line.contains("actions=")
                || line.contains("): addr:")
                || bridges::starts(line)
                || records::starts(line))
    })
}

pub(super) fn find(text: &str, place: &Place, last_line: u64) -> Result<Outputs, Error> {
    let mut reader = Reader {
        place,
        found: Outputs::default(),
        asked: Asked::default(),
        prompt: 0,
        expected: Expected::Outputs(None),
        turn: 0,
    };
    let mut lines = wrapped::lines(text);
    let is_whole = lines.last().is_none_or(|(number, _)| *number <= last_line);
    lines.retain(|(number, _)| *number <= last_line);
    // In a log, what comes before the first prompt is a banner, unless it is an output.
    let has_prompts =
        lines.iter().any(|(_, line)| command(trim(line)).is_some() || line.starts_with("*** "));
    for (number, raw) in &lines {
        let line = trim(raw);
        if line.len() > limits::LINE_BYTES {
            let cause = format!("the line is over {} bytes long", limits::LINE_BYTES);
            return Err(place.at(*number).limit(cause));
        }
        let is_banner =
            has_prompts && reader.turn == 0 && reader.expected == Expected::Outputs(None);
        match command(line) {
            Some(typed) => reader.prompt(typed, *number),
            None if line.is_empty() || line.starts_with('#') => {}
            None if is_banner && !are_in(line) && !line.starts_with("*** ") => {}
            None => reader.line(line, *number, raw.starts_with(' ')),
        }
    }
    for output in reader.found.all.values_mut().filter(|_| is_whole) {
        if let Some((line, true)) = output.header {
            let message = "the dump is cut off: this header says `flags=[more]`, and no other follows; dump it again, into a file";
            output.doubt = Some(place.at(line).notice(message));
        }
    }
    Ok(reader.found)
}

impl Outputs {
    pub fn is_empty(&self) -> bool {
        self.all.is_empty() && self.show.bridges.is_empty() && self.records.is_empty()
    }

    /// For a dump in which nothing was found. That is an empty table, unless it answers other commands.
    pub fn without_flows(
        &mut self,
        text: &str,
        place: &Place,
        last_line: u64,
    ) -> Result<(), Error> {
        if let Some((number, _)) =
            (1..=last_line).zip(text.lines()).find(|(_, line)| command(trim(line)).is_some())
        {
            return Err(place
                .at(number)
                .invalid("the log has no answer to `ovs-ofctl dump-flows SWITCH`"));
        }
        self.all.insert((None, Kind::Flows), Output::new(place, None, 0));
        Ok(())
    }
}

impl Output {
    fn new(place: &Place, is_recent: Option<bool>, turn: usize) -> Self {
        Self {
            place: place.clone(),
            lines: Vec::new(),
            is_recent,
            is_version_1_1: false,
            is_indented: false,
            second_answer: None,
            doubt: None,
            header: None,
            turn,
        }
    }
}

impl Reader<'_> {
    fn prompt(&mut self, typed: &str, number: u64) {
        (self.asked, self.prompt, self.turn) = (Asked::by(typed), number, self.turn + 1);
        self.expected =
            self.asked.kind.map_or(Expected::Nothing, |kind| Expected::Outputs(Some(kind)));
        if let Some(kind @ (Kind::Flows | Kind::Groups)) = self.asked.kind
            && self.asked.switch.is_some()
        {
            self.output(kind);
        }
    }

    /// Of a command that was run twice, the later answer stands, unless only that one is filtered. Then it is `None`.
    fn output(&mut self, kind: Kind) -> Option<&mut Output> {
        let Asked { switch, is_recent, is_filtered, .. } = &self.asked;
        let new = || Output::new(self.place, *is_recent, self.turn);
        let output = self.found.all.entry((switch.clone(), kind)).or_insert_with(new);
        if output.turn != self.turn && switch.is_some() {
            if *is_filtered && output.doubt.is_none() {
                return None;
            } else if kind != Kind::Ports && !is_filtered {
                *output = new();
            }
        }
        if *is_filtered {
            let message = "this command leaves out part of the dump; run it without a filter";
            output.doubt = Some(self.place.at(self.prompt).notice(message));
        }
        Some(output)
    }

    fn line(&mut self, line: &str, number: u64, is_indented: bool) {
        let place = || self.place.at(number);
        if let Some(rest) = line.strip_prefix("*** ").filter(|rest| !rest.contains("actions=")) {
            if let Some((name, _)) = rest.split_once(" --") {
                (self.asked.switch, self.turn) = (Some(name.trim().to_owned()), self.turn + 1);
            }
            return;
        }
        if bridges::starts(line) {
            self.expected = Expected::Bridges;
        } else if records::starts(line) {
            self.expected = Expected::Records;
        }
        let header = header(line).filter(|_| !line.contains("actions="));
        let Outputs { show, records, doubts, .. } = &mut self.found;
        match (self.expected, header) {
            (Expected::Bridges, None) if show.read(line, &place(), doubts) => {}
            (Expected::Records, None) if records::read(line, &place(), records) => {}
            (Expected::Nothing, _) => {
                let is_flow =
                    line.contains("actions=") && (is_indented || line.contains("duration="));
                let prompt = self.place.at(self.prompt);
                if is_flow && doubts.last().is_none_or(|last| *last.place() != prompt) {
                    doubts.push(prompt.notice("the flows that this command prints were not read, since it is not clear whose they are; save them as SWITCH.flows"));
                }
            }
            (_, Some(kind)) => {
                let unknown =
                    line.split(' ').skip(1).find(|word| !word.is_empty() && !is_header_word(word));
                doubts.extend(
                    unknown.map(|word| place().notice(format!("{} is not modelled", quote(word)))),
                );
                kind.into_iter().for_each(|kind| self.start(kind, line, number));
            }
            _ => self.entry(line, number, is_indented),
        }
    }

    fn start(&mut self, kind: Kind, header: &str, number: u64) {
        self.expected = Expected::Outputs(Some(kind));
        let Some(output) = self.output(kind) else { return };
        let last = output.header.replace((number, header.contains("flags=[more]")));
        let follows_answer = last.is_some_and(|(_, has_more)| !has_more);
        output.second_answer = output.second_answer.or(follows_answer.then_some(number));
        (output.is_recent, output.is_version_1_1) =
            (Some(header.contains("(OF1.")), header.contains("(OF1.1)"));
    }

    fn entry(&mut self, line: &str, number: u64, is_indented: bool) {
        let last = if let Expected::Outputs(last) = self.expected { last } else { None };
        let (place, is_elision) =
            (self.place.at(number), listed("... [...] \u{2026} --More--", line));
        let is_setting = line
            .split(' ')
            .next()
            .is_some_and(|key| key.ends_with(':') && !key.starts_with("ovs-"));
        let kind = match last {
            Some(last) if is_elision => last,
            _ if line.starts_with("group_id=") => Kind::Groups,
            _ if line.contains("actions=") => Kind::Flows,
            Some(Kind::Tables) if !line.contains("): addr:") => Kind::Tables,
            Some(Kind::Ports) if is_setting => Kind::Ports,
            _ if ports::owns(line) => Kind::Ports,
            // Such a filter may cut lines too, and its doubt says so.
            Some(last) if self.asked.is_filtered => {
                self.output(last);
                return;
            }
            _ => {
                let cause = format!(
                    "expected a flow with `actions=`, a group or a port, in {}",
                    quote(line)
                );
                return self.found.malformed.push((place, cause));
            }
        };
        self.expected = Expected::Outputs(Some(kind));
        let Some(output) = self.output(kind) else { return };
        if is_elision {
            output.doubt =
                Some(place.notice("part of the dump is left out here; dump it again, into a file"));
        } else {
            output.lines.push((number, line.to_owned()));
            output.is_indented |= is_indented;
        }
    }
}
