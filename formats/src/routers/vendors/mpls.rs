//! `show mpls forwarding-table` of IOS and `show mpls forwarding` of IOS XR: which gateways are reached by a label.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::tables::tunnel_to;
use super::words::Words;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{Hop, Origin, Table, is_host, parse_net};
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
    Ok(())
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
