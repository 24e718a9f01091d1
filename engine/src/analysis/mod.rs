//! Reading versions, to answer [`questions`] about them. Nothing here changes one.
//!
//! A question has a [`scope`]. The [`choice`] parts that into [`classes`] and [`regions`], and both run the same
//! [`fixed_points`] on their graphs. [`policy`] and [`failure`] hold what the questions of those names are made of.

pub(crate) mod choice;
pub(crate) mod classes;
pub(crate) mod failure;
pub(crate) mod fixed_points;
pub(crate) mod outage;
pub(crate) mod policy;
pub(crate) mod questions;
pub(crate) mod regions;
pub(crate) mod scope;
