//! Switches under a judge that follows them.

mod cables;
mod lowering;
mod tables;

use deltanet_engine::{Check, Network};

use super::{Change, Flow, Judge, Match, Switches, Update};
use crate::{Doubt, Notice};

#[derive(Default)]
struct Follower {
    network: Network,
    refuses: bool,
}

impl Judge for Follower {
    fn judge(&mut self, change: &Change<'_>) -> bool {
        let stands = !(self.refuses && change.is_request());
        if stands {
            self.network.apply_batch(change.batch(), Check::Skip);
        }
        stands
    }

    fn notice(&mut self, _: Notice) {}

    fn doubt(&mut self, _: Doubt) {}
}

/// Adds empty switches with the ports 1 to 3, and ids from 0.
fn connect(mut switches: Switches, count: u64) -> (Switches, Follower) {
    let mut judge = Follower::default();
    let ports = [1, 2, 3].map(|number| Update::set_port(number, &format!("p{number}"), &[]));
    (0..count).for_each(|id| switches.replace(id, &ports, "it connected", &mut judge).unwrap());
    (switches, judge)
}

fn matched(conditions: &str) -> Match {
    Match(Flow::parse(&format!("{conditions} actions=drop")).unwrap().flow.matched)
}
