//! Vendors' output as people collect it.

use deltanet_formats::{ErrorKind, Options};

use super::folder::{VENDOR_EXAMPLE, assert_fails, import, import_with};

fn changed(file: usize, from: &str, to: &str) -> [(&'static str, String); 3] {
    let mut files = VENDOR_EXAMPLE.map(|(name, text)| (name, text.to_owned()));
    assert!(files[file].1.contains(from));
    files[file].1 = files[file].1.replacen(from, to, 1);
    files
}

#[test]
fn example_has_one_loop_on_the_unused_half_of_the_branch_prefix() {
    let net = import(&VENDOR_EXAMPLE).unwrap().exact();
    let loops: Vec<_> =
        net.network.loops().iter().map(|found| format!("{found}: {}", found.packets)).collect();
    assert_eq!(loops, ["branch -> core -> branch: 10.20.128.0/17"]);
    let rule = net.network.trace(&["core".into()], "10.20.0.9".parse().unwrap()).unwrap().steps[0]
        .rule
        .clone()
        .unwrap();
    let entry = net.devices.entry(&rule).unwrap();
    assert_eq!(
        (entry.table(), entry.text()),
        ("default", "10.20.0.0/16, *via 10.0.2.2, [1/0], 1d02h, static")
    );
}

#[test]
fn the_way_that_outputs_were_collected_changes_nothing() {
    let rules = import(&VENDOR_EXAMPLE).unwrap().rules();
    let one_log: String = VENDOR_EXAMPLE.iter().map(|(_, text)| *text).collect();
    assert_eq!(import(&[("session.txt", one_log)]).unwrap().rules(), rules);
    let by_command = VENDOR_EXAMPLE.iter().flat_map(|(name, text)| {
        let device = name.trim_end_matches(".log");
        let prompt = format!("{device}#");
        let outputs = text.split(&prompt).filter_map(|output| output.split_once('\n'));
        outputs
            .map(|(command, text)| {
                (format!("{device}/{}.txt", command.trim().replace(' ', "_")), text.to_owned())
            })
            .collect::<Vec<_>>()
    });
    let by_command: Vec<(String, String)> = by_command.collect();
    assert_eq!(
        import(&by_command.iter().map(|(name, text)| (name.as_str(), text)).collect::<Vec<_>>())
            .unwrap()
            .rules(),
        rules
    );
    for (file, from, to) in [
        (
            2,
            "S        10.20",
            " --More-- \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08          \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08S        10.20",
        ),
        (2, "Loopback0 is up", " --More--         Loopback0 is up"),
        (1, "10.20.0.0/16,", "\x1b[7m--More--\x1b[m\r\x1b[K\x1b[1;32m10.20.0.0/16\x1b[0m,"),
        (
            2,
            "edge#terminal",
            "*** Authorised use only: 10.0.0.0/8 ***\n\nPassword:\nedge>enable\nedge#terminal",
        ),
        (
            2,
            "edge#show interfaces",
            "edge#show ip route | include 10.20\nS  10.20.0.0/16 [1/0] via 10.0.1.9\nedge#show version\nCisco IOS\nedge#show interfaces",
        ),
        (
            2,
            "edge#show ip route",
            "edge#show ip route\nS  30.0.0.0/8 [1/0] via 10.0.1.2\nedge#show ip route",
        ),
    ] {
        assert_eq!(import(&changed(file, from, to)).unwrap().rules(), rules, "{to:?}");
    }
}

#[test]
fn a_line_of_a_table_is_never_skipped() {
    for (file, from, to, place) in [
        (2, "[1/0] via 10.0.1.2", "[1/0] vía 10.0.1.2", "edge.log:12"),
        (2, "S        10.20.0.0/16", "S        10.20.0.0/36", "edge.log:12"),
        (2, "S        10.20.0.0/16", "S        10.20.0.0", "edge.log:12"),
        (2, " [1/0] via 10.0.1.2", "", "edge.log:12"),
        (2, "C        10.255.0.1/32", "what is this\nC        10.255.0.1/32", "edge.log:13"),
        (1, "*via 10.0.2.2, [1/0]", "*via 10.0.2, [1/0]", "core.log:19"),
        (1, "    *via 10.0.2.2, [1/0], 1d02h, static\n", "", "core.log:18"),
        (1, "10.20.0.0/16, ubest", "10.20.0.0/16 ubest", "core.log:18"),
    ] {
        assert_eq!(
            assert_fails(&changed(file, from, to), &[place, "not understood"]).kind(),
            ErrorKind::Invalid
        );
    }
}

#[test]
fn a_missing_output_names_its_command() {
    let cut = |file: usize, keeps_routes: bool| {
        let (routes, interfaces) = VENDOR_EXAMPLE[file].1.split_once("show interface").unwrap();
        changed(file, VENDOR_EXAMPLE[file].1, if keeps_routes { routes } else { interfaces })
    };
    assert!(import(&cut(2, true)).unwrap().exact().notices.concat().contains("`show interfaces`"));
    assert!(import(&cut(1, true)).unwrap().exact().notices.concat().contains("`show interface`"));
    assert_fails(&cut(2, false), &["edge", "`show ip route`"]);
    assert_fails(&cut(1, false), &["core", "`show ip route vrf all`"]);
    import(&changed(
        2,
        "Loopback0 is up",
        "Vlan9 is up\n  Internet address is 10.9.0.1/24\nLoopback0 is up",
    ))
    .unwrap()
    .doubts(&["Vlan9", "`show ip route vrf *`"]);
    let unknown = [
        &VENDOR_EXAMPLE[..],
        &[("new.txt", "Destination/Mask  Proto  NextHop\n10.0.0.0/8  Static  10.0.1.1")],
    ]
    .concat();
    import(&unknown).unwrap().doubts(&["new.txt", "routes.csv"]);
}

#[test]
fn a_static_gateway_never_resolves_through_the_default_route() {
    let net = import(&changed(2, "[1/0] via 10.0.1.2", "[1/0] via 10.7.7.7"))
        .unwrap()
        .forks(&["no route to its gateway 10.7.7.7"]);
    assert!(net.fate("edge", "10.20.0.9", "").contains("neighbor_unreachable at edge"));
}

#[test]
fn an_interface_that_is_left_out_takes_its_routes_along() {
    let options = Options::new().ignore_interfaces(vec!["edge:Gig*0/0".into(), "nothing".into()]);
    let net = import_with(&VENDOR_EXAMPLE, &options).unwrap();
    assert_eq!(
        ["8.8.8.8", "198.51.100.2", "10.20.0.9"].map(|to| net.next("edge", to)),
        ["no route", "no route", "core"]
    );
    assert!(net.notices.concat().contains("\"nothing\" fits no interface"));
}

#[test]
fn a_csv_row_names_its_line_and_its_cause() {
    let with = |routes: &'static str| {
        [("r/interfaces.csv", "interface,address\np1,10.0.0.1/24"), ("r/routes.csv", routes)]
    };
    assert_eq!(
        import(&with("prefix,next_hop\n0.0.0.0/0,10.0.0.9")).unwrap().fate("r", "8.8.8.8", ""),
        "exits_network at r"
    );
    assert_fails(&with("prefix,next_hop\n\n1.0.0.0/8,10.0.0"), &["routes.csv:3", "\"10.0.0\""]);
    assert_fails(&with("prefix,next_hop,metirc\n"), &["routes.csv:1", "did you mean \"metric\""]);
    assert_fails(&with("prefix,next_hop\n1.0.0.0/8,drop,x"), &["routes.csv:2", "more fields"]);
}

#[test]
fn a_failed_capture_makes_the_result_approximate() {
    for text in ["", "spine#show ip route\n% Authorization failed\nspine#\n"] {
        assert!(
            import(&[&VENDOR_EXAMPLE[..], &[("spine.log", text)]].concat()).unwrap().approximate
        );
    }
}

#[test]
fn a_table_may_have_a_title() {
    let (routes, interfaces) =
        ("prefix;next_hop\n10.1.0.0/16;drop\n", "interface,address\neth0,10.0.0.1/24\n");
    let with = |title: &str| {
        import(&[
            ("r/routes.csv", format!("{title}{routes}")),
            ("r/interfaces.csv", interfaces.into()),
        ])
    };
    assert_eq!(with("sep=;\nRoutes of r\n\n").unwrap().rules(), with("").unwrap().rules());
    assert!(with("10.2.0.0/16;drop\n").is_err());
}
