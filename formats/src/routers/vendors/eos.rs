//! Arista EOS with `| json`.

use std::net::IpAddr;

use ipnet::IpNet;

use super::parts::Fact;
use super::tables::{Rank, Tables, hop};
use super::words::{Unknown, unknown_hop};
use crate::routers::draft::Draft;
use crate::routers::model::{
    Address, DEFAULT_VRF, Family, Hop, Interface, Name, Origin, Sighting, System, Tunnel,
    parse_mac, parse_net,
};
use crate::routers::show::{Json, Section};

const ROUTE_KEYS: &str = "routeAction routeType vias kernelProgrammed hardwareProgrammed directlyConnected preference \
    metric routeLeaked leakedRouteSourceVrf sourceVrf tag fecId";
const VIA_KEYS: &str = "interface nexthopAddr vtepAddr vni routerMac localInterface interfaceDescription tunnelDescriptor \
    vias mplsEncap labelStack egressVrf weight";
const ROUTE_TYPES: &str = "connected static eBGP iBGP BGP bgp bgpAggregate OSPF ospf ospfIntraArea ospfInterArea \
    ospfExternal ospfExternalType1 ospfExternalType2 ospfNssaExternalType1 ospfNssaExternalType2 ospfNssa ospfAggregate \
    ospfSummary OSPFv3 ospf3 ospfv3 ISIS isis ISISLevel1 ISISLevel2 isisLevel1 isisLevel2 RIP rip kernel dhcp martian \
    dropRoute attached attachedHost vcs dynamicPolicy gribi routeCacheConnected";

fn members<'a>(object: &'a Json<'a>, key: &str) -> impl Iterator<Item = (&'a str, &'a Json<'a>)> {
    object.get(key).into_iter().flat_map(Json::pairs)
}

pub(super) fn read(
    document: &Json<'_>,
    section: &Section<'_>,
    draft: &mut Draft,
) -> Result<bool, String> {
    let is_table = |vrf: &Json<'_>| {
        vrf.has("routes")
            && (vrf.has("routingDisabled")
                || vrf.has("allRoutesProgrammedHardware")
                || members(vrf, "routes").any(|(_, route)| route.has("routeAction")))
    };
    let vrfs =
        || members(document, "vrfs").chain([(section.vrf().unwrap_or(DEFAULT_VRF), document)]);
    let mut tables = Tables::new(&section.place, Rank::Json, draft);
    let mut is_known = false;
    for (name, vrf) in vrfs().filter(|(_, vrf)| is_table(vrf)) {
        let (name, mut family): (Name, Family) =
            (name.into(), if section.is_ipv6() { Family::V6 } else { Family::V4 });
        for (prefix, route) in members(vrf, "routes") {
            let about = |cause: String| format!("the route to {prefix:?} in VRF {name}: {cause}");
            let prefix = parse_net(prefix).ok_or_else(|| about("that is no prefix".into()))?;
            let protocol = route.text("routeType").unwrap_or_default();
            tables.add_hops(
                &name,
                prefix,
                &hops(route).map_err(about)?,
                protocol,
                protocol == "connected" && !route.is("routeLeaked"),
            );
            family = Family::of(prefix.addr());
        }
        tables.open(family, &name);
        draft.vendor.not_routing.extend(vrf.is("routingDisabled").then_some((family, name)));
        is_known = true;
    }
    for (name, vrf) in members(document, "vrfs")
        .filter(|(_, vrf)| vrf.has("routeDistinguisher") && vrf.has("vrfState"))
    {
        draft.vendor.facts.extend(
            vrf.each("interfaces")
                .filter_map(Json::as_text)
                .map(|own| (own.to_owned(), Fact::Vrf(name.into()))),
        );
        is_known = true;
    }
    for (name, interface) in members(document, "interfaces")
        .filter(|(_, own)| own.has("lineProtocolStatus") && own.has("interfaceStatus"))
    {
        add_interface(name, interface, draft);
        is_known = true;
    }
    for (port, own) in members(document, "lldpNeighbors") {
        draft.router.sightings.extend(own.each("lldpNeighborInfo").filter_map(|neighbour| {
            let far = neighbour.get("neighborInterfaceInfo")?;
            let names = ["interfaceId", "interfaceDescription"]
                .iter()
                .filter_map(|key| Some(far.text(key)?.trim_matches('"').to_owned()))
                .collect();
            Some(Sighting {
                port: port.into(),
                device: neighbour.text("systemName")?.into(),
                names,
            })
        }));
    }
    draft.router.sightings.extend(document.each("lldpNeighbors").filter_map(|row| {
        Some(Sighting {
            port: row.text("port")?.into(),
            device: row.text("neighborDevice")?.into(),
            names: vec![row.text("neighborPort")?.into()],
        })
    }));
    for row in document
        .each("virtualRouters")
        .filter(|row| row.text("state").is_none_or(|state| matches!(state, "active" | "master")))
    {
        let addresses = row
            .each("virtualIps")
            .chain(row.each("virtualIp"))
            .filter_map(|own| parse_net(own.as_text().or(own.text("ip"))?));
        draft.vendor.facts.extend(
            addresses.filter_map(|own| {
                Some((row.text("interface")?.to_owned(), Fact::Shares(own.addr())))
            }),
        );
    }
    is_known |= document.has("lldpNeighbors") || document.has("virtualRouters");
    if is_known {
        tables.commit(System::Eos, draft);
    }
    Ok(is_known)
}

fn hops(route: &Json<'_>) -> Result<Vec<Hop>, String> {
    let origin = match route.text("routeType") {
        Some("static") => Origin::Static,
        _ => Origin::Other,
    };
    let mut unknown = Unknown::default();
    unknown.keys(route, ROUTE_KEYS);
    unknown.value(route, "routeType", ROUTE_TYPES);
    unknown.switches(route, &["hardwareProgrammed", "routeLeaked"]);
    if route.has("hardwareProgrammed") && !route.is("hardwareProgrammed") {
        unknown.because(|| "it is not programmed in hardware".into());
    }
    route.each("vias").for_each(|via| unknown.keys(via, VIA_KEYS));
    let one = |via: &Json<'_>| {
        let address = |own: &Json<'_>, key: &str| {
            let text = own.text(key).filter(|text| !text.is_empty());
            text.map(|text| {
                parse_net(text)
                    .map(|net| net.addr())
                    .ok_or_else(|| format!("`{key}` is {text:?}: expected an address"))
            })
            .transpose()
        };
        let end: Option<IpAddr> = via
            .get("tunnelDescriptor")
            .map_or_else(|| address(via, "vtepAddr"), |tunnel| address(tunnel, "tunnelEndPoint"))?;
        match end {
            Some(_) => Ok(Hop::Tunnel(Tunnel { end, vni: via.number("vni"), ..Tunnel::default() })),
            None if ["nexthopGroup", "tunnelDescriptor", "mplsEncap", "labelStack", "vias"]
                .iter()
                .any(|key| via.has(key)) =>
            {
                Ok(unknown_hop("it encapsulates packets, and does not say for whom"))
            }
            None => hop(
                via.text("interface"),
                address(via, "nexthopAddr")?,
                via.text("egressVrf"),
                origin,
            ),
        }
    };
    let mut hops: Vec<Hop> = match route.text("routeAction") {
        Some("drop") => vec![Hop::Discard],
        Some("forward") | None => route.each("vias").map(one).collect::<Result<_, _>>()?,
        Some(other) => return Err(format!("`routeAction` is {other:?}: expected forward or drop")),
    };
    hops.dedup();
    hops.extend(unknown.hop());
    if hops.is_empty() { Err("it has no `vias`".into()) } else { Ok(hops) }
}

fn add_interface(name: &str, own: &Json<'_>, draft: &mut Draft) {
    let net = |address: &Json<'_>| {
        IpNet::new(address.text("address")?.parse().ok()?, address.number("maskLen")?)
            .ok()
            .filter(|net| !net.addr().is_unspecified())
    };
    let mut interface = Interface {
        up: own.text("lineProtocolStatus") == Some("up"),
        mac: own.text("physicalAddress").and_then(parse_mac),
        ..Interface::default()
    };
    let mut facts: Vec<Fact> = Vec::new();
    for block in own.each("interfaceAddress") {
        for (keys, is_shared) in [
            (["primaryIp", "secondaryIpsOrderedList"], false),
            (["virtualIp", "virtualSecondaryIpsOrderedList"], true),
        ] {
            keys.into_iter()
                .flat_map(|key| block.each(key))
                .filter_map(net)
                .for_each(|net| interface.add(Address { is_shared, ..Address::of(net) }));
        }
        facts.extend(block.text("unnumberedIntf").map(|other| Fact::Borrows(other.into())));
    }
    for block in own.each("interfaceAddressIp6") {
        for address in block
            .each("linkLocalIp6")
            .chain(block.each("globalUnicastIp6s"))
            .filter(|own| !own.is("dadfailed"))
        {
            let parts = address
                .text("address")
                .and_then(|text| text.parse().ok())
                .zip(address.text("subnet").and_then(parse_net));
            interface.addresses.extend(parts.map(|(local, subnet)| Address {
                local,
                subnet,
                is_shared: block.is("globalAddressesAreVirtual"),
            }));
        }
    }
    facts.extend(
        own.text("interfaceMembership")
            .and_then(|text| text.strip_prefix("Member of "))
            .map(|master| Fact::Master(master.into())),
    );
    facts.extend(own.text("vrf").map(|vrf| Fact::Vrf(vrf.into())));
    draft.vendor.vnis.extend(
        members(own, "vrfToVniMap")
            .filter_map(|(vrf, vni)| Some((vrf.to_owned(), vni.as_number()?.try_into().ok()?))),
    );
    draft.vendor.facts.extend(facts.into_iter().map(|fact| (name.to_owned(), fact)));
    draft.vendor.add_interface(name, interface);
}
