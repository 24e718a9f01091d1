//! How a network is kept. From the largest part to the smallest:
//!
//! - a [`data_plane`] is one version: a space for each address family, and the names of the nodes;
//! - a [`space`] is one address family, cut into slices;
//! - a [`mod@slice`] is a range of addresses with every rule that overlaps it. It is the unit that a worker
//!   owns, and the unit that versions share;
//! - a [`table`] holds a slice's prefixes as a forest, and [`edits`] patch a table that is shared;
//! - a [`row`] holds the rules of one prefix: its [`cells`] have a [`cell`] for each node, in
//!   [`compact`] form if most nodes have one. Slices share a large [`wide`] one.
//!
//! [`bookmarks`] hasten a lone operation through those parts.
//! Rules with conditions or rewrites are kept apart from all that, as [`field_rules`].
//!
//! Labels are not stored. The packets whose longest prefix is one row form a [`class`]: one or more of
//! the paper's atoms, which every node treats alike. A class's next hop at a node is the best cell on
//! the short chain of rows above it, so a rule change writes one cell however many atoms it moves.

pub(crate) mod bookmarks;
pub(crate) mod cell;
pub(crate) mod cells;
pub(crate) mod class;
pub(crate) mod compact;
pub(crate) mod data_plane;
pub(crate) mod edits;
pub(crate) mod field_rules;
pub(crate) mod groups;
pub(crate) mod hop_slots;
pub(crate) mod label_row;
pub(crate) mod names;
pub(crate) mod outline;
pub(crate) mod overlap;
pub(crate) mod patch;
pub(crate) mod prefetch;
pub(crate) mod ranking;
pub(crate) mod row;
pub(crate) mod row_index;
pub(crate) mod slice;
pub(crate) mod slots;
pub(crate) mod space;
pub(crate) mod table;
pub(crate) mod topology;
pub(crate) mod tuning;
pub(crate) mod wide;
