//! The sizes at which the engine changes its method. No answer depends on them.

use crate::model::limit::Limits;

#[derive(Debug)]
pub(crate) struct Tuning {
    /// A slice splits when more prefixes than this start inside it.
    pub slice_rows: usize,
    /// A slice also splits when those prefixes have more rules than this, which bounds the cost of a
    /// copy in networks of many nodes.
    pub slice_cells: usize,
    /// Slices share the row of a wide prefix once more nodes than this have a rule for it.
    pub shared_cells: usize,
    /// A shared table is copied once it has this many edits.
    pub edits: usize,
    /// Unused groups that a table may hold beyond its share.
    pub spare_groups: usize,
    /// Removed nodes that may keep their ids, beyond a share of the network.
    pub spare_names: usize,
    /// Rules with conditions that may go, beyond as many as are left, before their outline is redrawn.
    pub spare_removals: usize,
    /// Fewer operations than this stay on the calling thread.
    pub parallel_operations: usize,
    /// Fewer operations than this are applied one by one, without sorting them into slices.
    pub sorted_operations: usize,
    /// No more slices than this stay in a core's own cache. A lone operation then prefetches nothing, and each worker
    /// picks its operations out of a batch that is not sorted.
    pub cached_slices: usize,
    /// Every worker then reads them all, which pays with no more threads than this.
    pub sifting_threads: usize,
    /// With this many slices, a network outgrows the caches, and lone operations leave bookmarks.
    pub bookmarked_slices: usize,
    /// The most operations that one worker sorts into slices at a time.
    pub run: usize,
    /// A batch is applied in stages of this many operations for each slice. So a growing network has
    /// its slices before the bulk arrives, and a small one keeps each stage in cache.
    pub stage: usize,
    /// The most extra copies that wide rules may make while a batch is sorted into slices.
    pub copies: usize,
    /// The most scenarios that one pass of a sweep answers.
    pub scenarios: usize,
    /// The most hops of one node that a pass over all cells finds without hashing.
    pub hop_ways: usize,
    /// With fewer hops for each node than this, a block's labels are read from bit planes.
    pub plane_slots: usize,
    /// The most kinds of class that a worker holds back, to answer once for all of each kind.
    pub kinds: usize,
    /// What a closure may cost a block, in steps for each node. Beyond that, searching each class is faster.
    pub closure_steps: usize,
    /// A what-if follows a detour for this many nodes, and leaves a longer way round to the general search.
    pub detour_nodes: usize,
    /// With more detours than this for one class, one graph costs less than a walk from each.
    pub detours: usize,
    /// Where a question gives up. Unlike the rest, this decides whether there is an answer.
    pub limits: Limits,
}

impl Tuning {
    pub const DEFAULT: Self = Self {
        slice_rows: 128,
        slice_cells: 16 << 10,
        shared_cells: 1024,
        edits: 64,
        spare_groups: 32,
        spare_names: 16 << 10,
        spare_removals: 1024,
        parallel_operations: 512,
        sorted_operations: 32,
        cached_slices: 32,
        sifting_threads: 4,
        bookmarked_slices: 256,
        run: 64 << 10,
        stage: 1 << 10,
        copies: 2 << 20,
        scenarios: 32 << 10,
        hop_ways: 256,
        plane_slots: 24,
        kinds: 16 << 10,
        closure_steps: 512,
        detour_nodes: 32,
        detours: 8,
        limits: Limits::DEFAULT,
    };
}
