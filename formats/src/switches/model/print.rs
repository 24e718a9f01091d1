//! A switch in the words of `ovs-ofctl`, which the reader of dumps takes back.

use std::fmt::{self, Display, Formatter};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{
    Action, Bits, Flow, GroupKind, IPV4, IPV6, Match, Nat, Slot, Spec, Switch, Syntax, Term, Track,
    port,
};

struct Port(u32);

impl Display for Port {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match port::NAMES.iter().find(|(_, number)| *number == self.0) {
            Some((name, _)) => f.write_str(name),
            None => self.0.fmt(f),
        }
    }
}

/// Each field of a term with its `VALUE` or `VALUE/MASK`.
fn fields(term: Term, protocol: u8) -> Vec<(&'static str, String)> {
    let named = |names: &[&str]| names.iter().filter_map(|name| Spec::named(name)).collect();
    let specs: Vec<Spec> = match term.slot {
        Slot::Tos => named(&["nw_tos", "nw_ecn"]),
        Slot::InPort if term.value < 0xff00 || term.value >= port::FIRST_RESERVED.into() => {
            named(&["in_port"])
        }
        slot => vec![Spec::whole(slot, protocol)],
    };
    let field = |spec: Spec| {
        let all = spec.bits.ones() & spec.usable;
        let (value, mask) = (term.value & all, term.mask & all);
        let show = |value: u128| match spec.syntax {
            Syntax::Mac => value.to_be_bytes()[10..]
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect::<Vec<_>>()
                .join(":"),
            Syntax::Ipv4 => Ipv4Addr::from_bits(value as u32).to_string(),
            Syntax::Ipv6 => Ipv6Addr::from_bits(value).to_string(),
            Syntax::Port => Port(term.value as u32).to_string(),
            _ if mask == all
                && spec.bits.width <= 16
                && !matches!(term.slot, Slot::EthType | Slot::Tci) =>
            {
                value.to_string()
            }
            _ => format!("{value:#x}"),
        };
        let is_prefix = matches!(spec.syntax, Syntax::Ipv4 | Syntax::Ipv6)
            && (!mask & all) & ((!mask & all).wrapping_add(1)) == 0;
        let text = match mask {
            0 => return None,
            _ if mask == all => show(value),
            _ if is_prefix => format!("{}/{}", show(value), mask.count_ones()),
            _ => format!("{}/{}", show(value), show(mask)),
        };
        Some((spec.name(), text))
    };
    specs.into_iter().filter_map(field).collect()
}

/// With a comma before each condition.
impl Display for Match {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for &term in self.values.terms() {
            match (term.slot, term.value) {
                (Slot::EthType, IPV4) => f.write_str(",ip")?,
                (Slot::EthType, IPV6) => f.write_str(",ipv6")?,
                _ => fields(term, 0)
                    .iter()
                    .try_for_each(|(name, text)| write!(f, ",{name}={text}"))?,
            }
        }
        self.others.iter().try_for_each(|text| write!(f, ",{text}"))
    }
}

impl Display for Bits {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}[{}..{}]",
            Spec::whole(self.slot, self.protocol).name(),
            self.offset,
            self.offset + self.width - 1
        )
    }
}

pub(crate) struct List<'a>(pub &'a [Action]);

impl Display for List<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let words: Vec<String> = self.0.iter().map(Action::to_string).collect();
        f.write_str(&if words.is_empty() { "drop".into() } else { words.join(",") })
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Output(number @ port::FIRST_RESERVED..) => Port(*number).fmt(f),
            Self::Output(number) => write!(f, "output:{number}"),
            Self::OutputFrom(bits) => write!(f, "output:{bits}"),
            Self::Group(id) => write!(f, "group:{id}"),
            Self::Set(term, protocol) => {
                let words = fields(*term, *protocol)
                    .into_iter()
                    .map(|(name, text)| format!("set_field:{text}->{name}"));
                f.write_str(&words.collect::<Vec<_>>().join(","))
            }
            Self::Move(from, to) => write!(f, "move:{from}->{to}"),
            Self::Forget(bits) => write!(f, "set_field:unknown->{bits}"),
            Self::Push(bits) => write!(f, "push:{bits}"),
            Self::Pop(bits) => write!(f, "pop:{bits}"),
            Self::DecTtl => f.write_str("dec_ttl"),
            Self::Learn(learn) => f.write_str(&learn.text),
            Self::PushVlan => f.write_str("push_vlan:0x8100"),
            Self::PopVlan => f.write_str("pop_vlan"),
            Self::Resubmit(table, None) => write!(f, "resubmit(,{table})"),
            Self::Resubmit(table, Some(number)) => write!(f, "resubmit({},{table})", Port(*number)),
            Self::Goto(table) => write!(f, "goto_table:{table}"),
            Self::WriteActions(inner) => write!(f, "write_actions({})", List(inner)),
            Self::ClearActions => f.write_str("clear_actions"),
            Self::Clone(inner) => write!(f, "clone({})", List(inner)),
            Self::Exit => f.write_str("exit"),
            Self::Track(track) => track.fmt(f),
            Self::Untrack => f.write_str("ct_clear"),
            Self::Conjunction { id, clause, clauses } => {
                write!(f, "conjunction({id},{clause}/{clauses})")
            }
            Self::Reframe(text) | Self::Unknown(text) => f.write_str(text),
        }
    }
}

impl Display for Track {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let nat = |Nat { is_source, addresses: (low, high), ports }: Nat| {
            let range = |low: String, high: String| {
                if low == high { low } else { format!("{low}-{high}") }
            };
            let [low, high] = [low, high].map(|address| match address {
                IpAddr::V6(_) => format!("[{address}]"),
                IpAddr::V4(_) => address.to_string(),
            });
            let ports =
                ports.map(|(low, high)| format!(":{}", range(low.to_string(), high.to_string())));
            let side = if is_source { "src" } else { "dst" };
            format!("nat({side}={}{})", range(low, high), ports.unwrap_or_default())
        };
        let words = [
            self.commits.then(|| "commit".to_owned()),
            self.table.map(|table| format!("table={table}")),
            Some(
                self.zone_from.map_or(format!("zone={}", self.zone), |bits| format!("zone={bits}")),
            ),
            self.nat.map(nat).or(self.translates.then(|| "nat".into())),
            (!self.actions.is_empty()).then(|| format!("exec({})", List(&self.actions))),
        ];
        write!(f, "ct({})", words.into_iter().flatten().collect::<Vec<_>>().join(","))
    }
}

/// Without its table.
impl Display for Flow {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.source {
            Some((_, text)) => f.write_str(text),
            None => write!(
                f,
                "priority={}{} actions={}",
                self.priority,
                self.matched,
                List(&self.actions)
            ),
        }
    }
}

/// What `dump-ports-desc`, `dump-groups` and `dump-flows` would print.
impl Display for Switch {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let words = |flags: &[(bool, &str)]| {
            let set: Vec<&str> =
                flags.iter().filter(|(is_set, _)| *is_set).map(|(_, word)| *word).collect();
            if set.is_empty() { "0".to_owned() } else { set.join(" ") }
        };
        writeln!(f, "OFPST_PORT_DESC reply (OF1.3) (xid=0x2):")?;
        for (&number, own) in &self.ports {
            let config = words(&[
                (own.is_disabled, "PORT_DOWN"),
                (own.no_receive, "NO_RECV"),
                (own.no_forward, "NO_FWD"),
            ]);
            let state = words(&[(own.has_no_link, "LINK_DOWN"), (own.is_blocked, "BLOCKED")]);
            writeln!(
                f,
                " {}({}): addr:00:00:00:00:00:00\n     config:     {config}\n     state:      {state}",
                Port(number),
                own.name
            )?;
        }
        writeln!(f, "OFPST_GROUP_DESC reply (OF1.3) (xid=0x2):")?;
        for (id, group) in &self.groups {
            write!(f, " group_id={id},type={}", GroupKind::NAMES[group.kind as usize].0)?;
            for bucket in &group.buckets {
                write!(f, ",bucket=weight:{},", bucket.weight)?;
                bucket
                    .watch_port
                    .iter()
                    .try_for_each(|&number| write!(f, "watch_port:{},", Port(number)))?;
                bucket.watch_group.iter().try_for_each(|id| write!(f, "watch_group:{id},"))?;
                write!(f, "actions={}", List(&bucket.actions))?;
            }
            writeln!(f)?;
        }
        writeln!(f, "OFPST_FLOW reply (OF1.3) (xid=0x2):")?;
        self.flows().try_for_each(|flow| {
            writeln!(f, " cookie={:#x}, table={}, {flow}", flow.cookie, flow.table)
        })
    }
}
