//! The write path. [`job`] turns names into ids, [`route`] sorts operations into slices and hands those to
//! workers, a [`worker`] applies one slice's share in order, and [`rule_change`] holds Algorithms 1 and 2.
//! [`sift`], [`survey`] and [`direct`] are shortcuts for those three steps. A [`monitor`] applies operations one by
//! one instead, behind a precheck. [`among_fields`] fits rules with conditions and rewrites into that.

pub(crate) mod among_fields;
pub(crate) mod apply;
pub(crate) mod atomic;
pub(crate) mod check_apart;
pub(crate) mod direct;
pub(crate) mod findings;
pub(crate) mod gains;
pub(crate) mod job;
pub(crate) mod monitor;
pub(crate) mod renumber;
pub(crate) mod route;
pub(crate) mod rule_change;
pub(crate) mod run;
pub(crate) mod sift;
pub(crate) mod survey;
pub(crate) mod warm;
pub(crate) mod worker;
