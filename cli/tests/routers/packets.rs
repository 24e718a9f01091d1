//! Real packets through a router, and what a model says of them.
//!
//! `a` and `b` send through `r`, which also sends and receives. `c` and `d` both hold every destination, so that
//! the route shows in who gets a packet, and a translation in what it looks like then.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::OwnedFd;

use deltanet_engine::{Field, Node, PacketSet};
use deltanet_formats::Disposition;
use rustix::net::sockopt::{set_ip_tos, set_ipv6_tclass};
use rustix::net::{
    AddressFamily, SendFlags, SocketFlags, SocketType, bind, connect, send, socket_with,
};

use crate::lab::{Captured, Lab};
use crate::program::{eventually, run};

pub const HOSTS: [&str; 4] = ["a", "b", "c", "d"];
pub const PORTS: [u16; 3] = [1001, 1002, 1003];

/// Host `host` of net 20 (the destinations), 30 (`a`), 31 (`b`), 40 (`r`) or 50 (nobody).
pub fn address(ipv6: bool, net: u8, host: usize) -> IpAddr {
    if ipv6 { format!("30{net}::{host}") } else { format!("{net}.0.0.{host}") }.parse().unwrap()
}

/// An address on the link to one of the hosts. `r` is 1, and the host is 2.
pub fn link(ipv6: bool, subnet: usize, host: usize) -> IpAddr {
    if ipv6 { format!("2001:db8:{subnet}::{host}") } else { format!("10.0.{subnet}.{host}") }
        .parse()
        .unwrap()
}

/// The five routers, in both families. `r` has no route yet to the addresses of `a` and `b`.
pub fn star() -> Lab {
    let mut lab = Lab::new(&["a", "b", "c", "d", "r"]);
    let own = |net: u8| {
        let all = [false, true].into_iter().flat_map(|ipv6| (1..=3).map(move |host| (ipv6, host)));
        String::from_iter(
            all.map(|(ipv6, host)| format!("addr add {} dev lo\n", address(ipv6, net, host))),
        )
    };
    let mut center = own(40);
    for (subnet, (host, net)) in HOSTS.into_iter().zip([30, 31, 20, 20]).enumerate() {
        lab.cable("r", host, subnet);
        center += &format!("addr add {}/64 dev to-{host} nodad\n", link(true, subnet, 1));
        let mut script =
            own(net) + &format!("addr add {}/64 dev to-r nodad\n", link(true, subnet, 2));
        script.extend(
            [false, true].map(|ipv6| format!("route add default via {}\n", link(ipv6, subnet, 1))),
        );
        batch(&lab, host, &script);
        lab.set(host, "ipv4/ip_forward", 0);
        lab.set(host, "ipv6/conf/all/forwarding", 0);
    }
    for ipv6 in [false, true] {
        center += &format!("route add default via {}\n", link(ipv6, 2, 2));
        center += &format!("route add {} via {}\n", address(ipv6, 20, 3), link(ipv6, 3, 2));
    }
    batch(&lab, "r", &center);
    lab
}

/// Runs a command of `ip` for each line.
pub fn batch(lab: &Lab, router: &str, lines: &str) {
    run(lab.inside(router, "sh").args(["-c", &format!("ip -batch - <<END\n{lines}END")]));
}

/// The first packet of a connection.
#[derive(Debug)]
pub struct Probe {
    pub sender: &'static str,
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub is_tcp: bool,
    pub dscp: u8,
}

/// Who got a packet, from where and at which address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Arrival {
    pub router: String,
    /// At `r`, the input hook may translate the source, which no rule shows if nothing follows it.
    pub from: Option<SocketAddr>,
    pub to: SocketAddr,
}

impl Arrival {
    fn new(router: &str, from: SocketAddr, to: SocketAddr) -> Self {
        Self { router: router.to_owned(), from: Some(from).filter(|_| router != "r"), to }
    }
}

/// What a model says of one probe.
#[derive(Debug)]
pub struct Verdict {
    arrivals: BTreeSet<Arrival>,
    may_arrive: bool,
    may_be_lost: bool,
    visited: BTreeSet<String>,
    /// The unknowns on its paths.
    forks: Vec<String>,
    /// Whether its source port is picked at random, so that the model has only samples of it.
    has_random_port: bool,
    has_choice: bool,
    pub is_approximate: bool,
}

impl Verdict {
    pub fn of_each(model: &Captured, probes: &[Probe]) -> Vec<Self> {
        probes.iter().map(|probe| Self::of(model, probe)).collect()
    }

    fn of(Captured { network, devices }: &Captured, probe: &Probe) -> Self {
        let Probe { sender, src, dst, is_tcp, dscp } = *probe;
        let conditions = format!(
            "src={} proto={} sport={} dport={} dscp={dscp} mark=0 ttl=64",
            src.ip(),
            if is_tcp { "tcp" } else { "udp" },
            src.port(),
            dst.port()
        );
        let packets = PacketSet::matching(&conditions.parse().unwrap());
        let query =
            network.query().within(packets.intersection(&ipnet::IpNet::from(dst.ip()).into()));
        let sources = devices.sources(sender, network).unwrap();
        let trace = query.trace(&sources, dst.ip()).unwrap();
        let nodes = || trace.steps.iter().map(|step| &step.node);
        let device = |node: &Node| devices.device_of(node.as_str()).unwrap().to_owned();
        let mut this = Self {
            arrivals: BTreeSet::new(),
            may_arrive: false,
            may_be_lost: !trace.loops.is_empty(),
            visited: nodes().map(device).collect(),
            forks: nodes().filter_map(|node| Some(devices.unknown(node)?.to_string())).collect(),
            has_random_port: nodes().any(|node| node.as_str().contains("@any-value")),
            has_choice: (trace.steps.iter().filter(|step| !step.node.is_fork()))
                .any(|step| step.rule.as_ref().is_some_and(|rule| rule.action().hops().len() > 1)),
            is_approximate: nodes().any(Node::is_fork)
                && query.uncertainty_of_paths(&sources, &[]).unwrap().is_some(),
        };
        for step in &trace.steps {
            for end in devices.dispositions(step.rule.as_ref()) {
                let packet = step.packets.example().unwrap();
                let at = |address: Field, port: Field| {
                    SocketAddr::new(packet.text(address).parse().unwrap(), packet.get(port) as u16)
                };
                let (from, to) = (at(Field::Src, Field::Sport), at(Field::Dst, Field::Dport));
                let is_accepted = end == Disposition::Accepted;
                this.arrivals
                    .extend(is_accepted.then(|| Arrival::new(&device(&step.node), from, to)));
                this.may_arrive |= is_accepted;
                this.may_be_lost |= !is_accepted;
            }
        }
        this
    }

    /// Whether what the kernel did is among the endings. With no unknown on the way, its headers have to be too.
    /// Unless the router picks among several ways, only an approximate verdict may say both that it arrives and not.
    pub fn covers(&self, arrival: &Option<Arrival>) -> bool {
        let is_same = |own: &Arrival, real: &Arrival| match self.has_random_port {
            true => {
                (own.from.map(|own| own.ip()), own.to) == (real.from.map(|own| own.ip()), real.to)
            }
            false => own == real,
        };
        let is_among = arrival.as_ref().map_or(self.may_be_lost, |real| {
            self.may_arrive
                && self.visited.contains(&real.router)
                && (!self.forks.is_empty() || self.arrivals.iter().any(|own| is_same(own, real)))
        });
        is_among && (self.is_approximate || self.may_arrive != self.may_be_lost || self.has_choice)
    }
}

/// A socket of each protocol at each address and port that a packet may end at.
#[derive(Default)]
pub struct Listeners(Vec<(&'static str, UdpSocket, TcpListener)>);

impl Listeners {
    pub fn of_star(lab: &Lab, ipv6: bool) -> Self {
        let mut this = Self::default();
        for (router, net) in [("c", 20), ("d", 20), ("r", 40)] {
            let loopback: IpAddr = if ipv6 { "::1" } else { "127.0.0.1" }.parse().unwrap();
            let others = [link(ipv6, 0, 1), link(ipv6, 1, 1), loopback]
                .into_iter()
                .filter(|_| router == "r");
            let all = (1..=3).map(|host| address(ipv6, net, host)).chain(others);
            this.add(lab, router, &Vec::from_iter(all), &PORTS);
        }
        this
    }

    pub fn add(&mut self, lab: &Lab, router: &'static str, addresses: &[IpAddr], ports: &[u16]) {
        let open = |at: (IpAddr, u16)| {
            let udp = eventually(|| UdpSocket::bind(at).map_err(|error| error.to_string()));
            let tcp = TcpListener::bind(at).unwrap();
            udp.set_nonblocking(true).and(tcp.set_nonblocking(true)).unwrap();
            (router, udp, tcp)
        };
        let all = addresses.iter().flat_map(|&own| ports.iter().map(move |&port| (own, port)));
        self.0.extend(lab.within(router, || Vec::from_iter(all.map(open))));
    }

    /// Sends each probe, with its number in it, and tells where each arrived. `verdicts` say which to wait for.
    pub fn exchange(
        &self,
        lab: &Lab,
        probes: &[Probe],
        verdicts: &[Verdict],
    ) -> Vec<Option<Arrival>> {
        let sockets: Vec<OwnedFd> =
            probes.iter().map(|probe| lab.within(probe.sender, || open(probe))).collect();
        let (mut unsent, mut streams) =
            (Vec::from_iter(0..probes.len()), Vec::<(Arrival, TcpStream)>::new());
        let (mut arrivals, mut round) = (vec![None; probes.len()], 0);
        eventually(|| {
            // TCP can send only once it is connected.
            unsent.retain(|&id| {
                let sent = send(&sockets[id], &(id as u16).to_be_bytes(), SendFlags::NOSIGNAL);
                sent.is_err() && probes[id].is_tcp
            });
            let mut id = [0; 2];
            for (router, udp, tcp) in &self.0 {
                let to = udp.local_addr().unwrap();
                while let Ok((_, from)) = udp.recv_from(&mut id) {
                    arrivals[usize::from(u16::from_be_bytes(id))] =
                        Some(Arrival::new(router, from, to));
                }
                while let Ok((stream, from)) = tcp.accept() {
                    stream.set_nonblocking(true).unwrap();
                    streams.push((Arrival::new(router, from, to), stream));
                }
            }
            for (arrival, stream) in &mut streams {
                if let Ok(2) = stream.read(&mut id) {
                    arrivals[usize::from(u16::from_be_bytes(id))] = Some(arrival.clone());
                }
            }
            round += 1;
            let is_due = |(verdict, arrival): (&Verdict, &Option<_>)| {
                !verdict.may_be_lost && arrival.is_none()
            };
            let patience = if verdicts.iter().zip(&arrivals).any(is_due) { 100 } else { 4 };
            if round < patience { Err(String::new()) } else { Ok(()) }
        });
        arrivals
    }
}

fn open(probe: &Probe) -> OwnedFd {
    let family = if probe.src.is_ipv6() { AddressFamily::INET6 } else { AddressFamily::INET };
    let kind = if probe.is_tcp { SocketType::STREAM } else { SocketType::DGRAM };
    let socket =
        socket_with(family, kind, SocketFlags::NONBLOCK | SocketFlags::CLOEXEC, None).unwrap();
    match probe.src {
        SocketAddr::V4(_) => set_ip_tos(&socket, probe.dscp << 2),
        SocketAddr::V6(_) => set_ipv6_tclass(&socket, u32::from(probe.dscp) << 2),
    }
    .unwrap();
    eventually(|| bind(&socket, &probe.src).map_err(|error| error.to_string()));
    // TCP is still connecting, and a filter may refuse either.
    connect(&socket, &probe.dst).ok();
    socket
}
