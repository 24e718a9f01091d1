//! Tables of the bridge family. They see frames, which the model has not, so only what they may do is kept.

use super::steps::visit;
use crate::routers::model::{Chain, ChainKind, FilterRule, Hook, Kind, Point, Router, Step};

pub(super) fn has_bridge(router: &Router) -> bool {
    router.interfaces.values().any(|own| own.kind == Kind::Bridge)
}

/// Chains at the router's bridges that may do what `table` may.
pub(super) fn at_bridges(
    mut table: Vec<Chain>,
    router: &Router,
    doubts: &mut Vec<String>,
) -> Vec<Chain> {
    let bridges = router.interfaces.iter().filter(|(_, own)| own.kind == Kind::Bridge);
    let bridges: Vec<String> = bridges.map(|(name, _)| name.to_string()).collect();
    let cause = "it filters the frames of a bridge";
    let (mut drops, mut effects) =
        (table.iter().flat_map(|own| &own.hook).any(|own| own.drops), Vec::new());
    for rule in table.iter_mut().flat_map(|chain| &mut chain.rules) {
        visit(&mut rule.steps, &mut |step| match step {
            Step::Drop => drops = true,
            Step::Write { .. }
            | Step::WriteUnknown(..)
            | Step::Mark(_)
            | Step::Untrack
            | Step::Unknown(_)
                if !effects.contains(step) =>
            {
                effects.push(step.clone())
            }
            _ => {}
        });
    }
    effects.extend(drops.then_some(Step::Drop));
    let place = table.iter().flat_map(|chain| &chain.rules).map(|rule| &rule.place).next();
    let place = place.unwrap_or(&router.place).clone();
    let rule = |step| FilterRule {
        place: place.clone(),
        text: "the chain".into(),
        steps: vec![Step::Maybe(cause.into()), step],
    };
    let rules: Vec<FilterRule> = effects.into_iter().map(rule).collect();
    let has_ports = |bridge: &String| {
        router.interfaces.values().filter(|own| own.master.as_deref() == Some(bridge)).count() > 1
    };
    let mut chains = Vec::new();
    for chain in table.into_iter().filter(|_| !rules.is_empty() && !bridges.is_empty()) {
        let Some(hook) = chain
            .hook
            .filter(|hook| hook.drops || chain.rules.iter().any(|own| !own.steps.is_empty()))
        else {
            continue;
        };
        if !matches!(hook.point, Point::Input | Point::Output) && bridges.iter().any(has_ports) {
            doubts.push(format!("the chain `{} {}` filters frames between the ports of a bridge, which is not followed", chain.table, chain.name));
        }
        let point = match hook.point {
            Point::Forward => continue,
            Point::Output | Point::Postrouting => Point::Egress,
            _ => Point::Ingress,
        };
        let hook =
            Hook { point, kind: ChainKind::Filter, drops: false, devices: bridges.clone(), ..hook };
        chains.push(Chain { hook: Some(hook), rules: rules.clone(), ..chain });
    }
    chains
}
