//! The most that the readers accept. Each limit is far above real use, and input past one is refused
//! with [`ErrorKind::Limit`](crate::ErrorKind::Limit) as soon as it is met.

/// Bytes in a line, as UTF-8.
pub const LINE_BYTES: usize = 1 << 20;

/// Bytes in the name of a node.
pub const NAME_BYTES: usize = 1024;

/// Next hops of one rule.
pub const NEXT_HOPS: usize = 4096;

/// Distinct node names in one input.
pub const NODES: usize = 1_000_000;

/// Cabled ports of one device, and ports of one VLAN.
pub const PORTS: usize = 4096;

/// Cables in one input, counting each direction.
pub const CABLES: usize = 2_000_000;

/// Ports in all VLANs of one input together.
pub const VLAN_MEMBERS: usize = 10_000_000;

/// Entries in one folder.
pub const FILES: usize = 1_000_000;

/// Bytes in a file that is read whole, such as one router's tables, after decompression.
pub const DOCUMENT_BYTES: usize = 1 << 30;

/// Bytes that an archive unpacks to.
pub const ARCHIVE_BYTES: usize = 2 << 30;

/// Bytes in a file of policies or of shared-risk groups.
pub const TOML_BYTES: usize = 16 << 20;

/// Routes to one prefix in one table.
pub const ROUTES_TO_A_PREFIX: usize = 500;

/// Policy rules of one router, in each family.
pub const POLICY_RULES: usize = 10_000;

/// Rules that one router's firewall may turn into, over all its interfaces.
pub const FIREWALL_RULES: usize = 2_000_000;

/// Flows and groups of one live switch.
pub const FLOWS: usize = 2_000_000;

/// Nodes that one switch may turn into: a table for each port and each state of the metadata. A flow that needs
/// more cannot be modelled.
pub const SWITCH_NODES: usize = 200_000;

/// Rules at those nodes, past which no further node is made.
pub const SWITCH_RULES: usize = 10_000_000;

/// Rules that one conjunction may turn into.
pub const CONJUNCTION_RULES: usize = 100_000;

/// Actions that a packet may meet between two lookups, counting those of groups.
pub const ACTIONS: usize = 100_000;

/// Bytes that may wait for one peer of a proxied connection. Past that, the other peer is not read.
#[deprecated = "it is a setting of `deltanet-proxy`, and no limit on input"]
pub const BUFFER_BYTES: usize = 1 << 20;

/// Firewall chains, groups or resubmits that call one another, and routes that a next hop is resolved through.
pub const NESTING: usize = 32;
