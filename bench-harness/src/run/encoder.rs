//! Puts a trace into the engine's input forms.

use std::ops::Range;

use deltanet_engine::{Action, Batch, Next, Node, Operation, Priority, Rule};

use crate::trace::{Hop, Trace, Update, blocks};

/// Consecutive operations of a trace.
pub struct Part {
    /// The index of the first.
    pub first: u64,
    pub batch: Batch,
}

pub struct Encoder<'a> {
    trace: &'a Trace,
    nodes: Vec<Node>,
    groups: Vec<Action>,
}

impl<'a> Encoder<'a> {
    pub fn new(trace: &'a Trace) -> Self {
        let nodes: Vec<Node> = trace.names.nodes.iter().map(|name| name.as_str().into()).collect();
        let groups = trace.names.groups.iter().map(|group| {
            Action::multipath(group.iter().map(|&node| &nodes[node as usize]))
                .expect("a group has at least two nodes")
        });
        Self { trace, groups: groups.collect(), nodes }
    }

    pub fn operations(&self, indexes: Range<u64>) -> Vec<Operation> {
        self.trace.updates(indexes).map(|update| self.operation(update)).collect()
    }

    /// Makes `parts` into batches of `len` operations, built as a parser builds them. Reusing the
    /// old batches keeps the harness's share of the peak memory small.
    pub fn batches(&self, indexes: Range<u64>, len: u64, parts: &mut Vec<Part>) {
        let mut spare = std::mem::take(parts);
        parts.extend(blocks(indexes, len).map(|indexes| {
            let fresh = || Batch::with_capacity((indexes.end - indexes.start) as usize);
            let mut batch = spare.pop().map_or_else(fresh, |part| part.batch);
            self.fill(&mut batch, indexes.clone());
            Part { first: indexes.start, batch }
        }));
    }

    fn operation(&self, update: Update) -> Operation {
        let action = match update.hop {
            Hop::Drop => Action::drop(),
            Hop::Local => Action::local(),
            Hop::Node(next) => Action::forward(&self.nodes[next as usize]),
            Hop::Group(group) => self.groups[group as usize].clone(),
        };
        let rule = Rule::new(&self.nodes[update.node as usize], update.prefix, action)
            .with_priority(Priority(update.priority));
        if update.removal { Operation::Remove(rule) } else { Operation::Insert(rule) }
    }

    fn fill(&self, batch: &mut Batch, indexes: Range<u64>) {
        let names = &self.trace.names;
        batch.clear();
        for Update { removal, node, prefix, priority, hop } in self.trace.updates(indexes) {
            let next = match hop {
                Hop::Drop => Next::Drop,
                Hop::Local => Next::Local,
                Hop::Node(next) => Next::Node(names.node(next)),
                Hop::Group(group) => Next::Action(&self.groups[group as usize]),
            };
            if removal {
                batch.push_remove(names.node(node), prefix, Priority(priority), next);
            } else {
                batch.push_insert(names.node(node), prefix, Priority(priority), next);
            }
        }
    }
}
