//! The lists that give each interface's VRF.

use super::parts::Fact;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::show::{Reader, Section, starts_with_words};

pub(in crate::routers) static VRFS: Reader = Reader {
    starts: |line, _| is_vrf_heading(line) || numbered(line).is_some(),
    owns: None,
    read: vrfs,
};

fn is_vrf_heading(line: &str) -> bool {
    let first = line.split_whitespace().next().unwrap_or_default();
    line.ends_with("Interfaces") && ["Name", "VRF", "Vrf"].contains(&first)
        || starts_with_words(line, "Interface VRF-Name")
}

/// FRR's `vrf blue id 9 table 1001`.
fn numbered(line: &str) -> Option<(&str, &str)> {
    match line.strip_prefix("vrf ")?.split(' ').collect::<Vec<&str>>()[..] {
        [name, "id", id, "table", ..] => Some((name, id)),
        _ => None,
    }
}

fn vrfs(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let (mut vrf, mut is_by_interface): (Option<&str>, bool) = (None, false);
    for line in section.lines() {
        let words: Vec<&str> =
            line.text.split([' ', ',']).filter(|word| !word.is_empty()).collect();
        if let Some((name, id)) = numbered(line.text) {
            draft.vendor.vrf_numbers.insert(format!("#{id}").into(), name.into());
        } else if is_vrf_heading(line.text) {
            (vrf, is_by_interface) = (None, words[0] == "Interface");
        } else if let (true, [name, vrf, id, ..]) = (is_by_interface, &words[..]) {
            draft.vendor.facts.extend(
                id.parse::<u32>().ok().map(|_| ((*name).to_owned(), Fact::Vrf((*vrf).into()))),
            );
        } else {
            // A row is set in by a few columns, and its further interfaces by many. Any other line ends the table.
            let indent = line.text.len() - line.text.trim_start().len();
            vrf = match indent {
                0 => None,
                1..=8 => words.first().copied().filter(|name| !name.starts_with("--")),
                _ => vrf,
            };
            let names = words
                .iter()
                .skip(usize::from(indent <= 8))
                .filter(|word| word.starts_with(|c: char| c.is_ascii_uppercase()));
            draft.vendor.facts.extend(
                names.filter_map(|name| Some(((*name).to_owned(), Fact::Vrf(vrf?.into())))),
            );
        }
    }
    Ok(())
}
