//! OXM fields and matches.

use super::super::model::field::{Code, OTHER};
use super::super::model::{Bits, Match, Slot, Spec, Term, port};
use super::{Bytes, Decoded, ONF};

const EXPERIMENTER: u16 = 0xffff;
const TCP_FLAGS: Code = (0x8000, 42);

pub(super) struct Field {
    pub code: Code,
    pub spec: Option<Spec>,
    pub value: u128,
    pub mask: u128,
}

/// A header, and the length of the value and the mask that go with it.
fn header(bytes: &mut Bytes<'_>) -> Decoded<(Code, bool, usize)> {
    let (class, field, length) = (bytes.u16()?, bytes.u8()?, usize::from(bytes.u8()?));
    let (code, has_mask) = ((class, field >> 1), field & 1 != 0);
    if class != EXPERIMENTER {
        return Ok((code, has_mask, length));
    }
    let code = if (bytes.u32()?, code.1) == (ONF, TCP_FLAGS.1) { TCP_FLAGS } else { code };
    Ok((code, has_mask, length.checked_sub(4).ok_or("an experimenter's field is too short")?))
}

pub(super) fn field(bytes: &mut Bytes<'_>) -> Decoded<Field> {
    let (code, has_mask, length) = header(bytes)?;
    let (mut own, spec) = (bytes.take(length)?, Spec::coded(code));
    let width = length / (1 + usize::from(has_mask));
    if let Some(spec) = spec
        .filter(|spec| spec.bits.slot.is_tracked() && width != spec.bits.width.div_ceil(8) as usize)
    {
        return Err(format!(
            "the field {}:{} has {width} bytes, and not {}",
            code.0,
            code.1,
            spec.bits.width.div_ceil(8)
        ));
    }
    Ok(Field {
        code,
        spec,
        value: own.number(width)?,
        mask: if has_mask { own.number(width)? } else { u128::MAX },
    })
}

/// Some bits of the field whose header comes next. `None` for a field that is not known.
pub(super) fn subfield(
    bytes: &mut Bytes<'_>,
    offset: u16,
    width: u16,
) -> Decoded<Option<(Spec, Bits)>> {
    let Some(spec) = Spec::coded(header(bytes)?.0) else { return Ok(None) };
    // A field may be narrower than its bytes.
    let width = u32::from(width).min(spec.bits.width.saturating_sub(offset.into()));
    let part = if spec.bits.slot.is_tracked() {
        spec.bits.part(offset.into(), width)
    } else {
        Some(spec.bits)
    };
    Ok(part.map(|bits| (spec, bits)))
}

/// The same, with the offset and the width in one number.
pub(super) fn packed_subfield(bytes: &mut Bytes<'_>, packed: u16) -> Decoded<Option<(Spec, Bits)>> {
    subfield(bytes, packed >> 6, (packed & 0x3f) + 1)
}

/// The bits of a field that is only read.
pub(super) fn source(found: Option<(Spec, Bits)>) -> Bits {
    found.map_or(OTHER.bits, |(_, bits)| bits)
}

pub(super) fn matched(bytes: &mut Bytes<'_>) -> Decoded<Match> {
    let (kind, mut fields) = bytes.padded_item()?;
    if kind != 1 {
        return Err(format!("its match has the type {kind}, and not OXM"));
    }
    let mut all = Match::default();
    while !fields.is_empty() {
        let Field { code: (class, number), spec, value, mask } = field(&mut fields)?;
        let is_whole = |spec: &Spec| {
            !matches!(spec.bits.slot, Slot::InPort | Slot::EthType | Slot::Proto)
                || !mask & spec.bits.ones() == 0
        };
        let term = match spec.filter(|spec| spec.bits.slot.is_tracked() && is_whole(spec)) {
            Some(spec) if spec.bits.slot == Slot::InPort => {
                let number =
                    if spec.bits.width == 16 { port::widened(value as u32) } else { value as u32 };
                Term::new(Slot::InPort, number.into(), u32::MAX.into())
            }
            Some(spec) => Term::of(spec.bits, value, mask & spec.usable),
            None => {
                let mask = if mask == u128::MAX { String::new() } else { format!("/{mask:#x}") };
                all.add_other(format!("oxm_{class:04x}_{number}={value:#x}{mask}"));
                continue;
            }
        };
        if !all.add(term) {
            return Err(format!("its match has the field {class}:{number} twice"));
        }
    }
    Ok(all)
}
