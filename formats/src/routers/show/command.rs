//! What a command asks for, as it was typed or as a file's name repeats it.

/// What an output is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::routers) enum Subject {
    /// Nothing says.
    Unknown,
    /// Something that a device shows, and that is not one of the tables below.
    Other,
    /// Counts of routes, which come under the headings of their tables.
    Summary,
    /// A firewall or policy rules, by the command that shows all of them.
    Rules(&'static str),
    Routes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::routers) struct Request {
    pub subject: Subject,
    /// Whether an argument or a pipe may leave out part of a table.
    pub is_filtered: bool,
}

/// Arguments that leave a routing table whole.
const WHOLE: &str = "all json detail extensive brief terse ipv4 ipv6 unicast afi-all safi-all active-path \
    next-hop-override forwarding-table verbose";
/// Arguments that ask for something else than routes.
const NO_ROUTES: &str = "instance add del delete replace change append flush help";
/// In a file's name any word may be a date or a remark, so only these and addresses tell of a filter.
const FILTERS: &str = "static connected direct local ospf ospfv3 bgp eigrp rip isis kernel protocol proto \
    include inc exclude section grep match except head tail longer-prefixes";

fn is_among(words: &str, word: &str) -> bool {
    words.split_whitespace().any(|own| own == word)
}

/// Whether `word` is `full`, or at least `least` letters of it.
fn abbreviates(word: &str, full: &str, least: usize) -> bool {
    word.len() >= least && full.starts_with(word)
}

fn words(text: &str) -> Vec<&str> {
    let all = text.split_whitespace().map(|word| word.trim_matches(['"', '\'']));
    all.filter(|word| !word.is_empty()).collect()
}

impl Request {
    const UNKNOWN: Self = Self::whole(Subject::Unknown);

    const fn whole(subject: Subject) -> Self {
        Self { subject, is_filtered: false }
    }

    /// Of several commands on a line, one that is filtered counts, or else the one that matters most.
    pub fn typed(line: &str) -> Self {
        let commands = line
            .split([';', '&'])
            .flat_map(|part| part.split(" -c \"").flat_map(|part| part.split(" -c '")));
        let all = commands.map(|command| {
            let mut stages = command.split('|');
            let request = Self::of(&words(stages.next().unwrap_or_default()), |_| true);
            let is_piped = request.is_table() && !stages.all(|stage| keeps_all(&words(stage)));
            Self { is_filtered: request.is_filtered || is_piped, ..request }
        });
        all.max_by_key(|own| (own.is_filtered, own.subject)).unwrap_or(Self::UNKNOWN)
    }

    /// `stem` is a file's name without its ending.
    pub fn named(stem: &str) -> Self {
        let spaced = stem.to_lowercase().replace(['_', '|'], " ");
        let spaced = if spaced.contains("show-") { spaced.replace('-', " ") } else { spaced };
        let spaced = spaced.replace(".show", " show");
        let is_filter = |word: &str| is_among(FILTERS, word) || super::mentions_address(word);
        // A VRF's name may be any words.
        let before_vrf = spaced.split(" vrf ").next().unwrap_or_default();
        let request = Self::of(&words(before_vrf), is_filter);
        if request.subject > Subject::Other
            || request.subject == Subject::Other && spaced.contains("show ")
        {
            return request;
        }
        let subject = |word: &str| match word {
            "route" | "routes" | "route4" | "route6" | "routes4" | "routes6" => {
                Some(Subject::Routes)
            }
            "nft" | "nftables" | "ruleset" => Some(NFT),
            "rule" | "rule4" => Some(Subject::Rules("ip rule")),
            "rule6" => Some(Subject::Rules("ip -6 rule")),
            "rules" => Some(Subject::Rules("iptables-save` or `ip rule")),
            _ => Some(Self::of(&[word], is_filter).subject)
                .filter(|own| matches!(own, Subject::Rules(_))),
        };
        // A router's name comes first, and may be any word.
        let mut last = spaced
            .rsplit(['.', ' ', '-'])
            .skip_while(|word| is_among("v4 v6 conf legacy save", word));
        last.next().and_then(subject).map_or(request, Self::whole)
    }

    pub fn is_table(self) -> bool {
        matches!(self.subject, Subject::Routes | Subject::Rules(_))
    }

    /// Words before the command's own, such as `sudo`, `do` or `ssh r1`, change nothing.
    fn of(words: &[&str], filters: impl Fn(&str) -> bool) -> Self {
        let end = words.iter().position(|word| word.contains('>')).unwrap_or(words.len());
        for (at, word) in words[..end].iter().enumerate() {
            let lower: Vec<String> =
                words[at + 1..end].iter().map(|own| own.to_lowercase()).collect();
            let rest: Vec<&str> = lower.iter().map(String::as_str).collect();
            let program = word.rsplit('/').next().unwrap_or(word).to_lowercase();
            return match &*program {
                "ip" if rest.contains(&"exec") => continue,
                "ip" | "ipv6" => ip(&rest, filters),
                "route" | "netstat" if at == 0 || words[0] == "sudo" => Self {
                    subject: if program == "route" || rest.iter().any(|own| own.contains('r')) {
                        Subject::Routes
                    } else {
                        Subject::Other
                    },
                    is_filtered: false,
                },
                "nft" | "ipset" => listing(&program, &rest, filters),
                name if name.starts_with("iptables") || name.starts_with("ip6tables") => {
                    iptables(name, &rest, filters)
                }
                verb if abbreviates(verb, "show", 2)
                    || abbreviates(verb, "display", 3)
                    || verb == "get" =>
                {
                    show(&rest, filters)
                }
                _ => continue,
            };
        }
        Self::UNKNOWN
    }
}

const NFT: Subject = Subject::Rules("nft list ruleset");

fn show(words: &[&str], filters: impl Fn(&str) -> bool) -> Request {
    let at = words.iter().position(|word| !is_among("ip ipv4 ipv6 router info", word));
    match &words[at.unwrap_or(words.len())..] {
        [noun, arguments @ ..]
            if abbreviates(noun, "routes", 2)
                || abbreviates(noun, "routing-table", 5)
                || is_among("cef route-table", noun) =>
        {
            routes(arguments, filters)
        }
        _ => Request::whole(Subject::Other),
    }
}

fn ip(mut words: &[&str], filters: impl Fn(&str) -> bool) -> Request {
    let is_ipv6 = words.contains(&"-6");
    while let [option, rest @ ..] = words
        && option.starts_with('-')
    {
        let has_value = is_among("-n -netns -f -family", option);
        words = rest.get(usize::from(has_value)..).unwrap_or_default();
    }
    let Some((object, mut arguments)) = words.split_first() else { return Request::UNKNOWN };
    if let [verb, rest @ ..] = arguments
        && ["show", "list", "lst", "ls", "print"].iter().any(|full| abbreviates(verb, full, 1))
    {
        arguments = rest;
    }
    let request = routes(arguments, filters);
    if abbreviates(object, "route", 1) {
        request
    } else if abbreviates(object, "rule", 2) && request.is_table() {
        let subject = Subject::Rules(if is_ipv6 { "ip -6 rule" } else { "ip rule" });
        Request { subject, is_filtered: request.is_filtered || arguments.contains(&"table") }
    } else if ["address", "link", "neighbour", "neighbor", "nexthop", "netconf", "netns", "vrf"]
        .iter()
        .any(|full| abbreviates(object, full, 1))
    {
        Request::whole(Subject::Other)
    } else {
        Request::UNKNOWN
    }
}

fn routes(arguments: &[&str], filters: impl Fn(&str) -> bool) -> Request {
    let (mut words, mut is_filtered) = (arguments.iter(), false);
    while let Some(&word) = words.next() {
        match word {
            "vrf" | "table" | "vpn" | "vpn-instance" | "family" => _ = words.next(),
            _ if abbreviates(word, "summary", 3) => return Request::whole(Subject::Summary),
            _ if is_among(NO_ROUTES, word) => return Request::whole(Subject::Other),
            _ => is_filtered |= !is_among(WHOLE, word) && filters(word),
        }
    }
    Request { subject: Subject::Routes, is_filtered }
}

/// `nft list ruleset` and `ipset save`.
fn listing(program: &str, words: &[&str], filters: impl Fn(&str) -> bool) -> Request {
    let subject = if program == "nft" { NFT } else { Subject::Rules("ipset save") };
    match &Vec::from_iter(words.iter().copied().filter(|word| !word.starts_with('-')))[..] {
        [] | ["list", "ruleset"] | ["list" | "save"] => Request::whole(subject),
        ["list", "tables" | "chains", ..] => Request::whole(Subject::Other),
        ["list" | "save", rest @ ..] => {
            Request { subject, is_filtered: rest.iter().any(|word| filters(word)) }
        }
        _ => Request::whole(Subject::Other),
    }
}

fn iptables(program: &str, words: &[&str], filters: impl Fn(&str) -> bool) -> Request {
    let subject = Subject::Rules(match (program.starts_with("ip6"), program.contains("legacy")) {
        (false, false) => "iptables-save",
        (false, true) => "iptables-legacy-save",
        (true, false) => "ip6tables-save",
        (true, true) => "ip6tables-legacy-save",
    });
    let lists = |word: &&str| {
        is_among("--list --list-rules", word)
            || word.strip_prefix('-').is_some_and(|flags| {
                flags.contains(['s', 'l']) && flags.chars().all(|flag| "slnvxw".contains(flag))
            })
    };
    // `-s` followed by an address is a rule's source.
    let changes = words.iter().any(|word| is_among("-a -i -d -j -p", word));
    if program.ends_with("restore")
        || changes
        || !(program.ends_with("save") || words.is_empty() || words.iter().any(lists))
    {
        return Request::whole(Subject::Other);
    }
    let narrows = |word: &&str| {
        *word == "-t" || word.starts_with("--table") || !word.starts_with('-') && filters(word)
    };
    match (words.iter().any(narrows), words.contains(&"-s")) {
        // It shows the filter table, and so does not stand in for the others.
        (false, true) => Request::whole(Subject::Rules("iptables -S")),
        (is_filtered, _) => Request { subject, is_filtered },
    }
}

/// Whether a stage of a pipe passes on every entry.
fn keeps_all(words: &[&str]) -> bool {
    let end = words.iter().position(|word| word.contains('>')).unwrap_or(words.len());
    let only_flags =
        |words: &[&str]| words.iter().all(|word| word.starts_with('-') || *word == ".");
    match &words[..end] {
        ["json" | "json-pretty"] | ["json" | "json-pretty", "native"] | ["display", "json"] => true,
        ["no-more" | "nomore"] | ["tee", ..] | ["python" | "python3", "-m", "json.tool"] => true,
        ["more" | "less" | "cat" | "jq", rest @ ..] => only_flags(rest),
        // These lines come before the first route.
        [verb, pattern @ ..] if abbreviates(verb, "begin", 1) => {
            let pattern = pattern.join(" ");
            ["Gateway of last resort", "Codes:"]
                .iter()
                .any(|line| abbreviates(pattern.trim_start_matches('^'), line, 3))
        }
        _ => false,
    }
}

/// The device that a command is run on, if that is not the one whose prompt it follows.
pub(super) fn remote(command: &str) -> Option<&str> {
    let words = words(command.split('|').next()?);
    let after = |at: usize, with_value: &str| {
        let mut rest = &words[at..];
        while let [option, more @ ..] = rest
            && option.starts_with('-')
        {
            rest = more.get(usize::from(is_among(with_value, option))..)?;
        }
        rest.first().filter(|_| rest.len() > 1).and_then(|name| name.rsplit('@').next())
    };
    (0..words.len()).rev().find_map(|at| match words[at..] {
        ["ssh", ..] => after(at + 1, "-i -p -l -o -J -F"),
        ["netns" | "docker" | "podman" | "lxc" | "kubectl", "exec", ..] => {
            after(at + 2, "-u -e -w -n -c")
        }
        ["-n" | "-netns", name, _, ..]
            if words[..at].iter().rfind(|word| !word.starts_with('-')) == Some(&"ip") =>
        {
            Some(name)
        }
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_loses_no_entry_is_whole() {
        let whole = "show ip route;sh ip ro vrf * | b Gateway;do show ip route | begin ^Gateway of;show route | no-more;\
            show route | display json | no-more;ip -6 r;sudo ip -j route show table all | jq .;\
            vtysh -c 'show ip route vrf all json';ip netns exec a ip route 2>/dev/null;iptables-save -c;\
            iptables -S;nft -j list ruleset | tee out;show route forwarding-table";
        let filtered = "show ip route | include via;show ip route static;show ip route 10.0.0.0;show ip route | begin 10.1;\
            show ip route | begin Gateway | exclude L;ip route | jq .[0];ip route | cat | head;ip route | catch;\
            ip route show dev eth0;show route protocol bgp;iptables-save -t nat;iptables -S FORWARD;ip rule | grep 7;\
            nft list table inet f;show ip route frobnicate;ip route && ip -6 route | tail";
        for (commands, is_filtered) in [(whole, false), (filtered, true)] {
            for command in commands.split(';') {
                let request = Request::typed(command);
                assert!(request.is_table() && request.is_filtered == is_filtered, "{command}");
            }
        }
        for command in
            ["show route-map", "show ip route summary", "ip route add default dev a", "ls"]
        {
            assert!(!Request::typed(command).is_table(), "{command}");
        }
    }

    #[test]
    fn a_file_name_is_filtered_only_if_it_says_so() {
        for (stem, is_filtered) in [
            ("r1_show_ip_route_2026", false),
            ("show_ip_route_vrf_local_net_|_json", false),
            ("r1.route6", false),
            ("show-ip-route-ospf", true),
            ("show_ip_route_10.0.0.0", true),
        ] {
            assert_eq!(
                Request::named(stem),
                Request { subject: Subject::Routes, is_filtered },
                "{stem}"
            );
        }
    }

    #[test]
    fn a_command_may_run_on_another_device() {
        for command in
            ["ssh -p 22 ops@a show route", "sudo ip -j -n a route", "docker exec -it a ip r"]
        {
            assert_eq!(remote(command), Some("a"), "{command}");
        }
        assert_eq!([remote("ssh a"), remote("iptables -n -L -v")], [None, None]);
    }
}
