//! No word is passed over: with one more anywhere, a ruleset is refused, doubted, or has an unknown step.

use serde_json::Value;

use super::steps::is_unknown;
use crate::Options;
use crate::error::{Error, Place};
use crate::routers::draft::{Draft, READERS};
use crate::routers::show::{Log, Origin};
use crate::stream::import::Import;

const NFT: &str = include_str!("../../../tests/rulesets/rules.nft");
const NFT_JSON: &str = include_str!("../../../tests/rulesets/nft.json");
const IPV4: &str = include_str!("../../../tests/rulesets/rules.v4");
const IPV6: &str = include_str!("../../../tests/rulesets/rules.v6");
const IPSET: &str = include_str!("../../../tests/rulesets/ipset.txt");

fn is_exact(texts: &[&str]) -> bool {
    let read = || -> Result<bool, Error> {
        let (place, mut import) = (Place::named("rules"), Import::new(&Options::new()));
        let mut draft = Draft::new("fw", place, false);
        for (number, text) in texts.iter().enumerate() {
            let (log, place) = (Log::new(text, &READERS), Place::named(&number.to_string()));
            for section in log.sections(Origin::file(&place, ""))? {
                draft.read(&section)?;
            }
        }
        draft.firewall.finish(&mut draft.router, &mut import)?;
        let is_known = draft.router.firewall.is_some_and(|own| !own.steps().any(is_unknown));
        Ok(is_known && draft.router.doubts.is_empty())
    };
    read().unwrap_or(false)
}

/// Puts each of `words` at each place of each line that is no comment, outside quotes.
fn assert_none_is_passed_over(text: &str, beside: &str, words: &[&str]) {
    assert!(is_exact(&[text, beside]));
    let lines: Vec<&str> = text.lines().collect();
    let first = lines.iter().position(|line| !line.starts_with('#')).unwrap();
    for (number, line) in lines.iter().enumerate().skip(first) {
        // Leaving the other rules out saves time. Those that use sets and variables have to stay.
        let is_other_rule = |own: &str| {
            own.starts_with("\t\t") && !own.contains(['@', '$']) || own.starts_with("-A")
        };
        let gaps = line.match_indices([' ', '\t']).map(|own| own.0);
        let gaps = gaps.filter(|&at| line[..at].replace("\\\"", "").matches('"').count() % 2 == 0);
        // What comes before a ruleset's first word is not part of it.
        for at in gaps.chain([line.len()]).chain((number > first).then_some(0)) {
            for word in words {
                let changed = format!("{} {word} {}", &line[..at], &line[at..]);
                let keep = |(at, own): (usize, &&str)| match at == number {
                    true => Some(changed.trim_start_matches(' ').to_owned()),
                    false => (!is_other_rule(own)).then(|| (*own).to_owned()),
                };
                let text: Vec<String> = lines.iter().enumerate().filter_map(keep).collect();
                assert!(!is_exact(&[&text.join("\n"), beside]), "{changed}");
            }
        }
    }
}

#[test]
fn no_word_of_iptables_is_passed_over() {
    assert_none_is_passed_over(IPV4, IPSET, &["frob", "--frob", "--frob 1"]);
    assert_none_is_passed_over(IPV6, "", &["frob", "--frob", "-m frob"]);
}

#[test]
fn no_word_of_ipset_is_passed_over() {
    assert_none_is_passed_over(IPSET, IPV4, &["frob", "frob 1"]);
}

#[test]
fn no_word_of_nft_is_passed_over() {
    assert_none_is_passed_over(NFT, "", &["frob"]);
}

/// The JSON pointers of all objects in `value`.
fn objects(value: &Value, path: &str, found: &mut Vec<String>) {
    match value {
        Value::Object(pairs) => {
            found.push(path.to_owned());
            pairs.iter().for_each(|(key, own)| objects(own, &format!("{path}/{key}"), found));
        }
        Value::Array(items) => {
            items
                .iter()
                .enumerate()
                .for_each(|(at, own)| objects(own, &format!("{path}/{at}"), found));
        }
        _ => {}
    }
}

#[test]
fn no_key_of_nft_is_passed_over() {
    assert!(is_exact(&[NFT_JSON]));
    let all: Value = serde_json::from_str(NFT_JSON).unwrap();
    let items = all["nftables"].as_array().unwrap();
    for item in items.iter().filter(|own| own.get("metainfo").is_none()) {
        let is_needed = |own: &&Value| own.get("rule").is_none() || own.to_string().contains('@');
        let others = items.iter().filter(is_needed).filter(|own| *own != item);
        let mut document =
            serde_json::json!({ "nftables": Vec::from_iter([item].into_iter().chain(others)) });
        assert!(is_exact(&[&document.to_string()]), "{item}");
        let mut paths = vec![String::new()];
        objects(item, "/nftables/0", &mut paths);
        for path in paths {
            document.pointer_mut(&path).unwrap()["frob"] = 1.into();
            assert!(!is_exact(&[&document.to_string()]), "{path} in {item}");
            document.pointer_mut(&path).unwrap().as_object_mut().unwrap().remove("frob");
        }
    }
}

#[test]
fn a_damaged_ruleset_is_read_or_refused_without_a_panic() {
    const SPLINTERS: &str = "0 1 -1 255 65536 4294967296 0xffffffffffffffffffffffffffffffff :: ::/0 0/0 * @ $x . : - / ! \
        { } ( ) [ ] , ; \" \\ # é null [] {} -- -j -m";
    let mut state = 0x2545_f491_4f6c_dd1d_u64;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % bound
    };
    let rounds = std::env::var("DELTANET_MUTATIONS").map_or(200, |own| own.parse().unwrap());
    for (sample, beside) in [(NFT, ""), (NFT_JSON, ""), (IPV4, IPSET), (IPV6, ""), (IPSET, IPV4)] {
        let words: Vec<&str> =
            sample.split(|c| "\",:[]{} \n".contains(c)).filter(|own| !own.is_empty()).collect();
        let splinters: Vec<&str> = SPLINTERS.split_whitespace().collect();
        let is_still_exact = |_: &usize| {
            let (word, others) = (words[below(words.len())], [&words, &splinters][below(2)]);
            let (start, mut text) =
                (word.as_ptr().addr() - sample.as_ptr().addr(), sample.to_owned());
            text.replace_range(start..start + word.len(), others[below(others.len())]);
            is_exact(&[&text, beside])
        };
        let exact = (0..rounds).filter(is_still_exact).count();
        assert!(0 < exact && exact < rounds, "{exact} of {rounds}");
    }
}
