//! The sizes at which the engine changes its method. No answer depends on them.

use crate::model::limit::Limits;

/// Each network has its own. Tests shrink these, so that small networks cross them all the time. The thresholds
/// that they cross anyway, or that a unit test does, are constants.
#[derive(Debug)]
pub(crate) struct Tuning {
    // Storage.
    /// A slice splits when more prefixes than this start inside it.
    pub slice_rows: usize,
    /// A slice also splits when those prefixes have more rules than this, which bounds the cost of a
    /// copy in networks of many nodes.
    pub slice_cells: usize,
    /// Slices share the row of a wide prefix once more nodes than this have a rule for it.
    pub shared_cells: usize,
    /// A shared table is copied once it has this many edits.
    pub edits: usize,
    /// Edits are sorted once there are this many new ones. At most [`Self::INLINE_EDITS`].
    pub recent_edits: usize,
    /// Unused groups that a table may hold beyond its share.
    pub spare_groups: usize,
    /// Removed nodes that may keep their ids, beyond a share of the network.
    pub spare_names: usize,
    /// A flat table of fewer names than this is copied for a new name, if versions share it.
    pub copied_names: usize,
    /// With this many slices, a network outgrows the caches, and lone operations leave bookmarks.
    pub bookmarked_slices: usize,

    // Batches.
    /// Fewer operations than this stay on the calling thread.
    pub parallel_operations: usize,
    /// Fewer operations than this are applied as lone ones, without sorting them into slices.
    pub sorted_operations: usize,
    /// The most operations that one worker sorts into slices at a time.
    pub run: usize,
    /// A batch is applied in stages of this many operations for each slice. So a growing network has
    /// its slices before the bulk arrives, and a small one keeps each stage in cache.
    pub stage: usize,
    /// The most extra copies that wide rules may make while a batch is sorted into slices.
    pub copies: usize,

    // Conditions and rewrites.
    /// Rules with conditions that may go, beyond as many as are left, before their outline is redrawn.
    pub spare_removals: usize,
    /// Ranges that an outline may note as cyclic, beyond twice those last checked, before it notes all that it covers.
    pub spare_ranges: usize,
    /// At a node with this many rules with conditions, a plain rule among them is taken for an entry of an ACL.
    pub long_list: usize,
    /// So is one below them, if no more plain operations come in a row: those cannot pay for the list's diagram.
    pub few_routes: u32,
    /// The search for what an ACL entry gains gives up after this many looks at a rule, for each that meets the entry.
    pub acl_looks: usize,
    /// It does not start at a node with more plain rules than this, since that is a router and not an ACL.
    pub acl_plain_rules: usize,
    /// Where a question gives up. Unlike the rest, this decides whether there is an answer.
    pub limits: Limits,

    // Failures.
    /// The most scenarios that one pass of a sweep answers.
    pub scenarios: usize,
    /// The most hops of one node that a pass over all cells finds without hashing.
    pub hop_ways: usize,
    /// Hops that may keep their slots in a block's labels unused, beyond a multiple of those in use.
    pub spare_slots: usize,
    /// With fewer hops for each node than this, a block's labels are read from bit planes.
    pub plane_slots: usize,
    /// The most kinds of class that a worker holds back, to answer once for all of each kind.
    pub kinds: usize,
    /// What a closure may cost a block, in steps for each node. Beyond that, searching each class is faster.
    pub closure_steps: usize,
    /// With more detours than this for one class, one graph costs less than a walk from each.
    pub detours: usize,
}

impl Tuning {
    pub const DEFAULT: Self = Self {
        slice_rows: 128,
        slice_cells: 16 << 10,
        shared_cells: 1024,
        edits: 64,
        recent_edits: Self::INLINE_EDITS,
        spare_groups: 32,
        spare_names: 16 << 10,
        copied_names: 512,
        bookmarked_slices: 256,
        parallel_operations: 512,
        sorted_operations: 32,
        run: 64 << 10,
        stage: 1 << 10,
        copies: 2 << 20,
        spare_removals: 1024,
        spare_ranges: 1024,
        long_list: 32,
        few_routes: 64,
        acl_looks: 1024,
        acl_plain_rules: 4096,
        limits: Limits::DEFAULT,
        scenarios: 32 << 10,
        hop_ways: 256,
        spare_slots: 1 << 12,
        plane_slots: 24,
        kinds: 16 << 10,
        closure_steps: 512,
        detours: 8,
    };

    // Storage.
    /// However many rules they have, this many prefixes stay in one slice: a split copies the wide rows, and
    /// must be worth that.
    pub const LEAST_ROWS: usize = 8;
    /// Cells turn dense when one node in this many has a rule.
    pub const DENSE_SHARE: usize = 4;
    /// The same where they can be compact, and so are no larger than the list.
    pub const COMPACT_SHARE: usize = 16;
    /// They turn sparse again at this share, far enough away that they cannot flap.
    pub const SPARSE_SHARE: usize = 128;
    /// The least room in a sparse row.
    pub const LEAST_ENTRIES: usize = 4;
    /// In networks up to this size, wrongly expecting many rules in a row wastes little.
    pub const FEW_NODES: usize = 512;
    /// As many edits as fit where a slice would hold its own table.
    pub const INLINE_EDITS: usize = 8;
    /// Changed slices that a version holds beside the array which it shares.
    pub const RECENT_SLICES: usize = 4;
    /// Comparing an address with the bounds of this many slices at once is quicker than a binary search.
    pub const COMPARED_SLICES: usize = 32;
    /// The fewest slices in which one task looks up a node's rules.
    pub const SLICES_A_TASK: usize = 16;

    // Batches.
    /// Added to the slices when the length of a stage is chosen, so that none is too short to share out.
    pub const SPARE_SLICES: usize = 8;
    /// A wide rule's work in one more slice, in units of an ordinary operation.
    pub const COPY_WEIGHT: usize = 16;
    /// Tasks for each thread. Left to itself, rayon makes so few that one thread idles through much of the last.
    pub const TASKS: usize = 24;
    /// About how many operations wait for memory together.
    pub const WINDOW_OPERATIONS: usize = 32;
    /// With more operations than this for each row, the first few bring a slice into cache for the others.
    pub const PREFETCHED_OPERATIONS: usize = 16;
    /// How many rows inside a prefix are prefetched.
    pub const PREFETCHED_ROWS: usize = 32;
    /// A slice gets a multipath summary if it has an operation for every so many cells.
    pub const CELLS_AN_OPERATION: usize = 16;
    /// A monitor's precheck gives up after visiting this many nodes, and the change gets a review.
    pub const PRECHECK_VISITS: usize = 2048;

    // Conditions and rewrites.
    /// How many operations are searched at a time for one that must be applied apart.
    pub const SEARCHED_OPERATIONS: u32 = 1024;
    /// After more unchecked operations than this, every covered destination may have a cycle.
    pub const NOTED_OPERATIONS: usize = 64;
    /// The search for what an ACL entry gains gives up this many cuts deep.
    pub const ACL_DEPTH: usize = 256;
    /// With more different conditions than this in a change, their union is dearer than what it saves.
    pub const TOUCHED_CONDITIONS: usize = 8;
    /// Between regions, diagrams are dropped if they take more than one part in this many of their limit.
    pub const KEPT_DIAGRAMS: usize = 32;

    // Graphs and failures.
    /// A graph finds its vertices in a table by node id, once that has no more entries than this for each.
    pub const ENTRIES_A_VERTEX: usize = 128;
    /// The most hops of all nodes that a pass over all cells finds without hashing.
    pub const HOP_CACHE_ENTRIES: usize = 1 << 20;
    /// With more failed links, one pass over all rules finds them faster than a search for each.
    pub const FEW_LINKS: usize = 16;
    /// Building a closure takes about as long as using it for this many blocks.
    pub const CLOSURE_BLOCKS: usize = 8;
    /// What a policy's search costs before it visits a node, in nodes.
    pub const SEARCH_NODES: usize = 8;

    /// With more operations than this still to come in a slice, it is split where those divide evenly.
    pub fn unsplit_operations(&self) -> usize {
        8 * self.slice_rows
    }

    /// The fewest operations that are worth sorting on a thread of their own.
    pub fn shortest_run(&self) -> usize {
        8 * self.parallel_operations
    }

    /// [`Self::copies`], or fewer where rows may be shared, since each copy then also lengthens a patch.
    pub fn most_copies(&self, may_share_rows: bool) -> usize {
        self.copies / if may_share_rows { 8 } else { 1 }
    }
}
