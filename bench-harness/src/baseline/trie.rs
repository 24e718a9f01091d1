//! Veriflow-RI's binary trie: one vertex for each bit of a prefix, and the rules at its end.

use super::change::{Address, LinkId, Rank};

/// A rule, whose prefix is its place in the trie.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub node: u32,
    pub priority: u32,
    pub link: LinkId,
}

/// The rules of all nodes for one prefix, sorted by node and then by priority.
#[derive(Debug, Default)]
pub struct Row {
    pub length: u8,
    pub entries: Vec<Entry>,
}

impl Row {
    pub fn find(&self, node: u32, priority: u32) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&(node, priority), |entry| (entry.node, entry.priority))
    }

    /// The rules of one node.
    pub fn at(&self, node: u32) -> impl Iterator<Item = (Rank, LinkId)> {
        let start = self.entries.partition_point(|entry| entry.node < node);
        let entries = self.entries[start..].iter().take_while(move |entry| entry.node == node);
        entries.map(|entry| (Rank { priority: entry.priority, length: self.length }, entry.link))
    }
}

/// An index into the trie's vertices.
pub type VertexId = u32;
/// An index into the trie's rows.
pub type RowId = u32;

pub const ROOT: VertexId = 0;
/// The root is nobody's child, and row 0 is never used.
const NONE: u32 = 0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Vertex {
    children: [VertexId; 2],
    row: RowId,
}

/// Vertices and rows live in arenas, which keeps the vertices small and close together.
#[derive(Debug)]
pub struct Trie {
    vertices: Vec<Vertex>,
    rows: Vec<Row>,
    free_vertices: Vec<VertexId>,
    free_rows: Vec<RowId>,
}

fn allocate<T: Default>(arena: &mut Vec<T>, free: &mut Vec<u32>) -> u32 {
    free.pop().unwrap_or_else(|| {
        arena.push(T::default());
        arena.len() as u32 - 1
    })
}

impl Trie {
    pub fn new() -> Self {
        Self {
            vertices: vec![Vertex::default()],
            rows: vec![Row::default()],
            free_vertices: Vec::new(),
            free_rows: Vec::new(),
        }
    }

    /// Fills `path` with the vertices from the root to a prefix, creating them and the prefix's
    /// row as needed, and returns that row.
    pub fn descend<A: Address>(&mut self, first: A, length: u8, path: &mut Vec<VertexId>) -> RowId {
        path.clear();
        path.push(ROOT);
        let mut vertex = ROOT as usize;
        for depth in 0..length {
            let side = (first.into() >> (A::BITS - 1 - depth)) as usize & 1;
            if self.vertices[vertex].children[side] == NONE {
                let child = allocate(&mut self.vertices, &mut self.free_vertices);
                self.vertices[vertex].children[side] = child;
            }
            vertex = self.vertices[vertex].children[side] as usize;
            path.push(vertex as VertexId);
        }
        if self.vertices[vertex].row == NONE {
            let row = allocate(&mut self.rows, &mut self.free_rows);
            self.rows[row as usize].length = length;
            self.vertices[vertex].row = row;
        }
        self.vertices[vertex].row
    }

    /// Frees the empty row at the end of `path`, and the vertices that led only to it.
    pub fn prune(&mut self, path: &[VertexId]) {
        let Some(&last) = path.last() else { return };
        let row = std::mem::replace(&mut self.vertices[last as usize].row, NONE);
        self.rows[row as usize] = Row::default();
        self.free_rows.push(row);
        for pair in path.windows(2).rev() {
            let (parent, child) = (pair[0], pair[1]);
            if self.vertices[child as usize] != Vertex::default() {
                break;
            }
            let children = &mut self.vertices[parent as usize].children;
            children[usize::from(children[1] == child)] = NONE;
            self.free_vertices.push(child);
        }
    }

    pub fn children(&self, vertex: VertexId) -> [Option<VertexId>; 2] {
        self.vertices[vertex as usize].children.map(|child| (child != NONE).then_some(child))
    }

    pub fn row_at(&self, vertex: VertexId) -> Option<RowId> {
        Some(self.vertices[vertex as usize].row).filter(|&row| row != NONE)
    }

    pub fn row(&self, row: RowId) -> &Row {
        &self.rows[row as usize]
    }

    pub fn row_mut(&mut self, row: RowId) -> &mut Row {
        &mut self.rows[row as usize]
    }
}
