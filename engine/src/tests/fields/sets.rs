//! Sets of packets are true sets, and their text reads back.

use proptest::prelude::*;
use proptest::sample::select;

use super::cases::*;
use crate::tests::cases::config;
use crate::*;

fn any_set() -> impl Strategy<Value = PacketSet> {
    let texts = [
        "",
        "dport=22",
        "dport=0-1023",
        "dport=22-2000 dst=10.0.0.0/31",
        "mark=0x1/0x1",
        "dst=10.0.1.2/31",
        "dst=::/0 mark=2",
    ];
    select(texts.to_vec()).prop_map(matching).prop_recursive(3, 8, 2, |inner| {
        let operators = [PacketSet::union, PacketSet::intersection, PacketSet::difference];
        (inner.clone(), inner, 0..3usize)
            .prop_map(move |(a, b, operator)| operators[operator](&a, &b))
    })
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn the_algebra_is_that_of_the_members_and_equal_sets_are_equal(a in any_set(), b in any_set()) {
        let (ours, theirs) = (members(&a), members(&b));
        prop_assert_eq!(members(&a.union(&b)), &ours | &theirs);
        prop_assert_eq!(members(&a.intersection(&b)), &ours & &theirs);
        prop_assert_eq!(members(&a.difference(&b)), &ours - &theirs);
        prop_assert_eq!(&a.difference(&b).union(&b.intersection(&a)), &a);
        prop_assert_eq!(a.is_partial(), !a.destinations().difference(&a).is_empty());
        prop_assert_eq!(a.example().map(|packet| (packet.destination(), a.contains_packet(&packet))), a.first().map(|first| (first, true)));
        prop_assert!(ours.iter().all(|&packet| a.contains(UNIVERSE[packet].dst)));
    }
}

#[test]
fn conditions_have_one_spelling_and_test_what_they_say() {
    for (text, written, inside, outside) in [
        ("PROTO=6", "proto=tcp", "proto=6", "proto=7"),
        ("sport=1024-65535", "sport=1024-65535", "sport=1024", "sport=1023"),
        ("dport=0x400/0xfc00", "dport=1024-2047", "dport=2047", "dport=2048"),
        ("src=10.1.2.3/8", "src=10.0.0.0/8", "src=10.255.0.1", "src=11.0.0.0"),
        ("src=10.0.0.5-10.0.0.9", "src=10.0.0.5-10.0.0.9", "src=10.0.0.9", "src=10.0.0.10"),
        (
            "src=172.17.0.0/255.255.0.255",
            "src=172.17.0.0/255.255.0.255",
            "src=172.17.9.0",
            "src=172.17.0.9",
        ),
        ("src=10.0.0.0-10.0.0.255", "src=10.0.0.0/24", "src=10.0.0.255", "src=10.0.1.0"),
        ("dscp=46-46", "dscp=46", "dscp=46", "dscp=47"),
        ("mark=0xff/0xf0", "mark=0xf0/0xf0", "mark=0x1f3", "mark=0xe0"),
        ("vlan=4095", "vlan=4095", "vlan=4095", "eth_type=0xffff"),
        ("eth_type=2054", "eth_type=0x0806", "eth_type=0x806", "vlan=2054"),
        (
            "eth_src=0200.0000.00AA",
            "eth_src=02:00:00:00:00:aa",
            "eth_src=02-00-00-00-00-aa",
            "eth_dst=02:00:00:00:00:aa",
        ),
        (
            "eth_dst=01:00:00:00:00:00/01:00:00:00:00:00",
            "eth_dst=01:00:00:00:00:00/01:00:00:00:00:00",
            "eth_dst=ff:ff:ff:ff:ff:ff",
            "eth_dst=fe:ff:ff:ff:ff:ff",
        ),
    ] {
        let conditions: Conditions = text.parse().unwrap();
        assert_eq!(
            (conditions.to_string().as_str(), written.parse()),
            (written, Ok(conditions.clone()))
        );
        let has = |text: &str| {
            let packet = Packet::to("192.0.2.1".parse().unwrap()).rewritten(&text.parse().unwrap());
            PacketSet::matching(&conditions).contains_packet(&packet)
        };
        assert!(has(inside) && !has(outside), "{text}");
    }
    assert_eq!(matching("src=2001:db8::/32").count().ipv4(), 0);
}

#[test]
fn bad_text_is_refused_with_its_cause() {
    for (text, cause) in [
        ("dprot=22", "did you mean \"dport\"?"),
        ("dport", "expected field=value"),
        ("dport=22 dport=22", "dport is given twice"),
        ("dport=65536", "from 0 to 65535"),
        ("dport=9-3", "a rising range"),
        ("dport=022", "is not a value of dport"),
        ("dport=+22", "is not a value of dport"),
        ("dscp=0x40/0x40", "from 0 to 63"),
        ("src=10.0.0.0/33", "is not a value of src"),
        ("src=10.0.0.1-::2", "is not a value of src"),
        ("src=::1 dst=10.0.0.1", "different address families"),
    ] {
        assert!(text.parse::<Conditions>().unwrap_err().to_string().contains(cause), "{text}");
    }
    for text in ["dport=0-1023", "dport=1-5", "dst=10.0.0.0-10.0.0.3"] {
        assert!(text.parse::<Rewrites>().unwrap_err().to_string().contains("is a range"), "{text}");
    }
}

#[test]
fn headers_are_described_briefly_and_never_too_widely() {
    let ssh = matching("proto=tcp dport=22 src=10.0.0.0/8");
    let words = |set: PacketSet| set.describe_headers().unwrap();
    assert_eq!(words(ssh.clone()), "tcp to port 22 from 10.0.0.0/8");
    assert_eq!(
        words(ssh.destinations().difference(&ssh)),
        "all but tcp to port 22 from 10.0.0.0/8"
    );
    assert_eq!(
        words(matching("sport=1000-2000 mark=0x1/0x1")),
        "packets from ports 1000-2000 with mark=0x1/0x1"
    );
    assert_eq!(
        words(matching("proto=udp").union(&ssh)),
        "some packets, such as tcp to port 22 from 10.0.0.0/8"
    );
    assert_eq!(PacketSet::all().describe_headers(), None);
}
