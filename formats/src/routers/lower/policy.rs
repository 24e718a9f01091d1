//! Policy rules as stages.
//!
//! Tables that every packet is looked up in lie in one stage, one below the other, so that a failure can fall
//! back from one to the next. A rule that selects some packets sends them to a stage of its own.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use deltanet_engine::Field;

use super::conditions::Packet;
use super::cubes::Cube;
use super::pipeline::{Known, Pipeline};
use super::stage::{Context, Label, Onward, Part, Routes, Side, Stage, Target};
use crate::devices::{Disposition, Unknown};
use crate::routers::model::{
    Connection, DEFAULT_VRF, Family, Hop, NEVER_ROUTED, Name, PolicyAction, PolicyRule, Router,
    Selector, Setting, System, Table,
};

impl Pipeline<'_> {
    /// The lookup of a packet that came in by `input`, or else starts here.
    pub fn lookup(&mut self, context: &Context, input: Option<&Name>) -> Target {
        let forwards = !matches!(context.side, Side::Arrived { forwards: false, .. });
        let end = if forwards { Disposition::NoRoute } else { Disposition::NeighborUnreachable };
        let mut stage = Stage::ending(context.family, Target::End(end));
        if self.router.system != System::Linux {
            self.consult(&mut stage, vec![context.vrf.clone()], context, None);
            return self.stages.seal(&mut stage, &format!("vrf={}", context.vrf));
        }
        let rules = rules(self.router, context.family);
        if context.family == Family::V4 && PolicyRule::are_standard(&rules, context.family) {
            // Until a rule is added, IPv4 keeps `local` and `main` in one trie.
            self.consult(&mut stage, vec!["default".into()], context, None);
            self.consult(&mut stage, vec!["local".into(), "main".into()], context, None);
        } else {
            self.add_rules(&mut stage, &rules, (context, input));
        }
        if self.firewall.is_some() {
            self.add_unrouted(&mut stage, context, input);
        }
        self.stages.seal(&mut stage, "routes")
    }

    /// Packets to the addresses that are never routed still meet the chains on their way in.
    fn add_unrouted(&mut self, stage: &mut Stage, context: &Context, input: Option<&Name>) {
        let has_arrived = matches!(context.side, Side::Arrived { .. });
        let takes_loopback = |input: &Name| {
            context.family == Family::V4
                && self.router.settings.is_on(Setting::RouteLocalnet, input) == Some(true)
        };
        let is_martian = has_arrived && !input.is_some_and(takes_loopback);
        for prefix in
            NEVER_ROUTED.into_iter().filter(|own| Family::of(own.addr()) == context.family)
        {
            let label = |text: &str| Label { table: "local".into(), text: text.into() };
            let (target, label) = match prefix.addr() {
                own if own.is_loopback() && is_martian => {
                    let label = label("martian destination: a loopback address");
                    (Target::Denied(label.clone()), label)
                }
                own if own.is_loopback() => (self.accept(context), label("a loopback address")),
                own if has_arrived && !own.is_unspecified() => {
                    (self.accept(context), label("never forwarded"))
                }
                _ => continue,
            };
            stage.prepend(vec![Cube::within(Field::Dst, prefix)], target.into(), &label);
        }
    }

    fn add_rules(
        &mut self,
        stage: &mut Stage,
        rules: &[PolicyRule],
        from: (&Context, Option<&Name>),
    ) {
        let goto = |rule: &PolicyRule| {
            if let PolicyAction::Goto(priority) = rule.action { Some(priority) } else { None }
        };
        let (jumped_to, mut landings): (BTreeSet<u32>, BTreeMap<u32, Target>) =
            (rules.iter().filter_map(goto).collect(), BTreeMap::new());
        for rule in rules.iter().rev() {
            self.add_rule(stage, rule, from, &landings);
            if jumped_to.contains(&rule.priority) {
                landings.insert(rule.priority, self.stages.seal(stage, "routes"));
            }
        }
    }

    fn add_rule(
        &mut self,
        stage: &mut Stage,
        rule: &PolicyRule,
        (context, input): (&Context, Option<&Name>),
        landings: &BTreeMap<u32, Target>,
    ) {
        let known = Known { has_arrived: input.is_some(), ..Known::of(context) };
        let (vrf, loopback) = (self.router.vrfs.get_key_value(&context.vrf), Name::from("lo"));
        let vrf_name = vrf.map(|(name, _)| name);
        let inputs: Vec<&Name> =
            input.map_or(vec![&loopback], |input| [input].into_iter().chain(vrf_name).collect());
        let outputs: Vec<&Name> = vrf_name.filter(|_| input.is_none()).into_iter().collect();
        let names = Some([&inputs[..], &outputs]);
        let packet =
            Packet { known: &known, state: context.state, connection: Connection::New, names };
        let mut cubes = self.passing(&rule.test, &packet).sure;
        if rule.needs_vrf && vrf.is_none()
            || rule.users.is_some_and(|(first, _)| input.is_some() && first > 0)
        {
            cubes.clear();
        }
        // A packet that starts here may be any user's.
        let may_miss =
            input.is_none() && rule.users.is_some_and(|users| users != (0, u32::MAX - 1));
        let is_constant = cubes.is_empty() || !may_miss && cubes.iter().any(Cube::is_everything);
        if is_constant && cubes.is_empty() != rule.test.is_negated {
            return;
        }
        let label = Label { table: "policy rules".into(), text: rule.text.as_str().into() };
        let hit = match &rule.action {
            PolicyAction::Lookup { table, suppress } => {
                // A negated `l3mdev` rule matches outside any VRF, where it stands for the main table.
                let main = Name::from("main");
                let table = table.as_ref().or(vrf.map(|(_, own)| &own.table)).unwrap_or(&main);
                if is_constant && rule.unknown_selector.is_none() {
                    return self.consult(stage, vec![table.clone()], context, *suppress);
                }
                if self
                    .router
                    .table(context.family, table)
                    .is_none_or(|table| table.routes.is_empty())
                {
                    return;
                }
                let mut own = Stage::ending(context.family, self.stages.seal(stage, "routes"));
                self.consult(&mut own, vec![table.clone()], context, *suppress);
                Some(self.stages.seal(&mut own, &format!("table-{table}")))
            }
            PolicyAction::Goto(priority) => landings.get(priority).cloned(),
            PolicyAction::Nothing => None,
            PolicyAction::Discard => Some(Target::End(Disposition::NullRouted)),
            PolicyAction::Unknown(_) => Some(Target::AnyPort),
        };
        let Some(mut hit) = hit else { return };
        let cause = match &rule.action {
            PolicyAction::Unknown(cause) => Some(cause),
            _ => rule.unknown_selector.as_ref(),
        };
        if let Some(cause) = cause {
            let unknown = Unknown::new(
                &self.router.place.whole(),
                format!("policy rule {} ({cause})", rule.text),
            );
            let targets = vec![hit, self.stages.seal(stage, "routes")];
            hit = self.stages.fork(unknown, context.family, targets);
        }
        if is_constant {
            return stage.prepend(vec![Cube::default()], hit.into(), &label);
        }
        let miss = (may_miss || rule.test.is_negated).then(|| self.stages.seal(stage, "routes"));
        let mut targets = Vec::from_iter(miss);
        targets.extend((may_miss || !rule.test.is_negated).then(|| hit.clone()));
        if rule.test.is_negated {
            *stage = Stage::ending(context.family, hit);
        }
        stage.prepend(cubes, Onward { targets, rewrites: String::new() }, &label);
    }

    /// Puts a lookup in `tables` in front of `stage`.
    fn consult(
        &mut self,
        stage: &mut Stage,
        mut tables: Vec<Name>,
        context: &Context,
        suppress: Option<u8>,
    ) {
        let (router, family) = (self.router, context.family);
        tables.retain(|name| {
            router.table(family, name).is_some_and(|table| !table.routes.is_empty())
        });
        let found: Vec<&Table> =
            tables.iter().filter_map(|name| router.table(family, name)).collect();
        if found.is_empty() {
            return;
        }
        // A discard route is never suppressed, so a suppressed route may hide one.
        let passes = |hop: &Hop| *hop == Hop::Throw || suppress.is_some() && *hop == Hop::Discard;
        let passed =
            found.iter().any(|table| table.has(passes)).then(|| self.stages.seal(stage, "routes"));
        let defaults =
            found.iter().filter_map(|table| table.routes.get(&family.everything())).flatten();
        let is_final = defaults
            .into_iter()
            .any(|route| *route.via == [Hop::Discard] && route.selector() == Selector::default());
        if is_final && suppress.is_none() {
            *stage = Stage::ending(family, Target::End(Disposition::NoRoute));
        }
        stage.parts.push(Part::Routes(Routes {
            tables,
            context: context.clone(),
            suppress,
            passed,
        }));
    }
}

/// Where the rules were not captured, those that the kernel starts with. VRFs add one, which belongs first.
pub(super) fn rules(router: &Router, family: Family) -> Cow<'_, [PolicyRule]> {
    if let Some(rules) = router.policy.get(&family) {
        return rules.into();
    }
    let has_vrfs = router.vrfs.keys().any(|name| &**name != DEFAULT_VRF);
    has_vrfs
        .then(|| PolicyRule::lookup(0, None))
        .into_iter()
        .chain(PolicyRule::standard(family))
        .collect()
}
