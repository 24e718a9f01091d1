//! A policy is [`bound`] to a network's nodes, and gives a [`judgement`] of the graphs of [`classes`] and [`regions`].
//!
//! Two shortcuts spare most judgements: the [`change_precheck`] of a guard, and the [`failure_precheck`] of a sweep.

pub(crate) mod bound;
pub(crate) mod change_precheck;
pub(crate) mod classes;
pub(crate) mod failure_precheck;
pub(crate) mod judgement;
pub(crate) mod regions;
