//! Linux's policy rules, which choose the tables that a packet is looked up in.

use super::{Family, Name, Test};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) struct PolicyRule {
    pub priority: u32,
    pub test: Test,
    /// The users whose packets it selects. A forwarded packet counts as root's.
    pub users: Option<(u32, u32)>,
    /// Whether it selects only packets in a VRF.
    pub needs_vrf: bool,
    /// Why it may or may not select the packets that pass `test`.
    pub unknown_selector: Option<String>,
    pub action: PolicyAction,
    /// As `ip rule` prints it.
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::routers) enum PolicyAction {
    /// In this table, or in that of the packet's VRF. A route no longer than `suppress` does not count.
    Lookup {
        table: Option<Name>,
        suppress: Option<u8>,
    },
    Goto(u32),
    Nothing,
    Discard,
    /// Unknown, for this reason.
    Unknown(String),
}

impl PolicyRule {
    /// A rule that looks every packet up in `table`, or in that of its VRF.
    pub fn lookup(priority: u32, table: Option<&str>) -> Self {
        Self {
            priority,
            test: Test::constant(true),
            users: None,
            needs_vrf: table.is_none(),
            unknown_selector: None,
            action: PolicyAction::Lookup { table: table.map(Name::from), suppress: None },
            text: format!("{priority}: from all lookup {}", table.unwrap_or("[l3mdev-table]")),
        }
    }

    /// The rules that the kernel starts with.
    pub fn standard(family: Family) -> Vec<Self> {
        let tables = [(0, "local"), (32766, "main"), (32767, "default")];
        let count = if family == Family::V4 { 3 } else { 2 };
        tables[..count]
            .iter()
            .map(|&(priority, table)| Self::lookup(priority, Some(table)))
            .collect()
    }

    /// Whether `rules` do just what the kernel's own do.
    pub fn are_standard(rules: &[Self], family: Family) -> bool {
        let meaning = |rule: &Self| Self { text: String::new(), ..rule.clone() };
        rules.iter().map(meaning).eq(Self::standard(family).iter().map(meaning))
    }
}
