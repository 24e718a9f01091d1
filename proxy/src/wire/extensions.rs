//! Open vSwitch's own actions, in the words of `ovs-actions(7)`.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::actions::{copy, list, metadata, set_field, words};
use super::fields::{bits, name, packed_bits};
use super::{Bytes, Decoded, hex};

const NO_TABLE: u8 = 0xff;
/// In the 16 bits of OpenFlow 1.0.
const IN_PORT: u16 = 0xfff8;

const HASHED_FIELDS: [&str; 7] = [
    "eth_src",
    "symmetric_l4",
    "symmetric_l3l4",
    "symmetric_l3l4+udp",
    "nw_src",
    "nw_dst",
    "symmetric_l3",
];

/// `None` if it has no name, or a flag or a property that has none.
pub(super) fn extension(subtype: u16, mut own: Bytes<'_>, depth: usize) -> Decoded<Option<String>> {
    Ok(Some(match subtype {
        1 => format!("resubmit:{}", own.u16()?),
        14 | 44 => {
            let (port, table) = (unless(own.u16()?, IN_PORT), unless(own.u8()?, NO_TABLE));
            format!("resubmit({port},{table}{})", if subtype == 44 { ",ct" } else { "" })
        }
        2 => format!("set_tunnel:{:#x}", own.skip(2)?.u32()?),
        9 => format!("set_tunnel64:{:#x}", own.skip(6)?.u64()?),
        4 => format!("set_queue:{}", own.skip(2)?.u32()?),
        5 => "pop_queue".into(),
        6 => copy(&mut own, 0)?,
        7 => {
            let target = packed(&mut own)?;
            format!("load:{:#x}->{target}", own.u64()?)
        }
        8 => format!("note:{}", dotted(own.0)),
        10 => return multipath(own),
        12 | 13 => return bundle(own, subtype == 13),
        15 => format!("output:{}", packed(&mut own)?),
        32 => {
            let packed = own.u16()?;
            format!("output:{}", packed_bits(own.skip(2)?, packed)?)
        }
        16 | 45 => return learn(own, subtype == 45),
        17 => "exit".into(),
        18 | 21 => "dec_ttl".into(),
        19 => format!("fin_timeout(idle_timeout={},hard_timeout={})", own.u16()?, own.u16()?),
        20 => format!("controller(max_len={},id={})", own.u16()?, own.u16()?),
        37 => return controller(*own.skip(6)?),
        22 => metadata(own.skip(6)?)?,
        23 => format!("push_mpls:{:#06x}", own.u16()?),
        24 => format!("pop_mpls:{:#06x}", own.u16()?),
        25 => format!("set_mpls_ttl({})", own.u8()?),
        26 => "dec_mpls_ttl".into(),
        27 | 28 => {
            let (offset, name, width) = (own.u16()?, name(&mut own)?, own.u16()?);
            format!(
                "{}:{}",
                if subtype == 27 { "push" } else { "pop" },
                bits(&name, offset, width)?
            )
        }
        // The rest says how the collector is to label its copy.
        29 | 38 | 41 => {
            format!("sample(probability={},collector_set_id={})", own.u16()?, own.u32()?)
        }
        30 => format!("set_mpls_label({})", own.skip(2)?.u32()?),
        31 => format!("set_mpls_tc({})", own.u8()?),
        33 => return set_field(&mut own),
        34 => {
            let (clause, clauses) = (u16::from(own.u8()?) + 1, own.u8()?);
            format!("conjunction({},{clause}/{clauses})", own.u32()?)
        }
        35 => return track(own, depth),
        36 => return nat(own),
        39 => format!("output(port={},max_len={})", own.u16()?, own.u32()?),
        42 => format!("clone({})", list(*own.skip(6)?, depth + 1)?),
        43 => "ct_clear".into(),
        46 => format!("encap({})", hex(own.0)),
        47 => format!("decap({})", hex(own.0)),
        48 => "dec_nsh_ttl".into(),
        49 => {
            let (length, offset) = (own.u16()?, own.u16()?);
            format!("check_pkt_larger({length})->{}[{offset}]", name(&mut own)?)
        }
        50 => format!("delete_field:{}", name(&mut own)?),
        _ => return Ok(None),
    }))
}

fn unless<T: PartialEq + ToString>(value: T, absent: T) -> String {
    if value == absent { String::new() } else { value.to_string() }
}

fn dotted(bytes: &[u8]) -> String {
    Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))).join(".")
}

fn packed(bytes: &mut Bytes<'_>) -> Decoded<String> {
    let packed = bytes.u16()?;
    packed_bits(bytes, packed)
}

/// The names of the flags that are set, given from the lowest up. `None` if another is.
fn flags(set: u16, names: &[&str]) -> Option<Vec<String>> {
    let named = names.iter().enumerate().filter(|(at, _)| set >> at & 1 != 0);
    (set >> names.len() == 0).then(|| named.map(|(_, name)| (*name).to_owned()).collect())
}

fn multipath(mut own: Bytes<'_>) -> Decoded<Option<String>> {
    let (fields, basis) = (HASHED_FIELDS.get(usize::from(own.u16()?)), own.u16()?);
    let algorithms = ["modulo_n", "hash_threshold", "hrw", "iter_hash"];
    let algorithm = algorithms.get(usize::from(own.skip(2)?.u16()?));
    let (links, argument, target) = (u32::from(own.u16()?) + 1, own.u32()?, packed(own.skip(2)?)?);
    Ok(fields.zip(algorithm).map(|(fields, algorithm)| {
        format!("multipath({fields},{basis},{algorithm},{links},{argument},{target})")
    }))
}

fn bundle(mut own: Bytes<'_>, loads: bool) -> Decoded<Option<String>> {
    const OF_PORTS: u32 = 2;
    let algorithm = ["active_backup", "hrw"].get(usize::from(own.u16()?));
    let (fields, basis) = (HASHED_FIELDS.get(usize::from(own.u16()?)), own.u16()?);
    let (kind, count, target) = (own.u32()?, own.u16()?, packed(&mut own)?);
    own.skip(4)?;
    let members = (0..count).map(|_| Ok(own.u16()?.to_string())).collect::<Decoded<Vec<_>>>()?;
    let (name, target) =
        if loads { ("bundle_load", target + ",") } else { ("bundle", String::new()) };
    Ok(fields.zip(algorithm).filter(|_| kind == OF_PORTS).map(|(fields, algorithm)| {
        format!("{name}({fields},{basis},{algorithm},ofport,{target}members:{})", members.join(","))
    }))
}

fn controller(mut own: Bytes<'_>) -> Decoded<Option<String>> {
    let mut words = Vec::new();
    while !own.is_empty() {
        match own.padded_item()? {
            (0, mut value) => words.push(format!("max_len={}", value.u16()?)),
            (1, mut value) => words.push(format!("id={}", value.u16()?)),
            // The reason that the packet-in gives.
            (2, _) => {}
            (3, value) => words.push(format!("userdata={}", dotted(value.0))),
            (4, _) => words.push("pause".into()),
            (5, mut value) => words.push(format!("meter_id={}", value.u32()?)),
            _ => return Ok(None),
        }
    }
    Ok(Some(format!("controller({})", words.join(","))))
}

fn learn(mut own: Bytes<'_>, has_limit: bool) -> Decoded<Option<String>> {
    const WRITES_RESULT: u16 = 4;
    let (idle, hard, priority, cookie) = (own.u16()?, own.u16()?, own.u16()?, own.u64()?);
    let (set, table, fin_idle, fin_hard) = (own.u16()?, own.u8()?, own.skip(1)?.u16()?, own.u16()?);
    let others = if has_limit { set & !WRITES_RESULT } else { set };
    let Some(flags) = flags(others, &["send_flow_rem", "delete_learned"]) else { return Ok(None) };
    let mut words = vec![format!("table={table},priority={priority}")];
    let timeouts = [("idle", idle), ("hard", hard), ("fin_idle", fin_idle), ("fin_hard", fin_hard)];
    words.extend(
        timeouts
            .iter()
            .filter(|own| own.1 != 0)
            .map(|(name, seconds)| format!("{name}_timeout={seconds}")),
    );
    words.extend(flags.into_iter().chain((cookie != 0).then(|| format!("cookie={cookie:#x}"))));
    if has_limit {
        let (limit, offset) = (own.u32()?, own.u16()?);
        own.skip(2)?;
        words.extend((limit != 0).then(|| format!("limit={limit}")));
        if set & WRITES_RESULT != 0 {
            words.push(format!("result_dst={}[{offset}]", name(&mut own)?));
        }
    }
    while !own.is_empty()
        && let header @ 1.. = own.u16()?
    {
        let Some(word) = learned(header, &mut own)? else { return Ok(None) };
        words.push(word);
    }
    Ok(Some(format!("learn({})", words.join(","))))
}

/// One condition or action of the flow that `learn` adds.
fn learned(header: u16, own: &mut Bytes<'_>) -> Decoded<Option<String>> {
    let (width, is_constant) = (header & 0x3ff, header & 0x2000 != 0);
    let part = |own: &mut Bytes<'_>| bits(&name(own)?, own.u16()?, width);
    let source = if is_constant {
        hex(own.take(2 * usize::from(width.div_ceil(16)))?.0)
    } else {
        part(own)?
    };
    Ok(match header & !0x23ff {
        0 => Some(format!("{}={source}", part(own)?)),
        0x800 => Some(format!("load:{source}->{}", part(own)?)),
        0x1000 if !is_constant => Some(format!("output:{source}")),
        _ => None,
    })
}

fn track(mut own: Bytes<'_>, depth: usize) -> Decoded<Option<String>> {
    let Some(mut all) = flags(own.u16()?, &["commit", "force"]) else { return Ok(None) };
    let (mut source, zone, table) = (own.take(4)?, own.u16()?, own.u8()?);
    all.extend((table != NO_TABLE).then(|| format!("table={table}")));
    let zone = if source.0 == [0; 4] { zone.to_string() } else { packed_bits(&mut source, zone)? };
    all.push(format!("zone={zone}"));
    match own.skip(3)?.u16()? {
        0 => {}
        21 => all.push("alg=ftp".into()),
        69 => all.push("alg=tftp".into()),
        _ => return Ok(None),
    }
    let is_nat = |word: &String| word == "nat" || word.starts_with("nat(");
    let (nat, others): (Vec<String>, Vec<String>) =
        words(own, depth + 1)?.into_iter().partition(is_nat);
    all.extend(nat);
    all.extend((!others.is_empty()).then(|| format!("exec({})", others.join(","))));
    Ok(Some(format!("ct({})", all.join(","))))
}

fn nat(mut own: Bytes<'_>) -> Decoded<Option<String>> {
    let (set, present) = (own.skip(2)?.u16()?, own.u16()?);
    let mut ends: [Vec<String>; 2] = Default::default();
    for at in (0..6).filter(|at| present >> at & 1 != 0) {
        match at {
            0 | 1 => ends[0].push(Ipv4Addr::from_bits(own.u32()?).to_string()),
            2 | 3 => ends[0].push(format!("[{}]", Ipv6Addr::from_bits(own.number(16)?))),
            _ => ends[1].push(own.u16()?.to_string()),
        }
    }
    let [addresses, ports] = ends.map(|mut ends| {
        ends.dedup();
        ends.join("-")
    });
    // An upper end needs its lower one, and ports need addresses of one family.
    let is_range =
        present == 0 || matches!((present & 0xf, present >> 4), (1 | 3 | 4 | 12, 0 | 1 | 3));
    let range = match (addresses.is_empty(), ports.is_empty()) {
        (true, _) => String::new(),
        (false, true) => format!("={addresses}"),
        (false, false) => format!("={addresses}:{ports}"),
    };
    Ok(match (set & 3, flags(set >> 2, &["persistent", "hash", "random"])) {
        (0, _) if set | present == 0 => Some("nat".into()),
        (side @ (1 | 2), Some(mut words)) if is_range => {
            words.insert(0, format!("{}{range}", if side == 1 { "src" } else { "dst" }));
            Some(format!("nat({})", words.join(",")))
        }
        _ => None,
    })
}
