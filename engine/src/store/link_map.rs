//! A table by link, for loops that look up every cell of a network.

use foldhash::HashMap;

use super::slice::Shape;
use crate::rules::hop::{LinkId, NodeId};

/// Every link has the default value until it is given another.
#[derive(Clone, Debug)]
pub(crate) enum LinkMap<T> {
    Matrix { nodes: usize, values: Vec<T> },
    Hashed(HashMap<LinkId, T>),
}

impl<T: Copy + Default + PartialEq> LinkMap<T> {
    pub fn new(shape: Shape) -> Self {
        let nodes = shape.nodes;
        if nodes <= shape.tuning.matrix_nodes {
            Self::Matrix { nodes, values: vec![T::default(); nodes * nodes] }
        } else {
            Self::Hashed(HashMap::default())
        }
    }

    #[inline]
    pub fn get(&self, link: LinkId) -> T {
        match self {
            Self::Matrix { nodes, values } => values[link.from.index() * nodes + link.to.index()],
            Self::Hashed(values) => Self::look_up(values, link),
        }
    }

    #[inline(never)]
    fn look_up(values: &HashMap<LinkId, T>, link: LinkId) -> T {
        values.get(&link).copied().unwrap_or_default()
    }

    #[inline(never)]
    fn entry(values: &mut HashMap<LinkId, T>, link: LinkId) -> &mut T {
        values.entry(link).or_default()
    }

    #[inline]
    pub fn get_mut(&mut self, link: LinkId) -> &mut T {
        match self {
            Self::Matrix { nodes, values } => {
                &mut values[link.from.index() * *nodes + link.to.index()]
            }
            Self::Hashed(values) => Self::entry(values, link),
        }
    }

    /// The links with a value other than the default, in no order.
    pub fn links(&self) -> Vec<LinkId> {
        let is_set = |value: &T| *value != T::default();
        match self {
            Self::Matrix { nodes, values } => (0..values.len())
                .filter(|&at| is_set(&values[at]))
                .map(|at| LinkId { from: NodeId::at(at / nodes), to: NodeId::at(at % nodes) })
                .collect(),
            Self::Hashed(values) => {
                values.iter().filter(|(_, value)| is_set(value)).map(|(&link, _)| link).collect()
            }
        }
    }
}
