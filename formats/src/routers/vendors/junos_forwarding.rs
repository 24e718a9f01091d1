//! `show route forwarding-table` of Junos.

use std::net::IpAddr;

use ipnet::IpNet;

use super::junos::table;
use super::junos_text::operations;
use super::names::is_interface;
use super::tables::{Entry, Rank, Tables, hop, one_line};
use super::words::{Unknown, Words, is_among, unknown_hop};
use crate::error::{Error, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{
    DEFAULT_VRF, Family, Hop, Name, Origin, System, Tunnel, is_host, parse_net,
};
use crate::routers::show::{Line, Reader, Section};

pub(in crate::routers) static ROUTES: Reader = Reader {
    starts: |line, _| heading(line).is_some(),
    owns: Some(|line| line.starts_with("default  ") || line.starts_with("     ")),
    read,
};

const FRAME: [&str; 4] = [
    "Internet:|Internet6:",
    "Enabled protocols: <text>",
    "Destination Type RtRef Next hop Type Index NhRef Netif",
    "Logical system: <name>",
];
const ROUTE_TYPES: &str = "user perm intf dest iddn ifcl ifdn clon cach ignr";

fn heading(line: &str) -> Option<&str> {
    line.strip_prefix("Routing table: ")
        .filter(|name| name.contains('.') || name.starts_with("inet"))?
        .split(' ')
        .next()
}

fn read(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut tables = Tables::new(&section.place, Rank::Forwarding, draft);
    let is_frame = |line: &Line<'_>| Words::of(line.text).is_any(&FRAME);
    for lines in section.lines().chunk_by(|_, next| heading(next.text).is_none()) {
        let name = heading(lines[0].text).map(|name| format!("{name}.0"));
        let Some((family, vrf)) = name.as_deref().and_then(table) else { continue };
        if tables.has_table(family, &vrf) {
            return Err(section.not_understood(
                lines[0],
                "the table comes twice; give each logical system a file",
            ));
        }
        tables.open(family, &vrf);
        let blocks = lines[1..].chunk_by(|_, next| next.text.starts_with(' '));
        for block in blocks.filter(|block| block.len() > 1 || !is_frame(&block[0])) {
            route(block, family, &vrf, &mut tables)
                .map_err(|cause| section.not_understood(block[0], &cause))?;
        }
    }
    tables.commit(System::Junos, draft);
    Ok(())
}

/// Older versions leave out the zeros at the end, as in `10.1/16`.
fn destination(word: &str, family: Family) -> Option<IpNet> {
    let padded = || {
        let (address, length) = word.split_once('/')?;
        let zeros = ".0".repeat(3_usize.checked_sub(address.matches('.').count())?);
        parse_net(&format!("{address}{zeros}/{length}"))
    };
    if word == "default" { Some(family.everything()) } else { parse_net(word).or_else(padded) }
}

/// A long word pushes the columns after it to the next line, so the lines of a route are read as one.
fn route(
    block: &[Line<'_>],
    family: Family,
    vrf: &Name,
    tables: &mut Tables,
) -> Result<(), String> {
    let (text, mut unknown) = (one_line(block), Unknown::default());
    let mut words = Words::of(&text);
    let prefix = words.parse(|word| destination(word, family)).ok_or("expected a prefix")?;
    let [kind] = words
        .capture("<name> <n>")
        .ok_or("expected the route's type and its count of references")?;
    unknown.unless_among(kind, ROUTE_TYPES);
    // These stand for the lack of a route.
    if kind == "perm" && prefix.prefix_len() == 0 && words.is_any(&["rjct|dscd <n> <n>"]) {
        return Ok(());
    }
    let (mut hops, mut is_indirect, mut is_list) = (Vec::new(), false, false);
    while !words.is_empty() {
        let gateway = words.parse(|word| word.parse::<IpAddr>().ok());
        words.parse(|word| is_link_address(word).then_some(()));
        let has_label = operations(&mut words);
        let action = if has_label { "ucst" } else { words.next().unwrap_or_default() };
        if !words.accept("<n> <n>") {
            return Err(format!(
                "expected an index and a count of references after {}",
                quote(action)
            ));
        }
        let is_name = |word: &str| is_interface(word) && word.contains('.');
        let interface = words.parse(|word| is_name(word).then_some(word));
        (is_indirect, is_list) =
            (is_indirect || matches!(action, "indr" | "comp"), is_list || action == "ulst");
        hops.push(match action {
            "indr" | "ulst" | "idxd" | "comp" => continue,
            _ if has_label && &**vrf != DEFAULT_VRF => Hop::Tunnel(Tunnel::default()),
            _ if has_label && (is_indirect || !is_host(prefix)) => Hop::Unknown(
                "it does not show where its labels lead; add `show route detail | display json`"
                    .into(),
            ),
            "ucst" | "hold" | "rslv" => hop(interface, gateway, None, Origin::Other)?,
            "locl" | "recv" | "bcst" | "mcst" => Hop::Accept(None),
            _ if is_among(action, "dscd rjct mdsc deny") => Hop::Discard,
            _ => unknown_hop(&format!("its next hop is of the type {}", quote(action))),
        });
    }
    hops.dedup();
    if hops.is_empty() {
        return Err("the route has no next hop, as if it was cut off".into());
    }
    if is_list && hops.len() > 1 {
        let cause =
            "Junos lists backups like next hops in use; add `show route detail | display json`";
        hops.push(Hop::Either(cause.into()));
    }
    hops.extend(unknown.hop());
    let (is_connected, line) = (kind == "intf", block[0].number);
    tables.add(
        vrf,
        Entry { prefix, hops: &hops, metric: 0, is_connected, line, text: &|| text.clone() },
    );
    Ok(())
}

/// Such as `0:5:86:71:1a:0` for Ethernet, or `ff.3.0.21` for PPP.
fn is_link_address(word: &str) -> bool {
    word.contains([':', '.'])
        && word.split([':', '.']).all(|byte| u8::from_str_radix(byte, 16).is_ok())
}
