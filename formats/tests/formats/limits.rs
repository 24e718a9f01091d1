//! Input at a limit is read, and input past it is refused.

use std::io::{self, Read};

use deltanet_formats::{Devices, ErrorKind, Input, Options, limits, read_policies};

use crate::reading::{Reading, folder, zstd};

#[track_caller]
fn assert_limit(limit: usize, cause: &str, line: impl Fn(usize) -> String) {
    for piece in [4099, usize::MAX] {
        let read = |size| Reading::in_pieces(format!("::,a,b\n{}\n::,a,b\n", line(size)), piece);
        assert_eq!(read(limit).texts().len(), 3);
        assert_eq!(read(limit + 1).assert_error(Some(2), cause).kind(), ErrorKind::Limit);
    }
}

#[test]
fn line_length_is_limited() {
    assert_limit(limits::LINE_BYTES, "line is over", |size| {
        format!("::,a,b #{}", "x".repeat(size - 8))
    });
}

#[test]
fn name_length_is_limited() {
    let name = |size| "n".repeat(size);
    assert_limit(limits::NAME_BYTES, "bytes long", |size| format!("1.0.0.0/8,{},b,1", name(size)));
    assert_limit(limits::NAME_BYTES, "bytes long", |size| format!("1.0.0.0/8,a,{},1", name(size)));
    assert_limit(limits::NAME_BYTES, "bytes long", |size| format!("::,a,b|{}", name(size)));
}

#[test]
fn next_hops_are_limited() {
    let hops = |count| (0..count).map(|hop| format!("n{hop}")).collect::<Vec<_>>().join("|");
    assert_limit(limits::NEXT_HOPS, "next hops", |count| format!("::,a,{}", hops(count)));
}

#[test]
fn endless_line_is_refused_without_reading_on() {
    let endless = b"::,a,b\n".chain(io::repeat(b'x'));
    let reading = Reading::of(Input::from_reader("in", endless, &Options::new()).unwrap());
    reading.assert_error(Some(2), "line is over");
}

#[test]
fn ports_of_a_device_are_limited() {
    let cables: String =
        (0..=limits::PORTS).map(|port| format!("n{port} up hub p{port}\n")).collect();
    let folder = folder(&[("topo.txt", cables.as_str()), ("updates", "")]);
    let reading = Reading::of_path(folder.path(), &Options::new());
    assert_eq!(reading.assert_error(None, "\"hub\" has over").kind(), ErrorKind::Limit);
}

#[test]
fn policy_file_is_limited_in_size_and_nesting() {
    let bomb = zstd("\n".repeat(limits::TOML_BYTES + 1));
    let nested = format!("policy = {}", "[".repeat(100_000)).into_bytes();
    let dotted = format!("{}a = 1", "a.".repeat(100_000)).into_bytes();
    let folder = folder(&[("bomb", bomb), ("nested", nested), ("dotted", dotted)]);
    let kind =
        |name| read_policies(folder.path().join(name), &Devices::default()).unwrap_err().kind();
    assert_eq!(
        ["bomb", "nested", "dotted"].map(kind),
        [ErrorKind::Limit, ErrorKind::Invalid, ErrorKind::Invalid]
    );
}
