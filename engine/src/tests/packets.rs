//! Sets of packets against sets of pieces.

use proptest::prelude::*;

use super::cases::*;
use crate::*;

proptest! {
    #![proptest_config(config(500))]

    #[test]
    fn set_operations_agree_with_the_model(a in packet_set(), b in packet_set(), c in packet_set()) {
        let a = a.difference(&c);
        let (x, y) = (pieces(&a), pieces(&b));
        prop_assert_eq!(pieces(&a.union(&b)), &x | &y);
        prop_assert_eq!(pieces(&a.intersection(&b)), &x & &y);
        prop_assert_eq!(pieces(&a.difference(&b)), &x - &y);
        prop_assert_eq!(a.union(&b), b.union(&a.difference(&b)));
        for (position, piece) in UNIVERSE.iter().enumerate() {
            prop_assert_eq!([a.contains(*piece.start()), a.contains(*piece.end())], [x.contains(&position); 2]);
        }
    }

    #[test]
    fn prefixes_are_the_shortest_list_and_add_up_to_the_count(a in packet_set(), b in packet_set()) {
        let set = a.difference(&b);
        let prefixes: Vec<IpNet> = set.prefixes().collect();
        prop_assert_eq!(&PacketSet::from_iter(prefixes.iter().copied()), &set);
        for pair in prefixes.windows(2) {
            prop_assert!(pair[0].broadcast() < pair[1].network() && !pair[0].is_sibling(&pair[1]));
        }
        let size = |is_v4: bool| {
            let mut family = prefixes.iter().filter(|p| p.addr().is_ipv4() == is_v4);
            family.try_fold(0, |sum, p| Some(sum + 1u128.checked_shl((p.max_prefix_len() - p.prefix_len()).into())?))
        };
        prop_assert_eq!(Some(set.count().ipv4().into()), size(true));
        prop_assert_eq!(set.count().ipv6().to_u128(), size(false));
    }
}
