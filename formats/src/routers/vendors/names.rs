//! The names of interfaces, which one output shortens and another does not.

use super::words::is_among;
use crate::routers::model::{Kind, Name, Router, System};

/// What comes before the number in the names of interfaces that resolve no addresses.
const POINT_TO_POINT: &str = "serial se pos dialer di tunnel tu tunnel-ip tunnel-te tunnel-ipsec multilink mu mfr \
    virtual-access vi virtual-ppp cellular async bri atm st gr- ip- so- se- at- t ds- lsq- ml- pp ppp tun gre vti";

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
        _ if name.starts_with("e1-") || name.starts_with("e3-") => Kind::PointToPoint,
        _ if is_among(
            name.split(|c: char| c.is_ascii_digit()).next().unwrap_or(word),
            POINT_TO_POINT,
        ) =>
        {
            Kind::PointToPoint
        }
        _ => Kind::Plain,
    }
}

pub(super) fn is_interface(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/.:-_%@".contains(&byte))
        && !word.contains("::")
}

pub(super) fn is_null(name: &str) -> bool {
    matches!(name.to_ascii_lowercase().as_str(), "null0" | "nu0" | "null" | "dsc.0")
}

/// Whether `word` can name an interface of a system that numbers them all.
pub(super) fn is_numbered(word: &str) -> bool {
    is_interface(word) && word.contains(|c: char| c.is_ascii_digit())
}
