//! ACLs and NATs in APKeep folders.

use deltanet_engine::{Link, PacketSet, Pattern, Policy, Requirement, Scenario};
use deltanet_formats::{ErrorKind, Input, Options, parse_policies};

use crate::apkeep::{TOPO, UPDATES, triangle};
use crate::reading::{Loaded, Reading, folder, load};

fn packets(conditions: &str) -> PacketSet {
    PacketSet::matching(&conditions.parse().unwrap())
}

fn reach(loaded: &Loaded, from: &str, to: &str) -> PacketSet {
    let Loaded { network, devices, .. } = loaded;
    let (from, to) =
        (devices.sources(from, network).unwrap(), devices.targets(to, network).unwrap());
    network.query().reach(&from, &to).unwrap()
}

/// `b` sends `10.0.0.0/8` to `c` through a use of the list `b_x`.
fn filtered(entries: &str) -> Loaded {
    let topo = TOPO.replace("b 3 c 1", "b 3 b_x_3_out inport\nb_x_3_out permit c 1");
    let folder = folder(&[("topo.txt", &topo), ("updates", &format!("{UPDATES}{entries}"))]);
    load(folder.path(), &Options::new())
}

#[test]
fn an_entry_matches_what_its_words_say() {
    for (words, conditions) in [
        ("0 255 any null null null any null null null", "dst=10.0.0.0/8"),
        (
            "6 6 1.2.3.4 null 1024 null any null 22 22",
            "dst=10.0.0.0/8 proto=tcp src=1.2.3.4 sport=1024-65535 dport=22",
        ),
        (
            "6 17 1.2.3.4 0.0.0.255 null 5 10.1.0.0 0.0.255.255 3 9",
            "dst=10.1.0.0/16 proto=6-17 src=1.2.3.0/24 dport=3-9",
        ),
        (
            "null null 1.2.0.4 0.0.255.0 null null 10.1.0.7 0.0.255.0 null null",
            "dst=10.1.0.7/255.255.0.255 src=1.2.0.4/255.255.0.255",
        ),
    ] {
        let loaded = filtered(&format!("+ acl b_x access-list x permit {words} 9\n"));
        assert_eq!(reach(&loaded, "a", "c"), packets(conditions), "{words}");
    }
}

#[test]
fn what_no_entry_matches_is_denied_also_after_the_last_entry_went() {
    let all = "acl b_x access-list x permit 0 255 any null null null any null null null";
    let udp = "+ acl b_x access-list x deny 17 17 any null null null any null null null 5\n";
    let routed = packets("dst=10.0.0.0/8");
    for priority in [0, 1] {
        let open = format!("{udp}+ {all} {priority}\n");
        assert_eq!(reach(&filtered(&open), "a", "c"), routed.difference(&packets("proto=udp")));
        let wrong_removal = format!("{open}- {} {priority}\n", all.replace("permit", "deny"));
        assert!(!reach(&filtered(&wrong_removal), "a", "c").is_empty());
        let Loaded { network, .. } = filtered(&format!("{open}- {all} {priority}\n"));
        let fate = network.trace(&["a".into()], "10.0.0.1".parse().unwrap()).unwrap().steps[0].fate;
        assert!(fate.dropped && !fate.delivered && !fate.no_route);
    }
}

#[test]
fn a_filter_uses_the_longest_list_that_its_name_starts_with() {
    let entry = |list, proto| {
        format!(
            "+ acl {list} access-list x permit {proto} {proto} any null null null any null null null 1\n"
        )
    };
    let loaded = filtered(&[entry("b", 1), entry("b_x", 6), entry("b_x_30", 17)].concat());
    assert_eq!(reach(&loaded, "a", "c"), packets("dst=10.0.0.0/8 proto=tcp"));
}

#[test]
fn a_filter_is_no_hop() {
    let Loaded { network, devices, .. } =
        filtered("+ acl b_x access-list x permit 6 6 any null null null any null null null 1\n");
    for (hops, broken) in [(1, vec![packets("dst=10.0.0.0/8 proto=tcp")]), (2, vec![])] {
        let text = format!("[[policy]]\nname='p'\nkind='hop-limit'\nfrom='a'\nmax-hops={hops}");
        let violations =
            network.query().violations(&parse_policies("p", &text, &devices).unwrap()).unwrap();
        assert_eq!(Vec::from_iter(violations.into_iter().map(|own| own.packets)), broken);
    }
}

#[test]
fn each_cable_behind_a_shared_filter_fails_alone_and_at_its_sender() {
    let topo = "a 1 l_1_out inport\nl_1_out permit b 1\nl_1_out permit l_2_in inport\nl_2_in permit c 1\na 2 d 1\n";
    let updates = "+ acl l access-list l permit 6 6 any null null null any null null null 1\n\
                   + fwd a 0 0 1 9\n+ fwd a 0 0 2 1\n+ fwd b 0 0 self 0\n+ fwd c 0 0 self 0\n+ fwd d 0 0 self 0\n";
    let loaded = load(folder(&[("topo.txt", topo), ("updates", updates)]).path(), &Options::new());
    let tcp = packets("dst=0.0.0.0/0 proto=tcp");
    assert_eq!([reach(&loaded, "a", "b"), reach(&loaded, "a", "c")], [tcp.clone(), tcp]);

    let failures = loaded.devices.failures(&loaded.network);
    let cables = failures.every_link(true);
    let ends: Vec<Link> = cables.iter().flat_map(|cable| failures.between(cable)).collect();
    assert_eq!(ends, [Link::new("a:1", "b:1"), Link::new("a:1", "c:1"), Link::new("a:2", "d:1")]);
    assert_eq!(failures.every_node().len(), 4);
    for (failed, falls_back) in [
        (vec![cables[0].clone()], false),
        (vec![cables[1].clone(), failures.node("c").unwrap()], false),
        (vec![cables[0].clone(), failures.node("c").unwrap()], true),
    ] {
        let apart = Policy::new(
            "apart",
            Requirement::isolated(vec![Pattern::glob("a")], vec![Pattern::glob("d:1")]),
        );
        let scenario =
            failed.into_iter().fold(Scenario::new().policies(vec![apart]), Scenario::fail);
        let impact = loaded.network.query().what_if(&scenario).unwrap();
        assert_eq!((impact.stranded.is_empty(), !impact.violations.is_empty()), (true, falls_back));
    }
}

#[test]
fn a_nat_rewrites_the_destination_and_can_close_a_loop() {
    for exits in ["a_9 11.0.0.1 b 1\na_9 default b 1", "a_9 out b 1"] {
        let topo = format!("{exits}\nb 2 a 2\nb 3 c 1\n");
        let read = |last: &str| {
            let updates = format!(
                "+ fwd a 0 0 9 0\n+ fwd b 0 0 3 0\n+ nat a 9 10.0.0.0 8 11.0.0.1 32\n{last}"
            );
            load(
                folder(&[("topo.txt", &*topo), ("nat.txt", "a 9\n"), ("updates", &updates)]).path(),
                &Options::new(),
            )
        };
        let back = "+ fwd b 184549377 32 2 32\n";
        let lost = packets("dst=10.0.0.0/8").union(&packets("dst=11.0.0.1"));
        assert_eq!(reach(&read(back), "a", "c"), packets("dst=0.0.0.0/0").difference(&lost));
        assert_eq!(read(back).network.loops()[0].packets, packets("dst=11.0.0.1"));
        let undone = read(&format!("{back}- nat a 9 10.0.0.0 8 11.0.0.1 32\n"));
        assert!(reach(&undone, "a", "c").contains("10.0.0.1".parse().unwrap()));
    }
}

#[test]
fn a_bad_entry_is_an_error_with_its_line() {
    let entry = "+ acl l access-list l permit 6 6 1.2.3.4 null 1 2 any null 3 4 7";
    for (line, cause) in [
        (entry.replace("permit", "allow"), "permit|deny"),
        (entry.replace(" 7", ""), "PRIORITY"),
        (entry.replace("6 6", "6 256"), "\"256\" is not a protocol"),
        (entry.replace("3 4", "4 3"), "4-3"),
        (entry.replace("1.2.3.4", "1.2.3"), "not an IPv4 address"),
        ("+ nat a 1 10.0.0.0 8 11.0.0.1 32".into(), "nat.txt does not list"),
        ("+ nat a 1 10.0.0.0 8".into(), "nat device port"),
    ] {
        Reading::of_path(triangle(&format!("{UPDATES}{line}\n")).path(), &Options::new())
            .assert_error(Some(6), cause);
    }
}

#[test]
fn a_nat_to_several_addresses_is_an_error_unless_skipped() {
    let folder = triangle(&format!("{UPDATES}+ nat a 1 10.0.0.0 8 11.0.0.0 8\n"));
    let refusal = Reading::of_path(folder.path(), &Options::new());
    assert_eq!(refusal.assert_error(Some(6), "several addresses").kind(), ErrorKind::Unsupported);
    let mut input = Input::open(folder.path(), &Options::new().skip_unsupported(true)).unwrap();
    assert_eq!(
        Reading::of(&mut input).texts(),
        Reading::of_path(triangle(UPDATES).path(), &Options::new()).texts()
    );
    assert!(input.is_approximate());
}
