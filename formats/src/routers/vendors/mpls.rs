//! `show mpls forwarding-table` of IOS and `show mpls forwarding` of IOS XR: which gateways are reached by a label.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::names::is_numbered;
use super::tables::{one_line, tunnel_to};
use super::words::Words;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{Hop, Origin, Table, Unlabelled, is_host, parse_net};
use crate::routers::show::{Reader, Section, starts_with_words};

pub(in crate::routers) static LABELS: Reader = Reader {
    starts: |line, _| {
        starts_with_words(line, "Local Outgoing Prefix") || line.starts_with("no MPLS apps enabled")
    },
    owns: None,
    read,
};

#[derive(Default)]
pub(super) struct Labels {
    labelled: BTreeSet<IpAddr>,
    /// Whether a label may go unseen: the output is filtered, or as for segment routing on IOS XR gives no prefix.
    may_lack_some: bool,
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let labels = draft.vendor.labels.get_or_insert_default();
    labels.may_lack_some |=
        Words::of(section.command).any(|word| word == "|" || parse_net(word).is_some());
    for line in section.lines() {
        let mut words = Words::of(line.text);
        // A prefix's further paths have no local label. `Pop Label` and `No Label` leave a packet bare.
        let is_labelled = { words }.accept_any(&[
            "<n> <n> <ip>",
            "None <n> <ip>",
            "<n> <ip>",
            "<n> [T]|[M] <n> <ip>",
        ]);
        let row = { words }.find_map(parse_net).filter(|_| is_labelled);
        labels.labelled.extend(row.filter(|&prefix| is_host(prefix)).map(|prefix| prefix.addr()));
        labels.may_lack_some |= words.accept("<n> <n> SR Pfx") || line.text.contains("[T]");
    }
    // A long prefix pushes the rest of its row to the next line, far to the right.
    for row in section.lines().chunk_by(|_, next| next.text.starts_with(&" ".repeat(24))) {
        note_unlabelled(&one_line(row).replace('\\', ""), &mut draft.router.unlabelled);
    }
    Ok(())
}

fn note_unlabelled(row: &str, unlabelled: &mut Unlabelled) {
    let mut words = Words::of(row);
    words.accept_any(&["<n>", "None"]);
    if !words.accept_any(&["No Label", "Unlabelled|Untagged"]) {
        return;
    }
    let Some(word) = words.next() else { return };
    match word.strip_suffix("[V]").and_then(parse_net) {
        Some(prefix) => {
            let interface = words.find(|word| is_numbered(word));
            unlabelled.prefixes.extend(interface.map(|name| (prefix, name.into())));
        }
        None => {
            let host = parse_net(word).filter(|&prefix| is_host(prefix));
            unlabelled.ends.extend(host.map(|host| host.addr()));
        }
    }
}

impl Labels {
    /// Settles, for each gateway that is looked up in turn, whether packets go to it in a tunnel.
    pub fn apply(&self, table: &mut Table) {
        let settle = |hop: &Hop| match *hop {
            Hop::Recursive { gateway, vrf: None, .. } if self.labelled.contains(&gateway) => {
                tunnel_to(gateway)
            }
            Hop::Recursive { gateway, vrf: None, origin: Origin::InternalBgp }
                if !self.may_lack_some =>
            {
                Hop::Recursive { gateway, vrf: None, origin: Origin::UnlabelledBgp }
            }
            _ => hop.clone(),
        };
        table.rewrite(|_, via| Some(via.iter().map(settle).collect()));
    }
}
