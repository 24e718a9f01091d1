use super::super::{Flow, PortFlag, Switches, Update};
use super::connect;

#[test]
fn a_list_that_does_not_fit_the_switches_is_a_doubt() {
    let (list, [a, b]) =
        (tempfile::NamedTempFile::new().unwrap(), ["0000000000000000", "0000000000000001"]);
    for (more, words) in [
        (format!("{a} p2 {b} p3"), None),
        (format!("{a} 2 {b} 9"), Some("has no port")),
        (format!("{a} 2 s9 1"), Some("no switch is named")),
    ] {
        std::fs::write(&list, format!("{a} 1 {b} 1\n{more}")).unwrap();
        let (switches, _) = connect(Switches::new().cables(list.path()).unwrap(), 3);
        let doubt = switches.lacks_cables().map(|doubt| doubt.to_string());
        assert!(
            doubt.is_some() == words.is_some()
                && doubt.unwrap_or_default().contains(words.unwrap_or_default()),
            "{more}"
        );
    }
}

#[test]
fn the_first_cable_that_is_seen_stands_until_its_port_has_been_down() {
    let (mut switches, mut judge) = connect(Switches::new(), 3);
    let back = Update::add_flow(Flow::parse("actions=IN_PORT").unwrap());
    for id in [0, 2] {
        switches.report(id, &back, &mut judge).unwrap();
    }
    for far in [9, 1, 2] {
        switches.see_cable((0, 1), (far, 1), &mut judge);
    }
    assert_eq!(judge.network.loops(), []);
    for flags in [&[PortFlag::LinkDown][..], &[]] {
        switches.report(0, &Update::set_port(1, "p1", flags), &mut judge).unwrap();
    }
    switches.see_cable((0, 1), (2, 1), &mut judge);
    assert_eq!(judge.network.loops().len(), 1);
}
