//! The public calls that change rules. [`update`](crate::update) does the work.

use super::value::Network;
use crate::model::answers::verdict::{Check, Report, Verdict};
use crate::model::limit::{TooComplex, or_panic};
use crate::model::rules::batch::Batch;
use crate::model::rules::rule::{Operation, Rule};
use crate::store::data_plane::DataPlane;

impl Network {
    /// Inserts a rule, or replaces the one with its key, and returns the loops that this introduces.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_insert`] returns an error.
    pub fn insert(&mut self, rule: Rule) -> Verdict {
        self.apply(&Operation::Insert(rule), Check::Witness)
    }

    /// [`Self::insert`], or an error past the limit. The network is then as it was.
    pub fn try_insert(&mut self, rule: Rule) -> Result<Verdict, TooComplex> {
        self.try_apply(&Operation::Insert(rule), Check::Witness)
    }

    /// Removes a rule, and returns the loops that this uncovers.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_remove`] returns an error.
    pub fn remove(&mut self, rule: Rule) -> Verdict {
        self.apply(&Operation::Remove(rule), Check::Witness)
    }

    /// [`Self::remove`], or an error past the limit. The network is then as it was.
    pub fn try_remove(&mut self, rule: Rule) -> Result<Verdict, TooComplex> {
        self.try_apply(&Operation::Remove(rule), Check::Witness)
    }

    /// Applies one operation.
    ///
    /// The change takes time logarithmic in the number of prefixes. The check takes one walk for each
    /// longer prefix whose packets move. A rule that covers thousands of prefixes is spread over the
    /// rayon pool.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_apply`] returns an error.
    pub fn apply(&mut self, operation: &Operation, check: Check) -> Verdict {
        or_panic(self.plane.apply(operation, check))
    }

    /// [`Self::apply`], or an error past the limit. The network is then as it was.
    pub fn try_apply(
        &mut self,
        operation: &Operation,
        check: Check,
    ) -> Result<Verdict, TooComplex> {
        self.all_or_nothing(operation.rule().is_plain(), |plane| plane.apply(operation, check))
    }

    /// Applies a batch in parallel. Each change is checked against the state just before it.
    ///
    /// Large batches are the fastest way in, since each part of the network comes into cache once.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_apply_batch`] returns an error.
    pub fn apply_batch(&mut self, batch: &Batch, check: Check) -> Report {
        or_panic(self.plane.apply_batch(batch, check))
    }

    /// [`Self::apply_batch`], or an error past the limit. The network is then as it was.
    pub fn try_apply_batch(&mut self, batch: &Batch, check: Check) -> Result<Report, TooComplex> {
        self.all_or_nothing(batch.is_plain(), |plane| plane.apply_batch(batch, check))
    }

    /// Applies batches in order, as one parallel batch, and returns a report for each. Together they may hold up to
    /// `u32::MAX` operations, and more panic.
    ///
    /// # Panics
    ///
    /// Where [`Self::try_apply_batches`] returns an error.
    pub fn apply_batches(&mut self, batches: &[&Batch], check: Check) -> Vec<Report> {
        or_panic(self.plane.apply_batches(batches, check))
    }

    /// [`Self::apply_batches`], or an error past the limit. The network is then as it was.
    pub fn try_apply_batches(
        &mut self,
        batches: &[&Batch],
        check: Check,
    ) -> Result<Vec<Report>, TooComplex> {
        self.all_or_nothing(batches.iter().all(|batch| batch.is_plain()), |plane| {
            plane.apply_batches(batches, check)
        })
    }

    /// Whether `batch` is so little work that applying it stays on the calling thread: a few operations,
    /// none of which covers more than some hundred prefixes or meets a condition or rewrite. Logarithmic.
    #[doc(hidden)]
    pub fn is_light(&self, batch: &Batch) -> bool {
        self.plane.is_light(batch)
    }

    /// A clone makes each write copy what it touches, so none is taken where nothing can meet the limit.
    #[inline]
    fn all_or_nothing<T>(
        &mut self,
        is_plain: bool,
        change: impl FnOnce(&mut DataPlane) -> Result<T, TooComplex>,
    ) -> Result<T, TooComplex> {
        let before = (!is_plain || self.plane.fields.is_some()).then(|| self.plane.clone());
        let result = change(&mut self.plane);
        if let Some(before) = before.filter(|_| result.is_err()) {
            self.plane = before;
        }
        result
    }
}
