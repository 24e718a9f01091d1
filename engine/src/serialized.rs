//! The serialized forms that are not just a type's fields. Reading one goes through the type's
//! constructors, so it upholds the same invariants.

use std::collections::BTreeSet;
use std::fmt;

use ipnet::IpNet;
use serde::de::{Error as _, SeqAccess, Visitor};
use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::policy::pattern::Choice;
use crate::policy::requirement::Demand;
use crate::{
    Action, Batch, Check, Counts, Failure, Ipv6Count, Link, Loop, Network, Node, Operation,
    PacketSet, Pattern, Priority, Report, Requirement, Rule,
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

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PacketSetForm {
    prefixes: Vec<IpNet>,
}

serialize_as!(
    PacketSet,
    PacketSetForm,
    |set| PacketSetForm { prefixes: set.prefixes().collect() },
    |form| Ok(form.prefixes.into_iter().collect())
);

/// Any text is a name, so the ends of a path are not spelt as names.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ActionForm {
    Drop,
    Local,
    Forward(Vec<Node>),
}

serialize_as!(
    Action,
    ActionForm,
    |action| match action.hops() {
        [] if action.is_drop() => ActionForm::Drop,
        [] => ActionForm::Local,
        hops => ActionForm::Forward(hops.to_vec()),
    },
    |form| match form {
        ActionForm::Drop => Ok(Action::drop()),
        ActionForm::Local => Ok(Action::local()),
        ActionForm::Forward(hops) => Action::multipath(hops).ok_or("there is no next hop".into()),
    }
);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleForm {
    node: Node,
    prefix: IpNet,
    priority: Priority,
    action: Action,
}

serialize_as!(
    Rule,
    RuleForm,
    |rule| RuleForm {
        node: rule.node().clone(),
        prefix: rule.prefix(),
        priority: rule.priority(),
        action: rule.action().clone(),
    },
    |form| Ok(Rule::new(form.node, form.prefix, form.action).with_priority(form.priority))
);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum PatternForm {
    Glob(String),
    AnyOf { label: String, nodes: BTreeSet<Node> },
}

serialize_as!(
    Pattern,
    PatternForm,
    |pattern| match &pattern.choice {
        Choice::Glob(_) => PatternForm::Glob(pattern.as_str().to_owned()),
        Choice::Listed(nodes) => {
            PatternForm::AnyOf { label: pattern.as_str().to_owned(), nodes: nodes.clone() }
        }
    },
    |form| Ok(match form {
        PatternForm::Glob(text) => Pattern::glob(&text),
        PatternForm::AnyOf { label, nodes } => Pattern::any_of(&label, nodes),
    })
);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RequirementForm {
    kind: Demand,
    #[serde(default)]
    from: Vec<Pattern>,
    #[serde(default)]
    to: Vec<Pattern>,
    #[serde(default)]
    via: Vec<Pattern>,
}

serialize_as!(
    Requirement,
    RequirementForm,
    |requirement| {
        let Requirement { demand, from, to, via } = requirement.clone();
        RequirementForm { kind: demand, from, to, via }
    },
    |RequirementForm { kind, from, to, via }| {
        let requirement = Requirement { demand: kind, from, to, via };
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
            if !has_more || batch.len() >= self.0.tuning.run {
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
