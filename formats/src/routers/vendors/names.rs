//! The names of interfaces, which one output shortens and another does not.

use crate::routers::model::{Kind, Name, Router, System};

/// The interface of `router` that `name` stands for.
pub(in crate::routers) fn full_name<'a>(router: &'a Router, name: &str) -> Option<&'a Name> {
    let exact = router.interfaces.get_key_value(name).map(|(own, _)| own);
    exact.or_else(|| {
        among(router.interfaces.keys(), name).filter(|_| router.system != System::Linux)
    })
}

/// The one of `names` that `name` is short for, as `Gi0/1` is for `GigabitEthernet0/1`.
pub(super) fn among<'a>(names: impl Iterator<Item = &'a Name>, name: &str) -> Option<&'a Name> {
    let split = |name: &str| {
        let (word, number) =
            name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len()));
        (word.trim_end().to_ascii_lowercase(), number.to_owned())
    };
    let (short, number) = split(name);
    let short = match short.as_str() {
        "be" => "bundle-ether",
        "po" => "port",
        "tw" => "two",
        "bv" => "bvi",
        other => other,
    };
    let fitting = names.filter(|own| own.ends_with(&number)).filter(|own| {
        let (word, theirs) = split(own);
        theirs == number && !number.is_empty() && short.len() > 1 && word.starts_with(short)
    });
    fitting.min_by_key(|own| own.len())
}

pub(super) fn kind_of(name: &str) -> Kind {
    let name = name.to_ascii_lowercase();
    let word = name.trim_end_matches(|c: char| !c.is_ascii_alphabetic());
    match word {
        "lo" | "loop" | "loopback" => Kind::Loopback,
        "vl" | "vlan" | "irb" | "bdi" | "bvi" => Kind::Switched,
        "vxlan" | "nve" | "vtep" => Kind::Vxlan,
        _ => Kind::Plain,
    }
}

pub(super) fn is_null(name: &str) -> bool {
    matches!(name.to_ascii_lowercase().as_str(), "null0" | "nu0" | "null" | "dsc.0")
}
