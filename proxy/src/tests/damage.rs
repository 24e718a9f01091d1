//! Messages with some bytes changed.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::messages::{Mod, apply, item, message, output, port, to_net};
use super::words::WORDS;
use super::{Bench, Peer};
use crate::wire::kind;

/// A message that changes a switch, among few fields and ports.
fn random_change(rng: &mut TestRng) -> (Peer, Vec<u8>) {
    let mut below = |bound: u32| rng.next_u32() % bound;
    let table = below(3) as u8;
    let action = |below: &mut dyn FnMut(u32) -> u32| match below(11) {
        0 => item(22, &format!("{:08x}", below(2))),
        1 => item(25, &format!("80000606 02000000000{}", below(2))),
        2 => item(0xffff, &format!("00002320 000e fff8 {:02x}", table + 1)),
        3 => item(0xffff, &format!("00002320 0007 001f 00010004 {:016x}", below(2))),
        4 => item(
            0xffff,
            &format!(
                "00002320 0023 0001 00000000 0000 {:02x} 0000000000 {}",
                table + 1,
                item(0xffff, "00002320 0024 0000 0002 0001 0a000101")
            ),
        ),
        5 => item(0xffff, "00002320 0006 0030 0000 0000 00000406 00000206"),
        6 => output(0xffff_fffb),
        7 => WORDS[below(WORDS.len() as u32) as usize].0.into(),
        _ => output(1 + below(4)),
    };
    let fields = [
        String::new(),
        to_net(below(2) as u8, 24),
        to_net(0, 16),
        "80000a0286dd".into(),
        "80000a020806".into(),
        "80000606020000000001".into(),
        format!("80000004{:08x}", 1 + below(3)),
        "0001000400000001".into(),
    ];
    let (fields, actions) =
        (fields[below(8) as usize].clone(), action(&mut below) + action(&mut below).as_str());
    let instructions = [
        apply(&actions),
        item(3, &format!("00000000{actions}")) + &format!("00010008{:02x}000000", table + 1),
        apply(&item(0xffff, &format!("00002320 0022 {:02x}02 00000001", below(2)))),
    ];
    let bucket = |watch: u32| format!("{:04x}0001{watch:08x}ffffffff00000000{}", 32, output(watch));
    match below(12) {
        0 => (
            Peer::Switch,
            message(
                kind::PORT_STATUS,
                0,
                &format!("{:02x}{}{}", below(3), "00".repeat(7), port(1 + below(3), below(2))),
            ),
        ),
        1 | 2 => (
            Peer::Controller,
            message(
                kind::GROUP_MOD,
                1,
                &format!(
                    "{:04x}{:02x}00{:08x}{}{}",
                    below(3),
                    below(4),
                    below(2),
                    bucket(1 + below(3)),
                    bucket(2)
                ),
            ),
        ),
        _ => {
            let command = [0, 0, 0, 0, 0, 0, 1, 2, 3, 4][below(10) as usize];
            (
                Peer::Controller,
                Mod { command, table, priority: below(4) as u16, ..Mod::default() }
                    .with(&fields, &instructions[below(5) as usize / 2]),
            )
        }
    }
}

#[test]
fn a_damaged_message_is_taken_or_is_an_error() {
    let (mut rng, mut outcomes) = (TestRng::from_seed(RngAlgorithm::ChaCha, &[0; 32]), [0; 2]);
    for _ in 0..std::env::var("DELTANET_MUTATIONS").map_or(1500, |count| count.parse().unwrap()) {
        let mut bench = Bench::new(1);
        let result = (0..6).try_for_each(|_| {
            let (peer, mut bytes) = random_change(&mut rng);
            let mut below = |bound: usize| rng.next_u32() as usize % bound;
            for _ in 0..below(3) {
                let at = below(bytes.len());
                bytes[at] = [0, 1, 0xff, bytes[at] ^ 1 << below(8), below(256) as u8][below(5)];
            }
            // Now and then it becomes another type, or comes from the other peer.
            bytes[1] = if below(8) == 0 { below(30) as u8 } else { bytes[1] };
            bench.send(0, if below(8) == 0 { Peer::Switch } else { peer }, &bytes)
        });
        assert!(result.as_ref().err().is_none_or(|error| error.contains("cannot be taken: ")));
        assert!(bench.follower.switches.dumps().iter().all(|(_, text)| !text.contains('\0')));
        outcomes[usize::from(result.is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}
