//! The sizes at which the engine changes its method. No answer depends on them.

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
    /// With no more slices than this, each worker picks its operations out of a batch that is not sorted.
    pub sifted_slices: usize,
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
    /// The most kinds of class that a worker holds back, to answer once for all of each kind.
    pub kinds: usize,
    /// What a closure may cost a block, in steps for each node. Beyond that, searching each class is faster.
    pub closure_steps: usize,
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
        sifted_slices: 48,
        run: 64 << 10,
        stage: 1 << 10,
        copies: 2 << 20,
        scenarios: 32 << 10,
        hop_ways: 256,
        kinds: 16 << 10,
        closure_steps: 512,
    };
}
