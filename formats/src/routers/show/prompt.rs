//! A prompt, or a heading that stands for one, and the command after it.

use wildmatch::WildMatch;

use super::command::{Request, Subject};
use crate::decode::is_time_word;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Prompt<'a> {
    pub host: Option<&'a str>,
    pub command: &'a str,
    /// The whole name, such as `admin@r1:LS1` or `r1(config)`.
    name: &'a str,
}

impl<'a> Prompt<'a> {
    pub fn of(line: &'a str) -> Option<Self> {
        let is_rule = |c: char| "#$!-=*`> ".contains(c);
        if line.starts_with(is_rule) && !line.starts_with(' ') {
            let command =
                line.trim_start_matches(is_rule).trim_end_matches(|c: char| c != '*' && is_rule(c));
            let program = command.split(' ').next().unwrap_or_default();
            let is_command = match program {
                "show" | "sh" | "ip" | "sudo" | "nft" | "vtysh" | "net" | "ssh" | "ipset" => {
                    program != command
                }
                _ if program.contains("tables") => Request::typed(command).is_table(),
                _ => line == "$" || line.starts_with("$ "),
            };
            return is_command.then_some(Self { host: None, command, name: "" });
        }
        if let Some(host) = ansible_host(line) {
            return Some(Self { host: Some(host), command: "", name: host });
        }
        let (name, command) = split(line)?;
        let command = command.trim();
        let is_name = name.chars().all(|c| c.is_alphanumeric() || "._-@/:~()%".contains(c))
            && !name.starts_with('%')
            && !name.ends_with('%');
        // FRR's `B>q 10.0.0.0/8 ...` is a route.
        let is_route =
            name.len() == 1 && command.split(' ').nth(1).is_some_and(|word| word.contains('/'));
        let is_command = command.is_empty()
            || command.starts_with(|c: char| c.is_alphabetic() || "!/.".contains(c));
        (is_name && is_command && !is_route).then(|| Self { host: host(name), command, name })
    }

    /// The VRF that commands are about unless they name one: `red` from `r1%red` or `r1(vrf:red)`.
    pub fn vrf(&self) -> Option<&'a str> {
        let (_, rest) = self.name.split_once('%').or(self.name.split_once("(vrf:"))?;
        rest.split(['(', ')']).next()
    }

    pub fn is_configuring(&self) -> bool {
        self.name.contains("(config")
    }

    /// The part of a device that it is in, such as a logical system of Junos. A shell's directory is none.
    pub fn part(&self) -> Option<&'a str> {
        let (_, part) = self.name.split_once('@')?.1.split_once(':')?;
        Some(part).filter(|part| !part.starts_with(['~', '/']))
    }

    /// Whether the next prompt may be that of another device or context, even if it looks the same.
    pub fn may_leave(&self) -> bool {
        const WORDS: &str = "exit quit logout ssh telnet connect console attach session login rlogin vtysh exec \
            nsenter unshare chroot changeto switchto logical-system tenant routing-context vdom";
        let leaves = |word: &str| WORDS.split(' ').any(|own| own == word);
        !self.is_configuring()
            && Request::typed(self.command).subject == Subject::Unknown
            && self.command.split(' ').any(leaves)
    }
}

/// The name in a prompt, and what was typed.
fn split(line: &str) -> Option<(&str, &str)> {
    let shows = |(_, command): &(&str, &str)| Request::typed(command).subject != Subject::Unknown;
    if let Some(rest) = line.strip_prefix('[') {
        let (name, after) = rest.split_once(']')?;
        let name = name.trim_start_matches(['~', '*']).split(' ').next()?;
        let marked = after.trim_start().strip_prefix(['#', '$', '>']);
        return marked.map(|command| (name, command)).or(Some((name, after)).filter(shows));
    }
    if let Some(rest) = line.strip_prefix('<') {
        return rest.split_once('>').filter(shows);
    }
    if let Some(command) = line.strip_prefix("/ #") {
        return Some(("/", command));
    }
    let (name, command) = line.split_once(['#', '>', '$'])?;
    match name.split_once(' ') {
        // `fw # get ...` and `fw (root) # get ...`
        Some((name, mode)) if !name.is_empty() && (mode.is_empty() || mode.starts_with('(')) => {
            Some((name, command)).filter(shows)
        }
        _ => Some((name, command)),
    }
}

/// `r1` from `r1 | SUCCESS => {`, `r1 | CHANGED | rc=0 >>` or `ok: [r1] => {`.
fn ansible_host(line: &str) -> Option<&str> {
    if !(line.ends_with(" >>") || line.contains("=> {")) {
        return None;
    }
    let (first, rest) = line.split_once(' ')?;
    match first {
        "ok:" | "changed:" | "fatal:" | "failed:" => {
            rest.strip_prefix('[')?.split([']', ' ']).next()
        }
        _ => rest.strip_prefix("| ")?.starts_with(char::is_uppercase).then_some(first),
    }
}

/// `r1` from `admin@r1`, `root@r1:~`, `r1(config)` or `RP/0/RP0/CPU0:r1`.
fn host(name: &str) -> Option<&str> {
    let name = name.split(['(', '%']).next()?;
    let name = match name.split_once('@') {
        Some((_, rest)) => rest.split(':').next()?,
        None => name.rsplit(':').next()?,
    };
    Some(name).filter(|name| name.starts_with(char::is_alphanumeric))
}

/// Whether many devices have this name, since it is the one that they come with.
pub(in crate::routers) fn is_factory_name(host: &str) -> bool {
    let names = ["router", "switch", "localhost", "ios", "vyos", "openwrt", "cumulus", "root"];
    names.iter().any(|own| own.eq_ignore_ascii_case(host))
        || host.starts_with("bash-")
        || host.starts_with("sh-")
}

/// Whether a line for which [`is_chatter`] holds tells of a session's start or end.
pub(super) fn parts_sessions(line: &str) -> bool {
    ["Connection ", "Script ", "logout"].iter().any(|start| line.starts_with(start))
}

/// Whether a whole line comes from the device's shell or the session, and is no part of any output.
pub(super) fn is_chatter(line: &str) -> bool {
    const FORMS: [&str; 16] = [
        "{master*}",
        "{backup*}",
        "{primary*}",
        "{secondary*}",
        "[edit*]",
        "Load for five secs: *%; one minute: *%; five minutes: *%",
        "Time source is *, *",
        "No time source, *",
        "Connection to * closed.",
        "Connection to * closed by remote host.",
        "Connection closed by foreign host.",
        "Script done on *",
        "Script started on *",
        "exit",
        "logout",
        "quit",
    ];
    let fits = |form: &&str| {
        line.get(..4) == form.get(..4)
            && WildMatch::new(form).matches(line)
            && !super::has_prefix(line)
    };
    let is_date = || {
        line.starts_with(['M', 'T', 'W', 'F', 'S'])
            && line.contains(':')
            && line.split_whitespace().all(is_time_word)
    };
    FORMS.iter().any(fits) || is_date()
}
