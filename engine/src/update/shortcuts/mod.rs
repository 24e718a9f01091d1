//! What only makes a change faster. `docs/performance.md` has the measured gain of each.

pub(super) mod acl_entry;
pub(super) mod multipath_summary;
pub(super) mod prefetch_ahead;
pub(super) mod unnested_prefix;
