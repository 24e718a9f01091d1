//! Instructions and actions, put into the words of `ovs-ofctl`.
//!
//! Nothing here knows what an action means: the grammar of dumps decides that, so the two cannot differ. What has no
//! name here gets one that no grammar knows, with all its bytes.

use deltanet_formats::limits;

use super::extensions::extension;
use super::fields::{self, Entry};
use super::{Bytes, Decoded, NICIRA, ONF, port};

pub(super) fn unknown(bytes: &[u8]) -> String {
    format!("unknown({})", String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))))
}

fn joined(words: Vec<String>) -> String {
    if words.is_empty() { "drop".into() } else { words.join(",") }
}

/// A flow's instructions as one list, in the order in which a switch takes them.
pub(super) fn instructions(mut bytes: Bytes<'_>) -> Decoded<String> {
    let mut turns: [Vec<String>; 6] = Default::default();
    while !bytes.is_empty() {
        let (kind, mut own, whole) = bytes.typed_item()?;
        match kind {
            6 => turns[0].push(format!("meter:{}", own.u32()?)),
            4 => turns[1].append(&mut words(*own.skip(4)?, 0)?),
            5 => turns[2].push("clear_actions".into()),
            3 => turns[3].push(format!("write_actions({})", list(*own.skip(4)?, 0)?)),
            2 => turns[4].push(metadata(own.skip(4)?)?),
            1 => turns[5].push(format!("goto_table:{}", own.u8()?)),
            _ => turns[1].push(unknown(whole)),
        }
    }
    Ok(joined(turns.concat()))
}

pub(super) fn metadata(bytes: &mut Bytes<'_>) -> Decoded<String> {
    Ok(format!("write_metadata:{:#x}/{:#x}", bytes.u64()?, bytes.u64()?))
}

/// `depth` counts the actions that hold these.
pub(super) fn list(bytes: Bytes<'_>, depth: usize) -> Decoded<String> {
    words(bytes, depth).map(joined)
}

pub(super) fn words(mut bytes: Bytes<'_>, depth: usize) -> Decoded<Vec<String>> {
    if depth > limits::NESTING {
        return Err(format!("its actions nest over {} deep", limits::NESTING));
    }
    let mut all = Vec::new();
    while !bytes.is_empty() {
        let (kind, own, whole) = bytes.typed_item()?;
        all.push(action(kind, own, depth)?.unwrap_or_else(|| unknown(whole)));
    }
    Ok(all)
}

/// `None` if it has no name.
fn action(kind: u16, mut own: Bytes<'_>, depth: usize) -> Decoded<Option<String>> {
    Ok(Some(match kind {
        0 => return Ok(port(own.u32()?).map(|port| format!("output:{port}"))),
        15 => format!("set_mpls_ttl({})", own.u8()?),
        16 => "dec_mpls_ttl".into(),
        17 => format!("push_vlan:{:#06x}", own.u16()?),
        18 => "pop_vlan".into(),
        19 => format!("push_mpls:{:#06x}", own.u16()?),
        20 => format!("pop_mpls:{:#06x}", own.u16()?),
        21 => format!("set_queue:{}", own.u32()?),
        22 => format!("group:{}", own.u32()?),
        23 => format!("mod_nw_ttl:{}", own.u8()?),
        24 => "dec_ttl".into(),
        25 => return set_field(&mut own),
        26 => format!("push_pbb:{:#06x}", own.u16()?),
        27 => "pop_pbb".into(),
        0xffff => match own.u32()? {
            NICIRA => return extension(own.u16()?, own, depth),
            ONF if own.u16()? == 3200 => copy(own.skip(2)?, 2)?,
            _ => return Ok(None),
        },
        _ => return Ok(None),
    }))
}

pub(super) fn set_field(bytes: &mut Bytes<'_>) -> Decoded<Option<String>> {
    Ok(Entry::read(bytes)?.assignment().map(|text| format!("set_field:{text}")))
}

pub(super) fn copy(bytes: &mut Bytes<'_>, padding: usize) -> Decoded<String> {
    let (width, from, to) = (bytes.u16()?, bytes.u16()?, bytes.u16()?);
    let from = fields::bits(&fields::name(bytes.skip(padding)?)?, from, width)?;
    Ok(format!("move:{from}->{}", fields::bits(&fields::name(bytes)?, to, width)?))
}
