//! Finds the words of an entry that no reader knows.

use crate::error::quote;
use crate::routers::show::Json;

/// The key under which the text readers put a word that they do not know.
pub(super) const UNKNOWN: &str = "unknown word";

/// The flags of a route or a next hop. All but `dead` and `linkdown` have no bearing on where a packet goes.
pub(super) const FLAGS: &str = "dead onlink pervasive offload trap notify linkdown unresolved rt_offload rt_trap rt_offload_failed";

/// A route's advice to the router's own sockets. Each has a value.
pub(super) const METRICS: &str = "mtu window rtt rttvar ssthresh cwnd advmss reordering hoplimit initcwnd initrwnd features rto_min \
    quickack congctl congestion fastopen_no_cookie";

/// The values of the metric `features`, which stand alone.
pub(super) const FEATURES: &str = "ecn tcp_usec_ts";

pub(super) fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|own| own == word)
}

/// Why `entry` is not understood, if it has a key that is not among `keys`, two values for a key, or an unknown flag.
pub(super) fn unknown(entry: &Json<'_>, keys: &str) -> Option<String> {
    let of_pair = |(at, (key, value)): (usize, (&str, &Json<'_>))| match key {
        UNKNOWN => Some(value.to_string()),
        _ if !is_among(key, keys) => Some(quote(key)),
        _ if entry.pairs().take(at).any(|other| other.0 == key && other.1 != value) => {
            Some(format!("a second {}", quote(key)))
        }
        "flags" => (value.items().iter())
            .find(|flag| !flag.as_text().is_some_and(|flag| is_among(flag, FLAGS)))
            .map(ToString::to_string),
        _ => None,
    };
    let word = entry.pairs().enumerate().find_map(of_pair)?;
    Some(format!("it has {word}, which is not known"))
}
