//! A prompt, or a heading that stands for one, and the command after it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Prompt<'a> {
    pub host: Option<&'a str>,
    pub command: &'a str,
}

impl<'a> Prompt<'a> {
    pub fn of(line: &'a str) -> Option<Self> {
        let is_rule = |c: char| "#$!-=*`> ".contains(c);
        if line.starts_with(is_rule) && !line.starts_with(' ') {
            let command =
                line.trim_start_matches(is_rule).trim_end_matches(|c: char| c != '*' && is_rule(c));
            let is_command = ["show ", "sh ", "ip ", "sudo ", "nft ", "vtysh ", "net show "]
                .iter()
                .any(|start| command.starts_with(start));
            return (is_command || line == "$").then_some(Self { host: None, command });
        }
        let (name, command) = match line.strip_prefix('[') {
            Some(rest) => rest
                .split_once("]#")
                .or_else(|| rest.split_once("]$"))
                .map(|(name, command)| (name.split(' ').next().unwrap_or(name), command))?,
            None => line
                .strip_prefix("/ #")
                .map(|command| ("/", command))
                .or_else(|| line.split_once(['#', '>', '$']))?,
        };
        let command = command.trim();
        let is_name = name.chars().all(|c| c.is_alphanumeric() || "._-@/:~()".contains(c));
        // FRR's `B>q 10.0.0.0/8 ...` is a route.
        let is_route =
            name.len() == 1 && command.split(' ').nth(1).is_some_and(|word| word.contains('/'));
        let is_command = command.is_empty()
            || command.starts_with(|c: char| c.is_alphabetic() || "!/.".contains(c));
        (is_name && is_command && !is_route).then(|| Self { host: host(name), command })
    }

    /// For a command that shows routes: whether it leaves none out.
    pub fn shows_all_routes(self) -> Option<bool> {
        let (command, pipes) = self.command.split_once('|').unwrap_or((self.command, ""));
        let mut words = command.split_whitespace().map(|word| word.trim_matches(['"', '\'']));
        let is_verb = |word: &str| word == "ip" || word.len() > 1 && "show".starts_with(word);
        let is_before =
            |word: &str| word.starts_with('-') || ["ip", "ipv4", "ipv6"].contains(&word);
        if !words.any(is_verb)
            || !words
                .find(|word| !is_before(word))
                .is_some_and(|word| word.len() > 1 && "route".starts_with(word) || word == "cef")
        {
            return None;
        }
        const WHOLE: [&str; 15] = [
            "show",
            "list",
            "ls",
            "sh",
            "all",
            "json",
            "detail",
            "extensive",
            "brief",
            "ipv4",
            "ipv6",
            "unicast",
            "afi-all",
            "active-path",
            "2>&1",
        ];
        while let Some(word) = words.next() {
            match word {
                "vrf" | "table" | ">" | ">>" => _ = words.next(),
                _ if WHOLE.contains(&word) || word.starts_with('>') => {}
                _ => return Some(false),
            }
        }
        let is_whole = |pipe: &str| {
            ["json", "display json", "no-more", "nomore", "more", "less", "cat", "tee", "jq"]
                .iter()
                .any(|own| pipe.trim().starts_with(own))
        };
        Some(pipes.is_empty() || pipes.split('|').all(is_whole))
    }
}

/// `r1` from `admin@r1`, `root@r1:~`, `r1(config)` or `RP/0/RP0/CPU0:r1`.
fn host(name: &str) -> Option<&str> {
    let name = match name.split_once('@') {
        Some((_, rest)) => rest.split(':').next()?,
        None => name.rsplit(':').next()?,
    };
    name.split('(').next().filter(|name| name.starts_with(char::is_alphanumeric))
}

/// Whether a line comes from the device's shell or the session, and is no part of any output.
pub(super) fn is_chatter(line: &str) -> bool {
    const STARTS: [&str; 12] = [
        "{master",
        "{backup",
        "{primary",
        "{secondary",
        "[edit",
        "Load for five secs",
        "Time source is",
        "No time source",
        "Connection to ",
        "Connection closed",
        "Script done",
        "Script started",
    ];
    let is_date = || {
        let days = ["Mon ", "Tue ", "Wed ", "Thu ", "Fri ", "Sat ", "Sun "];
        days.iter().any(|day| line.starts_with(day))
            && line.split_whitespace().nth(3).is_some_and(|time| time.contains(':'))
    };
    STARTS.iter().any(|start| line.starts_with(start))
        || matches!(line, "exit" | "logout" | "quit")
        || is_date()
}
