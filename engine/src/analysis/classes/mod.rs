//! Looking at plain packets, which every node treats alike within a class: one class in a [`graph`] or on a [`walk`], or 64
//! in a [`block`].

pub(crate) mod block;
pub(crate) mod components;
pub(crate) mod equal_rows;
pub(crate) mod graph;
pub(crate) mod loops;
pub(crate) mod sizes;
pub(crate) mod vertices;
pub(crate) mod walk;
pub(crate) mod workers;
