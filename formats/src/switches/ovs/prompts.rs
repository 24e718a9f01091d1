//! The commands in a terminal log.

use super::outputs::Kind;
use super::words::listed;

/// Programs that pass on every line.
const PAGERS: &str = "cat less more sort tee";

/// What a command asks for.
#[derive(Default)]
pub(super) struct Asked {
    pub kind: Option<Kind>,
    pub switch: Option<String>,
    /// Whether it asks for OpenFlow 1.1 or later, if it names a version.
    pub is_recent: Option<bool>,
    /// Whether its answer may lack some entries.
    pub is_filtered: bool,
}

/// What was typed, if the line is a prompt.
pub(super) fn command(line: &str) -> Option<&str> {
    let is_program = |text: &str| {
        ["ovs-ofctl ", "ovs-vsctl ", "ovs-appctl ", "dpctl "]
            .iter()
            .any(|program| text.contains(program))
    };
    let typed = line.split_once(['$', '#', '>']).filter(|(prompt, _)| {
        !prompt.contains(['=', '"'])
            && !prompt.ends_with('-')
            && (!prompt.contains(' ') || prompt.starts_with(['[', '(']))
            && (!prompt.is_empty() || line.starts_with('$'))
    });
    typed.map(|(_, typed)| typed.trim()).or(Some(line)
        .filter(|line| is_program(line) && (!line.starts_with('#') || line.contains(" dump-"))))
}

impl Asked {
    pub fn by(typed: &str) -> Self {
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
            Some("dump-tables") => Some(Kind::Tables),
            _ => None,
        };
        let (is_loop, own) = (typed.contains('$'), 1 + usize::from(program != Some("dpctl")));
        let has_filter = (pipes.split('|').filter_map(|pipe| pipe.split_whitespace().next()))
            .any(|program| !listed(PAGERS, program.trim_end_matches(';')));
        let lower = typed.to_lowercase();
        Self {
            kind,
            switch: (arguments.get(1).filter(|_| own == 2 && kind.is_some() && !is_loop))
                .map(|name| (*name).to_owned()),
            is_recent: lower
                .contains("openflow1")
                .then(|| lower.split("openflow1").skip(1).any(|version| !version.starts_with('0'))),
            is_filtered: has_filter
                || arguments.iter().skip(own).any(|word| !is_loop || word.contains('=')),
        }
    }
}
