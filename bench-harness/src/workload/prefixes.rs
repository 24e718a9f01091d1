//! Destination prefixes: a sample of a Route Views table, or generated stand-ins.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::read::GzDecoder;
use foldhash::HashSet;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::shuffle::{Draws, Permutation};

/// A sample is drawn from the first prefixes of the table, at most this many times its size.
/// A thinner sample would hold hardly any nested prefixes, and so hardly any loops.
const POOL_FACTOR: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Ipv4,
    Ipv6,
}

/// `count` distinct prefixes in random order.
pub fn sample(data: Option<&Path>, family: Family, count: u32, seed: u64) -> Result<Vec<IpNet>> {
    let (count, draws) = (count as usize, Draws::new(seed, "prefixes"));
    let Some(data) = data else { return Ok(stand_ins(family, count, draws)) };
    let path = data.join("routeviews/prefixes-20151101.dat.gz");
    let pool = route_views(&path, family, count * POOL_FACTOR)?;
    let found = pool.len();
    ensure!(count <= found, "{} holds {found} such prefixes, not {count}", path.display());
    let order = Permutation::new(found as u64, draws);
    Ok((0..count as u64).map(|index| pool[order.at(index) as usize]).collect())
}

fn route_views(path: &Path, family: Family, limit: usize) -> Result<Vec<IpNet>> {
    let unreadable = || format!("cannot read {}", path.display());
    let file = File::open(path).with_context(unreadable)?;
    let mut prefixes = Vec::new();
    for (line, number) in BufReader::new(GzDecoder::new(file)).lines().zip(1..) {
        let line = line.with_context(unreadable)?;
        if line.starts_with(';') || line.contains(':') != (family == Family::Ipv6) {
            continue;
        }
        let field = line.split_whitespace().next().unwrap_or_default();
        let prefix: IpNet = field.parse().with_context(|| {
            format!("{}:{number}: expected a prefix, found {field:?}", path.display())
        })?;
        prefixes.push(prefix.trunc());
        if prefixes.len() == limit {
            break;
        }
    }
    Ok(prefixes)
}

fn stand_ins(family: Family, count: usize, draws: Draws) -> Vec<IpNet> {
    let mut seen = HashSet::default();
    let candidates = (0..).map(|index| {
        let (shape, address) = (draws.at(2 * index), draws.at(2 * index + 1));
        match family {
            Family::Ipv4 => ipv4_stand_in(shape, address, count as u64),
            Family::Ipv6 => ipv6_stand_in(shape, address, count as u64),
        }
    });
    candidates
        .map(|prefix| prefix.trunc())
        .filter(|prefix| seen.insert(*prefix))
        .take(count)
        .collect()
}

/// Half are /24s and each shorter length is rarer, as in a BGP table. The space in use grows with
/// `count`, which keeps the share of nested prefixes steady.
fn ipv4_stand_in(shape: u64, address: u64, count: u64) -> IpNet {
    let length = if shape.is_multiple_of(2) {
        24
    } else {
        let shorter = (shape >> 1).trailing_zeros() + (shape >> 32).trailing_zeros();
        23 - (shorter + (shape >> 62) as u32).min(15) as u8
    };
    let space = (count << 13).min(223 << 24);
    Ipv4Net::new_assert(Ipv4Addr::from((1 << 24) + (address % space) as u32), length).into()
}

/// Allocations of /32, and longer announcements inside them.
fn ipv6_stand_in(shape: u64, address: u64, count: u64) -> IpNet {
    let length = [32, 32, 36, 40, 44, 48, 48, 48][(shape % 8) as usize];
    let allocation = 0x2400_0000 + (shape >> 3) % count;
    let bits = (u128::from(allocation) << 96) | (u128::from(address) << 32);
    Ipv6Net::new_assert(Ipv6Addr::from(bits), length).into()
}
