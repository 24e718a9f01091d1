//! Applies each change to the network, and finds what it starts and ends.

use std::collections::BTreeMap;

use deltanet_engine::{
    Check, Counts, DeltaGraph, Loop, Monitor, Network, Node, Operation, Review, TooComplex,
    Violation,
};
use deltanet_formats::live::{Change, Judge, PolicyFile};
use deltanet_formats::{Devices, Doubt, Notice, Unknown};

use crate::config::Config;
use crate::event::{Changed, Error, Event, Refused, Totals};

/// How many changes pass between two looks for nodes that are no longer used.
const TIDY_EVERY: u64 = 1 << 14;

#[derive(Default)]
pub(crate) struct Verdicts {
    guards: bool,
    skips_unsupported: bool,
    /// Its names are looked up again whenever the switches or their ports change.
    policy_file: Option<PolicyFile>,
    wirings: u64,
    lacks_cables: Option<Doubt>,
    monitor: Monitor,
    /// What the forks of started findings stand for. A flow is gone by the time that its finding ends.
    causes: BTreeMap<Node, Unknown>,
    /// Whether the network or a policy may have conditions, which can be too complex.
    has_fields: bool,
    /// How many have been applied.
    pub changes: u64,
    pub totals: Totals,
    pub events: Vec<Event>,
    pub failure: Option<Error>,
}

/// The verdicts, and the network that they are about.
pub(crate) struct Turn<'a> {
    pub verdicts: &'a mut Verdicts,
    pub network: &'a mut Network,
}

impl Judge for Turn<'_> {
    fn judge(&mut self, change: &Change<'_>) -> bool {
        self.verdicts.judge(self.network, change)
    }

    fn notice(&mut self, notice: Notice) {
        self.verdicts.events.push(Event::Notice(notice.to_string()));
    }

    fn doubt(&mut self, doubt: Doubt) {
        self.verdicts.events.push(Event::Doubt(doubt));
    }
}

/// What applying a change showed.
#[derive(Default)]
struct Found {
    counts: Counts,
    changed: Changed,
    refused: Option<Refused>,
    doubts: Vec<Doubt>,
}

impl Verdicts {
    pub fn new(config: &Config) -> Result<Self, Error> {
        let mut this = Self {
            guards: config.guards,
            skips_unsupported: config.skips_unsupported,
            ..Self::default()
        };
        this.policy_file = config.policies.as_ref().map(PolicyFile::read).transpose()?;
        this.has_fields = config.policies.is_some();
        this.bind_policies(&Devices::default())?;
        Ok(this)
    }

    fn bind_policies(&mut self, devices: &Devices) -> Result<(), deltanet_formats::Error> {
        self.totals.policies = self
            .policy_file
            .as_ref()
            .map(|file| file.policies(devices))
            .transpose()?
            .unwrap_or_default();
        self.monitor = Monitor::new().loop_changes().policies(self.totals.policies.as_slice());
        Ok(())
    }

    fn judge(&mut self, network: &mut Network, change: &Change<'_>) -> bool {
        // A clone has each write copy its slice, and the monitor can take back a plain change by itself.
        self.has_fields |= !change.batch().is_plain();
        let is_plain = !self.has_fields
            && !change.may_raise_doubts()
            && self.wirings == change.switches().wiring_version();
        let (before, is_guarded) = (
            if is_plain { None } else { Some(network.clone()) },
            self.guards && change.is_request(),
        );
        let mut found =
            TooComplex::catch(|| self.apply(network, before.as_ref(), change, is_guarded))
                .unwrap_or_else(|error| {
                    before.iter().for_each(|before| network.clone_from(before));
                    self.monitor =
                        Monitor::new().loop_changes().policies(self.totals.policies.as_slice());
                    let counts = network.apply_batch(change.batch(), Check::Skip).counts();
                    Found {
                        counts,
                        doubts: vec![Doubt::about(
                            change.switch(),
                            format!("{change} cannot be checked: {error}"),
                        )],
                        ..Found::default()
                    }
                });
        if is_guarded && !self.skips_unsupported && !found.doubts.is_empty() {
            found.refused =
                Some(Refused { doubts: std::mem::take(&mut found.doubts), ..Refused::default() });
        }
        if let Some(refused) = found.refused {
            before.into_iter().for_each(|before| *network = before);
            self.totals.refused += 1;
            let forks = deciding(&refused.loops, &refused.violations);
            self.events.push(Event::Refused(Refused {
                depends_on: change.switches().unknowns(forks),
                switch: change.switch().to_owned(),
                what: change.to_string(),
                ..refused
            }));
            return false;
        }
        self.totals.counts += found.counts;
        self.totals.accepted += u64::from(change.is_request());
        self.events.extend(found.doubts.into_iter().map(Event::Doubt));
        if let Some(before) = before.filter(|_| self.wirings != change.switches().wiring_version())
        {
            self.failure = self.rewire(network, &before, change, &mut found.changed).err();
        }
        let Changed { loops_started, loops_ended, violations_started, violations_ended, .. } =
            &found.changed;
        if loops_started.len()
            + loops_ended.len()
            + violations_started.len()
            + violations_ended.len()
            > 0
        {
            let mut depends_on =
                change.switches().unknowns(deciding(loops_started, violations_started));
            self.causes.extend(depends_on.clone());
            let ended = Vec::from_iter(deciding(loops_ended, violations_ended));
            depends_on.extend(change.switches().unknowns(ended.iter().copied()));
            let earlier = ended.into_iter().filter_map(|fork| self.causes.get_key_value(fork));
            depends_on.extend(earlier.map(|(fork, unknown)| (fork.clone(), unknown.clone())));
            self.events.push(Event::Changed(Changed {
                depends_on,
                switch: change.switch().to_owned(),
                what: change.to_string(),
                ..found.changed
            }));
        }
        self.changes += 1;
        if self.changes.is_multiple_of(TIDY_EVERY) {
            self.causes = change.switches().unknowns(self.causes.keys());
            tidy(network, change.switches().entrances());
        }
        true
    }

    fn apply(
        &mut self,
        network: &mut Network,
        before: Option<&Network>,
        change: &Change<'_>,
        is_guarded: bool,
    ) -> Found {
        let (mut found, policies) = (Found::default(), &self.totals.policies);
        let review = |Review { delta, loops, .. }: Review<'_>| {
            if is_guarded && !loops.is_empty() {
                // The verdict takes each fork on a loop to decide it, and the delta graph works out which do.
                let has_forks = loops.iter().any(|own| own.uncertainty.is_some());
                let loops = if has_forks { delta.loops() } else { loops.to_vec() };
                found.refused = Some(Refused { loops, ..Refused::default() });
                return false;
            }
            let violations = delta.policy_changes(policies);
            if is_guarded && !violations.started.is_empty() {
                found.refused =
                    Some(Refused { violations: violations.started, ..Refused::default() });
                return false;
            }
            let loops = delta.loop_changes();
            (found.changed.loops_started, found.changed.loops_ended) = (loops.started, loops.ended);
            (found.changed.violations_started, found.changed.violations_ended) =
                (violations.started, violations.ended);
            true
        };
        found.counts = self.monitor.apply(network, change.batch(), Check::Detect, review).counts();
        if let Some(before) =
            before.filter(|_| found.refused.is_none() && change.may_raise_doubts())
        {
            found.doubts = change.doubts(before, network);
        }
        found
    }

    /// Follows a change of the switches, their ports or their cables, which changes what a policy's names stand for.
    fn rewire(
        &mut self,
        network: &mut Network,
        before: &Network,
        change: &Change<'_>,
        changed: &mut Changed,
    ) -> Result<(), Error> {
        self.wirings = change.switches().wiring_version();
        let doubt = change.switches().lacks_cables();
        if doubt != self.lacks_cables {
            self.events.extend(
                self.lacks_cables
                    .take()
                    .map(Event::Settled)
                    .into_iter()
                    .chain(doubt.clone().map(Event::Doubt)),
            );
            self.lacks_cables = doubt;
        }
        change.switches().entrances().into_iter().for_each(|node| _ = network.declare_node(node));
        if self.policy_file.is_some() {
            let old = self.violations(before);
            self.bind_policies(&change.switches().devices()?)?;
            let new = self.violations(network);
            (changed.violations_started, changed.violations_ended) =
                (beyond(&new, &old), beyond(&old, &new));
        }
        Ok(())
    }

    /// A name that fits no switch yet is no error here.
    fn violations(&self, network: &Network) -> Vec<Violation> {
        DeltaGraph::between(&Network::new(), network).policy_changes(&self.totals.policies).started
    }
}

/// The forks that some findings depend on.
fn deciding<'a>(loops: &'a [Loop], violations: &'a [Violation]) -> impl Iterator<Item = &'a Node> {
    let all = loops
        .iter()
        .map(|own| &own.uncertainty)
        .chain(violations.iter().map(|own| &own.uncertainty));
    all.flatten().flat_map(|own| &own.depends_on)
}

/// The violations of `all`, without the packets that they have in `others`.
fn beyond(all: &[Violation], others: &[Violation]) -> Vec<Violation> {
    let others: BTreeMap<(&str, &Node), &Violation> =
        others.iter().map(|own| ((own.policy.as_str(), &own.source), own)).collect();
    let mut all = all.to_vec();
    all.retain_mut(|own| {
        if let Some(other) = others.get(&(own.policy.as_str(), &own.source)) {
            own.packets = own.packets.difference(&other.packets);
            own.uncertainty
                .iter_mut()
                .for_each(|part| part.certain = part.certain.difference(&other.packets));
            own.uncertainty.take_if(|part| part.certain == own.packets);
        }
        !own.packets.is_empty()
    });
    all
}

/// A network keeps every node that it has known, and the nodes inside switches come and go.
fn tidy(network: &mut Network, entrances: Vec<Node>) {
    let known = network.nodes().len() as u64;
    if known > TIDY_EVERY && known > 2 * (network.stats().nodes + entrances.len() as u64) {
        let rules = network.rules().map(Operation::Insert).collect();
        *network = Network::new();
        network.apply_batch(&rules, Check::Skip);
        entrances.into_iter().for_each(|node| _ = network.declare_node(node));
    }
}
