//! The way of a packet through one router: filters, policy rules and lookups, in the kernel's order.
//!
//! All that is known when a stage is built, such as the two interfaces, is decided then and there. So a
//! router whose rules test only that, and destinations, has no rule with a condition.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::rc::Rc;

use deltanet_engine::Field;
use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexSet;
use ipnet::IpNet;

use super::conditions::is_named;
use super::cubes::Cube;
use super::filters::Frame;
use super::hooks::{Base, Walk};
use super::stage::{Context, Label, Onward, Side, Stage, Stages, Target};
use super::state::{KnownBits, Liveness, Route, State};
use super::surroundings::{Draft, Surroundings, remembers};
use crate::devices::{Disposition, Unknown};
use crate::routers::model::{
    Atom, Direction, Family, Firewall, Hop, Kind, Mark, MarkChange, Name, Point, RouteTest, Router,
    Selector, Step, System, Table, Written, is_host,
};

/// What is known about a packet at some point of its way.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Known {
    pub family: Family,
    pub vrf: Name,
    pub input: Option<Name>,
    pub output: Option<Name>,
    /// The gateway that it is sent to, by which a masquerade picks its address.
    pub gateway: Option<IpAddr>,
    /// Whether it came from another machine, and so has no mark but those that this router gives it.
    pub has_arrived: bool,
    /// Whether it comes back by the loopback interface, and has been through the NAT chains.
    pub is_returning: bool,
    /// The one packet that is meant, if not all are.
    pub sample: Option<Sample>,
}

/// A message by which neighbours find each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Sample {
    Arp,
    Discovery { kind: u8, src: u128, dst: u128 },
}

/// What is left of a packet's way. Its stages depend on the [`State`] that the packet is in by then.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Then {
    Go(Target),
    Hook(Point, Known, Rc<Then>),
    /// The lookup of a packet that came in by this interface.
    Route(Context, Name),
    /// Another lookup if the output chains call for one, and otherwise the rest.
    Reroute(Context, Rc<Then>),
    /// Over the link, to this.
    Send(Known, Target),
}

pub(super) struct Pipeline<'a> {
    pub router: &'a Router,
    pub around: &'a Surroundings,
    /// Only one that can do something.
    pub firewall: Option<&'a Firewall>,
    pub stages: Stages,
    /// Whether a limit on the firewall was passed.
    pub is_too_large: bool,
    pub writes_marks: bool,
    /// By family, whether the NAT chains are sure to run.
    pub is_tracking: [bool; 2],
    liveness: Liveness,
    pub bases: HashMap<Point, Vec<Base>>,
    pub walks: IndexSet<Rc<Walk>, RandomState>,
    pub frames: IndexSet<Frame, RandomState>,
    /// Where each walk goes from each of its chains on.
    pub entered: HashMap<(usize, usize, State), Target>,
    /// Where each frame goes from some of its rules on.
    pub suffixes: HashMap<(usize, State), BTreeMap<usize, Target>>,
    /// How many of those are being built.
    pub unfinished: usize,
    /// What may keep neighbours from being found over each link.
    pub obstacles: HashMap<(Family, Name, Direction), Option<Unknown>>,
    /// The distinct patterns that filters have for the ingress interface. `None` if they tell all apart.
    inputs: Option<IndexSet<&'a str>>,
    representatives: HashMap<(Vec<bool>, &'a str), Name>,
}

impl Known {
    pub fn new(family: Family, vrf: Name) -> Self {
        let (input, output, gateway, has_arrived, is_returning, sample) = Default::default();
        Self { family, vrf, input, output, gateway, has_arrived, is_returning, sample }
    }

    pub fn of(context: &Context) -> Self {
        let known = Self::new(context.family, context.vrf.clone());
        match &context.side {
            Side::Arrived { input, .. } => {
                Self { input: input.clone(), has_arrived: true, ..known }
            }
            _ => known,
        }
    }

    pub fn interface(&self, direction: Direction) -> Option<&Name> {
        match direction {
            Direction::Input => self.input.as_ref(),
            Direction::Output => self.output.as_ref(),
        }
    }
}

impl Sample {
    pub fn is_in(&self, cube: &Cube, mark: u32) -> bool {
        cube.holds(|field| match (self, field) {
            (_, Field::Mark) => Some(mark.into()),
            (Self::Arp, _) => None,
            (&Self::Discovery { src, .. }, Field::Src) => Some(src),
            (&Self::Discovery { dst, .. }, Field::Dst) => Some(dst),
            (&Self::Discovery { kind, .. }, Field::IcmpType) => Some(kind.into()),
            (_, Field::Proto) => Some(58),
            (_, Field::Ttl) => Some(255),
            _ => Some(0),
        })
    }
}

impl Then {
    /// The hooks at `points`, and then this.
    pub fn after(self, points: &[Point], known: &Known) -> Self {
        points.iter().rev().fold(self, |then, &point| Self::Hook(point, known.clone(), then.into()))
    }
}

impl<'a> Pipeline<'a> {
    pub fn new(router: &'a Router, around: &'a Surroundings) -> Self {
        let all = router.firewall.as_ref().filter(|firewall| firewall.has_effect());
        let firewall = all.filter(|_| around.draft != Some(Draft::Routes));
        let writes_mark = |step: &Step| {
            matches!(
                step,
                Step::Mark(MarkChange { mark: Mark::Packet, .. })
                    | Step::WriteUnknown(Written::Field(Field::Mark), _)
            )
        };
        let atoms = || firewall.into_iter().flat_map(Firewall::steps).flat_map(Step::atoms);
        let pattern = |atom: &'a Atom| match atom {
            Atom::Input(pattern) => Some(Some(pattern.as_str())),
            Atom::AddressType(.., Some(Direction::Input))
            | Atom::Route(RouteTest { by: Some(Direction::Input), .. }) => Some(None),
            _ => None,
        };
        let bases = |firewall| Point::ALL.map(|point| (point, Base::all_at(firewall, point)));
        Self {
            router,
            around,
            firewall,
            stages: Stages::default(),
            is_too_large: false,
            writes_marks: all.is_some_and(|firewall| firewall.steps().any(writes_mark)),
            is_tracking: Family::BOTH
                .map(|family| all.is_some_and(|own| own.starts_tracking(family))),
            liveness: firewall.map(Liveness::of).unwrap_or_default(),
            bases: firewall.into_iter().flat_map(bases).collect(),
            walks: IndexSet::default(),
            frames: IndexSet::default(),
            entered: HashMap::default(),
            suffixes: HashMap::default(),
            unfinished: 0,
            obstacles: HashMap::default(),
            inputs: atoms().filter_map(pattern).collect(),
            representatives: HashMap::default(),
        }
    }

    /// Where the packets go that start in `vrf`.
    pub fn start(&mut self, family: Family, vrf: &Name) -> Target {
        let side = if self.tells_sides_apart(family) { Side::Local } else { Side::Either };
        self.lookup(&Context { family, vrf: vrf.clone(), side, state: State::default() }, None)
    }

    /// Where those go that come in by `input`.
    pub fn arrive(&mut self, family: Family, input: &Name) -> Target {
        let (vrf, forwards) =
            (self.router.interfaces[input].vrf().into(), self.router.forwards(family, input));
        let side = match self.tells_sides_apart(family) || !forwards {
            // A draft has to show which interface a packet comes back by.
            _ if self.around.draft.is_some() && remembers(self.router) => {
                Side::Arrived { input: Some(input.clone()), forwards }
            }
            true => Side::Arrived { input: self.representative(input), forwards },
            false => Side::Either,
        };
        let context = Context { family, vrf, side, state: State::default() };
        let known = Known { input: Some(input.clone()), has_arrived: true, ..Known::of(&context) };
        let then =
            Then::Route(context, input.clone()).after(&[Point::Ingress, Point::Prerouting], &known);
        let first = self.follow(&then, State { mark: KnownBits::ZERO, ..State::default() });
        let head = self.with_second_passes(first, &then, &known);
        let head = self.without_mark(family, head);
        self.if_found(family, input, head)
    }

    /// The stages between a route that picks `output` and the packet's getting to `next`.
    pub fn leave(
        &mut self,
        context: &Context,
        output: &Name,
        gateway: Option<IpAddr>,
        next: Target,
    ) -> Target {
        if matches!(context.side, Side::Arrived { forwards: false, .. }) {
            return Target::End(Disposition::NeighborUnreachable);
        }
        if self.firewall.is_none() {
            return next;
        }
        let known = Known { output: Some(output.clone()), gateway, ..Known::of(context) };
        self.send(context, &known, Then::Send(known.clone(), next))
    }

    /// The stages between a route that keeps the packet here, and its delivery.
    pub fn accept(&mut self, context: &Context) -> Target {
        let (known, accepted) = (Known::of(context), Then::Go(Target::End(Disposition::Accepted)));
        if matches!(context.side, Side::Either | Side::Arrived { .. }) {
            return self.hook(Point::Input, &known, &accepted, context.state);
        }
        let back = Known { input: Some("lo".into()), is_returning: true, ..known.clone() };
        let received = accepted.after(&[Point::Ingress, Point::Prerouting, Point::Input], &back);
        self.send(context, &Known { output: Some("lo".into()), ..known }, received)
    }

    /// The hooks on the way out, and `then`.
    fn send(&mut self, context: &Context, known: &Known, then: Then) -> Target {
        let (sent, mut state) =
            (then.after(&[Point::Postrouting, Point::Egress], known), context.state);
        match context.side {
            Side::Local => {
                self.hook(Point::Output, known, &Then::Reroute(context.clone(), sent.into()), state)
            }
            Side::Arrived { .. } if state.ttl.is_some_and(|ttl| ttl <= 1) => {
                Target::Denied(Label {
                    table: "forwarding".into(),
                    text: "the TTL was set too low".into(),
                })
            }
            Side::Arrived { .. } => {
                state.ttl = state.ttl.map(|ttl| ttl - 1);
                self.hook(Point::Forward, known, &sent, state)
            }
            Side::Either | Side::Rerouted => self.follow(&sent, state),
        }
    }

    pub fn follow(&mut self, then: &Then, state: State) -> Target {
        match then {
            Then::Go(target) => target.clone(),
            Then::Hook(point, known, then) => self.hook(*point, known, then, state),
            Then::Route(context, input) => {
                let state = state.keeping(&self.liveness.from(Point::Input, true));
                self.route_arrived(&Context { state, ..context.clone() }, input)
            }
            Then::Reroute(context, kept) => self.reroute(context, kept, state),
            Then::Send(known, next) => self.over_link(known, next.clone(), state),
        }
    }

    fn reroute(&mut self, context: &Context, kept: &Then, state: State) -> Target {
        let (route, reads) = (state.route, self.liveness.from(Point::Postrouting, false));
        let state = State { route: Route::Kept, ..state.keeping(&reads) };
        let again = Context { side: Side::Rerouted, state, ..context.clone() };
        match route {
            Route::Kept | Route::Stale => self.follow(kept, state),
            Route::Renewed => self.lookup(&again, None),
            Route::Unknown => {
                let targets =
                    vec![self.follow(kept, state), self.lookup(&again, None), Target::AnyPort];
                let message = "the output chains change a packet both where that has it routed again and where it \
                               does not; make the changes in chains of the type `route`";
                self.stages.fork(
                    Unknown::new(&self.router.place.whole(), message),
                    context.family,
                    targets,
                )
            }
        }
    }

    pub fn without_mark(&mut self, family: Family, next: Target) -> Target {
        if !self.writes_marks || self.firewall.is_none() {
            return next;
        }
        let mut stage = Stage::ending(family, next.clone());
        stage.prepend(
            vec![Cube::default()],
            Onward { targets: vec![next], rewrites: "mark=0".into() },
            &Label::default(),
        );
        self.stages.seal(&mut stage, "unmark")
    }

    /// `state` without what no chain reads, at `point` or after it.
    pub fn needed(&self, state: State, point: Point, known: &Known) -> State {
        // A sample has no header to hold its mark.
        if known.sample.is_some() {
            state
        } else {
            state.keeping(&self.liveness.from(point, known.has_arrived))
        }
    }

    /// Whether a lookup can depend on `field`.
    pub fn routes_by(&self, field: Field) -> bool {
        let mut atoms = self.router.policy.values().flatten().flat_map(|rule| rule.test.atoms());
        let mut routes =
            self.router.tables.values().flat_map(|table| table.routes.values()).flatten();
        field == Field::Dst
            || atoms.any(|atom| matches!(atom, Atom::Field(own, _) if *own == field))
            || matches!(field, Field::Src | Field::Dscp)
                && routes.any(|route| route.selector() != Selector::default())
    }

    /// Whether a route does something else with the router's own packets than with others'.
    fn tells_sides_apart(&self, family: Family) -> bool {
        let router = self.router;
        let is_loopback =
            |name: &Name| router.interfaces.get(name).is_some_and(|own| own.kind == Kind::Loopback);
        // Routing daemons install a route to the router's own loopback address, which the local table hides.
        let is_own = |name: &Name, prefix: IpNet| {
            is_host(prefix)
                && router.interfaces[name].addresses.iter().any(|own| own.local == prefix.addr())
        };
        let uses_loopback = |table: &Table| {
            table.has(|hop| matches!(hop, Hop::Link { interface, gateway: Some(_), .. } if is_loopback(interface)))
                || table.on_link.iter().any(|(name, prefix)| is_loopback(name) && !is_own(name, *prefix))
        };
        let mut tables = router.tables.iter().filter(|((of, _), _)| *of == family);
        self.firewall.is_some()
            || router.system == System::Linux
                && family == Family::V4
                && tables.any(|(_, table)| uses_loopback(table))
    }

    /// The first interface that the filters cannot tell from `input`.
    fn representative(&mut self, input: &Name) -> Option<Name> {
        self.firewall?;
        let Some(patterns) = &self.inputs else { return Some(input.clone()) };
        let fits: Vec<bool> =
            patterns.iter().map(|pattern| is_named(Some(input), pattern)).collect();
        let key = (fits, self.router.interfaces[input].vrf());
        Some(self.representatives.entry(key).or_insert_with(|| input.clone()).clone())
    }
}
