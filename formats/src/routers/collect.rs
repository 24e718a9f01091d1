//! Captures Linux routers, by running the programs whose output the reader knows.

use std::fs;
use std::path::Path;

use super::linux::sysctl::{NAMES, NOT_CAPTURED};
use crate::decode::{name, program};
use crate::error::{Error, Notice, Place, quote};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Required,
    /// Its lack is recorded, under this name, so that a verdict is approximate.
    Wanted(&'static str),
    /// Old systems lack it, or the reader notices for itself when it is missed.
    Optional,
}

/// Each file's stem, and the commands that may fill it, best first.
const ROUTING: [(&str, &[&str], Need); 9] = [
    ("addr", &["ip -d -j addr", "ip -d addr", "ip addr"], Need::Required),
    ("route", &["ip -j route show table all", "ip route show table all"], Need::Required),
    ("rule", &["ip -j rule", "ip rule"], Need::Wanted("its policy rules")),
    ("rule6", &["ip -6 -j rule", "ip -6 rule"], Need::Optional),
    ("nexthop", &["ip -j nexthop"], Need::Optional),
    ("netconf", &["ip -j netconf", "ip netconf"], Need::Optional),
    ("neigh", &["ip -j neigh", "ip neigh"], Need::Optional),
    ("proxy", &["ip -j neigh show proxy"], Need::Optional),
    ("netns", &["ip -j netns list-id"], Need::Optional),
];

/// Writes a sub-folder of `folder` for each of `namespaces`, or for this host if there is none. It changes no
/// router. A namespace is `NAME`, as `ip netns` lists it, or `NAME=PATH`.
///
/// It runs `ip`, `nft`, `ipset` and both kinds of `iptables-save`, but none that would load a kernel module.
/// Entering a namespace and reading a firewall need root. The notices say what could not be read. That is also
/// recorded in the folder, so that a verdict on it is approximate.
///
/// # Errors
///
/// If a router's addresses or routes cannot be read, or its sub-folder exists. Then nothing is written.
pub fn capture(folder: &Path, namespaces: &[impl AsRef<str>]) -> Result<Vec<Notice>, Error> {
    let mut routers: Vec<(String, Vec<String>)> =
        namespaces.iter().map(|namespace| entrance(namespace.as_ref())).collect();
    if routers.is_empty() {
        let path = Path::new("/proc/sys/kernel/hostname");
        routers.push((
            fs::read_to_string(path).map_err(|error| Place::of(path).io(&error))?.trim().to_owned(),
            Vec::new(),
        ));
    }
    let (mut files, mut notices) = (Vec::new(), Vec::new());
    let kernel = Kernel::running();
    for (index, (router, prefix)) in routers.iter().enumerate() {
        let (place, own) = (Place::named(router), folder.join(router));
        name::check(router).map_err(|fault| fault.at(&place))?;
        if router.contains('/')
            || router.starts_with(['.', '-'])
            || routers[..index].iter().any(|(other, _)| other == router)
        {
            return Err(
                place.invalid(format!("{} cannot name a sub-folder of its own", quote(router)))
            );
        }
        if own.symlink_metadata().is_ok() {
            return Err(
                Place::of(&own).invalid("it exists; remove it, or capture into another folder")
            );
        }
        let mut outputs = Outputs { prefix, place: &place, files: Vec::new(), gaps: Vec::new() };
        outputs.take_all(&kernel)?;
        notices.extend(outputs.gaps.iter().map(|gap| place.notice(gap)));
        files.extend(outputs.files.into_iter().map(|(name, text)| (own.clone(), name, text)));
    }
    for (own, name, text) in files {
        let written = fs::create_dir_all(&own).and_then(|()| fs::write(own.join(&name), text));
        written
            .map_err(|error| Place::of(&own.join(name)).failed(format!("cannot write: {error}")))?;
    }
    Ok(notices)
}

/// A router's name, and the words that run a command inside it.
fn entrance(namespace: &str) -> (String, Vec<String>) {
    match namespace.split_once('=') {
        Some((name, path)) => {
            (name.into(), vec!["nsenter".into(), format!("--net={path}"), "--".into()])
        }
        None => (namespace.into(), ["ip", "netns", "exec", namespace].map(String::from).to_vec()),
    }
}

/// The parts of netfilter that the kernel has now. Asking for another would load its module, and it can hold no
/// rule.
struct Kernel {
    has_nftables: bool,
    has_ipsets: bool,
}

impl Kernel {
    fn running() -> Self {
        // Both built-in code and loaded modules have their symbols here.
        let symbols = fs::read_to_string("/proc/kallsyms").unwrap_or_default();
        let has = |name: &str| symbols.is_empty() || symbols.contains(name);
        Self { has_nftables: has(" nft_do_chain"), has_ipsets: has(" ip_set_test") }
    }
}

/// One router's files, and what could not be taken.
struct Outputs<'a> {
    prefix: &'a [String],
    place: &'a Place,
    files: Vec<(String, Vec<u8>)>,
    gaps: Vec<String>,
}

impl Outputs<'_> {
    fn take_all(&mut self, kernel: &Kernel) -> Result<(), Error> {
        for (stem, commands, need) in ROUTING {
            self.keep(stem, self.first_of(commands), need)?;
        }
        self.keep("sysctl", self.sysctls(), Need::Wanted("its sysctls"))?;
        let ruleset = match kernel.has_nftables {
            true => self.first_of(&["nft -j list ruleset"]),
            false => Ok(br#"{"nftables": []}"#.to_vec()),
        };
        self.keep("nft", ruleset, Need::Wanted("its nftables ruleset"))?;
        for (program, tables) in
            [("iptables", "ip_tables_names"), ("ip6tables", "ip6_tables_names")]
        {
            if kernel.has_nftables {
                self.keep(program, self.saved(program, "nft"), Need::Optional)?;
            }
            // The list is empty until a table is made, and missing without the module.
            let script = format!("! test -e /proc/net/{tables} || cat /proc/net/{tables}");
            let legacy = match self.run(&["sh", "-c", &script]) {
                Ok(names) if names.is_empty() => continue,
                _ => self.saved(program, "legacy"),
            };
            self.keep(&format!("{program}-legacy"), legacy, Need::Wanted("its legacy iptables"))?;
        }
        if kernel.has_ipsets {
            self.keep("ipset", self.first_of(&["ipset save"]), Need::Optional)?;
        }
        let gaps: String = self.gaps.iter().flat_map(|gap| [gap, "\n"]).collect();
        self.keep("not-captured", Ok(gaps.into_bytes()), Need::Optional)
    }

    fn run(&self, words: &[&str]) -> std::io::Result<Vec<u8>> {
        program::run(self.prefix.iter().map(String::as_str).chain(words.iter().copied()))
    }

    /// The output of the first command that succeeds, or else why the best one failed.
    fn first_of(&self, commands: &[&str]) -> Result<Vec<u8>, String> {
        let mut attempts = commands.iter().map(|command| {
            self.run(&command.split(' ').collect::<Vec<_>>())
                .map_err(|cause| format!("`{command}` failed: {cause}"))
        });
        let first = attempts.next().unwrap_or_else(|| Ok(Vec::new()));
        first.or_else(|cause| attempts.find(Result::is_ok).unwrap_or(Err(cause)))
    }

    /// The tables of one back end. Where it has no program of its own, the plain one may be it.
    fn saved(&self, program: &str, back_end: &str) -> Result<Vec<u8>, String> {
        self.first_of(&[&format!("{program}-{back_end}-save")]).or_else(|cause| {
            let version = self.run(&[program, "--version"]).map_err(|_| cause.clone())?;
            let is_nft = String::from_utf8_lossy(&version).contains("nf_tables");
            if is_nft == (back_end == "nft") {
                self.first_of(&[&format!("{program}-save")])
            } else {
                Err(cause)
            }
        })
    }

    /// In the form of `sysctl -a`, which many containers lack and which would also print secrets.
    fn sysctls(&self) -> Result<Vec<u8>, String> {
        let paths = NAMES.map(|name| format!("net/ipv[46]/conf/*/{name}")).join(" ");
        // Some of these may not exist, for which `grep` fails.
        let script =
            format!("cd /proc/sys && grep -s . {paths} net/bridge/bridge-nf-call-ip*; true");
        let found = self.run(&["sh", "-c", &script]).unwrap_or_default();
        let swap = |character: char| match character {
            '/' => '.',
            '.' => '/',
            other => other,
        };
        let line = |line: &str| {
            let (path, value) = line.rsplit_once(':')?;
            Some(format!("{} = {value}\n", String::from_iter(path.chars().map(swap))))
        };
        let text: String = String::from_utf8_lossy(&found).lines().filter_map(line).collect();
        if text.is_empty() { Err("/proc/sys/net cannot be read".into()) } else { Ok(text.into()) }
    }

    fn keep(
        &mut self,
        stem: &str,
        output: Result<Vec<u8>, String>,
        need: Need,
    ) -> Result<(), Error> {
        match (output, need) {
            (Ok(text), _) if !text.is_empty() => {
                let ending = if matches!(text[0], b'[' | b'{') { "json" } else { "txt" };
                self.files.push((format!("{stem}.{ending}"), text));
            }
            (Err(cause), Need::Required) => return Err(self.place.failed(cause)),
            (Err(cause), Need::Wanted(what)) => {
                self.gaps.push(format!("{NOT_CAPTURED}{what}, since {cause}"))
            }
            _ => {}
        }
        Ok(())
    }
}
