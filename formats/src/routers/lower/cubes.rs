//! Sets of packets with one condition for each field, as a rule has.

use std::collections::BTreeMap;

use deltanet_engine::{Conditions, Field};
use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

use crate::routers::model::{Family, Values};

/// The packets whose fields have these values. With none, every packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Cube(BTreeMap<Field, Values>);

impl Cube {
    pub fn of(field: Field, values: Values) -> Self {
        Self([(field, values)].into())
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
