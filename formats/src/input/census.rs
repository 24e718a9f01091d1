//! The count of an input's nodes, for the limit on them.

use deltanet_engine::{Node, Operation};
use foldhash::HashSet;

use crate::error::Error;
use crate::stream::chunk::Chunk;

/// The node names seen so far.
pub(crate) struct Census {
    nodes: HashSet<Node>,
    limit: usize,
}

impl Census {
    pub fn new(limit: usize) -> Self {
        Self { nodes: HashSet::default(), limit }
    }

    /// Counts the nodes of `chunk`. If a change passes the limit, cuts the chunk just before it.
    pub fn admit(&mut self, chunk: &mut Chunk) -> Result<(), Error> {
        let unseen = |node: &&Node| !self.nodes.contains(*node);
        let new: HashSet<Node> = chunk.batch.nodes().filter(unseen).cloned().collect();
        if self.nodes.len() + new.len() <= self.limit {
            self.nodes.extend(new);
            return Ok(());
        }
        let batch = &chunk.batch;
        let excess = batch.changes().find(|change| {
            change.clone().filter_map(|index| batch.get(index)).for_each(|op| self.count(&op));
            self.nodes.len() > self.limit
        });
        let Some(excess) = excess else { return Ok(()) };
        chunk.batch = chunk.batch.slice(0..excess.start);
        Err(chunk.place(excess.start).limit(format!("the input names over {} nodes", self.limit)))
    }

    fn count(&mut self, operation: &Operation) {
        self.nodes.insert(operation.rule().node().clone());
        self.nodes.extend(operation.rule().action().hops().iter().cloned());
    }
}

#[cfg(test)]
mod tests {
    use deltanet_engine::{Action, Batch, Rule};

    use super::*;
    use crate::error::Place;

    /// Line 1 names two nodes, and each later line one more, as one of several hops.
    fn chunk(lines: std::ops::Range<u64>) -> Chunk {
        let mut chunk = Chunk::new(&Place::named("in"), Batch::new());
        for line in lines {
            let action = Action::multipath(["a".to_owned(), line.to_string()]).unwrap();
            let rule = Rule::new("a", Default::default(), action);
            chunk.push_change(line, &[Operation::Insert(rule)]);
        }
        chunk
    }

    #[test]
    fn limit_is_met_at_the_same_line_wherever_chunks_are_cut() {
        for cut in 1..=5 {
            let (mut census, mut rest) = (Census::new(5), chunk(cut..9));
            census.admit(&mut chunk(1..cut)).unwrap();
            let error = census.admit(&mut rest).unwrap_err();
            assert_eq!(error.to_string(), "in:5: the input names over 5 nodes");
            assert_eq!(rest.batch.len() as u64, 5 - cut);
        }
    }
}
