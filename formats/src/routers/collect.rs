//! Captures Linux routers, by running the programs whose output the reader knows.

use std::fs;
use std::path::Path;

use crate::decode::{name, program};
use crate::error::{Error, Notice, Place, quote};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Required,
    /// A notice says that the verdict will not cover this.
    Wanted(&'static str),
    Optional,
}

/// Each file's stem, and the commands that may fill it, best first.
const OUTPUTS: [(&str, &[&str], Need); 14] = [
    ("addr", &["ip -d -j addr", "ip -d addr", "ip addr"], Need::Required),
    ("route", &["ip -j route show table all", "ip route show table all"], Need::Required),
    ("rule", &["ip -j rule", "ip rule"], Need::Wanted("policy rules")),
    ("rule6", &["ip -6 -j rule", "ip -6 rule"], Need::Optional),
    ("nexthop", &["ip -j nexthop"], Need::Optional),
    ("netconf", &["ip -j netconf", "ip netconf"], Need::Wanted("whether it forwards")),
    ("neigh", &["ip -j neigh", "ip neigh"], Need::Optional),
    ("proxy", &["ip -j neigh show proxy"], Need::Optional),
    ("netns", &["ip -j netns list-id"], Need::Optional),
    ("nft", &["nft -j list ruleset"], Need::Wanted("nftables")),
    ("iptables", &["iptables-save"], Need::Optional),
    ("ip6tables", &["ip6tables-save"], Need::Optional),
    ("iptables-legacy", &["iptables-legacy-save"], Need::Optional),
    ("ip6tables-legacy", &["ip6tables-legacy-save"], Need::Optional),
];

/// Writes a sub-folder of `folder` for each of `namespaces`, or for this host if there is none. It changes no
/// router. A namespace is `NAME`, as `ip netns` lists it, or `NAME=PATH`.
///
/// It runs `ip`, and `nft` and `iptables-save` where they are installed. Entering a namespace and reading a
/// firewall need root. The notices say what could not be read.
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
        let outputs = outputs(prefix, &place, &mut notices)?;
        files.extend(outputs.into_iter().map(|(name, text)| (own.clone(), name, text)));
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

fn outputs(
    prefix: &[String],
    place: &Place,
    notices: &mut Vec<Notice>,
) -> Result<Vec<(String, Vec<u8>)>, Error> {
    let mut files: Vec<(String, Vec<u8>)> = Vec::new();
    for (stem, commands, need) in OUTPUTS {
        let mut attempts = commands.iter().map(|command| {
            program::run(prefix.iter().map(String::as_str).chain(command.split(' ')))
                .map_err(|cause| format!("`{command}` failed: {cause}"))
        });
        let first = attempts.next().unwrap_or_else(|| Ok(Vec::new()));
        match (first.or_else(|cause| attempts.find(Result::is_ok).unwrap_or(Err(cause))), need) {
            (Ok(text), _) => {
                // Where iptables is the legacy one, both names give the same tables.
                let rules = |text: &[u8]| {
                    String::from_utf8_lossy(text)
                        .lines()
                        .filter(|line| line.starts_with(['-', '*']))
                        .collect::<String>()
                };
                let is_repeat = stem.ends_with("legacy")
                    && files.iter().any(|(name, other)| {
                        name.starts_with(&stem[..8]) && rules(other) == rules(&text)
                    });
                let ending =
                    if text.starts_with(b"[") || text.starts_with(b"{") { "json" } else { "txt" };
                files.extend(
                    (!text.is_empty() && !is_repeat).then(|| (format!("{stem}.{ending}"), text)),
                );
            }
            (Err(cause), Need::Required) => return Err(place.failed(cause)),
            (Err(cause), Need::Wanted(what)) => {
                notices.push(place.notice(format!("not captured: {what}, since {cause}")))
            }
            (Err(_), Need::Optional) => {}
        }
    }
    Ok(files)
}
