//! One switch from its outputs, and what they leave open.

use std::collections::BTreeSet;

use super::super::model::{Action, Edit, FIRST_NAMED_TABLE, Flow, Switch, port};
use super::bridges::Bridge;
use super::folder::Dumps;
use super::names::Names;
use super::outputs::Output;
use super::records::Records;
use super::{flow, ports};
use crate::error::{Error, Notice, Place, quote};

/// Words that `ovs-ofctl` prints only for OpenFlow 1.1 and later.
const RECENT_WORDS: [&str; 9] = [
    "goto_table:",
    "write_actions(",
    "clear_actions",
    "set_field:",
    "push_vlan:",
    "pop_vlan",
    "send_flow_rem",
    "reset_counts",
    "check_overlap",
];

pub(super) struct Read {
    pub names: Names,
    pub notices: Vec<Notice>,
    pub doubts: Vec<Notice>,
    /// The lines that were left out, each with what is wrong.
    pub malformed: Vec<(Place, String)>,
}

pub(super) fn read(dumps: &mut Dumps, flows: &Output, records: &Records) -> Result<Read, Error> {
    let (mut ports, mut doubts) = (Switch::default(), Vec::new());
    dumps.ports.iter().try_for_each(|output| ports::add_ports(output, &mut ports, &mut doubts))?;
    // A port that is not listed may then exist.
    ports.knows_ports &= dumps.ports.iter().any(|output| output.doubt.is_none());
    dumps.tables.iter().for_each(|output| ports::add_tables(output, &mut ports, &mut doubts));
    let all = [flows].into_iter().chain(&dumps.groups).chain(&dumps.ports).chain(&dumps.tables);
    doubts.extend(all.filter_map(|output| output.doubt.clone()));
    let names = Names::new(ports.clone(), None);
    let mut this = Read { names, notices: Vec::new(), doubts, malformed: Vec::new() };
    this.add(dumps, flows)?;
    if let Some(name) =
        first_table(&this.names.switch).map_err(|cause| flows.place.invalid(cause))?
    {
        this.notices
            .push(flows.place.notice(format!("the table {} is taken for table 0", quote(&name))));
        (this.names, this.malformed) = (Names::new(ports, Some(name)), Vec::new());
        this.add(dumps, flows)?;
    }
    if let Some(bridge) = &mut dumps.bridge {
        records.apply(bridge, &mut this.names.switch, &mut this.doubts);
    }
    this.weigh(dumps.bridge.as_ref(), flows);
    Ok(this)
}

/// Where a dump names its tables and has no table 0: the one that nothing leads to. If there are several, the
/// first, as far as the dump is in the order of its tables.
fn first_table(switch: &Switch) -> Result<Option<String>, String> {
    if switch.tables.contains_key(&0) || switch.table_names.is_empty() {
        return Ok(None);
    }
    let (mut flows, mut targets): (Vec<&Flow>, BTreeSet<u32>) =
        (switch.flows().map(|flow| &**flow).collect(), BTreeSet::new());
    flows.sort_by_key(|flow| flow.serial);
    switch.for_each_action(&mut |action| {
        targets.extend(match action {
            Action::Goto(table) | Action::Resubmit(table, _) => Some(*table),
            Action::Track(track) => track.table,
            Action::Learn(learn) => Some(learn.table),
            _ => None,
        });
    });
    let named = || switch.tables.keys().copied().filter(|table| *table >= FIRST_NAMED_TABLE);
    let is_in_order = flows.chunk_by(|a, b| a.table == b.table).count() == switch.tables.len();
    let table = match named().filter(|table| !targets.contains(table)).collect::<Vec<u32>>()[..] {
        _ if named().next().is_none() => return Ok(None),
        [only] => only,
        _ if is_in_order && flows[0].table >= FIRST_NAMED_TABLE => flows[0].table,
        _ => {
            return Err(
                "it is not clear which table is the first; dump the flows with --no-names".into()
            );
        }
    };
    Ok(Some(switch.table_name(table)))
}

impl Read {
    fn add(&mut self, dumps: &Dumps, flows: &Output) -> Result<(), Error> {
        let within = |line: &str, cause: String| format!("{cause:.200}, in {}", quote(line));
        let invalid = |output: &Output, (number, line): &(u64, String), cause: String| {
            output.place.at(*number).invalid(within(line, cause))
        };
        if let Some(output) = &dumps.groups {
            for line in &output.lines {
                match flow::group(&line.1, &mut self.names) {
                    Ok((id, _)) if self.names.switch.groups.contains_key(&id) => {
                        return Err(invalid(output, line, format!("group {id} is given twice")));
                    }
                    Ok((id, group)) => _ = self.names.switch.groups.insert(id, group.into()),
                    Err(cause) => {
                        self.malformed.push((output.place.at(line.0), within(&line.1, cause)))
                    }
                }
            }
        }
        self.names.switch.knows_groups =
            dumps.groups.as_ref().is_some_and(|own| own.doubt.is_none())
                && self.malformed.is_empty();
        for line in &flows.lines {
            let flow = match flow::flow(&line.1, &mut self.names) {
                Ok(flow) => flow,
                Err(cause) => {
                    self.malformed.push((flows.place.at(line.0), within(&line.1, cause)));
                    continue;
                }
            };
            let source = Some((flows.place.at(line.0), flow::without_counters(&line.1).into()));
            let (actions, switch) = (flow.actions.clone(), &mut self.names.switch);
            let insertion = switch.insertion(Flow { source, ..flow });
            if let Some(Edit::Insert(earlier)) = switch
                .apply(insertion)
                .filter(|undo| matches!(undo, Edit::Insert(own) if own.actions != actions))
            {
                let number =
                    earlier.source.as_ref().and_then(|(place, _)| place.line()).unwrap_or_default();
                return Err(invalid(
                    flows,
                    line,
                    format!(
                        "it overlaps line {number}, which has the same match and priority and other actions"
                    ),
                ));
            }
        }
        Ok(())
    }

    fn weigh(&mut self, bridge: Option<&Bridge>, flows: &Output) {
        let (switch, place) = (&mut self.names.switch, &flows.place);
        let is_empty = flows.lines.is_empty() && flows.doubt.is_none();
        if is_empty && bridge.is_none_or(Bridge::fails_open) {
            let source = Some((place.clone(), "actions=NORMAL, for want of a controller".into()));
            let flood = switch.insertion(Flow {
                actions: [Action::Output(port::NORMAL)].into(),
                source,
                ..Flow::default()
            });
            switch.apply(flood);
        }
        let mut uses_vlans = !switch.mirrors.is_empty();
        switch.for_each_action(&mut |action| {
            uses_vlans |= matches!(action, Action::Output(port::NORMAL) | Action::OutputFrom(_));
        });
        bridge.into_iter().for_each(|bridge| bridge.describe(switch, uses_vlans, &mut self.doubts));
        let is_printed =
            flows.is_indented || flows.lines.iter().any(|(_, line)| line.contains("duration="));
        let has_recent_words = || {
            flows.lines.iter().any(|(_, line)| RECENT_WORDS.iter().any(|word| line.contains(word)))
        };
        let may_be_old = flows
            .is_recent
            .map_or_else(|| is_printed && !has_recent_words(), |is_recent| !is_recent);
        let drop = flows
            .lines
            .iter()
            .find(|(_, line)| line.ends_with("actions=drop"))
            .filter(|_| may_be_old);
        let doubts = [
            (is_empty && bridge.is_none()).then(|| {
                place.notice("the dump is empty, and a standalone bridge that has lost its controller floods; add the output of `ovs-vsctl show`")
            }),
            bridge.filter(|bridge| !is_empty && bridge.fails_open()).map(|bridge| {
                bridge.place.notice("this standalone bridge has lost its controller, and will soon drop its flows and flood; capture it again")
            }),
            (!switch.continuing.is_empty() && !switch.table_names.is_empty()).then(|| {
                place.notice("some table passes a miss on to the next, and the dump has names for their numbers; dump the flows with --no-names")
            }),
            drop.map(|(number, _)| {
                place.at(*number).notice("an OpenFlow 1.0 dump shows `write_actions` as `drop`; dump with `ovs-ofctl -O OpenFlow13 dump-flows` into a file, which keeps its header")
            }),
            flows.second_answer.map(|number| place.at(number).notice("a second dump starts here, and is taken for the same switch's; give each switch a file or a banner of its own")),
        ];
        self.doubts.extend(doubts.into_iter().flatten());
    }
}
