//! Sessions between scripted peers.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use deltanet_engine::{Check, Network};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::super::lower::{Lowering, Shape};
use super::super::wire::{Message, kind};
use super::{Change, Fabric, Judge, Peer, Session};
use crate::{Doubt, Error, Notice};

#[derive(Default)]
struct Follower {
    network: Network,
    refuses: bool,
    doubts: Vec<String>,
}

impl Judge for Follower {
    fn judge(&mut self, change: &Change<'_>) -> bool {
        let (before, stands) = (self.network.clone(), !(self.refuses && change.is_request));
        if stands {
            self.network.apply_batch(change.batch, Check::Skip);
            self.doubts.extend(change.doubts(&before, &self.network).iter().map(Doubt::to_string));
        }
        stands
    }

    fn notice(&mut self, _: Notice) {}

    fn doubt(&mut self, doubt: Doubt) {
        self.doubts.push(doubt.to_string());
    }
}

/// Hexadecimal digits, with any blanks.
fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|c| Some(c.to_digit(16)? as u8)).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn message(kind: u8, xid: u32, body: &str) -> Vec<u8> {
    hex(&format!("04{kind:02x}{:04x}{xid:08x}{body}", 8 + hex(body).len()))
}

/// A type, its length and its padding.
fn item(kind: u16, body: &str) -> String {
    let length = 4 + hex(body).len();
    let padded = length.next_multiple_of(8);
    format!(
        "{kind:04x}{:04x}{body}{}",
        if kind == 1 { length } else { padded },
        "00".repeat(padded - length)
    )
}

fn output(port: u32) -> String {
    item(0, &format!("{port:08x}0000"))
}

fn apply(actions: &str) -> String {
    item(4, &format!("00000000{actions}"))
}

fn to_net(third: u8, length: u32) -> String {
    format!("80000a020800 80001908 0a00{third:02x}00 {:08x}", u32::MAX << (32 - length))
}

#[derive(Clone, Copy, Default)]
struct Mod {
    command: u8,
    table: u8,
    priority: u16,
    cookie: [u64; 2],
    out_port: Option<u32>,
    timeout: u16,
}

impl Mod {
    fn with(self, fields: &str, instructions: &str) -> Vec<u8> {
        let Self { command, table, priority, cookie: [cookie, mask], out_port, timeout } = self;
        let start = format!(
            "{cookie:016x}{mask:016x}{table:02x}{command:02x}{timeout:04x}0000{priority:04x}ffffffff{:08x}",
            out_port.unwrap_or(u32::MAX)
        );
        message(
            kind::FLOW_MOD,
            1,
            &format!("{start}ffffffff00000000{}{instructions}", item(1, fields)),
        )
    }
}

fn port(number: u32, state: u32) -> String {
    format!(
        "{number:08x}{}70{:02x}{}00000000{state:08x}{}",
        "00".repeat(12),
        48 + number % 10,
        "00".repeat(14),
        "00".repeat(24)
    )
}

struct Bench {
    fabric: Fabric,
    sessions: Vec<Session>,
    judge: Follower,
    now: Instant,
}

impl Bench {
    /// Empty switches with the ports 1 to 3.
    fn new(switches: usize) -> Self {
        Self::with(Fabric::default(), switches)
    }

    fn with(fabric: Fabric, switches: usize) -> Self {
        let mut this =
            Self { fabric, sessions: Vec::new(), judge: Follower::default(), now: Instant::now() };
        for at in 0..switches {
            this.sessions.push(Session::new("test", true, this.now));
            for peer in [Peer::Switch, Peer::Controller] {
                this.send(at, peer, &message(kind::HELLO, 0, "")).unwrap();
            }
            this.answer(at);
        }
        this
    }

    fn send(&mut self, at: usize, peer: Peer, bytes: &[u8]) -> Result<(), Error> {
        self.sessions[at].input(peer).unwrap().extend(bytes);
        while self.sessions[at].advance(&mut self.fabric, &mut self.judge, self.now)? {}
        Ok(())
    }

    /// The type and the transaction id of each message for `peer`.
    fn take(&mut self, at: usize, peer: Peer) -> Vec<(u8, u32)> {
        let bytes = std::mem::take(self.sessions[at].output(peer));
        let mut rest = &bytes[..];
        std::iter::from_fn(|| {
            Message::first(rest).unwrap().inspect(|own| rest = &rest[own.bytes.len()..])
        })
        .map(|own| (own.kind, own.xid))
        .collect()
    }

    /// Answers a reading with no flow.
    fn answer(&mut self, at: usize) {
        let xid = self
            .take(at, Peer::Switch)
            .into_iter()
            .find(|own| own.0 == kind::FEATURES_REQUEST)
            .expect("a reading")
            .1;
        let (barrier, ports) = (
            message(kind::BARRIER_REPLY, xid, ""),
            format!("000d000000000000{}{}{}", port(1, 0), port(2, 0), port(3, 0)),
        );
        let replies = [
            barrier.clone(),
            message(kind::FEATURES_REPLY, xid, &format!("{at:016x}")),
            message(kind::MULTIPART_REPLY, xid, &ports),
            barrier,
        ];
        self.send(at, Peer::Switch, &replies.concat()).unwrap();
    }

    fn cookies(&self) -> Vec<u64> {
        Vec::from_iter(
            self.fabric.switches[&0]
                .switch
                .flows()
                .map(|flow| flow.cookie)
                .collect::<BTreeSet<_>>(),
        )
    }
}

#[test]
fn modify_and_delete_follow_openflows_rules() {
    let delete = Mod { command: 3, ..Mod::default() };
    for (change, fields, left) in [
        (delete, String::new(), vec![4]),
        (Mod { table: 255, ..delete }, String::new(), vec![]),
        (delete, to_net(0, 16), vec![4]),
        (delete, to_net(0, 23), vec![1, 3, 4]),
        (Mod { command: 4, priority: 16, ..delete }, to_net(0, 16), vec![2, 3, 4]),
        (Mod { command: 4, priority: 17, ..delete }, to_net(0, 16), vec![1, 2, 3, 4]),
        (Mod { cookie: [2, 2], ..delete }, String::new(), vec![1, 4]),
        (Mod { out_port: Some(3), ..delete }, String::new(), vec![1, 2, 4]),
    ] {
        let filled = || {
            let mut bench = Bench::new(1);
            for (cookie, table, third, length) in
                [(1, 0, 0, 16), (2, 0, 1, 24), (3, 0, 2, 24), (4, 1, 1, 24)]
            {
                let add = Mod { table, priority: length, cookie: [cookie, 0], ..Mod::default() };
                bench
                    .send(
                        0,
                        Peer::Controller,
                        &add.with(&to_net(third, length.into()), &apply(&output(cookie as u32))),
                    )
                    .unwrap();
            }
            bench
        };
        let (mut deleting, mut modifying) = (filled(), filled());
        deleting.send(0, Peer::Controller, &change.with(&fields, "")).unwrap();
        assert_eq!(deleting.cookies(), left, "{fields}");
        // A modification picks the same flows, but heeds no port, and keeps their cookies.
        modifying
            .send(
                0,
                Peer::Controller,
                &Mod { command: change.command - 2, ..change }.with(&fields, ""),
            )
            .unwrap();
        let kept: BTreeSet<u64> = modifying.fabric.switches[&0]
            .switch
            .flows()
            .filter(|flow| !flow.actions.is_empty())
            .map(|flow| flow.cookie)
            .collect();
        assert_eq!(
            (Vec::from_iter(kept), modifying.cookies()),
            (if change.out_port.is_some() { vec![4] } else { left }, vec![1, 2, 3, 4])
        );
    }
}

#[test]
fn what_expires_or_is_rejected_leaves_the_tables() {
    let (mut bench, add) =
        (Bench::new(1), Mod { timeout: 2, ..Mod::default() }.with("", &apply(&output(1))));
    let expired = message(kind::FLOW_REMOVED, 0, &format!("{}{}", "00".repeat(40), item(1, "")));
    bench.send(0, Peer::Controller, &add).unwrap();
    bench.send(0, Peer::Switch, &expired).unwrap();
    assert_eq!(bench.cookies(), [0], "that was an earlier flow");
    bench.now += Duration::from_secs(3);
    bench.send(0, Peer::Switch, &expired).unwrap();
    assert_eq!(bench.judge.network.rule_count(), 0);
    // This one passes during a reading, whose answer lacks it.
    bench.send(0, Peer::Controller, &add).unwrap();
    bench.answer(0);
    assert_eq!(bench.cookies(), [0]);
    bench.send(0, Peer::Switch, &message(kind::ERROR, 1, "00050001 040e004000000001")).unwrap();
    bench.send(0, Peer::Controller, &message(kind::BARRIER_REQUEST, 9, "")).unwrap();
    bench.answer(0);
    assert_eq!(
        (bench.judge.network.rule_count(), bench.take(0, Peer::Switch)),
        (0, vec![(kind::BARRIER_REQUEST, 9)])
    );
}

#[test]
fn what_cannot_be_verified_is_never_passed_as_verified() {
    let mut bench = Bench::new(1);
    let learn = apply(&item(0xffff, "000023200010"));
    bench.send(0, Peer::Controller, &Mod { table: 1, ..Mod::default() }.with("", &learn)).unwrap();
    assert_eq!(bench.judge.doubts, [""; 0]);
    bench.send(0, Peer::Controller, &Mod::default().with("", "0001000801000000")).unwrap();
    bench.send(0, Peer::Controller, &message(kind::EXPERIMENTER, 2, "4f4e4600000008fd")).unwrap();
    assert!(
        matches!(&bench.judge.doubts[..], [flow, bundle] if flow.contains("learn") && bundle.contains("bundle"))
    );
    for guards in [false, true] {
        bench.sessions[0] = Session::new("test", guards, bench.now);
        bench.send(0, Peer::Switch, &hex("0100000800000001")).unwrap();
        let said = bench.send(0, Peer::Controller, &message(kind::HELLO, 0, "")).map_or_else(
            |error| Some(error.to_string()),
            |()| bench.judge.doubts.pop().filter(|_| !guards),
        );
        assert!(said.unwrap().contains("OpenFlow 1.0"));
    }
}

#[test]
fn lldp_shows_cables() {
    let (mut bench, frame) =
        (Bench::new(2), "0180c200000e020000000001 88cc 02020761 04020731 0000");
    assert!(bench.fabric.lacks_cables().is_some());
    bench
        .send(
            0,
            Peer::Controller,
            &message(
                kind::PACKET_OUT,
                1,
                &format!("fffffffffffffffd0010000000000000{}{frame}", output(2)),
            ),
        )
        .unwrap();
    bench
        .send(
            1,
            Peer::Switch,
            &message(
                kind::PACKET_IN,
                0,
                &format!("{}{}0000{frame}", "00".repeat(16), item(1, "8000000400000003")),
            ),
        )
        .unwrap();
    for at in 0..2 {
        bench
            .send(at, Peer::Controller, &Mod::default().with("", &apply(&output(0xffff_fff8))))
            .unwrap();
    }
    assert_eq!(
        bench.judge.network.loops()[0].to_string(),
        "0000000000000000:2 -> 0000000000000001:3 -> 0000000000000000:2"
    );
    assert!(bench.fabric.lacks_cables().is_none());
}

#[test]
fn a_list_that_does_not_fit_the_switches_is_a_doubt() {
    let (list, [a, b]) =
        (tempfile::NamedTempFile::new().unwrap(), ["0000000000000000", "0000000000000001"]);
    for (more, words) in [
        (format!("{a} p2 {b} p3"), None),
        (format!("{a} 2 {b} 9"), Some("has no port")),
        (format!("{a} 2 s9 1"), Some("no switch is named")),
    ] {
        std::fs::write(&list, format!("{a} 1 {b} 1\n{more}")).unwrap();
        let doubt = Bench::with(Fabric::new(Some(list.path()), false).unwrap(), 3)
            .fabric
            .lacks_cables()
            .map(|doubt| doubt.to_string());
        assert!(
            doubt.is_some() == words.is_some()
                && doubt.unwrap_or_default().contains(words.unwrap_or_default()),
            "{more}"
        );
    }
}

#[test]
fn a_peer_that_does_not_read_stops_the_other() {
    let (mut bench, echo) = (Bench::new(1), message(2, 0, &"00".repeat(30_000)));
    let sent = (0..100)
        .take_while(|_| {
            bench.sessions[0].input(Peer::Switch).is_some()
                && bench.send(0, Peer::Switch, &echo).is_ok()
        })
        .count();
    assert!((30..45).contains(&sent), "{sent}");
}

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

fn rng(seed: u8) -> TestRng {
    TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32])
}

#[test]
fn changes_and_refusals_add_up_to_a_fresh_lowering() {
    for seed in 0..30 {
        let (mut bench, mut rng) = (Bench::new(1), rng(seed));
        for step in 0..60 {
            let (peer, bytes) = random_change(&mut rng);
            bench.judge.refuses = step % 4 == 3;
            let before = bench.fabric.switches[&0].switch.to_string();
            bench.send(0, peer, &bytes).unwrap();
            let (live, shape): (_, &Shape) = (&bench.fabric.switches[&0], &bench.fabric.shape);
            let lines = |text: &str| text.lines().map(str::to_owned).collect::<BTreeSet<_>>();
            assert!(
                !(bench.judge.refuses && peer == Peer::Controller)
                    || lines(&before) == lines(&live.switch.to_string())
            );
            let mut fresh = Lowering::default();
            fresh.rebuild(&live.switch, live.lowering.layout.clone(), shape);
            let expected: BTreeSet<_> =
                fresh.changes().into_iter().flat_map(|(_, rules)| rules).collect();
            let differing = Vec::from_iter(
                bench
                    .judge
                    .network
                    .rules()
                    .collect::<BTreeSet<_>>()
                    .symmetric_difference(&expected)
                    .take(6)
                    .cloned(),
            );
            assert!(
                differing.is_empty(),
                "seed {seed}, step {step}: {differing:#?}\n{}",
                live.switch
            );
        }
    }
}

#[test]
fn a_damaged_message_is_taken_or_is_an_error() {
    let (mut rng, mut outcomes) = (rng(0), [0; 2]);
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
        assert!(
            result
                .as_ref()
                .err()
                .is_none_or(|error| error.to_string().contains("cannot be taken: "))
        );
        assert!(bench.fabric.files().iter().all(|(_, text)| !text.contains('\0')));
        outcomes[usize::from(result.is_ok())] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}
