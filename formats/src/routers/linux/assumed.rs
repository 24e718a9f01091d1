//! The router around a ruleset that came alone.

use std::collections::BTreeSet;

use crate::error::Error;
use crate::routers::model::{
    Atom, Family, Firewall, Hop, Interface, Kind, Name, Router, Step, Table,
};

/// Stands for every interface that the ruleset does not name.
const OTHER: &str = "other";

/// Gives `router` the interfaces that its firewall names, and routes by which any packet may be for the router
/// itself or leave by any of them.
pub(in crate::routers) fn assume_routes(router: &mut Router) -> Result<(), Error> {
    let names = router.firewall.as_ref().map(interfaces).unwrap_or_default();
    if names.len() > crate::limits::PORTS {
        let cause = format!("the ruleset names over {} interfaces", crate::limits::PORTS);
        return Err(router.place.limit(cause));
    }
    let links = names.iter().map(|name| Hop::link(name, None));
    let hops: Vec<Hop> = links.chain([Hop::Accept(None)]).collect();
    for family in Family::BOTH {
        let mut table = Table::new(router.place.clone());
        table.add(family.everything(), &hops, |route| {
            route.with(Default::default(), "any route (assumed)")
        });
        router.tables.insert((family, "main".into()), table);
    }
    let all = [("lo".into(), Kind::Loopback)].into_iter();
    for ((name, kind), index) in
        all.chain(names.into_iter().map(|name| (name, Kind::Plain))).zip(1..)
    {
        let interface =
            Interface { kind, index, up: true, is_routed: true, ..Interface::default() };
        router.interfaces.insert(name, interface);
    }
    router.has_assumed_routes = true;
    Ok(())
}

/// A pattern such as `veth*` gives one interface, `veth+`.
fn interfaces(firewall: &Firewall) -> BTreeSet<Name> {
    let patterns = firewall.steps().flat_map(Step::atoms).filter_map(|atom| match atom {
        Atom::Input(pattern) | Atom::Output(pattern) => Some(pattern),
        _ => None,
    });
    let hooks = firewall.chains.iter().flat_map(|chain| &chain.hook);
    let name = |pattern: &String| match (pattern.strip_suffix("\\*"), pattern.strip_suffix('*')) {
        (Some(stem), _) => format!("{stem}*"),
        (None, Some(stem)) => format!("{stem}+"),
        (None, None) => pattern.clone(),
    };
    let mut names: BTreeSet<String> =
        patterns.chain(hooks.flat_map(|hook| &hook.devices)).map(name).collect();
    names.retain(|name| !matches!(name.as_str(), "" | "lo" | "+"));
    // No pattern fits a name that starts with a character which none starts with.
    let is_taken = |name: &str| {
        names
            .iter()
            .any(|own| own.strip_suffix('+').map_or(own == name, |stem| name.starts_with(stem)))
    };
    let other = if is_taken(OTHER) { format!("({OTHER})") } else { OTHER.to_owned() };
    names.into_iter().chain([other]).map(Name::from).collect()
}
