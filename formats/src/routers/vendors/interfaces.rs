//! The interfaces of IOS, IOS XR, NX-OS, EOS and FRR as text: `show interfaces`, `show ip interface`, `show ipv6
//! interface`, and their `brief` tables. Most of such an output is counters, so lines that are not known are
//! passed over.

use super::names::is_interface;
use super::parts::Fact;
use crate::error::Error;
use crate::routers::draft::Draft;
use crate::routers::model::{Address, Family, Interface, Kind, Name, System, parse_mac, parse_net};
use crate::routers::show::{Line, Reader, Section, starts_with_words};

pub(in crate::routers) static FULL: Reader = Reader {
    starts: |line, after| {
        heading(line).is_some()
            || vrf_heading(line).is_some() && !is_brief(crate::routers::show::next_line(after))
    },
    owns: None,
    read: full,
};
pub(in crate::routers) static BRIEF: Reader = Reader {
    starts: |line, _| is_brief(line) || vrf_heading(line).is_some(),
    owns: None,
    read: brief,
};

/// FRR's `show ip forwarding` and `show ipv6 forwarding`, which hold for all interfaces.
pub(in crate::routers) static FORWARDING: Reader = Reader {
    starts: |line, _| forwarding(line).is_some(),
    owns: None,
    read: |section, draft| {
        for (family, is_on) in section.lines().iter().filter_map(|line| forwarding(line.text)) {
            draft.router.not_forwarding.extend((!is_on).then(|| (family, "all".into())));
        }
        Ok(())
    },
};

fn forwarding(line: &str) -> Option<(Family, bool)> {
    let (family, state) = match line.strip_prefix("IP forwarding is ") {
        Some(state) => (Family::V4, state),
        None => (Family::V6, line.strip_prefix("ipv6 forwarding is ")?),
    };
    matches!(state, "on" | "off").then_some((family, state == "on"))
}

/// An interface's name, and whether it is up.
fn heading(line: &str) -> Option<(&str, bool)> {
    let (line, is_frr) = line
        .trim_start()
        .strip_prefix("Interface ")
        .map_or((line.trim_start(), false), |rest| (rest, true));
    let (name, state) = line.split_once(' ')?;
    let state = state
        .strip_prefix("is ")
        .or(state.strip_prefix("Interface status: protocol-"))?
        .to_ascii_lowercase();
    let is_state =
        ["up", "down", "administratively down", "admin down", "deleted", "reset", "shutdown"]
            .iter()
            .any(|start| state.starts_with(start));
    let name = name.trim_end_matches(',');
    let is_up = state.starts_with("up")
        && !["protocol is down", "-down", "protocol is notpresent"]
            .iter()
            .any(|word| state.contains(word));
    (is_state && is_interface(name) && (is_frr || name.contains(|c: char| c.is_ascii_digit())))
        .then_some((name, is_up))
}

fn vrf_heading(line: &str) -> Option<&str> {
    line.contains(" Interface Status for VRF \"").then(|| line.split('"').nth(1)).flatten()
}

fn is_brief(line: &str) -> bool {
    ["Interface IP-Address", "Interface IP Address", "Interface Status VRF Addresses"]
        .iter()
        .any(|words| starts_with_words(line, words))
}

fn full(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let mut vrf: Option<Name> = None;
    for block in section
        .lines()
        .chunk_by(|_, next| heading(next.text).is_none() && vrf_heading(next.text).is_none())
    {
        vrf = vrf_heading(block[0].text).map(Name::from).or(vrf);
        let Some((name, up)) = heading(block[0].text) else { continue };
        let is_enabled = block[0].text.contains(&format!("{name} is up"));
        let mut interface = Interface { up, is_enabled, vrf: vrf.clone(), ..Interface::default() };
        let mut facts: Vec<Fact> = Vec::new();
        for &line in &block[1..] {
            facts.extend(
                detail(line.text.trim_start(), &mut interface)
                    .map_err(|cause| section.not_understood(line, cause))?,
            );
        }
        let says = |start: &str| block.iter().any(|line| line.text.trim_start().starts_with(start));
        let hint = [("Interface Type", System::Frr), ("admin state is", System::Nxos)]
            .into_iter()
            .find(|(start, _)| says(start));
        draft.vendor.system = draft.vendor.system.or(hint.map(|(_, system)| system));
        // Other outputs have such headings too, as that of OSPF's interfaces does.
        if !says("Internet Address ") || says("Internet Address is") {
            draft.vendor.facts.extend(facts.into_iter().map(|fact| (name.to_owned(), fact)));
            draft.vendor.add_interface(name, interface);
        }
    }
    Ok(())
}

fn detail(line: &str, interface: &mut Interface) -> Result<Option<Fact>, &'static str> {
    let lower = line.to_ascii_lowercase();
    let word_after = |mark: &str| {
        line[lower.find(mark)? + mark.len()..]
            .split([' ', ',', '(', ')', '"'])
            .find(|word| !word.is_empty())
    };
    let starting = |starts: &[&str]| {
        starts.iter().find(|start| lower.starts_with(**start)).and_then(|start| word_after(start))
    };
    let addresses = [
        "internet address is virtual ",
        "internet address is ",
        "secondary address ",
        "inet ",
        "inet6 ",
        "ip address: ",
        "ipv6 address: ",
    ];
    if let Some(text) =
        starting(&addresses).filter(|text| text.starts_with(|c: char| c.is_ascii_hexdigit()))
    {
        let mut address = Address {
            is_shared: lower.contains(" virtual "),
            ..Address::of(parse_net(text).ok_or("expected an address")?)
        };
        address.subnet = ["ip subnet: ", " peer "]
            .into_iter()
            .find_map(|mark| parse_net(word_after(mark)?))
            .map_or(address.subnet, |subnet| subnet.trunc());
        interface.add(address);
    } else if let Some(text) =
        ["link-local address is ", "link-local address: "].into_iter().find_map(word_after)
    {
        interface.addresses.extend(parse_net(text).map(Address::of));
    } else if let Some(subnet) = word_after(", subnet is ").and_then(parse_net) {
        interface.addresses.extend(
            line.split(',').next().and_then(|text| text.parse().ok()).map(|local| Address {
                local,
                subnet,
                is_shared: false,
            }),
        );
    } else if lower.starts_with("tunnel source ") {
        let [source, destination] = ["tunnel source ", "destination "].map(|mark| {
            Some(parse_net(word_after(mark)?)?.addr()).filter(|end| !end.is_unspecified())
        });
        interface.tunnel = destination.map(|destination| (source, destination));
    } else if lower.starts_with("encapsulation 802.1q") {
        interface.vlan =
            word_after("vlan id ").and_then(|tag| tag.trim_end_matches('.').parse().ok());
    } else if lower.starts_with("hardware") || lower.starts_with("hwaddr") {
        interface.mac = ["address is ", "address: ", "hwaddr: "]
            .into_iter()
            .find_map(|mark| parse_mac(word_after(mark)?));
    } else if lower.starts_with("flags: <") && lower.contains("pointopoint") {
        interface.kind = Kind::PointToPoint;
    } else if let Some(vrf) = starting(&["vrf: ", "vrf is ", "vpn routing/forwarding "]) {
        interface.vrf = Some(vrf.into());
    } else if let Some(kind) = starting(&["interface type ", "type: "]) {
        let kinds = [
            ("VRF", Kind::Vrf),
            ("Vlan", Kind::Switched),
            ("bridge", Kind::Switched),
            ("Vxlan", Kind::Vxlan),
            ("Loopback", Kind::Loopback),
        ];
        interface.kind = kinds
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(kind))
            .map_or(interface.kind, |(_, kind)| kind);
    }
    let donor = ["using address of ", "unnumbered interface ", "borrowed from "]
        .into_iter()
        .find_map(word_after);
    let proxies = starting(&["proxy arp is ", "proxy-arp is ", "ip proxy arp : "])
        .map(|state| Fact::Proxies(state == "enabled"));
    Ok(donor
        .map(|other| Fact::Borrows(other.into()))
        .or(starting(&["member of ", "belongs to "]).map(|master| Fact::Master(master.into())))
        .or(proxies))
}

/// An address without a length gets its subnet from the connected route.
fn brief(section: &Section<'_>, draft: &mut Draft) -> Result<(), Error> {
    let (mut vrf, mut heading): (Option<&str>, &str) = (None, "");
    // FRR puts an interface's further addresses on lines of their own.
    let is_address = |line: &Line<'_>| {
        line.text.starts_with(' ') && parse_net(line.text.trim_start_matches([' ', '+'])).is_some()
    };
    for block in section.lines().chunk_by(|_, next| is_address(next)) {
        let text = block[0].text;
        vrf = vrf_heading(text).or(vrf);
        heading = if is_brief(text) { text } else { heading };
        let words: Vec<&str> = text.split_whitespace().collect();
        let states = || {
            words[1..]
                .iter()
                .map(|word| word.to_ascii_lowercase())
                .filter(|word| word.ends_with("up") || word.ends_with("down"))
        };
        if !(is_interface(words[0]) && is_brief(heading) && states().next().is_some()) {
            continue;
        }
        let own_vrf = if heading.ends_with("Vrf-Name") {
            words.last()
        } else {
            words.get(2).filter(|_| heading.contains(" VRF "))
        };
        let all = block.iter().flat_map(|line| line.text.split_whitespace());
        let addresses = all.filter_map(parse_net).map(Address::of).collect();
        let up = states().all(|word| !word.contains("down"));
        draft.vendor.add_interface(
            words[0],
            Interface {
                up,
                vrf: own_vrf.copied().or(vrf).map(Name::from),
                addresses,
                ..Interface::default()
            },
        );
    }
    Ok(())
}
