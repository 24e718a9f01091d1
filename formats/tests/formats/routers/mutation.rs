//! The examples saved in other encodings, and damaged at random.

use std::env;

use deltanet_formats::Options;

use super::firewall::FIREWALLS;
use super::folder::{LINUX_EXAMPLE, OVS_EXAMPLE, VENDOR_EXAMPLE, import, import_with};
use super::vendor_forms::FORMS;

#[test]
fn byte_order_marks_utf16_and_line_ends_change_nothing() {
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r").into(),
        |text| {
            format!("\u{feff}{}", text.replace('\n', "\r\n"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for example in [&LINUX_EXAMPLE[..], &OVS_EXAMPLE, &VENDOR_EXAMPLE, &FORMS, &FIREWALLS] {
        for encode in encodings {
            let files: Vec<_> = example.iter().map(|&(name, text)| (name, encode(text))).collect();
            assert_eq!(import(&files).unwrap().rules(), import(example).unwrap().rules());
        }
    }
}

const SPLINTERS: &[&str] = &[
    "",
    "0",
    "33",
    "129",
    "-1",
    "4294967296",
    "65534",
    "::",
    "::/0",
    "0.0.0.0",
    "255.255.255.255",
    "10.0.1.2",
    "fe80::1",
    "default",
    "local",
    "lo",
    "eth0",
    "POINTOPOINT",
    "dead",
    "linkdown",
    "nhid",
    "nexthops",
    "via",
    "id",
    "group",
    "null",
    "[]",
    "{}",
    "\"",
    "\\",
    "(",
    ")",
    ",",
    ":",
    "=",
    "|",
    "@local",
    "é",
    "\u{1b}",
    "\n",
    "actions=",
    "IN_PORT",
    "ALL",
    "in_port",
    "ipv6",
    "output:\"a|b\"",
    "s1",
    "*via",
    "%",
    "/",
    "#",
    "-j",
    "!",
    "Null0",
    "@s",
    "jump",
];

/// `DELTANET_MUTATIONS` sets the length of a longer run.
#[test]
fn damaged_folder_gives_rules_or_an_error_with_a_place() {
    let rounds = env::var("DELTANET_MUTATIONS").map_or(400, |rounds| rounds.parse().unwrap());
    let mut state = 0x2545_f491_4f6c_dd1d_u64;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % bound
    };
    for example in [&LINUX_EXAMPLE[..], &OVS_EXAMPLE, &VENDOR_EXAMPLE, &FORMS, &FIREWALLS] {
        let mut accepted = 0;
        for round in 0..rounds {
            let mut files: Vec<_> =
                example.iter().map(|&(name, text)| (name, text.to_owned())).collect();
            for _ in 0..=below(3) {
                let text = &mut files[below(example.len())].1;
                // Swapping whole words keeps most files well-formed, so that the damage goes deep.
                let is_mark = |c: char| "\",=[]{} \n".contains(c);
                let words: Vec<_> = text.split(is_mark).filter(|word| !word.is_empty()).collect();
                let word = words[below(words.len())];
                let start = word.as_ptr().addr() - text.as_ptr().addr();
                let range = start..start + if below(4) == 0 { 0 } else { word.len() };
                let new = if below(2) == 0 {
                    SPLINTERS[below(SPLINTERS.len())]
                } else {
                    words[below(words.len())]
                }
                .to_owned();
                text.replace_range(range, &new);
            }
            match import_with(&files, &Options::new().skip_unsupported(round % 2 == 0)) {
                Ok(imported) => {
                    accepted += 1;
                    assert!(
                        !imported.notices.concat().contains(char::is_control),
                        "{:?}",
                        imported.notices
                    );
                }
                Err(error) => assert!(
                    !error.place().file().is_empty()
                        && !error.to_string().contains(char::is_control),
                    "{error:?}"
                ),
            }
        }
        assert!(
            accepted > rounds / 20 && accepted < rounds,
            "{accepted} of {rounds} were accepted"
        );
    }
}
