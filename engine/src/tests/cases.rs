//! Random networks over a small universe of addresses, full of ties and corner cases.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::model::{LoopMap, Model};
use crate::model::limit::Limits;
use crate::store::tuning::Tuning;
use crate::*;

pub const NODES: [&str; 6] = ["e", "b", "a2", "d", "a1", "c"];

/// Positions in `UNIVERSE`.
pub type Pieces = BTreeSet<usize>;

/// In each family: the widest prefixes, and the narrowest at both ends of the address space.
pub static PREFIXES: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let roots = ["0.0.0.0/0", "0.0.0.0/29", "255.255.255.248/29", "::/0", "::/126"];
    let roots = roots.into_iter().chain(["ffff:ffff:ffff:ffff:ffff:ffff:ffff:fffc/126"]);
    let mut all = Vec::new();
    for root in roots.map(net) {
        let deepest = root.prefix_len() + if root.addr().is_ipv4() { 3 } else { 2 };
        all.extend((root.prefix_len()..=deepest).flat_map(|length| root.subnets(length).unwrap()));
    }
    all
});

/// Both address spaces, cut at every bound of `PREFIXES`.
pub static UNIVERSE: LazyLock<Vec<RangeInclusive<IpAddr>>> = LazyLock::new(|| {
    let step = |address: IpAddr, by: i8| match address {
        IpAddr::V4(a) => {
            a.to_bits().checked_add_signed(by.into()).map(|a| Ipv4Addr::from(a).into())
        }
        IpAddr::V6(a) => {
            a.to_bits().checked_add_signed(by.into()).map(|a| Ipv6Addr::from(a).into())
        }
    };
    let starts: BTreeSet<IpAddr> = PREFIXES
        .iter()
        .flat_map(|p| [Some(p.network()), step(p.broadcast(), 1)])
        .flatten()
        .collect();
    let ends: BTreeSet<IpAddr> = PREFIXES
        .iter()
        .flat_map(|p| [Some(p.broadcast()), step(p.network(), -1)])
        .flatten()
        .collect();
    starts.into_iter().zip(ends).map(|(start, end)| start..=end).collect()
});

pub static POOLS: LazyLock<[ThreadPool; 3]> =
    LazyLock::new(|| [1, 2, 5].map(|n| ThreadPoolBuilder::new().num_threads(n).build().unwrap()));

/// Every threshold low enough to be crossed all the time.
pub static TINY: Tuning = Tuning {
    slice_rows: 2,
    slice_cells: 4,
    shared_cells: 2,
    edits: 3,
    spare_groups: 0,
    spare_names: 64,
    spare_removals: 0,
    parallel_operations: 1,
    sorted_operations: 3,
    recent_edits: 2,
    copied_names: 12,
    spare_ranges: 2,
    long_list: 3,
    few_routes: 2,
    acl_looks: 4,
    acl_plain_rules: 8,
    spare_slots: 0,
    bookmarked_slices: 2,
    run: 5,
    stage: 1,
    copies: 24,
    scenarios: 7,
    hop_ways: 2,
    plane_slots: 3,
    kinds: 3,
    closure_steps: 0,

    detours: 2,
    limits: Limits { diagram_nodes: 1 << 18, pieces: 1 << 14 },
};

static SMALL: Tuning = Tuning {
    slice_rows: 10,
    slice_cells: 16,
    edits: 8,
    parallel_operations: 4,
    recent_edits: 2,
    copied_names: 12,
    long_list: 3,
    few_routes: 2,
    spare_slots: 0,
    ..Tuning::DEFAULT
};

pub fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(2017),
        failure_persistence: None,
        ..Default::default()
    }
}

pub fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

pub fn rule(node: &str, prefix: &str, next: &str, priority: u32) -> Rule {
    let action = match next {
        "@drop" => Action::drop(),
        "@lost" => Action::lost(),
        "@local" => Action::local(),
        nodes => Action::multipath(nodes.split('|')).unwrap(),
    };
    Rule::new(node, net(prefix), action).with_priority(Priority(priority))
}

/// The pieces of a set, which must hold each of them wholly or not at all.
pub fn pieces(set: &PacketSet) -> Pieces {
    let position =
        |is_it: &dyn Fn(&RangeInclusive<IpAddr>) -> bool| UNIVERSE.iter().position(is_it).unwrap();
    let span = |range: RangeInclusive<IpAddr>| {
        position(&|piece| piece.start() == range.start())..=position(&|piece| {
            piece.end() == range.end()
        })
    };
    set.ranges().flat_map(span).collect()
}

/// A list of answers as a map, after checking that it is sorted and has each key once.
pub fn by_key<'a, K: Ord + std::fmt::Debug>(
    answers: impl IntoIterator<Item = (K, &'a PacketSet)>,
) -> BTreeMap<K, Pieces> {
    let answers: Vec<_> = answers.into_iter().map(|(key, set)| (key, pieces(set))).collect();
    assert!(answers.is_sorted_by(|a, b| a.0 < b.0), "{answers:?}");
    answers.into_iter().collect()
}

pub fn loop_map(loops: &[Loop]) -> LoopMap {
    by_key(loops.iter().map(|found| (found.nodes.clone(), &found.packets)))
}

/// Checks that each witness is a cycle of winning rules among the loop's nodes.
pub fn assert_witnessed(loops: &[Loop], model: &Model) {
    for found in loops {
        assert_eq!(found.cycle.iter().collect::<BTreeSet<_>>().len(), found.rules.len());
        assert!(!found.cycle.is_empty());
        for (place, (node, rule)) in found.cycle.iter().zip(&found.rules).enumerate() {
            assert!(found.nodes.contains(node));
            assert_eq!(model.winner(node, found.packets.first().unwrap()), Some(rule));
            assert!(rule.action().hops().contains(&found.cycle[(place + 1) % found.cycle.len()]));
        }
    }
}

pub fn node() -> impl Strategy<Value = Node> + Clone {
    select(&NODES[..]).prop_map(Node::from)
}

pub fn packet_set() -> impl Strategy<Value = PacketSet> {
    prop::collection::vec(select(&PREFIXES[..]), 0..5).prop_map(PacketSet::from_iter)
}

/// No limit half of the time.
pub fn scope() -> impl Strategy<Value = PacketSet> {
    prop_oneof![Just(PacketSet::all()), packet_set()]
}

/// A `plain` rule has no more than one next hop.
fn any_rule(prefixes: Vec<IpNet>, plain: bool) -> impl Strategy<Value = Rule> {
    let action = prop_oneof![
        1 => prop_oneof![Just(Action::drop()), Just(Action::lost())],
        2 => Just(Action::local()),
        8 => node().prop_map(Action::forward),
        3 => prop::collection::vec(node(), if plain { 1..2 } else { 2..4 }).prop_map(|nodes| Action::multipath(nodes).unwrap()),
    ];
    (node(), select(prefixes), action, select(&[0, 1, 2, u32::MAX][..])).prop_map(
        |(node, prefix, action, priority)| {
            Rule::new(node, prefix, action).with_priority(Priority(priority))
        },
    )
}

/// Operations in which most removals hit, and which at times take the whole network down again.
pub fn operations(most: usize) -> impl Strategy<Value = Vec<Operation>> {
    let prefixes =
        prop_oneof![Just(PREFIXES.clone()), prop::collection::vec(select(&PREFIXES[..]), 1..10)];
    let steps = (prefixes, any::<bool>()).prop_flat_map(move |(prefixes, plain)| {
        prop::collection::vec((0..100, any_rule(prefixes, plain), any::<Index>()), 0..most)
    });
    steps.prop_map(move |steps| {
        let (mut operations, mut live) = (Vec::new(), Vec::new());
        for (kind, rule, pick) in steps {
            match kind {
                0 if most > 100 => operations.extend(live.drain(..).map(Operation::Remove)),
                1..6 => operations.push(Operation::Remove(rule)),
                6..30 if !live.is_empty() => {
                    operations.push(Operation::Remove(live.swap_remove(pick.index(live.len()))))
                }
                _ => {
                    live.push(rule.clone());
                    operations.push(Operation::Insert(rule));
                }
            }
        }
        operations
    })
}

/// How to run the engine. No answer may depend on it.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub tuning: &'static Tuning,
    pub pool: &'static ThreadPool,
    /// Names of nodes without rules, which make the rows sparse.
    pub idle_nodes: usize,
}

pub fn setup() -> impl Strategy<Value = Setup> {
    (select(vec![&TINY, &TINY, &SMALL, &Tuning::DEFAULT]), 0..3usize, select(&[0, 0, 10, 40][..]))
        .prop_map(|(tuning, pool, idle_nodes)| Setup { tuning, pool: &POOLS[pool], idle_nodes })
}

impl Setup {
    pub fn build(self, operations: &[Operation]) -> (Network, Model) {
        let (mut network, mut model) = (Network::tuned(self.tuning), Model::default());
        let idle = (0..self.idle_nodes).map(|n| rule(&format!("idle{n}"), "::/0", "@drop", 0));
        let idle: Vec<_> =
            idle.flat_map(|r| [Operation::Insert(r.clone()), Operation::Remove(r)]).collect();
        // Keeping a version halfway leaves edits on the tables.
        let (early, late) = operations.split_at(operations.len() * 3 / 4);
        for part in [&idle[..], early, late] {
            let _kept = network.clone();
            self.extend(&mut network, &mut model, part);
        }
        (network, model)
    }

    pub fn extend(self, network: &mut Network, model: &mut Model, operations: &[Operation]) {
        self.pool
            .install(|| network.apply_batch(&operations.iter().cloned().collect(), Check::Skip));
        operations.iter().for_each(|operation| _ = model.apply(operation));
    }
}
