//! Saving networks, and the serialized forms of rules, policies and results.

use deltanet_engine::{Action, Network, Policy, Priority, Rule};
use deltanet_formats::{Devices, parse_policies, restore, save};
use serde_json::json;

/// What the first version of the format wrote for [`network`].
const FIRST: &str = r#"{"deltanet-network-1":{"nodes":["","@drop","a|b\n","spare"],"rules":[{"node":"a|b\n","prefix":"10.0.0.0/8","priority":7,"match":"","action":"drop"},{"node":"a|b\n","prefix":"10.0.0.0/8","priority":8,"match":"","action":{"forward":["@drop","gone"]}},{"node":"","prefix":"::/0","priority":0,"match":"","action":"local"}]}}
"#;

fn network() -> Network {
    let (mut network, prefix) = (Network::new(), "10.0.0.0/8".parse().unwrap());
    network.insert(Rule::new("a|b\n", prefix, Action::multipath(["@drop", "gone"]).unwrap()));
    network.insert(Rule::new("a|b\n", prefix, Action::drop()).with_priority(Priority(7)));
    network.insert(Rule::new("", "::/0".parse().unwrap(), Action::local()));
    network.declare_node("spare");
    network.remove_node("gone").unwrap();
    network
}

#[test]
fn a_network_comes_back_exactly_whatever_its_names() {
    let (network, mut saved) = (network(), Vec::new());
    save(&network, &mut saved).unwrap();
    assert_eq!(String::from_utf8(saved).unwrap(), FIRST);
    let restored = restore("saved", FIRST.as_bytes()).unwrap();
    assert_eq!(restored.nodes(), network.nodes());
    assert!(restored.rules().eq(network.rules()));
}

#[test]
fn a_damaged_file_gives_an_error_and_no_network() {
    for length in 0..FIRST.len() - 1 {
        let error = restore("saved", &FIRST.as_bytes()[..length]).unwrap_err();
        assert_eq!(error.to_string(), "saved: the saved network is cut off");
    }
    for (old, new, cause) in [
        ("network-1", "network-9", "unknown variant `deltanet-network-9`"),
        (r#""priority":7"#, r#""priority":8"#, "two rules have the same key"),
        (r#""nodes":["","#, r#""nodes":["#, "has rules, but is not among the nodes"),
        (r#"["@drop","gone"]"#, "[]", "there is no next hop"),
        (r#""priority":0"#, r#""priority":0,"weight":1"#, "unknown field `weight`"),
    ] {
        let error = restore("saved", FIRST.replace(old, new).as_bytes()).unwrap_err();
        assert!(error.message().contains(cause), "{error}");
    }
}

#[test]
fn policies_come_from_a_string_and_they_and_their_violations_serialize() {
    let text = "[[policy]]\nname = 'p'\nkind = 'hop-limit'\nmax-hops = 0\nfrom = ['a*', 'spare']\nprefixes = '10.0.0.0/9'";
    let policies = parse_policies("settings", text, &Devices::default()).unwrap();
    let serialized = serde_json::to_string(&policies).unwrap();
    assert_eq!(serde_json::from_str::<Vec<Policy>>(&serialized).unwrap(), policies);
    let violation =
        serde_json::to_value(&network().query().violations(&policies).unwrap()[0]).unwrap();
    assert_eq!(
        [&violation["cause"], &violation["packets"]["prefixes"]],
        [&json!("too_long"), &json!(["10.0.0.0/9"])]
    );

    let error =
        parse_policies("settings", &text.replace("= 0", "= -1"), &Devices::default()).unwrap_err();
    assert_eq!(error.place().to_string(), "settings:4");
}
