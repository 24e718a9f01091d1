//! Corners of Linux, on two routers. The fates are those that real packets had in such a setting.

use crate::program::{Run, Scratch};

fn linux_router(number: u8, other: u8) -> String {
    format!(
        "1: lo: <LOOPBACK,UP,LOWER_UP> mtu 65536 state UNKNOWN\n    inet 10.255.0.{number}/32 scope global lo\n\
         2: eth0: <BROADCAST,MULTICAST,UP,LOWER_UP> mtu 1500 state UP\n    inet 10.0.0.{number}/24 scope global eth0\n\
         10.0.0.0/24 dev eth0 proto kernel scope link src 10.0.0.{number}\n10.255.0.{other} via 10.0.0.{other} dev eth0\n\
         local 10.0.0.{number} dev eth0 table local proto kernel scope host src 10.0.0.{number}\n\
         local 10.255.0.{number} dev lo table local proto kernel scope host src 10.255.0.{number}\n"
    )
}

fn linux_pair() -> Scratch {
    Scratch::new().with("net/a/ip.txt", linux_router(1, 2)).with("net/b/ip.txt", linux_router(2, 1))
}

#[test]
fn a_reverse_path_filter_does_not_fail_the_delivery_check() {
    let settings = "net.ipv4.conf.all.rp_filter = 1\nnet.ipv4.conf.eth0.rp_filter = 1\n";
    let scratch = linux_pair().with("net/b/sysctl.txt", settings);
    scratch.run("trace net --from a --dst 10.255.0.2 --match src=192.0.2.1").prints("dropped");
    scratch.run("check net --delivery --exact").exits(0);
}

#[test]
fn services_that_ipvs_balances_are_in_doubt() {
    let dummy = "3: kube-ipvs0: <BROADCAST,NOARP> mtu 1500 state DOWN\n    inet 10.96.0.1/32 scope global kube-ipvs0\n";
    let scratch = linux_pair().with("net/a/ip.txt", format!("{dummy}{}", linux_router(1, 2)));
    scratch.run("trace net --from a --dst 10.96.0.1 --exact").exits(2).mentions("IPVS");
    scratch.run("trace net --from a --dst 10.255.0.2 --exact").exits(0);
}

fn nat(rules: &str) -> String {
    format!(
        "*nat\n:PREROUTING ACCEPT [0:0]\n:OUTPUT ACCEPT [0:0]\n:POSTROUTING ACCEPT [0:0]\n{rules}\nCOMMIT\n"
    )
}

fn trace(scratch: &Scratch, destination: &str, conditions: &str) -> Run {
    let mut command =
        scratch.command(&format!("trace net --exact --from a --dst {destination} --match"));
    Run::of(command.arg(conditions))
}

#[test]
fn a_translated_loopback_packet_leaves_only_with_route_localnet() {
    let rules = nat(
        "-A OUTPUT -d 127.0.0.1 -j DNAT --to-destination 10.255.0.2\n-A POSTROUTING -j MASQUERADE",
    );
    let scratch = || linux_pair().with("net/a/iptables.txt", &rules);
    trace(&scratch(), "127.0.0.1", "src=127.0.0.1").exits(2).mentions("route_localnet");
    for (value, fate) in [(0, ": dropped"), (1, ": delivered")] {
        let settings =
            ["all", "eth0"].map(|name| format!("net.ipv4.conf.{name}.route_localnet = {value}\n"));
        trace(&scratch().with("net/a/sysctl.txt", settings.concat()), "127.0.0.1", "src=127.0.0.1")
            .exits(0)
            .prints(fate);
    }
}

#[test]
fn a_nat_chain_may_not_run_where_nothing_tracks_connections() {
    let chain = |rule: &str| {
        let text = format!(
            "table ip t {{\n chain c {{\n  type nat hook prerouting priority -100;\n  {rule}\n }}\n}}\n"
        );
        linux_pair().with("net/b/nft.txt", text)
    };
    trace(&chain("drop"), "10.255.0.2", "src=10.0.0.1").exits(2).mentions("tracked");
    trace(&chain("ct state new drop"), "10.255.0.2", "src=10.0.0.1").exits(0).prints(": dropped");
}

#[test]
fn a_new_port_alone_keeps_the_route() {
    let rules = "0:\tfrom all lookup local\n9:\tfrom all dport 5353 blackhole\n32766:\tfrom all lookup main\n";
    for (to, fate) in [
        (":5353", ": delivered"),
        ("10.255.0.2:5353", ": delivered"),
        ("10.0.0.2:5353", ": dropped"),
    ] {
        let translation =
            nat(&format!("-A OUTPUT -p udp --dport 53 -j DNAT --to-destination {to}"));
        let scratch =
            linux_pair().with("net/a/rule.txt", rules).with("net/a/iptables.txt", translation);
        trace(&scratch, "10.255.0.2", "src=10.0.0.1 proto=udp dport=53").exits(0).prints(fate);
    }
}

#[test]
fn a_neighbour_that_is_not_asked_for_is_in_doubt() {
    let with_mac = linux_router(2, 1).replace(
        "state UP\n",
        "state UP\n    link/ether 02:00:00:00:00:02 brd ff:ff:ff:ff:ff:ff\n",
    );
    for (last, status) in [("02", 0), ("99", 2)] {
        let entry = format!("10.0.0.2 dev eth0 lladdr 02:00:00:00:00:{last} PERMANENT\n");
        let scratch = linux_pair().with("net/b/ip.txt", &with_mac).with("net/a/neigh.txt", entry);
        trace(&scratch, "10.255.0.2", "src=10.0.0.1").exits(status);
    }
    let silent =
        linux_pair().with("net/a/ip.txt", linux_router(1, 2).replace("MULTICAST", "NOARP"));
    trace(&silent, "10.255.0.2", "src=10.0.0.1").exits(2).mentions("ARP is off");
}

#[test]
fn the_switch_for_all_interfaces_stands_for_those_without_their_own() {
    let through = |settings: &str| {
        let scratch = linux_pair().with("net/b/sysctl.txt", settings);
        scratch.run("trace net --exact --from b:eth0 --dst 10.255.0.1").exits(0)
    };
    through("net.ipv4.ip_forward = 1\n").prints(": delivered");
    through("net.ipv4.ip_forward=0\n").prints(": dropped");
    through("net.ipv4.conf.all.forwarding = 0\n").prints(": dropped");
    through("net.ipv4.ip_forward = 0\nnet.ipv4.conf.eth0.forwarding = 1\n").prints(": delivered");
}

#[test]
fn addresses_that_are_never_routed_meet_the_input_chain() {
    let rules = "*filter\n:INPUT DROP [0:0]\n-A INPUT -p udp -j ACCEPT\nCOMMIT\n";
    let scratch = linux_pair().with("net/b/iptables.txt", rules);
    for (destination, udp) in [
        ("255.255.255.255", ": delivered"),
        ("224.0.0.251", ": delivered"),
        ("127.0.0.1", ": dropped"),
    ] {
        let command = format!("trace net --exact --from b:eth0 --dst {destination} --match");
        scratch.run(&format!("{command} proto=udp")).exits(0).prints(udp);
        scratch.run(&format!("{command} proto=tcp")).exits(0).prints(": dropped");
    }
}

#[test]
fn a_part_of_a_firewall_or_a_setting_that_is_not_read_is_a_doubt() {
    linux_pair().run("check net --exact").exits(0);
    for (file, text) in [
        (
            "user.rules",
            "*filter\n:user-input - [0:0]\n-A user-input -p tcp --dport 23 -j DROP\nCOMMIT\n",
        ),
        ("firewall.sh", "#!/bin/sh\n/sbin/iptables -I INPUT -j DROP\n"),
        ("log.txt", "root@b:~# cat /proc/sys/net/ipv4/ip_forward\n0\n"),
    ] {
        linux_pair()
            .with(&format!("net/b/{file}"), text)
            .run("check net --exact")
            .exits(2)
            .mentions("approximate");
    }
}
