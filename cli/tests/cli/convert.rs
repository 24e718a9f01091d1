use std::fs::{self, File};

use crate::program::{Run, Scratch};

#[test]
fn convert_writes_clean_text() {
    let scratch =
        Scratch::new().with("saved.csv", "\u{feff}10.0.0.9/24; a; c|b\r\n-10.0.0.1;a;@drop;7\r\n");
    let clean = "+10.0.0.0/24,a,b|c,24\n-10.0.0.1/32,a,@drop,7\n";
    assert_eq!(scratch.run("convert saved.csv").exits(0).stdout, clean);
    scratch.run("convert saved.csv -o clean.csv").exits(0).prints("2 operations");
    assert_eq!(scratch.read("clean.csv"), clean);
}

#[test]
fn an_output_never_overwrites_an_input() {
    let scratch = Scratch::new();
    fs::hard_link(scratch.path("campus.csv"), scratch.path("alias.csv")).unwrap();
    let before = [scratch.read("campus.csv"), scratch.read("campus-policies.toml")];
    for arguments in [
        "convert campus.csv -o ./campus.csv",
        "convert campus.csv -o alias.csv",
        "report loop.csv campus.csv -o campus.csv",
        "report campus.csv --policy campus-policies.toml -o campus-policies.toml",
        "convert . -o campus.csv",
    ] {
        scratch.run(arguments).exits(2).mentions("input");
    }
    let campus =
        || File::options().read(true).append(true).open(scratch.path("campus.csv")).unwrap();
    Run::of(scratch.command("convert - -o campus.csv").stdin(campus())).exits(2).mentions("input");
    Run::of(scratch.command("convert campus.csv").stdout(campus())).exits(2).mentions("input");
    assert_eq!([scratch.read("campus.csv"), scratch.read("campus-policies.toml")], before);
}

#[test]
fn bad_input_leaves_an_existing_output_as_it_was() {
    let scratch =
        Scratch::new().with("bad.csv", "+10.0.0.0/8,a,b\n+oops\n").with("out/kept", "old");
    for command in ["convert", "report"] {
        scratch.run(&format!("{command} bad.csv -o out/kept")).exits(2).mentions("bad.csv:2");
        assert_eq!(scratch.read("out/kept"), "old");
        assert_eq!(fs::read_dir(scratch.path("out")).unwrap().count(), 1);
    }
}
