//! Finds each switch's outputs in a file, which may be one output or a whole terminal log.

use std::collections::BTreeMap;

use super::bridges::{self, Bridge};
use crate::decode::name::trim;
use crate::error::{Error, Place, quote};
use crate::limits;

/// The lines of one kind of output.
#[derive(Clone, Debug)]
pub(super) struct Output {
    pub place: Place,
    pub lines: Vec<(u64, String)>,
    /// Whether it is from OpenFlow 1.1 or later, if a header or a command says.
    pub is_recent: Option<bool>,
    /// Whether a line starts with a blank, as `ovs-ofctl` prints them.
    pub is_indented: bool,
    /// The line of a header that follows a complete answer, and so may be another switch's.
    pub second_answer: Option<u64>,
    /// The line of its last header, and whether that promises more.
    header: Option<(u64, bool)>,
    turn: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Flows,
    Groups,
    Ports,
}

#[derive(Debug, Default)]
pub(super) struct Outputs {
    /// By the switch that a prompt or a banner names.
    pub all: BTreeMap<(Option<String>, Kind), Output>,
    pub bridges: Vec<Bridge>,
}

/// What is known about the lines that follow.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Expected {
    /// Each must be understood.
    Outputs,
    /// They answer another command.
    Nothing,
    Bridges,
}

struct Reader<'a> {
    place: &'a Place,
    found: Outputs,
    switch: Option<String>,
    expected: Expected,
    is_recent: Option<bool>,
    /// How many prompts and banners came so far.
    turn: usize,
}

fn header(line: &str) -> Option<Option<Kind>> {
    let name = line.split(' ').next().filter(|name| {
        ["OFPST_", "NXST_", "OFPT_", "NXT_"].iter().any(|start| name.starts_with(start))
    })?;
    let endings = [
        ("ST_FLOW", Kind::Flows),
        ("ST_GROUP_DESC", Kind::Groups),
        ("ST_PORT_DESC", Kind::Ports),
        ("T_FEATURES_REPLY", Kind::Ports),
    ];
    Some(endings.into_iter().find(|(ending, _)| name.ends_with(ending)).map(|(_, kind)| kind))
}

fn entry(line: &str) -> Option<Kind> {
    let details = [
        "config:",
        "state:",
        "current:",
        "advertised:",
        "supported:",
        "peer:",
        "speed:",
        "n_tables:",
        "capabilities:",
        "actions:",
    ];
    match () {
        () if line.starts_with("group_id=") => Some(Kind::Groups),
        () if line.contains("actions=") => Some(Kind::Flows),
        () => (line.contains("): addr:") || details.iter().any(|start| line.starts_with(start)))
            .then_some(Kind::Ports),
    }
}

/// Whether some line starts one of the outputs that count.
pub(super) fn are_in(text: &str) -> bool {
    text.lines().map(trim).any(|line| {
        !line.starts_with('#')
            && (header(line).flatten().is_some()
                || line.contains("actions=")
                || line.contains("): addr:")
                || bridges::starts(line))
    })
}

/// What was typed, if the line is a prompt.
fn command(line: &str) -> Option<&str> {
    let is_program = |text: &str| {
        ["ovs-ofctl ", "ovs-vsctl ", "ovs-appctl ", "dpctl "]
            .iter()
            .any(|program| text.contains(program))
    };
    let typed = line.split_once(['$', '#', '>']).filter(|(prompt, _)| {
        !prompt.contains(['=', '"'])
            && (!prompt.contains(' ') || prompt.starts_with(['[', '(']))
            && (!prompt.is_empty() || line.starts_with('$'))
    });
    typed.map(|(_, typed)| typed.trim()).or(Some(line)
        .filter(|line| is_program(line) && (!line.starts_with('#') || line.contains(" dump-"))))
}

pub(super) fn find(text: &str, place: &Place, last_line: u64) -> Result<Outputs, Error> {
    let mut reader = Reader {
        place,
        found: Outputs::default(),
        switch: None,
        expected: Expected::Outputs,
        is_recent: None,
        turn: 0,
    };
    let lines = || (1..=last_line).zip(text.lines());
    // In a log, what comes before the first prompt is a banner, unless it is an output.
    let has_prompts =
        lines().any(|(_, line)| command(trim(line)).is_some() || line.starts_with("*** "));
    for (number, raw) in lines() {
        let line = trim(raw);
        if line.len() > limits::LINE_BYTES {
            return Err(place
                .at(number)
                .limit(format!("the line is over {} bytes long", limits::LINE_BYTES)));
        }
        let is_banner = has_prompts
            && reader.turn == 0
            && reader.found.all.is_empty()
            && reader.expected == Expected::Outputs;
        match command(line) {
            Some(typed) => reader.prompt(typed).map_err(|cause| place.at(number).invalid(cause))?,
            None if line.is_empty() || line.starts_with('#') => {}
            None if is_banner && !are_in(line) && !line.starts_with("*** ") => {}
            None => reader
                .line(line, number, raw.starts_with(' '))
                .map_err(|cause| place.at(number).invalid(cause))?,
        }
    }
    let is_whole = text.lines().count() as u64 <= last_line;
    match reader
        .found
        .all
        .values()
        .find_map(|output| output.header.filter(|&(_, has_more)| has_more && is_whole))
    {
        Some((line, _)) => Err(place
            .at(line)
            .invalid("the dump is cut off: this header says `flags=[more]`, and no other follows")),
        None => Ok(reader.found),
    }
}

impl Outputs {
    /// For a dump in which nothing was found. That is an empty table, unless it answers other commands.
    pub fn without_flows(text: &str, place: &Place, last_line: u64) -> Result<Self, Error> {
        if let Some((number, _)) =
            (1..=last_line).zip(text.lines()).find(|(_, line)| command(trim(line)).is_some())
        {
            return Err(place
                .at(number)
                .invalid("the log has no answer to a whole `ovs-ofctl dump-flows SWITCH`"));
        }
        Ok(Self {
            all: [((None, Kind::Flows), Output::new(place, None, 0))].into(),
            bridges: Vec::new(),
        })
    }
}

impl Output {
    fn new(place: &Place, is_recent: Option<bool>, turn: usize) -> Self {
        Self {
            place: place.clone(),
            lines: Vec::new(),
            is_recent,
            is_indented: false,
            second_answer: None,
            header: None,
            turn,
        }
    }
}

impl Reader<'_> {
    fn prompt(&mut self, typed: &str) -> Result<(), String> {
        let (typed, pipes) = typed.split_once('|').unwrap_or((typed, ""));
        let mut words = typed
            .split_whitespace()
            .map(|word| word.trim_matches(['"', '\'', ';']))
            .take_while(|word| !word.contains('>'));
        let program = words.find(|word| {
            ["ovs-ofctl", "ovs-appctl", "dpctl"].iter().any(|own| word.ends_with(own))
        });
        let arguments: Vec<&str> = words
            .filter(|word| !word.starts_with('-') && !word.to_lowercase().starts_with("openflow"))
            .collect();
        let kind = match arguments.first().copied().filter(|_| program.is_some()) {
            Some("dump-flows" | "bridge/dump-flows") => Some(Kind::Flows),
            Some("dump-groups") => Some(Kind::Groups),
            Some("dump-ports-desc" | "show") => Some(Kind::Ports),
            _ => None,
        };
        let (is_loop, own) = (typed.contains('$'), 1 + usize::from(program != Some("dpctl")));
        self.turn += 1;
        self.is_recent = typed
            .to_lowercase()
            .contains("openflow1")
            .then(|| !typed.to_lowercase().contains("openflow10"));
        self.switch = arguments
            .get(1)
            .filter(|_| own == 2 && kind.is_some() && !is_loop)
            .map(|name| (*name).to_owned());
        self.expected = if kind.is_some() { Expected::Outputs } else { Expected::Nothing };
        let is_filtered = pipes.split('|').any(|pipe| {
            ["grep", "egrep", "head", "tail"]
                .contains(&pipe.split_whitespace().next().unwrap_or_default())
        });
        match kind {
            Some(Kind::Flows | Kind::Groups)
                if !is_loop && arguments.len() > own || is_filtered =>
            {
                self.expected = Expected::Nothing
            }
            Some(kind @ (Kind::Flows | Kind::Groups)) if self.switch.is_some() => {
                _ = self.output(kind)
            }
            _ => {}
        }
        Ok(())
    }

    /// Of a command that was run twice, the later answer stands.
    fn output(&mut self, kind: Kind) -> &mut Output {
        let new = || Output::new(self.place, self.is_recent, self.turn);
        let output = self.found.all.entry((self.switch.clone(), kind)).or_insert_with(new);
        if output.turn != self.turn && self.switch.is_some() && kind != Kind::Ports {
            *output = new();
        }
        output
    }

    fn line(&mut self, line: &str, number: u64, is_indented: bool) -> Result<(), String> {
        if let Some(rest) = line.strip_prefix("*** ") {
            if let Some((name, _)) = rest.split_once(" --") {
                (self.switch, self.turn) = (Some(name.trim().to_owned()), self.turn + 1);
            }
            return Ok(());
        }
        if bridges::starts(line) {
            self.expected = Expected::Bridges;
        }
        let header = header(line).filter(|_| !line.contains("actions="));
        match (self.expected, header) {
            (Expected::Bridges, None)
                if bridges::read(line, &self.place.at(number), &mut self.found.bridges)? =>
            {
                return Ok(());
            }
            (Expected::Nothing, _) => return Ok(()),
            (_, Some(None)) if line.starts_with("OFPT_GET_CONFIG_REPLY") => return Ok(()),
            (_, Some(Some(kind))) => {
                let output = self.output(kind);
                let follows_answer = output
                    .header
                    .replace((number, line.contains("flags=[more]")))
                    .is_some_and(|(_, has_more)| !has_more);
                output.second_answer = output.second_answer.or(follows_answer.then_some(number));
                output.is_recent = Some(line.contains("(OF1."));
            }
            _ => {
                let kind = entry(line).ok_or_else(|| {
                    format!(
                        "expected a flow with `actions=`, a group or a port, in {}",
                        quote(line)
                    )
                })?;
                let output = self.output(kind);
                output.lines.push((number, line.to_owned()));
                output.is_indented |= is_indented;
            }
        }
        self.expected = Expected::Outputs;
        Ok(())
    }
}
