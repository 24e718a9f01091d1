//! The shortcut for clean lines: IPv4, commas and plain ASCII names, in 128 bytes unless there are several next hops.
//!
//! Vector compares find all the fields at once, and each number is then read by arithmetic. Walking the
//! bytes would make each field wait for the one before it, and mispredict several branches a line.
//!
//! It never reports an error: whatever it is not sure of goes to [`line::parse`](super::line::parse).

use deltanet_engine::Priority;
use ipnet::Ipv4Net;
use memchr::memchr2;
use wide::{CmpEq, CmpGt, i8x16};

use super::line::Entry;

/// The longest line that takes the shortcut, with its line end.
const LINE_BYTES: usize = u128::BITS as usize;

/// A line, and enough of what follows that no load from inside it needs a bounds check.
type Window = [u8; LINE_BYTES + 32];

/// The digits of each octet without leading zeros, right-aligned in three bytes, the first byte lowest.
const SPELLINGS: [u32; 256] = {
    let (mut spellings, mut octet) = ([0; 256], 0_u8);
    loop {
        let hundreds = if octet >= 100 { b'0' + octet / 100 } else { 0 };
        let tens = if octet >= 10 { b'0' + octet / 10 % 10 } else { 0 };
        spellings[octet as usize] = u32::from_le_bytes([hundreds, tens, b'0' + octet % 10, 0]);
        if octet == u8::MAX {
            break spellings;
        }
        octet += 1;
    }
};

/// The operation on the line that starts at byte `start`, whether it has several next hops, and the start of the
/// next line. Several next hops stand only if they are [plain](is_plain).
#[inline(always)]
pub(super) fn parse(text: &str, start: usize) -> Option<(Entry<&str>, bool, usize)> {
    let line = text.get(start..)?;
    let window: &Window = line.as_bytes().first_chunk()?;
    let mut stops = Positions(stops(window));
    let [after_prefix, after_node, after_hops] = [stops.next()?, stops.next()?, stops.next()?];
    let prefix = prefix(window, after_prefix)?;
    let node = line.get(after_prefix + 1..after_node)?;
    let hops = line.get(after_node + 1..after_hops)?;
    if window[after_node] != b',' || node.is_empty() || node.starts_with('@') || hops.is_empty() {
        return None;
    }
    let is_removal = window[0] == b'-';
    let (priority, end) = match window[after_hops] {
        b'|' => {
            let (hops, priority, length) = several(&line[after_node + 1..], prefix)?;
            let entry = Entry { is_removal, prefix: prefix.into(), node, hops, priority };
            return Some((entry, true, start + after_node + 1 + length));
        }
        b',' => {
            let end = stops.next().filter(|&end| window[end] == b'\n')?;
            (priority(window, after_hops + 1, end)?, end)
        }
        b'\n' if !hops.contains(';') => (Priority(prefix.prefix_len().into()), after_hops),
        _ => return None,
    };
    Some((
        Entry { is_removal, prefix: prefix.into(), node, hops, priority },
        false,
        start + end + 1,
    ))
}

/// The rest of a line from its next hops on: those, the priority, and its length.
#[inline(never)]
fn several(rest: &str, prefix: Ipv4Net) -> Option<(&str, Priority, usize)> {
    let end = memchr2(b',', b'\n', rest.as_bytes())?;
    let (hops, Some(after)) = (&rest[..end], rest[end..].strip_prefix(',')) else {
        return Some((&rest[..end], Priority(prefix.prefix_len().into()), end + 1));
    };
    let digits = after.bytes().take_while(u8::is_ascii_digit).count();
    let priority = after[..digits].parse().ok().filter(|_| after[digits..].starts_with('\n'))?;
    Some((hops, Priority(priority), end + digits + 2))
}

/// Whether a field of several next hops means just what it says.
pub(super) fn is_plain(hops: &str) -> bool {
    hops.bytes().all(|byte| matches!(byte, b'$'..=b'|') && byte != b';')
}

/// One bit for each byte that cannot be part of a plain field: a comma, and all outside `$` to `{`. That
/// takes in line ends, spaces, quotes, `#`, `|` and everything that is not ASCII.
#[inline(always)]
fn stops(window: &Window) -> u128 {
    // Shifted so that `{` is the largest signed byte, one compare checks both ends of the range.
    const SHIFT: i8 = i8::MAX - b'{' as i8;
    let plain = |at: usize| {
        let bytes = vector(window, at);
        let in_range = (bytes + i8x16::splat(SHIFT)).cmp_gt(i8x16::splat(b'#' as i8 + SHIFT));
        u128::from((in_range & !bytes.cmp_eq(i8x16::splat(b',' as i8))).move_mask() as u16) << at
    };
    !(0..LINE_BYTES / 16).fold(0, |bits, part| bits | plain(16 * part))
}

/// The first field, which a comma must end at `end`.
#[inline(always)]
fn prefix(window: &Window, end: usize) -> Option<Ipv4Net> {
    let first = usize::from(matches!(window[0], b'+' | b'-'));
    // The three dots and the slash sort below the digits, and lie within sixteen bytes.
    let mut marks = i8x16::splat(b'0' as i8).cmp_gt(vector(window, first)).move_mask() as u16;
    let (mut start, mut address) = (first, 0);
    for mark in *b".../" {
        let end = first + marks.trailing_zeros() as usize;
        address = address << 8 | u32::from(octet(window, start, end, mark)?);
        (start, marks) = (end + 1, marks & marks.wrapping_sub(1));
    }
    Ipv4Net::new(address.into(), octet(window, start, end, b',')?).ok()
}

/// The number from `start` to `end`, where the first `mark` after `start` must be.
#[inline(always)]
fn octet(window: &Window, start: usize, end: usize, mark: u8) -> Option<u8> {
    // With over three digits the shift wraps, and leaves a digit where the mark is expected.
    let shift = 8 * ((start + 3).wrapping_sub(end) % 4);
    let written = u32::from_le_bytes(load(window, start)) << shift;
    let octet = ((written & 0x000f_0f0f).wrapping_mul(100 << 16 | 10 << 8 | 1) >> 16) as u8;
    // Spelling it back checks the digits, the range, leading zeros and the mark in one compare.
    (written == SPELLINGS[usize::from(octet)] | u32::from(mark) << 24).then_some(octet)
}

#[inline(always)]
fn priority(window: &Window, start: usize, end: usize) -> Option<Priority> {
    const EACH_BYTE: u128 = u128::MAX / 0xff;
    let count = end.checked_sub(start).filter(|count| (1..=10).contains(count))?;
    let digits = u128::from_le_bytes(load(window, start)) ^ (u128::from(b'0') * EACH_BYTE);
    let digits = digits << (128 - 8 * count);
    // The field is ASCII, so the sum sets a byte's top bit exactly if that byte is over nine.
    if (digits + (0x80 - 10) * EACH_BYTE) & (0x80 * EACH_BYTE) != 0 {
        return None;
    }
    let [.., tens, ones] = (digits as u64).to_le_bytes().map(u64::from);
    let value = (tens * 10 + ones) * 100_000_000 + eight_digits((digits >> 64) as u64);
    u32::try_from(value).ok().map(Priority)
}

/// Each step joins neighbours: digits into pairs, pairs into fours, and fours into the whole.
#[inline(always)]
fn eight_digits(digits: u64) -> u64 {
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    (fours & 0xffff) * 10_000 + (fours >> 32)
}

#[inline(always)]
fn load<const BYTES: usize>(window: &Window, at: usize) -> [u8; BYTES] {
    window[at..].first_chunk().copied().unwrap_or([0; BYTES])
}

#[inline(always)]
fn vector(window: &Window, at: usize) -> i8x16 {
    i8x16::new(load(window, at).map(u8::cast_signed))
}

/// The positions of the set bits, lowest first.
struct Positions(u128);

impl Iterator for Positions {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let position = std::num::NonZero::new(self.0)?.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(position)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::line::{self, Line};
    use super::*;

    /// Whether the shortcut took `text`. If it did, it must agree with the general parser.
    fn takes(text: &str) -> bool {
        let block = format!("{text}{}", "\n+10.0.0.0/8,a,b,1".repeat(10));
        let Some((entry, _, next)) =
            parse(&block, 0).filter(|(entry, several, _)| !several || is_plain(entry.hops))
        else {
            return false;
        };
        let first_line = block.lines().next().unwrap();
        let Entry { is_removal, prefix, node, hops, priority } = entry;
        let (prefix, node, hops) = (prefix.trunc(), node.into(), hops.into());
        let entry = Entry { is_removal, prefix, node, hops, priority };
        assert_eq!(line::parse(first_line), Ok(Line::Operation(entry)), "{text:?}");
        assert_eq!(next, first_line.len() + 1, "{text:?}");
        true
    }

    fn clean_line() -> impl Strategy<Value = String> {
        let priority = (any::<u32>(), 0..33_u32).prop_map(|(bits, shift)| {
            bits.checked_shr(shift).map_or(String::new(), |priority| format!(",{priority}"))
        });
        let name = "[a-zA-Z0-9+:/._-]{1,47}";
        (
            "[+-]?",
            any::<[u8; 4]>(),
            0..=32,
            name,
            "[a-z0-9:-]{1,47}(\\|[a-z0-9:-]{1,47}){0,5}",
            priority,
        )
            .prop_map(|(sign, [a, b, c, d], length, node, hop, priority)| {
                format!("{sign}{a}.{b}.{c}.{d}/{length},{node},{hop}{priority}")
            })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(2000)
        })]

        #[test]
        fn clean_lines_take_the_shortcut(line in clean_line()) {
            prop_assert!(takes(&line));
        }
    }

    #[test]
    fn shortcut_agrees_with_the_general_parser_after_any_one_edit() {
        let characters = (0..=0x7f_u8).map(char::from).chain(['é', '\u{a0}', '\u{feff}', '😀']);
        let lines = [
            "+10.25.255.0/24,a-long-node-name,b,429496729",
            "-1.0.100.26/3,n,@drop,4294967295",
            "0.0.0.0/0,eight-by,sixteen-bytes-ab",
            "9.9.9.9/32,a,b,1234567",
            "+9.9.9.0/24,a,b|c|d,4294967295",
            "-9.9.9.0/24,a,b|c",
        ];
        let mut taken = 0;
        for character in characters.filter(|&c| c != '\r') {
            for (line, at) in
                lines.iter().flat_map(|line| (0..=line.len()).map(move |at| (line, at)))
            {
                let (head, tail) = line.split_at(at);
                let cut = tail.get(1..).unwrap_or("");
                let edits = [
                    format!("{head}{character}{tail}"),
                    format!("{head}{character}{cut}"),
                    format!("{head}{cut}"),
                ];
                taken += edits.iter().filter(|edit| takes(edit)).count();
            }
        }
        assert!(taken > 10_000, "only {taken} edited lines took the shortcut");
    }
}
