//! A network data plane as a persistent value.
