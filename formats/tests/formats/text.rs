//! What the lines of Delta-net text mean.

use deltanet_formats::{ErrorKind, Format, Options};

use crate::reading::{Reading, folder};

const GOOD: &str = "+10.0.0.0/8,a,b,1\n";

#[test]
fn each_form_of_operation_is_read() {
    for (line, meaning) in [
        ("+120.251.81.9/24,s1,s2,555", "+120.251.81.0/24,s1,s2,555"),
        ("-0.0.0.0/0,s1,s1,4294967295", "-0.0.0.0/0,s1,s1,4294967295"),
        ("10.0.0.0/8,a,b", "+10.0.0.0/8,a,b,8"),
        ("10.1.2.3,a,@drop", "+10.1.2.3/32,a,@drop,32"),
        ("2001:DB8::1/32,a,@local", "+2001:db8::/32,a,@local,32"),
        ("10.0.0.0/8,a,@LOCAL,4.0E+01", "+10.0.0.0/8,a,@local,40"),
        ("10.0.0.0/8,a,@Drop,1200e-2", "+10.0.0.0/8,a,@drop,12"),
        ("-::1,a,c | b|c,007", "-::1/128,a,b|c,7"),
        ("- 10.0.0.0/8 , New York ,Zürich, 3 # why", "-10.0.0.0/8,New York,Zürich,3"),
        ("10.0.0.0/8,a,b # why, and when", "+10.0.0.0/8,a,b,8"),
        ("10.0.0.0/8,sw#1,sw#2,3#why", "+10.0.0.0/8,sw#1,sw#2,3"),
        ("10.0.0.0/8,a,b,16.0", "+10.0.0.0/8,a,b,16"),
        ("10.0.0.0/8,A,a,,,", "+10.0.0.0/8,A,a,8"),
        (r#""10.0.0.0/8","a, ""b""","c|d","1""#, r#"+10.0.0.0/8,a, "b",c|d,1"#),
        ("10.0.0.0/8;San Jose, CA;b;1", "+10.0.0.0/8,San Jose, CA,b,1"),
        ("10.0.0.0/8\ta\tb\t# why", "+10.0.0.0/8,a,b,8"),
        ("10.0.0.0/8\t,\ta\t,\tb\t,\t1", "+10.0.0.0/8,a,b,1"),
    ] {
        assert_eq!(Reading::of_text(format!("{line}\n{}", "#\n".repeat(99))).texts(), [meaning]);
    }
}

#[test]
fn lines_without_an_operation_keep_their_numbers() {
    let text =
        format!("# a\n{GOOD}\n]a,b\n\"]a\";\"b\"\n,,,\n\"# c, d\",,,\n{GOOD}{GOOD} \t\n{GOOD}");
    let reading = Reading::of_text(text);
    assert_eq!((reading.lines, reading.notices, reading.error), (vec![2, 8, 9, 11], vec![], None));
}

#[test]
fn bad_line_names_its_cause_after_the_operations_before_it() {
    for (line, cause) in [
        ("+10.0.0.256/8,a,b,1", "from 0 to 255"),
        ("+010.0.0.0/8,a,b,1", "leading zeros"),
        ("+10.0.0.0/33,a,b,1", "from 0 to 32"),
        ("+::/129,a,b,1", "from 0 to 128"),
        ("+10/8,a,b,1", "not a prefix"),
        ("+-10.0.0.0/8,a,b,1", "not a prefix"),
        ("\u{2212}10.0.0.0/8,a,b,1", "not a prefix"),
        ("+10.0.0.0/8", "node is missing"),
        ("+10.0.0.0/8,,b,1", "node is missing"),
        ("+10.0.0.0/8,a", "next hop is missing"),
        (",a,b,1", "prefix is missing"),
        ("+10.0.0.0/8 a b 1", "expected prefix,node"),
        ("+10.0.0.0/8,a,b,-1", "not a priority"),
        ("+10.0.0.0/8,a,b,16.000", "not a priority"),
        ("+10.0.0.0/8,a,b,4.05E+01", "not a priority"),
        ("+10.0.0.0/8,a,b,5E+09", "not a priority"),
        ("+10.0.0.0/8,a,b,4.29E+09", "not a priority"),
        ("+10.0.0.0/8,a,b,1.5", "not a priority"),
        ("+10.0.0.0/8,a,b,4294967296", "not a priority"),
        ("+10.0.0.0/8,a,b,#N/A", "not a priority"),
        ("+10.0.0.0/8,a,b,1,000", "fifth field"),
        ("+10.0.0.0/8,a,b;1", "one separator"),
        ("+10.0.0.0/8,a,b#why", "space before a comment"),
        ("+10.0.0.0/8,a,@dropped,1", "@drop or @local alone"),
        ("+10.0.0.0/8,a,b|@drop,1", "@drop or @local alone"),
        ("+10.0.0.0/8,a,b||c,1", "separated by |"),
        ("+10.0.0.0/8,@local,b,1", "starts with @"),
        ("+10.0.0.0/8,a|b,c,1", "separates next hops"),
        ("+10.0.0.0/8,a\u{1b}[2J,b,1", r"a\u{1b}[2J"),
        ("+10.0.0.0/8,\"a,b,1", "not closed"),
        ("+10.0.0.0/8,\"a\"b,c,1", "expected ','"),
        ("]a", "names one link"),
        ("]a,b,c", "names one link"),
        ("prefix,node,next hop,priority", "not a prefix"),
    ] {
        let reading = Reading::of_text(format!("{GOOD}\n{line}\n{}", GOOD.repeat(10)));
        let error = reading.assert_error(Some(3), cause);
        assert!(error.to_string().starts_with("in:3: ") && error.kind() == ErrorKind::Invalid);
        assert_eq!(reading.lines, [1]);
    }
}

#[test]
fn title_and_header_rows_are_skipped_with_a_notice() {
    for heading in [
        "prefix,node,next hop,priority",
        "Prefix;Node;Next hop",
        "+/-prefix,source,target,priority",
        "\"Präfix\"\t\"Knoten\"\t\"Ziel\"\t\"Priorität\"",
        "Column1,Column2,Column3,Column4",
        "Backbone",
        "Backbone report,,,",
        "2024 backbone routes",
        "--- Backbone ---",
        "Routes of 18.12.2024 at 12:30:45, exported by ops, all sites",
        "sep=;",
        "Backbone routes\nprefix,node,next hop,priority",
    ] {
        let reading = Reading::of_text(format!("\n{heading}\n,,,\n{GOOD}"));
        assert_eq!(reading.texts(), [GOOD.trim()], "{heading}");
        assert_eq!(reading.lines, [heading.lines().count() as u64 + 3]);
        assert_eq!(reading.notices.len(), heading.lines().count());
        assert!(reading.notices[0].starts_with("in:2: skipped the "), "{:?}", reading.notices);
    }
}

#[test]
fn mistyped_first_operation_is_never_taken_for_a_title() {
    for line in [
        "+10.0.0.0/33,a,b,1",
        "10.0.0/8,a,b",
        "1O.0.0.0/8,a,b",
        "l0.0.0.0/8,a,b,x",
        "x2001:db8::/32,a,b",
        "fe80::g/64,a,b",
        "*10.0.0.0/8,a,b,1",
        "default,a,b",
        "default,a,b,0",
        "+default,a,b",
        "default,@drop",
        "prefix,a,b,1",
        "10.0.0.0/8 a b 1",
        "add 10.0.0.0/8 a b",
        "10.0.0.0/8|a|b|1",
        "+10/8 a b",
        "10/8,a,b",
        "167772160,a,b",
        "a,b,10.0.0.0/8,x",
        "=-10.0.0.0/8,a,b",
        "]a",
    ] {
        let reading = Reading::of_text(format!("{line}\n{GOOD}"));
        assert_eq!(reading.error.and_then(|error| error.place().line()), Some(1), "{line}");
    }
}

#[test]
fn header_with_other_columns_is_refused() {
    for header in ["prefix,next_hop,node,priority", "Prefix;To;From", "prefix,node,priority"] {
        Reading::of_text(format!("{header}\n{GOOD}")).assert_error(Some(1), "another order");
    }
}

#[test]
fn prose_is_not_an_empty_table() {
    Reading::of_text("hello world\n").assert_error(Some(1), "expected prefix,node");
    Reading::of_text(format!("one\ntwo\nthree\n{GOOD}")).assert_error(Some(3), "\"three\"");
}

#[test]
fn input_without_rules_is_said_to_be_empty() {
    for text in ["", "\u{feff}", "\n# nothing\n", "]a,b\n", "prefix,node,next hop,priority\n"] {
        let reading = Reading::of_text(text);
        assert!(reading.texts().is_empty());
        assert_eq!(reading.notices.last().unwrap(), "in: the input is empty: it holds no rules");
    }
}

#[test]
fn one_file_of_a_folder_format_points_to_the_folder() {
    for text in [r#"[{"dst":"default"}]"#, "NXST_FLOW reply (xid=0x4):", "+ fwd a 0 0 p 0"] {
        Reading::of_text(text).assert_error(Some(1), "name the folder");
    }
}

#[test]
fn until_stops_before_a_bad_line() {
    let folder = folder(&[("in", format!("title\n{GOOD}\n{GOOD}bad\n"))]);
    for (until, lines) in [(0, &[][..]), (1, &[]), (2, &[2]), (3, &[2]), (4, &[2, 4])] {
        let reading =
            Reading::of_path(&folder.path().join("in"), &Options::new().until(Some(until)));
        assert_eq!((&reading.lines[..], reading.error), (lines, None));
    }
}

#[test]
fn path_that_fits_no_format_says_why() {
    let (empty, other) = (tempfile::tempdir().unwrap(), folder(&[("notes.md", GOOD)]));
    let (detect, file) = (Options::new(), other.path().join("notes.md"));
    let asking = |format| Options::new().format(Some(format));
    Reading::of_path(empty.path(), &detect).assert_error(None, "folder is empty");
    Reading::of_path(other.path(), &detect).assert_error(None, "no known format");
    Reading::of_path(other.path(), &asking(Format::Text)).assert_error(None, "not a folder");
    Reading::of_path(other.path(), &asking(Format::Apkeep)).assert_error(None, "topo.txt");
    Reading::of_path(&file, &asking(Format::Apkeep)).assert_error(None, "not a single file");
    let missing = Reading::of_path(&empty.path().join("missing"), &detect);
    assert_eq!(missing.assert_error(None, "cannot read").kind(), ErrorKind::Io);
}

#[test]
fn formats_parse_from_their_names() {
    Format::ALL.iter().for_each(|&format| assert_eq!(format.name().parse(), Ok(format)));
    assert!("csv".parse::<Format>().unwrap_err().to_string().contains("text, apkeep"));
}
