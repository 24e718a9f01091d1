//! A router as a graph of stages, each of which will be a node. Stages that do the same are one.

use std::sync::Arc;

use deltanet_engine::Node;
use foldhash::fast::RandomState;
use indexmap::{IndexMap, IndexSet};

use super::cubes::Cube;
use super::forks::Fork;
use super::state::State;
use crate::devices::Disposition;
use crate::routers::model::{Family, Name};

/// A table or chain, and an entry of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Label {
    pub table: Arc<str>,
    pub text: Arc<str>,
}

/// Where a packet goes next.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Target {
    End(Disposition),
    /// Dropped by this filter.
    Denied(Label),
    Stage(usize),
    /// A node of another router.
    Peer(Node),
    /// Round through the same stage again.
    Again,
    /// A [`Fork`], by its number.
    Fork(usize),
    /// Dropped, accepted, or sent by any port. Only a fork has this among its targets.
    AnyPort,
}

/// What a lookup has to know about a packet in order to send it on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Context {
    pub family: Family,
    pub vrf: Name,
    pub side: Side,
    /// As much as later chains read.
    pub state: State,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Side {
    /// It makes no difference where the packet came from.
    Either,
    /// It starts here.
    Local,
    /// It starts here, and is looked up again since the output chains changed it.
    Rerouted,
    /// It came in by this interface, or by one that the filters treat alike.
    Arrived { input: Option<Name>, forwards: bool },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Entry(Cube, Onward, Label),
    Routes(Routes),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Onward {
    pub targets: Vec<Target>,
    /// In the text form.
    pub rewrites: String,
}

impl Onward {
    /// To any one of `targets`, each of which some packets really take.
    pub fn any(mut targets: Vec<Target>) -> Self {
        targets.sort_unstable();
        targets.dedup();
        Self { targets, rewrites: String::new() }
    }
}

impl From<Target> for Onward {
    fn from(target: Target) -> Self {
        Self { targets: vec![target], rewrites: String::new() }
    }
}

/// A lookup in tables that act as one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Routes {
    pub tables: Vec<Name>,
    pub context: Context,
    /// A route no longer than this does not count.
    pub suppress: Option<u8>,
    /// Where a packet goes whose route does not count, if leaving that route out would not do.
    pub passed: Option<Target>,
}

/// A list in which the first part that matches wins. It is built from its end.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Stage {
    pub family: Family,
    /// Last part first.
    pub parts: Vec<Part>,
    /// For the packets that no part matches.
    pub rest: Target,
}

impl Stage {
    pub fn ending(family: Family, rest: Target) -> Self {
        Self { family, parts: Vec::new(), rest }
    }

    /// Puts entries for `cubes` in front, unless they change nothing.
    pub fn prepend(&mut self, cubes: Vec<Cube>, mut onward: Onward, label: &Label) {
        if onward.targets.iter().all(|target| matches!(target, Target::End(_) | Target::Denied(_)))
        {
            onward.rewrites.clear();
        }
        match &onward.targets[..] {
            // A choice among nothing leaves the packet to the rest.
            [] => {}
            [only] if onward.rewrites.is_empty() && cubes.iter().any(Cube::is_everything) => {
                *self = Self::ending(self.family, only.clone());
            }
            [only] if onward.rewrites.is_empty() && self.parts.is_empty() && *only == self.rest => {
            }
            _ => self.parts.extend(
                cubes.into_iter().map(|cube| Part::Entry(cube, onward.clone(), label.clone())),
            ),
        }
    }

    /// Those of its entries, and that of the rest.
    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        let entries = self.parts.iter().filter_map(|part| {
            if let Part::Entry(_, onward, _) = part { Some(onward) } else { None }
        });
        entries.flat_map(|onward| &onward.targets).chain([&self.rest])
    }

    pub fn has_routes(&self) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::Routes(_)))
    }
}

/// Which other routers' nodes the packets at a stage can get to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Leads {
    Nowhere,
    To(Node),
    Anywhere,
}

#[derive(Default)]
pub(super) struct Stages {
    all: IndexSet<Stage, RandomState>,
    /// For each, a word for its node's name and where it leads.
    notes: Vec<(String, Leads)>,
    pub forks: IndexMap<Fork, Leads, RandomState>,
    /// Parts, over all stages.
    pub size: usize,
}

impl Stages {
    pub fn get(&self, id: usize) -> &Stage {
        &self.all[id]
    }

    pub fn word(&self, id: usize) -> &str {
        &self.notes[id].0
    }

    pub fn leads(&self, target: &Target) -> Leads {
        match target {
            Target::Stage(id) => self.notes[*id].1.clone(),
            Target::Fork(id) => self.forks[*id].clone(),
            Target::AnyPort => Leads::Anywhere,
            Target::Peer(node) => Leads::To(node.clone()),
            _ => Leads::Nowhere,
        }
    }

    /// Makes what `stage` holds so far something to go to, and leaves it as a list that goes there.
    pub fn seal(&mut self, stage: &mut Stage, word: &str) -> Target {
        if !stage.parts.is_empty() {
            let sealed = Stage { parts: std::mem::take(&mut stage.parts), ..stage.clone() };
            let (leads, size) = (self.destination(&sealed), sealed.parts.len());
            let (id, is_new) = self.all.insert_full(sealed);
            self.notes.extend(is_new.then(|| (word.to_owned(), leads)));
            self.size += size;
            stage.rest = Target::Stage(id);
        }
        stage.rest.clone()
    }

    fn destination(&self, stage: &Stage) -> Leads {
        let start = if stage.has_routes() { Leads::Anywhere } else { Leads::Nowhere };
        self.leads_together(start, stage.targets())
    }

    /// Where `start` and `targets` lead between them.
    pub fn leads_together<'a>(
        &self,
        start: Leads,
        targets: impl IntoIterator<Item = &'a Target>,
    ) -> Leads {
        targets.into_iter().fold(start, |known, target| match (known, self.leads(target)) {
            (Leads::Nowhere, only) | (only, Leads::Nowhere) => only,
            (a, b) if a == b => a,
            _ => Leads::Anywhere,
        })
    }
}
