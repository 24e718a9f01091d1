//! Cuts a log into outputs. Each line that is not a prompt or the session's own ends up in one.

use super::command::{Request, Subject, remote};
use super::prompt::{self, Prompt};
use super::tidy::{Tidy, tidy};
use super::{Body, Line, Reader, Section, has_prefix, json};
use crate::error::{Error, Place};

/// IOS cuts a long hostname short to make room for the mode of configuration, but leaves this much.
const SHORTEST_CUT_NAME: usize = 14;

/// The text of a file, or of one string in it.
pub(in crate::routers) struct Log<'a> {
    tidy: Tidy<'a>,
    readers: &'a [&'static Reader],
}

/// What is known about a log from outside.
#[derive(Clone, Copy)]
pub(in crate::routers) struct Origin<'a> {
    /// With the line that it starts at.
    pub place: &'a Place,
    /// Whether it all stands on that line.
    pub is_one_line: bool,
    pub host: Option<&'a str>,
    /// What stands for the command until there is a prompt.
    pub command: &'a str,
    pub request: Request,
}

impl<'a> Origin<'a> {
    /// `stem` is the file's name without its ending.
    pub fn file(place: &'a Place, stem: &'a str) -> Self {
        Self { place, is_one_line: false, host: None, command: stem, request: Request::named(stem) }
    }
}

impl<'a> Log<'a> {
    /// Where two of `readers` could start at a line, the first wins.
    pub fn new(text: &'a str, readers: &'a [&'static Reader]) -> Self {
        Self { tidy: tidy(text, readers), readers }
    }

    pub fn sections<'b>(&'b self, origin: Origin<'b>) -> Result<Vec<Section<'b>>, Error> {
        let mut cutter = Cutter {
            log: self,
            origin,
            shell: origin.host,
            turn: 0,
            prompt: None,
            session: 0,
            index: 0,
            all: Vec::new(),
            is_open: false,
            last_filled: 0,
            is_under_heading: false,
        };
        let mut rest = &*self.tidy.text;
        while !rest.is_empty() {
            rest = cutter.take(rest)?;
        }
        cutter.end_turn();
        Ok(cutter.all)
    }
}

struct Cutter<'a> {
    log: &'a Log<'a>,
    /// With the latest prompt's device and command.
    origin: Origin<'a>,
    /// The host of the latest prompt that named one.
    shell: Option<&'a str>,
    turn: usize,
    prompt: Option<Prompt<'a>>,
    session: usize,
    /// Of the line at hand, and of the last that was part of an output.
    index: usize,
    last_filled: usize,
    all: Vec<Section<'a>>,
    /// Whether the last section takes more lines.
    is_open: bool,
    is_under_heading: bool,
}

impl<'a> Cutter<'a> {
    /// Takes a line or a JSON document off `rest`.
    fn take(&mut self, rest: &'a str) -> Result<&'a str, Error> {
        if let Some((document, after)) = json::split_off(rest, |line| Prompt::of(line).is_some()) {
            self.start(Body::Json(document));
            self.index += rest[..rest.len() - after.len()].matches('\n').count();
            self.is_open = false;
            return Ok(after);
        }
        let (text, after) = rest.split_once('\n').unwrap_or((rest, ""));
        let line = Line { number: self.number(), text: text.trim_end() };
        let is_owned =
            self.open().and_then(|reader| reader.owns).is_some_and(|owns| owns(line.text));
        if line.text.is_empty() || !is_owned && prompt::is_chatter(line.text) {
            self.session += usize::from(prompt::parts_sessions(line.text));
        } else if let Some(prompt) = (!is_owned).then(|| self.prompt(line.text)).flatten() {
            self.begin_turn(prompt, line.text);
            // Ansible starts its document on the line that names the host.
            if let Some(at) = line.text.find("=> {").filter(|_| prompt.command.is_empty()) {
                return Ok(&rest[at + "=> ".len()..]);
            }
        } else {
            let starting = self
                .log
                .readers
                .iter()
                .find(|reader| !is_owned && (reader.starts)(line.text, after));
            self.add(line, starting.copied())?;
        }
        self.index += 1;
        Ok(after)
    }

    fn number(&self) -> u32 {
        let later = if self.origin.is_one_line { 0 } else { self.index as u64 };
        (self.origin.place.line().unwrap_or(1) + later).try_into().unwrap_or(u32::MAX)
    }

    fn open(&self) -> Option<&'static Reader> {
        match self.all.last()?.body {
            Body::Text(reader, _) if self.is_open => Some(reader),
            _ => None,
        }
    }

    /// Inside a table that was written by hand, `# ip forwarding` is a comment and no heading.
    fn prompt(&self, line: &'a str) -> Option<Prompt<'a>> {
        let may_be_comment = line.starts_with('#')
            && !self.is_under_heading
            && self.open().is_some_and(|reader| reader.owns.is_some());
        let is_command = |prompt: &Prompt<'_>| {
            let request = Request::typed(prompt.command);
            request.is_table() && !request.is_filtered
                || self.origin.request.subject == Subject::Routes
        };
        Prompt::of(line).filter(|prompt| !may_be_comment || is_command(prompt))
    }

    fn begin_turn(&mut self, mut prompt: Prompt<'a>, line: &str) {
        self.end_turn();
        let is_cut_short = |shell: &&str| {
            prompt.is_configuring()
                && prompt
                    .host
                    .is_some_and(|host| host.len() >= SHORTEST_CUT_NAME && shell.starts_with(host))
        };
        prompt.host = self.shell.filter(is_cut_short).or(prompt.host);
        self.session += usize::from(self.prompt.replace(prompt).is_some_and(|last| {
            last.may_leave() || (last.host, last.part()) != (prompt.host, prompt.part())
        }));
        self.shell = prompt.host.or(self.shell);
        let (host, request) =
            (remote(prompt.command).or(self.shell), Request::typed(prompt.command));
        self.origin = Origin { host, command: prompt.command, request, ..self.origin };
        self.is_under_heading = line.starts_with('#') && request.is_table();
        (self.turn, self.is_open) = (self.turn + 1, false);
    }

    /// An output was broken off if nothing of it follows the pager's last pause.
    fn end_turn(&mut self) {
        let pauses = &self.log.tidy.pauses;
        let next = pauses.get(pauses.partition_point(|&pause| pause <= self.last_filled));
        let is_cut = self.is_open && next.is_some_and(|&pause| pause <= self.index);
        self.all.last_mut().into_iter().for_each(|last| last.is_cut |= is_cut);
    }

    fn start(&mut self, body: Body<'a>) {
        let Origin { place, host, command, request, .. } = self.origin;
        let place = place.at(self.number().into());
        self.all.push(Section {
            place,
            host,
            command,
            request,
            turn: self.turn,
            session: self.session,
            prompt_vrf: self.prompt.and_then(|prompt| prompt.vrf()),
            is_cut: false,
            body,
        });
        self.is_open = true;
    }

    fn add(&mut self, line: Line<'a>, starting: Option<&'static Reader>) -> Result<(), Error> {
        match starting.filter(|&reader| !self.open().is_some_and(|open| std::ptr::eq(open, reader)))
        {
            Some(reader) => {
                self.check_before(line, reader)?;
                self.start(Body::Text(reader, Vec::new()));
            }
            None if !self.is_open => self.start(Body::Unread(Vec::new())),
            None => {}
        }
        if let Some(Section { body: Body::Text(_, lines) | Body::Unread(lines), .. }) =
            self.all.last_mut()
        {
            lines.push(line);
        }
        self.last_filled = self.index;
        Ok(())
    }

    /// A table that has no heading may have started a line earlier.
    fn check_before(&self, first: Line<'_>, reader: &Reader) -> Result<(), Error> {
        let is_keyword =
            |word: &str| matches!(word, "via" | "dev" | "default" | "lookup" | "blackhole");
        if let Some(section @ Section { body: Body::Unread(lines), .. }) = self.all.last()
            && let Some(&before) = lines.last()
            && self.is_open
            && self.last_filled + 1 == self.index
            && !self.origin.request.is_filtered
            && !before.text.starts_with('#')
            && reader.owns.is_some_and(|owns| owns(first.text))
            && (has_prefix(before.text) || before.text.split_whitespace().any(is_keyword))
        {
            let cause = "it comes just before a table, and looks like one of its entries";
            return Err(section.not_understood(before, cause));
        }
        Ok(())
    }
}
