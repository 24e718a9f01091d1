//! Sets of packets with one condition for each field, as a rule has.

use std::collections::BTreeMap;

use deltanet_engine::{Conditions, Field};
use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

use crate::routers::model::{Family, Values, number};

/// The packets whose fields have these values. With none, every packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Cube(BTreeMap<Field, Values>);

impl Cube {
    pub fn of(field: Field, values: Values) -> Self {
        Self([(field, values)].into())
    }

    pub fn within(field: Field, prefix: IpNet) -> Self {
        Self::of(field, Values::Range(number(prefix.network()), number(prefix.broadcast())))
    }

    /// Whether it has the packet with these values. One that lacks a field meets no condition on it.
    pub fn holds(&self, value: impl Fn(Field) -> Option<u128>) -> bool {
        self.0.iter().all(|(&field, values)| value(field).is_some_and(|own| values.contains(own)))
    }

    pub fn range(&self, field: Field) -> Option<(u128, u128)> {
        if let Values::Range(low, high) = *self.0.get(&field)? { Some((low, high)) } else { None }
    }

    /// The same, but with these addresses in `field`.
    pub fn with_range(&self, field: Field, (low, high): (u128, u128), family: Family) -> Self {
        let mut cube = self.clone();
        match (low, high) == (0, family.last()) {
            true => cube.0.remove(&field),
            false => cube.0.insert(field, Values::Range(low, high)),
        };
        cube
    }

    /// The same packets, with the ranges of addresses in `field` joined where they touch.
    pub fn merged(cubes: Vec<Self>, field: Field, family: Family) -> Vec<Self> {
        let (all, mut ranges) = ((0, family.last()), BTreeMap::<_, Vec<(u128, u128)>>::new());
        for cube in cubes {
            ranges
                .entry(cube.with_range(field, all, family).0)
                .or_default()
                .push(cube.range(field).unwrap_or(all));
        }
        let mut merged = Vec::new();
        for (others, mut ranges) in ranges {
            ranges.sort_unstable();
            ranges.dedup_by(|next, last| {
                let touches = next.0 <= last.1.saturating_add(1);
                last.1 = if touches { last.1.max(next.1) } else { last.1 };
                touches
            });
            let others = Self(others);
            merged.extend(ranges.into_iter().map(|range| others.with_range(field, range, family)));
        }
        merged
    }

    /// All other packets, in cubes that do not overlap. Only its addresses may be ranges.
    pub fn complement(&self, family: Family) -> Vec<Self> {
        let (mut inside, mut outside) = (Self::default(), Vec::new());
        for (&field, &values) in &self.0 {
            let others: Vec<Values> = match values {
                Values::Range(low, high) => {
                    let below = (low > 0).then(|| Values::Range(0, low - 1));
                    let above =
                        (high < family.last()).then(|| Values::Range(high + 1, family.last()));
                    below.into_iter().chain(above).collect()
                }
                // Each differs first in one bit.
                Values::Masked { value, mask } => (0..u128::BITS)
                    .map(|position| 1_u128 << position)
                    .filter(|bit| mask & bit != 0)
                    .map(|bit| (bit, mask & !(bit - 1)))
                    .map(|(bit, mask)| Values::Masked { value: (value ^ bit) & mask, mask })
                    .collect(),
            };
            for values in others {
                inside.0.insert(field, values);
                outside.push(inside.clone());
            }
            inside.0.insert(field, values);
        }
        outside
    }

    pub fn is_everything(&self) -> bool {
        self.0.is_empty()
    }

    /// The packets in both, if there are any. An error if one condition cannot say that.
    fn and(&self, other: &Self) -> Result<Option<Self>, Unmergeable> {
        let mut cube = self.clone();
        for (&field, &theirs) in &other.0 {
            let common =
                self.0.get(&field).map_or(Ok(Some(theirs)), |&ours| intersect(ours, theirs))?;
            let Some(common) = common else { return Ok(None) };
            cube.0.insert(field, common);
        }
        Ok(Some(cube))
    }

    /// The prefixes and the conditions of the rules that match these packets.
    pub fn matches(&self, family: Family) -> Result<(Vec<IpNet>, Conditions), String> {
        let (mut prefixes, mut words) = (vec![family.everything()], Vec::new());
        for (&field, &values) in &self.0 {
            match values {
                Values::Range(low, high) if field == Field::Dst => {
                    prefixes = span(family, low, high)
                }
                Values::Range(low, high) if low == high => {
                    words.push(format!("{field}={}", text(field, family, low)))
                }
                Values::Range(low, high) => {
                    words.push(format!(
                        "{field}={}-{}",
                        text(field, family, low),
                        text(field, family, high)
                    ));
                }
                Values::Masked { value, mask } => words.push(masked(field, family, value, mask)),
            }
        }
        Ok((prefixes, words.join(" ").parse().map_err(|error| format!("{error}"))?))
    }
}

/// A range and a mask on one field, which have to be tested one after the other.
#[derive(Debug)]
pub(super) struct Unmergeable;

/// The packets that are in a cube of each list.
pub(super) fn product(a: &[Cube], b: &[Cube]) -> Result<Vec<Cube>, Unmergeable> {
    a.iter().flat_map(|a| b.iter().filter_map(|b| a.and(b).transpose())).collect()
}

/// `field=VALUE/MASK`, for a condition or a rewrite.
pub(super) fn masked(field: Field, family: Family, value: u128, mask: u128) -> String {
    match mask {
        u128::MAX => format!("{field}={}", text(field, family, value)),
        _ => format!("{field}={}/{}", text(field, family, value), text(field, family, mask)),
    }
}

fn text(field: Field, family: Family, value: u128) -> String {
    if matches!(field, Field::Src | Field::Dst) {
        family.address(value).to_string()
    } else {
        value.to_string()
    }
}

fn span(family: Family, low: u128, high: u128) -> Vec<IpNet> {
    let subnets: IpSubnets = match family {
        Family::V4 => Ipv4Subnets::new((low as u32).into(), (high as u32).into(), 0).into(),
        Family::V6 => Ipv6Subnets::new(low.into(), high.into(), 0).into(),
    };
    subnets.collect()
}

fn intersect(a: Values, b: Values) -> Result<Option<Values>, Unmergeable> {
    Ok(match (a, b) {
        (Values::Range(a_low, a_high), Values::Range(b_low, b_high)) => {
            let (low, high) = (a_low.max(b_low), a_high.min(b_high));
            (low <= high).then_some(Values::Range(low, high))
        }
        (Values::Masked { value: a, mask: a_mask }, Values::Masked { value: b, mask: b_mask }) => {
            ((a ^ b) & a_mask & b_mask == 0)
                .then_some(Values::Masked { value: a | b, mask: a_mask | b_mask })
        }
        (one @ Values::Range(low, high), other) | (other, one @ Values::Range(low, high))
            if low == high =>
        {
            other.contains(low).then_some(one)
        }
        _ => return Err(Unmergeable),
    })
}
