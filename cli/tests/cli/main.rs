//! End-to-end tests: each runs the `deltanet` program as a user would.

mod cases;
mod check;
mod convert;
mod devices;
mod expected;
mod failures;
mod headers;
mod linux;
mod pictures;
mod pipes;
mod program;
mod queries;
mod replay;
mod routers;
mod switches;
mod unknowns;
mod vendors;
mod watch;
