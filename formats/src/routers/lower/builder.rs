//! Gives a router's stages their nodes, and works out what each kind of route does there.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use deltanet_engine::{Action, Field, Node, Priority, Rule};
use foldhash::HashMap;
use ipnet::IpNet;

use super::entrances::Head;
use super::forks::Lines;
use super::layout::{Course, Courses, Layout, Lookup, Outcome, PRIORITIES_A_TABLE};
use super::paths::{Path, Way};
use super::pipeline::Pipeline;
use super::stage::{Context, Label, Leads, Onward, Part, Routes, Stage, Target};
use super::{World, cubes::Cube};
use crate::devices::{Disposition, Unknown};
use crate::routers::model::{Family, Hop, NEVER_ROUTED, Name, Via};
use crate::routers::wiring::PortId;

const NEVER_ROUTED_PRIORITY: u32 = 1_000_000;

pub(super) struct Builder<'a, 'p> {
    pub world: &'a World<'a>,
    pub owner: usize,
    pub pipeline: &'a mut Pipeline<'p>,
    pub layout: Layout,
    /// The first step from a socket toward each far one.
    pub approaches: BTreeSet<(PortId, PortId, Target)>,
    /// The table and the next hops whose course is being worked out.
    pub following: Option<((Family, Name), Via)>,
    pub lines: Lines,
    /// How many forks have a node.
    pub forks: usize,
    nodes: HashMap<Target, Node>,
    /// How many nodes each word has named.
    words: HashMap<String, usize>,
    /// The stages and forks that have a node, and no rules yet.
    open: Vec<(Target, Node)>,
}

impl<'a, 'p> Builder<'a, 'p> {
    pub fn build(
        world: &'a World<'a>,
        owner: usize,
        pipeline: &'a mut Pipeline<'p>,
        heads: &BTreeMap<Node, Head>,
    ) -> Layout {
        let (layout, approaches, nodes, words, open) = Default::default();
        let (following, lines, forks) = Default::default();
        let mut this = Self {
            world,
            owner,
            pipeline,
            layout,
            approaches,
            following,
            lines,
            forks,
            nodes,
            words,
            open,
        };
        let mut alike: BTreeMap<(Family, &Target), Vec<Node>> = BTreeMap::new();
        for (node, head) in heads {
            Family::BOTH
                .into_iter()
                .zip(head)
                .for_each(|key| alike.entry(key).or_default().push(node.clone()));
        }
        for ((family, head), nodes) in alike {
            let stage = match head {
                Target::Stage(id) => this.pipeline.stages.get(*id).clone(),
                end => Stage::ending(family, end.clone()),
            };
            this.add_stage(&stage, &nodes);
        }
        while let Some((target, node)) = this.open.pop() {
            match target {
                Target::Stage(id) => this.add_stage(&this.pipeline.stages.get(id).clone(), &[node]),
                Target::Fork(id) => this.add_fork(id, node),
                _ => {}
            }
        }
        let Self { mut layout, approaches, nodes, .. } = this;
        for (near, far, target) in approaches {
            let first =
                if let Target::Peer(node) = &target { Some(node) } else { nodes.get(&target) };
            layout.approaches.extend(first.map(|node| (near, far, node.clone())));
        }
        let holders: BTreeSet<&Node> =
            layout.lookups.iter().flat_map(|lookup| &lookup.nodes).collect();
        layout.stages.relays = layout
            .stages
            .inner
            .iter()
            .chain(heads.keys())
            .filter(|node| !holders.contains(node))
            .cloned()
            .collect();
        layout
    }

    fn add_stage(&mut self, stage: &Stage, nodes: &[Node]) {
        let (has_rest, mut priority) = (stage.rest != Target::End(Disposition::NoRoute), 0_u32);
        if has_rest {
            self.add_entry(
                nodes,
                (stage.family, &Cube::default()),
                &stage.rest.clone().into(),
                &Label::default(),
                priority,
            );
            priority += 1;
        }
        for part in &stage.parts {
            match part {
                Part::Entry(cube, onward, label) => {
                    self.add_entry(nodes, (stage.family, cube), onward, label, priority)
                }
                Part::Routes(routes) => self.add_lookup(nodes, routes, priority),
            }
            priority = priority.saturating_add(if matches!(part, Part::Routes(_)) {
                PRIORITIES_A_TABLE
            } else {
                1
            });
        }
        // Wide routes, such as a default route, are kept off the destinations that no router forwards.
        let router = self.pipeline.router;
        let lookups = stage
            .parts
            .iter()
            .filter_map(|part| if let Part::Routes(routes) = part { Some(routes) } else { None });
        let tables: Vec<_> = lookups
            .flat_map(|routes| &routes.tables)
            .filter_map(|name| router.table(stage.family, name))
            .collect();
        for prefix in
            NEVER_ROUTED.into_iter().filter(|prefix| Family::of(prefix.addr()) == stage.family)
        {
            let own = Cube::within(Field::Dst, prefix);
            let has_entry = || {
                stage.parts.iter().any(|part| matches!(part, Part::Entry(cube, ..) if *cube == own))
            };
            if tables.iter().any(|table| has_rest || table.covering(prefix).next().is_some())
                && !has_entry()
            {
                let end = if prefix.addr().is_unspecified() {
                    Disposition::NullRouted
                } else {
                    Disposition::Accepted
                };
                let (outcome, label) = (
                    self.outcome(&Target::End(end).into()),
                    Label { text: "never forwarded".into(), ..Label::default() },
                );
                for node in nodes {
                    let rule = Rule::new(node, prefix, outcome.action(node))
                        .with_priority(Priority(priority.max(NEVER_ROUTED_PRIORITY)));
                    self.layout.fixed.push((rule, outcome.entry(&label)));
                }
            }
        }
    }

    fn add_entry(
        &mut self,
        nodes: &[Node],
        (family, cube): (Family, &Cube),
        onward: &Onward,
        label: &Label,
        priority: u32,
    ) {
        let outcome = self
            .outcome(&Way { targets: onward.targets.iter().cloned().collect(), ..Way::default() });
        let rules = || -> Result<Vec<Rule>, String> {
            let (prefixes, conditions) = cube.matches(family)?;
            let rule = |node: &Node, prefix: IpNet| {
                let rule =
                    Rule::new(node, prefix, outcome.action(node)).with_priority(Priority(priority));
                rule.with_conditions(conditions.clone())?.with_rewrites(onward.rewrites.parse()?)
            };
            let all =
                nodes.iter().flat_map(|node| prefixes.iter().map(|&prefix| rule(node, prefix)));
            all.collect::<Result<_, _>>().map_err(|error| error.to_string())
        };
        match rules() {
            Ok(rules) => {
                self.layout.fixed.extend(rules.into_iter().map(|rule| (rule, outcome.entry(label))))
            }
            Err(cause) => self.layout.unsupported.push((
                self.pipeline.router.place.whole(),
                format!("{}: {} ({cause})", label.table, label.text),
            )),
        }
    }

    fn add_lookup(&mut self, nodes: &[Node], routes: &Routes, priority: u32) {
        let (router, context) = (self.pipeline.router, &routes.context);
        let tables = routes
            .tables
            .iter()
            .filter_map(|name| Some((name, router.table(context.family, name)?)));
        for (name, via) in
            tables.flat_map(|(name, table)| table.vias.iter().map(move |via| (name, via)))
        {
            if !self.layout.courses.get(context).is_some_and(|known| known.contains_key(via)) {
                self.following = Some(((context.family, name.clone()), via.clone()));
                let course = self.course(context, via);
                self.layout.courses.entry(context.clone()).or_default().insert(via.clone(), course);
            }
        }
        let passed = routes.passed.clone().map(|target| self.outcome(&target.into()));
        let (tables, context, suppress) = (routes.tables.clone(), context.clone(), routes.suppress);
        self.layout.lookups.push(Lookup {
            nodes: nodes.to_vec(),
            tables,
            context,
            suppress,
            passed,
            priority,
        });
    }

    fn course(&mut self, context: &Context, via: &Via) -> Course {
        if **via == [Hop::Throw] {
            return Course::Throw;
        }
        let (mut paths, mut causes): (Vec<Path>, Vec<Arc<str>>) = Default::default();
        for hop in via.iter() {
            match self.path(context, hop) {
                Ok(path) => paths.extend(path),
                Err(cause) => causes.push(cause),
            }
        }
        if let Some(cause) = causes.first() {
            // What is not known about one next hop may bear on the others too.
            let ways = paths
                .iter()
                .flat_map(|path| path.exceptions.values().chain(&path.held).chain([&path.rest]));
            let targets =
                ways.flat_map(|way| way.targets.iter().cloned()).chain([Target::AnyPort]).collect();
            let unknown =
                Unknown::new(&self.place(), format!("a route may lead anywhere: {cause}"));
            paths =
                vec![Way::from(self.pipeline.stages.fork(unknown, context.family, targets)).into()];
        }
        if paths.is_empty() {
            return Course::PassedOver;
        }
        let held = self.world.held(context);
        let open = via.iter().find_map(|hop| match hop {
            Hop::Either(cause) => Some(Unknown::new(
                &self.place(),
                format!("a route may take any of its next hops: {cause}"),
            )),
            _ => None,
        });
        let mut joined = |way: &dyn Fn(&Path) -> &Way| {
            let mut all = Way::default();
            paths.iter().for_each(|path| all.join(way(path)));
            if let Some(unknown) = open.clone() {
                let targets = Vec::from_iter(std::mem::take(&mut all.targets));
                all.targets.insert(self.pipeline.stages.fork(unknown, context.family, targets));
            }
            self.outcome(&all)
        };
        let special: BTreeSet<IpNet> =
            paths.iter().flat_map(|path| path.exceptions.keys().copied()).collect();
        Course::Goes(Box::new(Courses {
            rest: joined(&|path| &path.rest),
            held: paths
                .iter()
                .any(|path| path.held.is_some())
                .then(|| (held.clone(), joined(&|path| path.held.as_ref().unwrap_or(&path.rest)))),
            exceptions: special
                .into_iter()
                .map(|prefix| (prefix, joined(&|path| path.to(prefix, held))))
                .collect(),
        }))
    }

    /// An action does one thing, so an ending beside anything else is by way of a node.
    pub fn outcome(&mut self, way: &Way) -> Outcome {
        let (mut dispositions, mut cause, mut hops) = (BTreeSet::new(), None, Vec::new());
        for target in &way.targets {
            match target {
                Target::End(Disposition::NoRoute) | Target::Stage(_) | Target::Fork(_) => {
                    hops.push(self.node(target))
                }
                Target::End(disposition) => _ = dispositions.insert(*disposition),
                Target::Denied(label) => {
                    dispositions.insert(Disposition::Denied);
                    cause = Some(label.clone());
                }
                Target::Peer(node) => hops.push(node.clone()),
                Target::Again | Target::AnyPort => {}
            }
        }
        let (ends, stays): (BTreeSet<Action>, bool) = (
            dispositions.iter().map(|&end| end.action()).collect(),
            way.targets.contains(&Target::Again),
        );
        if stays || !hops.is_empty() || ends.len() > 1 {
            hops.extend(ends.iter().map(|end| self.end_node(end)).collect::<Vec<Node>>());
        }
        let action =
            Action::multipath(hops).or(ends.into_iter().next()).unwrap_or_else(Action::drop);
        Outcome {
            action,
            stays,
            dispositions: dispositions.into_iter().collect(),
            cause,
            doubts: way.doubts.iter().cloned().collect(),
        }
    }

    fn end_node(&mut self, end: &Action) -> Node {
        let node: Node = format!("{}:{end}", self.pipeline.router.name).into();
        if self.layout.stages.inner.insert(node.clone()) {
            let rules =
                Family::BOTH.map(|family| Rule::new(&node, family.everything(), end.clone()));
            self.layout.fixed.extend(rules.map(|rule| (rule, Default::default())));
        }
        node
    }

    fn node(&mut self, target: &Target) -> Node {
        if let Some(node) = self.nodes.get(target) {
            return node.clone();
        }
        let node = match target {
            Target::Fork(id) => self.name_fork(*id),
            Target::Stage(id) => self.name(self.pipeline.stages.word(*id).to_owned()),
            _ => self.name("no-route".to_owned()),
        };
        if let Leads::To(far) = self.pipeline.stages.leads(target) {
            self.layout.stages.bound_for.extend(
                self.world
                    .owners
                    .get(&far)
                    .map(|&far| (node.clone(), self.world.wiring.ports.routers[far].name.clone())),
            );
        }
        self.open.push((target.clone(), node.clone()));
        self.layout.stages.inner.insert(node.clone());
        self.nodes.insert(target.clone(), node.clone());
        node
    }

    /// A new inner node.
    fn name(&mut self, word: String) -> Node {
        let word: String = word
            .chars()
            .take(64)
            .map(|c| if c.is_alphanumeric() || "=_.".contains(c) { c } else { '-' })
            .collect();
        let count = self
            .words
            .entry(word.clone())
            .or_insert(usize::from(matches!(&*word, "local" | "drop" | "lost")));
        *count += 1;
        let number = if *count > 1 { format!("~{count}") } else { String::new() };
        format!("{}:@{word}{number}", self.pipeline.router.name).into()
    }
}
