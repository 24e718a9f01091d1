//! Conditions and rewrites in Delta-net text, policies and saved networks.

use deltanet_engine::{Check, Network, PacketSet, Policy, Requirement};
use deltanet_formats::{Devices, Writer, parse_policies, restore, save};

use crate::reading::{Reading, assert_says};

const CANONICAL: [&str; 4] = [
    "+10.0.0.0/8,fw,@drop,20,src=192.0.2.0/24 proto=tcp dport=0-1023",
    "+203.0.113.5/32,lb,a|b,32,proto=tcp dport=443,dst=10.0.0.9 dport=8443",
    "-::/0,a,b,0,,src=2001:db8::1",
    "+10.0.0.0/8,a,b,8",
];

#[test]
fn the_fifth_and_sixth_columns_read_however_they_were_saved() {
    let text = "prefix,node,next hop,priority,match,set\n\
                10.0.0.0/8,fw,@drop,20,dport=0-1023  proto=6 src=192.0.2.7/24, # telnet and the like\n\
                203.0.113.5/32;lb;b|a;;\"dport=443 proto=tcp\";dport=8443 dst=10.0.0.9;;\n\
                -::/0\ta\tb\t0\t\tsrc=2001:db8::1\n\
                +10.0.0.0/8,a,b,8,,#note,more\n";
    assert_eq!(Reading::of_text(text).texts(), CANONICAL);
}

#[test]
fn what_is_written_or_saved_reads_back() {
    let (text, mut writer) = (CANONICAL.join("\n") + "\n", Writer::new(Vec::new()));
    let operations = Reading::of_text(&text).operations;
    operations.iter().for_each(|operation| writer.write(operation).unwrap());
    assert_eq!(String::from_utf8(writer.finish().unwrap()).unwrap(), text);

    let (mut network, mut saved) = (Network::new(), Vec::new());
    network.apply_batch(&operations.into_iter().collect(), Check::Skip);
    save(&network, &mut saved).unwrap();
    assert!(restore("saved", &saved[..]).unwrap().rules().eq(network.rules()));
}

#[test]
fn a_bad_column_is_an_error_with_its_line() {
    for (rest, cause) in [
        ("b,1,port=22", "\"port\""),
        ("b,1,dport=65536", "65536"),
        ("b,1,src=2001:db8::/32", "family"),
        ("b,1,,dst=::1", "family"),
        ("b,1,dport=1 dport=2", "dport"),
        ("b,1,,dport=1-2", "range"),
        ("@drop,1,,dport=1", "cannot have rewrites"),
        ("b,1,proto=tcp,dport=1,sport=2", "after the sixth field"),
        ("b,1,proto=tcp,c", "sixth field"),
        ("b,1#note,proto=tcp", "comment"),
    ] {
        Reading::of_text(format!("+::/0,a,b\n+10.0.0.0/8,a,{rest}\n")).assert_error(Some(2), cause);
    }
    let lone = Reading::of_text("prefix,node,next,priority,set\n+::/0,a,b\n");
    assert!(lone.error.is_none() && lone.notices[0].contains("rewrites go in the sixth"));
    Reading::of_text("prefix,node,next,priority,set,match\n+::/0,a,b\n")
        .assert_error(Some(1), "another order");
}

#[test]
fn a_policy_takes_a_match() {
    let read = |conditions: &str| {
        let text = format!(
            "[[policy]]\nname='p'\nkind='no-black-hole'\nprefixes='10.0.0.0/8'\nmatch='{conditions}'"
        );
        parse_policies("settings", &text, &Devices::default())
    };
    let packets = PacketSet::matching(&"dst=10.0.0.0/8 dport=22".parse().unwrap());
    assert_eq!(
        read("dport=22").unwrap(),
        [Policy::new("p", Requirement::no_black_hole(vec![], vec![])).within(packets)]
    );
    for (conditions, cause) in [("", "empty"), ("dprot=1", "dprot"), ("src=::1", "check nothing")] {
        assert_says(&read(conditions).unwrap_err(), Some(5), cause);
    }
}
