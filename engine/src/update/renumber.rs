//! Giving the nodes new ids, by applying every rule anew.

use crate::model::answers::verdict::Check;
use crate::model::rules::batch::Batch;
use crate::model::rules::rule::Operation;
use crate::store::data_plane::DataPlane;
use crate::store::names::Names;

impl DataPlane {
    /// The same rules and known nodes, in a network whose ids extend those of `names`.
    pub(crate) fn renumbered(&self, names: Names) -> Self {
        let mut copy = Self { names, ..Self::new(self.tuning) };
        self.names.iter().for_each(|(_, node)| _ = copy.names.declare(node));
        let mut rules = self.rules().map(Operation::Insert).peekable();
        while rules.peek().is_some() {
            let batch: Batch = rules.by_ref().take(self.tuning.run).collect();
            copy.apply_batch(&batch, Check::Skip).expect("only a check can meet the limit");
        }
        for (id, node) in copy.names.clone().with_ids() {
            copy.names.set_known(id, self.names.find_known(node.as_str()).is_some());
        }
        Self { removed_but_named: copy.names.removed_count(), ..copy }
    }

    /// Keeps memory flat when nodes come and go. Removed nodes must outnumber the others, and grow in
    /// step with the rules, before each pass, so the cost for each is constant.
    pub fn reclaim_ids(&mut self) {
        let removed = self.names.removed_count();
        let needed = self.names.len() - removed + 2 * self.removed_but_named;
        if removed > needed + self.tuning.spare_names + (self.rules / 256) as usize {
            *self = self.renumbered(Names::new(self.tuning));
        }
    }
}
