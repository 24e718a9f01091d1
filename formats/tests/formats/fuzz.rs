//! Damaged files give a result or an error, never a panic, and never depend on how they arrive.

use deltanet_formats::{Devices, Options, Writer};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::apkeep::{TOPO, UPDATES, VLAN};
use crate::policies::{self, EVERY_KIND};
use crate::reading::{Reading, encodings, folder, seeded};

const TEXT: &str = "\
prefix,node,next hop,priority
+120.251.81.0/24,s1,s2,555
-10.0.0.0/8,a-longer-name,@drop,4294967295
]s1,s2
\"2001:db8::/32\"; \"a \"\"b\"\"\" ;c|é # comment
10.1.2.3\tx\t@local
9.9.9.9/32,a,b
# The shortcut for clean lines reads well past a line's end, so it never takes the last few of a block.
# This comment stands behind them.
";

/// `seed` with a few bytes inserted, replaced or removed.
fn damaged(seed: impl Strategy<Value = Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![3 => select(&b",;\t \"#|@+-]/.:\r\n0259[='\0"[..]), 1 => any::<u8>()];
    let edit = (any::<Index>(), 0..3_usize, prop::option::weighted(0.8, byte));
    (seed, prop::collection::vec(edit, 1..4)).prop_map(|(mut bytes, edits)| {
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..(at + removed).min(bytes.len()), inserted);
        }
        bytes
    })
}

fn damaged_text(text: &str) -> impl Strategy<Value = Vec<u8>> {
    damaged(Just(text.as_bytes().to_vec()))
}

fn is_printable(reading: &Reading) -> bool {
    let error = reading.error.iter().map(ToString::to_string);
    error.chain(reading.notices.clone()).all(|message| !message.contains(char::is_control))
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn damaged_text_reads_alike_in_any_pieces(bytes in damaged_text(TEXT), piece in 1..40_usize) {
        let reading = Reading::of_text(&bytes);
        prop_assert_eq!(&Reading::in_pieces(&bytes, piece), &reading);
        prop_assert!(is_printable(&reading));

        let mut writer = Writer::new(Vec::new());
        writer.write_batch(&reading.operations.iter().cloned().collect()).unwrap();
        prop_assert_eq!(Reading::of_text(writer.finish().unwrap()).operations, reading.operations);
    }

    #[test]
    fn damaged_encoding_ends_cleanly(
        bytes in damaged(select(encodings(TEXT)).prop_map(|(_, bytes)| bytes)),
    ) {
        prop_assert!(is_printable(&Reading::of_text(bytes)));
    }

    #[test]
    fn damaged_apkeep_folder_gives_writable_rules(
        (name, bytes) in prop_oneof![
            (Just("topo.txt"), damaged_text(TOPO)),
            (Just("vlan.txt"), damaged_text(VLAN)),
            (Just("updates"), damaged_text(UPDATES)),
        ],
    ) {
        let updates = format!("{UPDATES}+ fwd a 0 0 vlan7 0\n");
        let files = [("topo.txt", TOPO.as_bytes()), ("updates", updates.as_bytes()), (name, &bytes)];
        let reading = Reading::of_path(folder(&files).path(), &Options::new());
        prop_assert!(is_printable(&reading));
        let batch = reading.operations.into_iter().collect();
        prop_assert!(Writer::new(Vec::new()).write_batch(&batch).is_ok());
    }

    #[test]
    fn damaged_policy_file_names_a_line(bytes in damaged_text(EVERY_KIND)) {
        match policies::read(bytes, &Devices::default()) {
            Ok(policies) => prop_assert_eq!(policies.len(), 6),
            Err(error) => prop_assert!(error.place().line().is_some(), "{}", error),
        }
    }
}
