//! Which announcements are safe to report.
//!
//! Each namespace announces on a socket of its own, so nothing orders two routers' changes. The sockets are
//! drained in passes. If a pass brings nothing about some addresses, then what came before it was all true at one
//! instant for those. And if just one router changed them, so was each state on the way.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

/// Takes the settled ones out of `pending`, where the latest pass brought those from `fresh` on. Each step of the
/// result is one change.
pub(super) fn take_settled<T>(
    pending: &mut Vec<(usize, T)>,
    fresh: usize,
    prefix: impl Fn(&T) -> IpNet,
) -> Vec<Vec<(usize, T)>> {
    if fresh == 0 {
        return Vec::new();
    }
    // Prefixes nest or are disjoint, so those that share addresses go by the widest among them.
    let mut widest: Vec<IpNet> = pending.iter().map(|(_, event)| prefix(event)).collect();
    widest.sort_unstable();
    widest.dedup_by(|inner, outer| outer.contains(&*inner));
    let group = |event: &T| widest.partition_point(|own| *own <= prefix(event)) - 1;
    let moving: BTreeSet<usize> = pending[fresh..].iter().map(|(_, event)| group(event)).collect();
    let settled: Vec<(usize, T)> =
        pending.extract_if(.., |(_, event)| !moving.contains(&group(event))).collect();
    // For each group, its router if it has only one.
    let mut routers: BTreeMap<usize, Option<usize>> = BTreeMap::new();
    for (router, event) in &settled {
        routers
            .entry(group(event))
            .and_modify(|only| *only = only.filter(|only| only == router))
            .or_insert(Some(*router));
    }
    let (mut steps, mut counts): (Vec<Vec<(usize, T)>>, Vec<usize>) =
        (Vec::new(), vec![0; widest.len()]);
    for (router, event) in settled {
        let own = group(&event);
        let step = counts[own];
        counts[own] += usize::from(routers[&own].is_some());
        steps.extend((step == steps.len()).then(Vec::new));
        steps[step].push((router, event));
    }
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settle(
        events: &[(usize, &'static str)],
        fresh: usize,
    ) -> (Vec<Vec<(usize, &'static str)>>, usize) {
        let mut pending = events.to_vec();
        (take_settled(&mut pending, fresh, |text| text.parse().unwrap()), pending.len())
    }

    #[test]
    fn addresses_that_still_move_hold_back_all_that_share_a_prefix_with_them() {
        let events = [(0, "10.0.0.0/8"), (0, "10.2.0.0/16"), (1, "20.0.0.0/8"), (1, "10.1.0.0/16")];
        assert_eq!(settle(&events, 3), (vec![vec![(1, "20.0.0.0/8")]], 3));
    }

    #[test]
    fn one_routers_changes_come_in_turn_and_two_routers_together() {
        let [a, b] = ["10.0.0.0/8", "20.0.0.0/8"];
        let (steps, left) = settle(&[(0, a), (0, a), (0, b), (1, b), (0, b)], 5);
        assert_eq!((steps, left), (vec![vec![(0, a), (0, b), (1, b), (0, b)], vec![(0, a)]], 0));
    }
}
