//! Delta-net as the paper builds it (sections 3 and 4.1): an ordered map of bounds, a hash table
//! of search trees for each atom, and a bitset for each link.

use std::collections::BTreeMap;

use fixedbitset::{Block, FixedBitSet};
use foldhash::HashMap;

use super::change::{Address, Change, LinkId, Links, Rank};
use super::verifier::{Impact, Verifier};
use super::walk::Walker;

/// The rules of one node that match one atom. The last owns the atom.
type OwnerTree = BTreeMap<Rank, LinkId>;

fn owner(tree: &OwnerTree) -> Option<LinkId> {
    tree.last_key_value().map(|(_, &link)| link)
}

/// The paper's `label`: the atoms that use each link.
#[derive(Debug, Default)]
struct Labels(Vec<FixedBitSet>);

impl Labels {
    /// Moves `atom` to another link, and returns that link if the atom did not use it before.
    fn reassign(
        &mut self,
        atom: usize,
        old: Option<LinkId>,
        new: Option<LinkId>,
    ) -> Option<LinkId> {
        if old == new {
            return None;
        }
        if let Some(old) = old {
            self.0[old.index()].remove(atom);
        }
        new.inspect(|new| self.0[new.index()].grow_and_insert(atom))
    }

    fn next_hop(&self, atom: usize, node: u32, links: &Links) -> Option<u32> {
        let exit = links.exits(node).iter().find(|exit| self.0[exit.link.index()].contains(atom));
        exit.map(|exit| exit.to)
    }
}

/// The paper's verifier. Like the paper's, it never reclaims an atom.
#[derive(Debug)]
pub struct DeltaNet<A> {
    /// The paper's `M`: the atom that starts at each bound.
    bounds: BTreeMap<A, u32>,
    /// The first and last address of each atom.
    spans: Vec<(A, A)>,
    /// The paper's `owner`, by atom and then by node.
    owners: Vec<HashMap<u32, OwnerTree>>,
    labels: Labels,
    /// The labels of the last affected subgraph, end to end. Kept for its capacity.
    subgraph: Vec<Block>,
    walker: Walker,
    rules: u64,
}

impl<A: Address> DeltaNet<A> {
    /// Algorithm 1, lines 2 to 9, for one bound.
    fn split_at(&mut self, bound: A) {
        let Some((&start, &old)) = self.bounds.range(..=bound).next_back() else { return };
        if start == bound {
            return;
        }
        let (old, new) = (old as usize, self.owners.len());
        self.bounds.insert(bound, new as u32);
        self.spans.push((bound, self.spans[old].1));
        self.spans[old].1 = A::truncate(bound.into() - 1);
        self.owners.push(self.owners[old].clone());
        for tree in self.owners[new].values() {
            self.labels.reassign(new, None, owner(tree));
        }
    }

    /// Algorithm 1.
    fn insert(&mut self, rule: &Change<A>, links: &Links) -> bool {
        self.split_at(rule.first);
        // Past the last address this wraps to zero, which is a bound already.
        self.split_at(A::truncate(rule.last.into().wrapping_add(1)));
        let (mut loops, mut replaces) = (false, false);
        for (_, &atom) in self.bounds.range(rule.first..=rule.last) {
            let atom = atom as usize;
            let tree = self.owners[atom].entry(rule.node).or_default();
            let old = owner(tree);
            replaces = tree.insert(rule.rank, rule.link).is_some();
            if let Some(gained) = self.labels.reassign(atom, old, owner(tree)) {
                let next_hop = |node| self.labels.next_hop(atom, node, links);
                loops = loops || self.walker.returns(gained, links, next_hop);
            }
        }
        self.rules += u64::from(!replaces);
        loops
    }

    /// Algorithm 2.
    fn remove(&mut self, rule: &Change<A>, links: &Links) -> bool {
        let (mut loops, mut is_present) = (false, false);
        for (_, &atom) in self.bounds.range(rule.first..=rule.last) {
            let atom = atom as usize;
            // A live rule is in the tree of each of its atoms, so the first one tells.
            let Some(tree) = self.owners[atom].get_mut(&rule.node) else { break };
            is_present = is_present || tree.get(&rule.rank) == Some(&rule.link);
            if !is_present {
                break;
            }
            let old = owner(tree);
            tree.remove(&rule.rank);
            if let Some(gained) = self.labels.reassign(atom, old, owner(tree)) {
                let next_hop = |node| self.labels.next_hop(atom, node, links);
                loops = loops || self.walker.returns(gained, links, next_hop);
            }
        }
        self.rules -= u64::from(is_present);
        loops
    }
}

impl<A: Address> Verifier<A> for DeltaNet<A> {
    fn new(nodes: usize) -> Self {
        let (lowest, highest) = (A::truncate(0), A::truncate(u128::MAX));
        Self {
            bounds: BTreeMap::from([(lowest, 0)]),
            spans: vec![(lowest, highest)],
            owners: vec![HashMap::default()],
            labels: Labels::default(),
            subgraph: Vec::new(),
            walker: Walker::new(nodes),
            rules: 0,
        }
    }

    fn apply(&mut self, change: &Change<A>, links: &Links) -> bool {
        if self.labels.0.len() < links.len() {
            self.labels.0.resize(links.len(), FixedBitSet::new());
        }
        if change.removal { self.remove(change, links) } else { self.insert(change, links) }
    }

    fn rules(&self) -> u64 {
        self.rules
    }

    fn atoms(&self) -> Option<u64> {
        Some(self.owners.len() as u64)
    }

    fn affected_subgraph(&mut self, link: LinkId) -> Option<usize> {
        let affected = self.labels.0[link.index()].as_slice();
        self.subgraph.clear();
        let mut used = 0;
        for label in &self.labels.0 {
            let start = self.subgraph.len();
            self.subgraph
                .extend(label.as_slice().iter().zip(affected).map(|(one, other)| one & other));
            used += usize::from(self.subgraph[start..].iter().any(|&block| block != 0));
        }
        Some(used)
    }

    fn fail(&mut self, failed: LinkId, links: &Links) -> Impact {
        let source = links.source(failed);
        let mut impact = Impact::default();
        for atom in self.labels.0[failed.index()].ones() {
            let (first, last) = self.spans[atom];
            let addresses = (last.into() - first.into()).saturating_add(1);
            let fallback = self.owners[atom][&source].values().rfind(|&&link| link != failed);
            impact.add(addresses, fallback.copied(), links, |link| {
                self.walker.returns(link, links, |node| self.labels.next_hop(atom, node, links))
            });
        }
        impact
    }
}
