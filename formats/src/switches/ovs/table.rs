//! One switch's flow table, with only the flows whose outcome OpenFlow defines.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::iter::successors;
use std::path::Path;

use ipnet::IpNet;

use super::flow::{self, Flow, LOCAL, Output, Refusal};
use crate::decode::Lines;
use crate::error::{Error, Place, quote};
use crate::stream::import::Import;

pub(super) struct Table {
    /// Highest priority first, so that a replay passes through no loop that the whole table lacks.
    flows: Vec<(Place, Flow)>,
    has_port_numbers: bool,
    has_port_names: bool,
}

impl Table {
    pub fn read(path: &Path, import: &mut Import) -> Result<Self, Error> {
        let flows = without_undefined_ties(read_flows(path, import)?, import)?;
        let ports =
            || flows.iter().flat_map(|(_, flow)| flow.ports()).filter(|&port| port != LOCAL);
        let (has_port_numbers, has_port_names) = (ports().any(is_number), !ports().all(is_number));
        Ok(Self { flows, has_port_numbers, has_port_names })
    }

    pub fn flows(&self) -> impl Iterator<Item = (&Place, &Flow)> {
        self.flows.iter().map(|(place, flow)| (place, flow))
    }

    /// How the dump spells ports, if it never spells one the way that `port` is.
    pub fn other_spelling(&self, port: &str) -> Option<&'static str> {
        // With `--names`, a number is left only for a port that does not exist.
        match (is_number(port), self.has_port_numbers, self.has_port_names) {
            (true, _, true) => Some("name"),
            (false, true, false) => Some("number"),
            _ => None,
        }
    }
}

fn is_number(port: &str) -> bool {
    port.bytes().all(|byte| byte.is_ascii_digit())
}

fn read_flows(path: &Path, import: &mut Import) -> Result<Vec<(Place, Flow)>, Error> {
    let mut flows = Vec::new();
    let mut lines = Lines::open_until(path, import.last_line())?;
    let (mut is_empty, mut is_openflow_10, mut has_drop, mut has_controller) =
        (true, false, false, false);
    while let Some((place, line)) = lines.next_line()? {
        is_empty = false;
        // A long dump repeats its header.
        if (line.starts_with("NXST_FLOW reply") || line.starts_with("OFPST_FLOW reply"))
            && !line.contains("actions=")
        {
            is_openflow_10 = !line.contains("(OF1.");
            continue;
        }
        match flow::parse(line) {
            Ok(None) => {}
            Ok(Some(flow)) => {
                has_drop |= flow.outputs.is_empty();
                has_controller |= flow.outputs.contains(&Output::Controller);
                flows.push((place, flow));
            }
            Err(Refusal::Malformed(cause)) => {
                return Err(place.invalid(format!("{cause:.200}, in {}", quote(line))));
            }
            Err(Refusal::Unsupported(cause)) => {
                import.unsupported(
                    &place,
                    format_args!("flow {} ({cause:.200})", quote(flow::without_counters(line))),
                )?;
            }
        }
    }
    let notices = [
        (is_empty, "the dump is empty, so the switch forwards nothing"),
        (
            has_controller,
            "what the controller does with packets is unknown: here they go no further",
        ),
        (
            is_openflow_10 && has_drop,
            "an OpenFlow 1.0 dump shows `write_actions` as `drop`; dump with `-O OpenFlow13` to be sure",
        ),
    ];
    for (_, notice) in notices.into_iter().filter(|&(applies, _)| applies) {
        import.notice(Place::of(path).notice(notice));
    }
    Ok(flows)
}

/// OpenFlow leaves open which of two overlapping flows of equal priority wins, and Open vSwitch
/// does not prefer the longer prefix. Such a pair is exact only if both have the same outputs.
fn without_undefined_ties(
    mut flows: Vec<(Place, Flow)>,
    import: &mut Import,
) -> Result<Vec<(Place, Flow)>, Error> {
    // Wider flows first: a flow then overlaps only earlier ones, whose prefix is its own or a supernet.
    flows.sort_by_key(|(_, flow)| {
        (Reverse(flow.priority), flow.destinations.first().map(IpNet::prefix_len))
    });
    let mut kept: Vec<(Place, Flow)> = Vec::new();
    let mut by_match = BTreeMap::<(u16, IpNet), BTreeMap<Option<String>, usize>>::new();
    for (place, flow) in flows {
        let covering =
            flow.destinations.iter().flat_map(|&prefix| successors(Some(prefix), IpNet::supernet));
        let mut overlapping = covering
            .filter_map(|prefix| by_match.get(&(flow.priority, prefix)))
            .flat_map(|by_port| {
                let every = by_port.values().take_while(|_| flow.in_port.is_none());
                every.chain(by_port.get(&None)).chain(by_port.get(&flow.in_port))
            });
        if let Some(&rival) = overlapping.find(|&&rival| kept[rival].1.outputs != flow.outputs) {
            let line = kept[rival].0.line().unwrap_or_default();
            let cause = format!(
                "it overlaps line {line} at priority {} with other actions, so the winner is undefined",
                flow.priority
            );
            import.unsupported(&place, format_args!("this flow ({cause})"))?;
            continue;
        }
        for &prefix in &flow.destinations {
            by_match
                .entry((flow.priority, prefix))
                .or_default()
                .insert(flow.in_port.clone(), kept.len());
        }
        kept.push((place, flow));
    }
    Ok(kept)
}
