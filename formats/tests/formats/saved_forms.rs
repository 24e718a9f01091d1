//! A file as people save it reads the same as a clean one.

use crate::reading::{Reading, encodings, gzip, utf16, zstd};

const CLEAN: &str = "\
+10.0.0.0/8,a,b,1
-10.1.0.0/16,Zürich,b|c,4000000000
+2001:db8::/32,😀,@drop,0
+192.0.2.1/32,a long name,@local,32
";

fn each_field(separator: &str, change: impl Fn(&str) -> String) -> String {
    let row = |line: &str| line.split(',').map(&change).collect::<Vec<_>>().join(separator) + "\n";
    CLEAN.lines().map(row).collect()
}

#[test]
fn every_form_in_every_encoding_gives_the_clean_result() {
    let expected = Reading::of_text(CLEAN);
    assert_eq!(expected.texts(), CLEAN.lines().collect::<Vec<_>>());
    let styles: [fn(&str) -> String; 4] = [
        |field| field.to_owned(),
        |field| format!("  {field}\u{a0}"),
        |field| format!("\"{field}\""),
        |field| format!(" \" {field} \" "),
    ];
    for separator in [",", ";", "\t"] {
        for text in styles.map(|style| each_field(separator, style)) {
            for (name, bytes) in encodings(&text) {
                for piece in [1, 7, usize::MAX] {
                    assert_eq!(Reading::in_pieces(&bytes, piece), expected, "{name}: {text}");
                }
            }
        }
    }
}

#[test]
fn files_joined_with_their_marks_read_as_one() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_eq!(Reading::of_text(marked.repeat(2)), Reading::of_text(CLEAN.repeat(2)));
}

#[test]
fn compressed_file_cut_anywhere_is_an_error_after_whole_lines_only() {
    let expected = Reading::of_text(CLEAN).operations;
    for bytes in [gzip(CLEAN), zstd(CLEAN)] {
        for length in 4..bytes.len() {
            let reading = Reading::of_text(&bytes[..length]);
            assert!(expected.starts_with(&reading.operations));
            assert!(reading.error.unwrap().message().contains("cut off"), "at {length}");
        }
        assert!((1..4).all(|length| Reading::of_text(&bytes[..length]).error.is_some()));
    }
}

#[test]
fn damaged_gzip_is_an_error() {
    let mut bytes = gzip(CLEAN);
    let checksum = bytes.len() - 8;
    bytes[checksum] ^= 1;
    assert!(Reading::of_text(bytes).error.unwrap().message().contains("cannot be decompressed"));
}

#[test]
fn legacy_code_page_is_refused_unless_only_comments_use_it() {
    let reading =
        Reading::of_text(b"Z\xfcrich routes\n10.0.0.0/8,a,b\n# caf\xe9\n::/0,Z\xfcrich,b\n");
    reading.assert_error(Some(4), "save the file as UTF-8");
    assert_eq!(reading.lines, [2]);
}

#[test]
fn broken_utf16_is_an_error_at_its_line() {
    let good = utf16("\u{feff}10.0.0.0/8,a,b\n10.0.0.0/8,a,c", u16::to_le_bytes);
    for tail in [&[0x41][..], &[0x00, 0xd8], &[0x00, 0xdc, 0x0a, 0x00]] {
        let reading = Reading::of_text([&good, tail].concat());
        reading.assert_error(Some(2), "UTF-16");
        assert_eq!(reading.lines, [1]);
    }
}

#[test]
fn other_containers_are_named() {
    let heads: [(&[u8], &str); 4] = [
        (b"PK\x03\x04..", "zip"),
        (b"\xfd7zXZ\0", "xz"),
        (b"BZh91AY", "bzip2"),
        (b"\xff\xfe\0\0", "UTF-32"),
    ];
    for (head, name) in heads {
        Reading::of_text(head).assert_error(None, name);
    }
}
