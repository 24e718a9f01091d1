//! Groups, and when their buckets are live.

use super::super::model::{ActionSet, Bucket, GroupKind, port};
use super::exit::{self, Exit, Target};
use super::run::{Packet, Run};
use crate::devices::Disposition;
use crate::limits;

/// When a bucket can be picked.
#[derive(PartialEq, Eq)]
enum Picked {
    Always,
    /// While the cable at one of these ports is up, and so never if there is none.
    While(Vec<u32>),
    /// Groups watch one another.
    Unknown,
}

impl Run<'_> {
    pub fn group(&mut self, packet: &mut Packet, id: u32) {
        self.groups.push(id);
        let Some(group) = self.switch.groups.get(&id) else { return };
        let (mut copy, start) = (packet.detached(), self.exits.len());
        copy.state.set = ActionSet::default();
        self.group_depth += 1;
        match group.kind {
            GroupKind::All | GroupKind::Indirect => {
                for bucket in &group.buckets {
                    let mut exits = self.take(&copy, bucket);
                    self.after_copy(&mut copy, &bucket.actions, &exits);
                    self.exits.append(&mut exits);
                }
            }
            GroupKind::FastFailover => {
                let mut buckets: Vec<Vec<Exit>> = Vec::new();
                for bucket in &group.buckets {
                    let (picked, exits) = self.pick(&copy, bucket);
                    buckets.extend(Some(exits).filter(|exits| !exits.is_empty()));
                    if !matches!(picked, Picked::While(_)) {
                        break;
                    }
                }
                self.exits.push(Exit::from(match buckets.is_empty() {
                    true => Target::End(Disposition::NeighborUnreachable),
                    false => Target::Failover(id, buckets),
                }));
            }
            GroupKind::Select => {
                let has_weights = group.buckets.iter().any(|bucket| bucket.weight > 0);
                let ways: Vec<Vec<Exit>> = (group.buckets.iter())
                    .filter(|bucket| bucket.weight > 0 || !has_weights)
                    .map(|bucket| self.pick(&copy, bucket).1)
                    .filter(|exits| !exits.is_empty())
                    .collect();
                // Buckets that only send the packet out are the next hops of one rule, as for a router.
                let is_plain =
                    |exit: &Exit| matches!(exit.target, Target::End(_) | Target::Cable(..));
                match ways.iter().flatten().all(is_plain) {
                    true => self.exits.extend(ways.into_iter().flatten()),
                    false => self.exits.extend(exit::choice(ways)),
                }
            }
        }
        self.group_depth -= 1;
        for bucket in &group.buckets {
            self.after_copy(packet, &bucket.actions, &self.exits[start..]);
        }
    }

    fn take(&mut self, packet: &Packet, bucket: &Bucket) -> Vec<Exit> {
        self.apart(|run| run.actions(packet.clone(), &ActionSet::of_bucket(&bucket.actions)))
    }

    /// Takes a bucket, as far as it is live.
    fn pick(&mut self, packet: &Packet, bucket: &Bucket) -> (Picked, Vec<Exit>) {
        let picked = self.picked(bucket, 0);
        let mut exits = match &picked {
            Picked::Unknown => self.apart(|run| {
                _ = run.anything(
                    packet,
                    "uses groups that watch one another, or one that was not read",
                );
            }),
            Picked::While(ports) if ports.is_empty() => return (picked, Vec::new()),
            _ => self.take(packet, bucket),
        };
        if exits.is_empty() {
            exits.push(Target::End(Disposition::Denied).into());
        }
        if let Picked::While(ports) = &picked
            && !matches!((&exits[..], &ports[..]), ([only], &[watched]) if only.target == Target::Cable(watched, Default::default()))
        {
            exits = vec![Target::Watched(ports.clone(), exits).into()];
        }
        (picked, exits)
    }

    /// A bucket that watches both a port and a group is live while either is.
    fn picked(&mut self, bucket: &Bucket, depth: usize) -> Picked {
        self.steps += 1;
        if depth > limits::NESTING || self.steps > limits::ACTIONS {
            return Picked::Unknown;
        }
        let mut ports = Vec::new();
        match (bucket.watch_port, bucket.watch_group) {
            (Some(port::CONTROLLER), _) | (None, None) => return Picked::Always,
            (Some(number), _) => {
                let own = self.switch.ports.get(&number);
                if own.map_or(!self.switch.knows_ports, |own| !own.is_down() && !own.is_blocked) {
                    if !self.layout.cables.contains_key(&number) {
                        return Picked::Always;
                    }
                    ports.push(number);
                }
            }
            (None, Some(_)) => {}
        }
        if let Some(id) = bucket.watch_group {
            self.groups.push(id);
            let group = self.switch.groups.get(&id);
            if group.is_none() && !self.switch.knows_groups {
                return Picked::Unknown;
            }
            for bucket in group.into_iter().flat_map(|group| &group.buckets) {
                match self.picked(bucket, depth + 1) {
                    Picked::While(more) => ports.extend(more),
                    other => return other,
                }
            }
        }
        Picked::While(ports)
    }
}
