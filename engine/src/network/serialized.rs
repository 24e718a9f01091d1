//! The serialized forms that are not just a type's fields. Reading one goes through the type's
//! constructors, so it upholds the same invariants.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use ipnet::IpNet;
use serde::de::{Error as _, SeqAccess, Visitor};
use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::headers::diagrams::{Branch, CONSTANTS, Diagrams, Set};
use crate::model::packets::partial::{Piece, unite};
use crate::model::policy::pattern::Choice;
use crate::model::policy::requirement::PolicyKind;
use crate::{
    Action, Batch, Check, Conditions, Counts, Failure, Field, InvalidHeader, Ipv6Count, Link, Loop,
    Network, Node, Operation, Packet, PacketSet, Pattern, Priority, Report, Requirement, Rewrites,
    Rule, TooComplex,
};

/// Serializes a type as `$form`, and with a second closure deserializes it from that.
macro_rules! serialize_as {
    ($kind:ty, $form:ty, $write:expr $(, $read:expr)?) => {
        impl Serialize for $kind {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let write: fn(&Self) -> $form = $write;
                write(self).serialize(serializer)
            }
        }

        $(impl<'de> Deserialize<'de> for $kind {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let read: fn($form) -> Result<Self, String> = $read;
                read(<$form>::deserialize(deserializer)?).map_err(D::Error::custom)
            }
        })?
    };
}

serialize_as!(Node, String, Node::to_string, |name| Ok(name.into()));

// A decimal string, since it can be one more than a `u128` holds.
serialize_as!(Ipv6Count, String, Ipv6Count::to_string);

serialize_as!(Conditions, String, Conditions::to_string, |text| text
    .parse()
    .map_err(|e: InvalidHeader| e.to_string()));
serialize_as!(Rewrites, String, Rewrites::to_string, |text| text
    .parse()
    .map_err(|e: InvalidHeader| e.to_string()));
serialize_as!(Packet, BTreeMap<&'static str, String>, |packet| {
    Field::ALL.iter().map(|&field| (field.name(), packet.text(field))).collect()
});

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PacketSetForm {
    /// The destinations with all their packets.
    prefixes: Vec<IpNet>,
    /// The others, each with the number of its headers: 0 for none, 1 for all, and 2 for the first test.
    #[serde(default)]
    partial: Vec<(IpNet, u32)>,
    /// A field, a bit of it counted from the top, and the headers if that is zero and if it is one.
    #[serde(default)]
    tests: Vec<(String, u32, u32, u32)>,
}

serialize_as!(
    PacketSet,
    PacketSetForm,
    |set| {
        let pieces = set.partial().into_iter().flat_map(|partial| &partial.pieces);
        let branches =
            set.partial().into_iter().flat_map(|partial| &partial.branches[CONSTANTS.len()..]);
        let test = |&Branch { position, low, high }: &Branch| {
            let field = Field::ALL.iter().find(|f| position.wrapping_sub(f.start()) < f.width())?;
            Some((field.name().to_owned(), position - field.start(), low.0, high.0))
        };
        PacketSetForm {
            prefixes: set.whole().prefixes().collect(),
            partial: pieces
                .flat_map(|&(span, set)| span.prefixes().map(move |net| (net, set.0)))
                .collect(),
            tests: branches.filter_map(test).collect(),
        }
    },
    |form| read_packets(form)
        .ok_or("the tests are no decision diagram")?
        .map_err(|e| e.to_string())
);

fn read_packets(
    PacketSetForm { prefixes, partial, tests }: PacketSetForm,
) -> Option<Result<PacketSet, TooComplex>> {
    let (mut sets, mut known) = (Diagrams::default(), vec![Set::NONE, Set::ALL]);
    for (name, bit, low, high) in tests {
        let field =
            Field::ALL[1..].iter().find(|field| field.name() == name && bit < field.width())?;
        let is_one = sets.branch(field.start() + bit, Set::NONE, Set::ALL);
        let mut set = sets.minus(*known.get(low as usize)?, is_one);
        sets.add_common(&mut set, *known.get(high as usize)?, is_one);
        known.push(set);
    }
    let mut pieces: Vec<Piece> = prefixes.into_iter().map(|net| (net.into(), Set::ALL)).collect();
    for (net, headers) in partial {
        pieces.push((net.into(), *known.get(headers as usize).filter(|set| !set.is_empty())?));
    }
    pieces.sort();
    let pieces = unite(&mut sets, &pieces);
    Some(PacketSet::of_pieces(&sets, pieces))
}

/// Any text is a name, so the ends of a path are not spelt as names.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ActionForm {
    Drop,
    Lost,
    Local,
    Forward(Vec<Node>),
    Rewrite { forward: Vec<Node>, set: Rewrites },
}

serialize_as!(
    Action,
    ActionForm,
    |action| match action.hops() {
        [] if action.is_lost() => ActionForm::Lost,
        [] if action.is_drop() => ActionForm::Drop,
        [] => ActionForm::Local,
        hops => match action.rewrites() {
            Some(set) => ActionForm::Rewrite { forward: hops.to_vec(), set: set.clone() },
            None => ActionForm::Forward(hops.to_vec()),
        },
    },
    |form| match form {
        ActionForm::Drop => Ok(Action::drop()),
        ActionForm::Lost => Ok(Action::lost()),
        ActionForm::Local => Ok(Action::local()),
        ActionForm::Forward(hops) => Action::multipath(hops).ok_or("there is no next hop".into()),
        ActionForm::Rewrite { forward, set } => {
            Ok(Action::multipath(forward).ok_or("there is no next hop")?.rewriting(set))
        }
    }
);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleForm {
    node: Node,
    prefix: IpNet,
    priority: Priority,
    #[serde(default, rename = "match")]
    conditions: Conditions,
    action: Action,
}

serialize_as!(
    Rule,
    RuleForm,
    |rule| RuleForm {
        node: rule.node().clone(),
        prefix: rule.prefix(),
        priority: rule.priority(),
        conditions: rule.conditions().clone(),
        action: rule.action().clone(),
    },
    |RuleForm { node, prefix, priority, conditions, action }| {
        let rewrites = action.rewrites().cloned().unwrap_or_default();
        let rule =
            Rule::new(node, prefix, action).with_priority(priority).with_conditions(conditions);
        rule.and_then(|rule| rule.with_rewrites(rewrites)).map_err(|error| error.to_string())
    }
);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum PatternForm {
    Glob(String),
    WithParts(String),
    AnyOf { label: String, nodes: BTreeSet<Node> },
}

serialize_as!(
    Pattern,
    PatternForm,
    |pattern| match &pattern.choice {
        Choice::Glob(_) => PatternForm::Glob(pattern.as_str().to_owned()),
        Choice::WithParts => PatternForm::WithParts(pattern.as_str().to_owned()),
        Choice::Listed(nodes) => {
            PatternForm::AnyOf { label: pattern.as_str().to_owned(), nodes: nodes.clone() }
        }
    },
    |form| Ok(match form {
        PatternForm::Glob(text) => Pattern::glob(&text),
        PatternForm::WithParts(name) => Pattern::with_parts(&name),
        PatternForm::AnyOf { label, nodes } => Pattern::any_of(&label, nodes),
    })
);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RequirementForm {
    kind: PolicyKind,
    #[serde(default)]
    from: Vec<Pattern>,
    #[serde(default)]
    to: Vec<Pattern>,
    #[serde(default)]
    via: Vec<Pattern>,
    #[serde(default)]
    inner: Vec<Pattern>,
}

serialize_as!(
    Requirement,
    RequirementForm,
    |requirement| {
        let Requirement { kind, from, to, via, inner } = requirement.clone();
        RequirementForm { kind, from, to, via, inner }
    },
    |RequirementForm { kind, from, to, via, inner }| {
        let requirement = Requirement { kind, from, to, via, inner };
        match requirement.idle_role() {
            Some(role) => Err(format!("`{role}` does not apply to {}", requirement.kind())),
            None => Ok(requirement),
        }
    }
);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct NetworkForm {
    nodes: Vec<Node>,
    rules: Rules,
}

/// A list of rules that is never in memory as one.
struct Rules(Network);

impl Serialize for Rules {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(self.0.rule_count().try_into().ok())?;
        self.0.rules().try_for_each(|rule| list.serialize_element(&rule))?;
        list.end()
    }
}

impl<'de> Deserialize<'de> for Rules {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Network::new()))
    }
}

impl<'de> Visitor<'de> for Rules {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of rules")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        let (mut batch, mut has_more) = (Batch::new(), true);
        while has_more {
            let rule: Option<Rule> = list.next_element()?;
            has_more = rule.is_some();
            batch.extend(rule.map(Operation::Insert));
            if !has_more || batch.len() >= self.0.plane.tuning.run {
                if self.0.apply_batch(&batch, Check::Skip).counts().replaced > 0 {
                    return Err(A::Error::custom("two rules have the same key"));
                }
                batch.clear();
            }
        }
        Ok(self)
    }
}

serialize_as!(
    Network,
    NetworkForm,
    |network| NetworkForm { nodes: network.nodes(), rules: Rules(network.clone()) },
    |NetworkForm { nodes, rules: Rules(mut network) }| {
        let listed: BTreeSet<Node> = nodes.into_iter().collect();
        // The others were removed, and are only next hops.
        for node in network.nodes().into_iter().filter(|node| !listed.contains(node)) {
            if network.remove_node(node.as_str()).is_ok_and(|rules| !rules.is_empty()) {
                return Err(format!("{node:?} has rules, but is not among the nodes"));
            }
        }
        listed.into_iter().for_each(|node| _ = network.declare_node(node));
        Ok(network)
    }
);

#[derive(Serialize)]
struct FailureForm {
    name: String,
    links: Vec<Link>,
    nodes: Vec<Node>,
}

serialize_as!(Failure, FailureForm, |failure| FailureForm {
    name: failure.name().to_owned(),
    links: failure.links().to_vec(),
    nodes: failure.nodes().to_vec(),
});

#[derive(Serialize)]
struct ReportForm {
    counts: Counts,
    absent: Vec<usize>,
    looping: Vec<LoopingForm>,
}

#[derive(Serialize)]
struct LoopingForm {
    index: usize,
    loops: Vec<Loop>,
}

serialize_as!(Report, ReportForm, |report| {
    let looping = |index: usize| LoopingForm { index, loops: report.loops(index).to_vec() };
    let looping = report.looping().map(looping).collect();
    ReportForm { counts: report.counts(), absent: report.absent().collect(), looping }
});
