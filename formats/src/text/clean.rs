//! The shortcut for clean lines: IPv4, commas, plain ASCII names and one next hop.
//!
//! It reads eight bytes at a time and finds each field's end by arithmetic, because a branch for each
//! digit would be mispredicted several times a line. It never reports an error: whatever it is not sure
//! of goes to [`line::parse`](super::line::parse).

use deltanet_engine::Priority;
use ipnet::{IpNet, Ipv4Net};

use super::line::Entry;
use crate::limits;

/// A one in each byte of a word.
const EACH: u64 = u64::MAX / 0xff;
const TOP_BITS: u64 = 0x80 * EACH;

/// The operation on the line that starts at byte `start`, and the start of the next line.
#[inline(always)]
pub(super) fn parse(text: &str, start: usize) -> Option<(Entry<&str>, usize)> {
    let sign = *text.as_bytes().get(start)?;
    let mut cursor = Cursor { text, at: start + usize::from(sign == b'+' || sign == b'-') };
    let octets =
        [cursor.octet(b'.')?, cursor.octet(b'.')?, cursor.octet(b'.')?, cursor.octet(b'/')?];
    let length = cursor.octet(b',')?;
    let prefix = IpNet::V4(Ipv4Net::new(octets.into(), length).ok()?);
    let (node, after_node) = cursor.name()?;
    let (hops, after_hops) = cursor.name()?;
    if after_node != b',' || node.starts_with('@') {
        return None;
    }
    let priority = match after_hops {
        b',' => cursor.priority()?,
        b'\n' if !hops.contains(';') => Priority(length.into()),
        _ => return None,
    };
    Some((Entry { is_removal: sign == b'-', prefix, node, hops, priority }, cursor.at))
}

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    /// The next eight bytes, the first of them lowest. `None` near the end of the text.
    #[inline(always)]
    fn word(&self) -> Option<u64> {
        let bytes = self.text.as_bytes().get(self.at..self.at + 8)?;
        bytes.try_into().ok().map(u64::from_le_bytes)
    }

    /// A number up to 255 without leading zeros, and the byte `end` after it.
    #[inline(always)]
    fn octet(&mut self, end: u8) -> Option<u8> {
        let word = self.word()?;
        let (values, count) = digits(word);
        if !(1..=3).contains(&count) {
            return None;
        }
        let [_, hundreds, tens, ones] = ((values as u32) << (32 - 8 * count)).to_le_bytes();
        let value = u32::from(hundreds) * 100 + u32::from(tens) * 10 + u32::from(ones);
        self.at += count + 1;
        let is_clean = ((word >> (8 * count)) as u8 == end) & (value >= [0, 0, 10, 100][count]);
        u8::try_from(value).ok().filter(|_| is_clean)
    }

    /// A run of printable ASCII that holds nothing with a meaning of its own, and the byte after it.
    #[inline(always)]
    fn name(&mut self) -> Option<(&'a str, u8)> {
        let start = self.at;
        loop {
            let word = self.word()?;
            // A borrow or carry leaves only a byte that is itself marked, so the first mark is exact.
            let up_to_hash = word.wrapping_sub(u64::from(b'#' + 1) * EACH);
            let commas = (word ^ (u64::from(b',') * EACH)).wrapping_sub(EACH);
            let from_bar = word.wrapping_add(u64::from(0x80 - b'|') * EACH) | word;
            let marks = (up_to_hash | commas | from_bar) & TOP_BITS;
            if marks != 0 {
                let count = marks.trailing_zeros() as usize / 8;
                let name = self.text.get(start..self.at + count)?;
                self.at += count + 1;
                let fits = (1..=limits::NAME_BYTES).contains(&name.len());
                return fits.then_some((name, (word >> (8 * count)) as u8));
            }
            self.at += 8;
        }
    }

    /// A number that ends the line.
    #[inline(always)]
    fn priority(&mut self) -> Option<Priority> {
        let (mut value, count) = self.number()?;
        if count == 8 {
            let (low, count) = self.number()?;
            value = value * [1, 10, 100].get(count)? + low;
        }
        let is_clean = count > 0 && self.text.as_bytes().get(self.at) == Some(&b'\n');
        self.at += 1;
        u32::try_from(value).ok().filter(|_| is_clean).map(Priority)
    }

    /// The value of the next digits, at most eight, and their count.
    #[inline(always)]
    fn number(&mut self) -> Option<(u64, usize)> {
        let (values, count) = digits(self.word()?);
        self.at += count;
        // Each step joins neighbours: digits into pairs, pairs into fours, and fours into the whole.
        let ones = values.unbounded_shl(64 - 8 * count as u32);
        let pairs = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
        Some(((fours & 0xffff) * 10_000 + (fours >> 32), count))
    }
}

/// `word` with each digit replaced by its value, and how many digits it starts with.
#[inline(always)]
fn digits(word: u64) -> (u64, usize) {
    let values = word ^ (u64::from(b'0') * EACH);
    let others = (values.wrapping_add((0x80 - 10) * EACH) | values) & TOP_BITS;
    (values, others.trailing_zeros() as usize / 8)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::line::{self, Line};
    use super::*;

    const NEXT_LINE: &str = "\n+10.0.0.0/8,a,b,1\n";

    /// Whether the shortcut took `text`. If it did, it must agree with the general parser.
    fn takes(text: &str) -> bool {
        let block = format!("{text}{NEXT_LINE}");
        let Some((entry, next)) = parse(&block, 0) else { return false };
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
        let name = "[a-zA-Z0-9+:/._-]{1,30}";
        ("[+-]?", any::<[u8; 4]>(), 0..=32, name, name, priority).prop_map(
            |(sign, [a, b, c, d], length, node, hop, priority)| {
                format!("{sign}{a}.{b}.{c}.{d}/{length},{node},{hop}{priority}")
            },
        )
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
