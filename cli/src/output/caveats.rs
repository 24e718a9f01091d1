//! What qualifies a result: what it does not cover, and what makes it approximate.

use deltanet_engine::{Loop, Node, Uncertainty, Violation};
use deltanet_formats::Doubt;

use super::Output;
use super::causes::{self, Cause};
use super::wording::counted;

/// Things to say once each, in their order.
struct Remarks<T> {
    all: Vec<T>,
    said: usize,
}

impl<T> Default for Remarks<T> {
    fn default() -> Self {
        Self { all: Vec::new(), said: 0 }
    }
}

impl<T: Clone + PartialEq> Remarks<T> {
    fn add(&mut self, remarks: &[T]) {
        for remark in remarks {
            if !self.all.contains(remark) {
                self.all.push(remark.clone());
            }
        }
    }

    fn take_unsaid(&mut self) -> Vec<T> {
        self.all[std::mem::replace(&mut self.said, self.all.len())..].to_vec()
    }
}

/// The caveats so far.
#[derive(Default)]
pub struct Caveats {
    scope: Remarks<String>,
    skipped: u64,
    doubts: Remarks<Doubt>,
    /// The unknowns that decide some part of the result.
    deciding: Remarks<Cause>,
}

impl Output {
    /// Marks all later results as approximate, unless `lines` is zero.
    pub fn note_skipped(&mut self, lines: u64) {
        self.caveats.skipped += lines;
    }

    /// Marks all later results as approximate, unless there is no doubt.
    pub fn note_doubts(&mut self, doubts: &[Doubt]) {
        self.caveats.doubts.all.extend_from_slice(doubts);
    }

    /// Forgets the doubts that cannot bear on the result.
    pub fn keep_doubts(&mut self, matters: impl Fn(&Doubt) -> bool) {
        let Remarks { all, said } = &mut self.caveats.doubts;
        *said = all[..*said].iter().filter(|doubt| matters(doubt)).count();
        all.retain(matters);
    }

    /// Marks all later results as approximate, if unknowns decide some part of an answer.
    pub fn note_uncertainty(&mut self, uncertainty: Option<&Uncertainty>) {
        self.note_forks(uncertainty.iter().flat_map(|own| &own.depends_on));
    }

    /// Marks all later results as depending on the forks among `nodes`.
    pub fn note_forks<'a>(&mut self, nodes: impl IntoIterator<Item = &'a Node>) {
        self.caveats.deciding.add(&self.causes.of(nodes.into_iter().filter(|node| node.is_fork())));
    }

    /// The places of the unknowns that the results so far depend on.
    pub fn deciding_places(&self) -> Vec<String> {
        causes::places(self.caveats.deciding.all.iter().cloned())
    }

    /// Makes the exit status 1 if there is a finding, certain or not, and notes what they depend on. Call it
    /// before printing, which fails on a closed pipe.
    pub fn note_findings(&mut self, loops: &[Loop], violations: &[Violation]) {
        self.note_violation(!loops.is_empty() || !violations.is_empty());
        let of_loops = loops.iter().map(|found| found.uncertainty.as_ref());
        for own in of_loops.chain(violations.iter().map(|found| found.uncertainty.as_ref())) {
            self.note_uncertainty(own);
        }
    }

    /// Notes what no result covers.
    pub fn note_scope(&mut self, scope: &[String]) {
        self.caveats.scope.add(scope);
    }

    /// What no result covers.
    pub fn scope(&self) -> &[String] {
        &self.caveats.scope.all
    }

    /// The part of that which has not been said, for a caller that says it.
    pub fn take_scope(&mut self) -> Vec<String> {
        self.caveats.scope.take_unsaid()
    }

    /// Writes the caveats that have not been said to standard error.
    pub fn say_caveats(&mut self) {
        self.take_scope().into_iter().for_each(|scope| self.notice("scope", scope));
        let (doubts, unknowns) =
            (self.caveats.doubts.take_unsaid(), self.caveats.deciding.take_unsaid());
        self.warnings(&doubts);
        self.warnings(&unknowns);
    }

    /// Whether the results so far may differ from the real network's, within their scope.
    pub fn is_approximate(&self) -> bool {
        let Caveats { skipped, doubts, deciding, .. } = &self.caveats;
        *skipped > 0 || !doubts.all.is_empty() || !deciding.all.is_empty()
    }

    /// Each doubt and each deciding unknown, with its place.
    pub fn reasons(&self) -> Vec<String> {
        let Caveats { doubts, deciding, .. } = &self.caveats;
        doubts
            .all
            .iter()
            .map(Doubt::to_string)
            .chain(deciding.all.iter().map(Cause::to_string))
            .collect()
    }

    /// The sentence that goes with an approximate result.
    pub fn approximation(&self) -> Option<String> {
        let Caveats { skipped, doubts, deciding, .. } = &self.caveats;
        let (doubts, unknowns) = (doubts.all.len() as u64, deciding.all.len() as u64);
        let causes = [
            (*skipped > 0).then(|| format!("{} skipped", counted(*skipped, "unsupported entry"))),
            (doubts > 0).then(|| format!("the input leaves {}", counted(doubts, "doubt"))),
            (unknowns > 0).then(|| format!("it depends on {}", counted(unknowns, "unknown"))),
        ];
        let causes: Vec<String> = causes.into_iter().flatten().collect();
        (!causes.is_empty())
            .then(|| format!("This result is approximate: {}.", causes.join(", and ")))
    }

    /// Good news as it may be told. It is never a bare sentence if the result is approximate.
    pub fn hedged(&self, news: &str) -> String {
        if self.is_approximate() {
            format!("{news}, as far as the input shows")
        } else {
            news.to_owned()
        }
    }
}
