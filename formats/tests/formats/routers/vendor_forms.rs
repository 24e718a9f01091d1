//! Documented forms of each vendor's output that the public labs lack, on one segment: 10.0.0.0/24.

use super::folder::import;

const IOS: &str = r#"ios#sh ip int brief
Interface              IP-Address      OK? Method Status                Protocol
GigabitEthernet0/0     10.0.0.1        YES NVRAM  up                    up
GigabitEthernet0/1     10.1.0.1        YES NVRAM  up                    up
GigabitEthernet0/2     10.2.0.1        YES NVRAM  administratively down down
Loopback0              1.1.1.1         YES NVRAM  up                    up
ios#show standby brief
Interface   Grp  Pri P State   Active          Standby         Virtual IP
Gi0/0       1    110 P Active  local           unknown         10.0.0.254
ios#show ip route vrf *
Codes: L - local, C - connected, S - static, R - RIP, M - mobile, B - BGP
       + - replicated route, % - next hop override
Gateway of last resort is 10.0.0.2 to network 0.0.0.0
S*    0.0.0.0/0 [1/0] via 10.0.0.2
C        1.1.1.1/32 is directly connected, Loopback0
C        10.0.0.0/24 is directly connected, GigabitEthernet0/0
      20.0.0.0/24 is subnetted, 2 subnets
S        20.0.1.0 [1/0] via 3.3.3.3
S        20.0.2.0 [1/0] via 99.9.9.9
                  [1/0] via 10.0.0.4
O E2     3.3.3.3/32
           [110/20] via 10.0.0.3, 1w2d, GigabitEthernet0/0
Routing Table: blue
Codes: L - local, C - connected, S - static, R - RIP, M - mobile, B - BGP
C        10.1.0.0/24 is directly connected, GigabitEthernet0/1
B        30.0.0.0/8 [200/0] via 3.3.3.3, 00:01:02
S        31.0.0.0/8 [1/0] via 10.0.0.4 (default)
ios#show ipv6 interface
GigabitEthernet0/0 is up, line protocol is up
  IPv6 is enabled, link-local address is FE80::1
  Global unicast address(es):
    2001:DB8::1, subnet is 2001:DB8::/64
ios#show ipv6 route
IPv6 Routing Table - default - 4 entries
Codes: C - Connected, L - Local, S - Static, U - Per-user Static route
C   2001:DB8::/64 [0/0]
     via GigabitEthernet0/0, directly connected
L   2001:DB8::1/128 [0/0]
     via GigabitEthernet0/0, receive
OE2 2001:DB8:4::/48 [110/20], tag 7
     via FE80::4, GigabitEthernet0/0
S   2001:DB8:2::/48 [1/0]
     via 2001:DB8::2
ios#show ip route 20.0.1.0
Routing entry for 20.0.1.0/24
"#;

const XR: &str = r#"RP/0/RP0/CPU0:xr#show route
Mon Jan 29 19:00:32.892 UTC
Codes: C - connected, S - static, R - RIP, B - BGP, (>) - Diversion path
       M - mobile route, r - RPL, (!) - FRR Backup path
C    10.0.0.0/24 is directly connected, 04:43:54, TenGigE0/0/0/0
i L2 21.0.0.0/8 [115/0] via 10.0.0.4, 04:43:27, TenGigE0/0/0/0 (!)
                [115/20] via 10.0.0.3, 04:43:27, TenGigE0/0/0/0
RP/0/RP0/CPU0:xr#show route ipv6
Codes: C - connected, S - static, R - RIP, B - BGP, (>) - Diversion path
C    2001:db8::/64 is directly connected,
      04:43:54, TenGigE0/0/0/0
L    2001:db8::2/128 is directly connected,
      04:43:54, TenGigE0/0/0/0
S    2001:db8:2::/48
      [1/0] via ::, 00:00:09, Null0
RP/0/RP0/CPU0:xr#show interfaces
TenGigE0/0/0/0 is up, line protocol is up
  Internet address is 10.0.0.2/24
"#;

const JUNOS: &str = r#"admin@mx> show interfaces terse
Interface               Admin Link Proto    Local                 Remote
ge-0/0/0                up    up
ge-0/0/0.0              up    up   inet     10.0.0.3/24
ge-0/0/1.0              up    up   inet     30.0.0.1/24
lo0.0                   up    up   inet     3.3.3.3             --> 0/0

admin@mx> show route | no-more

inet.0: 4 destinations, 5 routes (4 active, 0 holddown, 0 hidden)
+ = Active Route, - = Last Active, * = Both

1.1.1.1/32         *[OSPF/10] 1d 02:00:00, metric 1
                    >  to 10.0.0.1 via ge-0/0/0.0
3.3.3.3/32         *[Direct/0] 1d 02:00:00
                    >  via lo0.0
10.0.0.0/24        *[Direct/0] 1d 02:00:00
                    >  via ge-0/0/0.0
10.0.0.3/32        *[Local/0] 1d 02:00:00
                       Local via ge-0/0/0.0
20.0.0.0/8          [BGP/170] 00:01:00, localpref 100
                      AS path: 65001 I, validation-state: unverified
                    >  to 10.0.0.1 via ge-0/0/0.0
                   *[Static/5] 00:01:00
                       Discard

red.inet.0: 3 destinations, 3 routes (3 active, 0 holddown, 0 hidden)

0.0.0.0/0          *[Static/5] 00:01:00
                       to table inet.0
10.1.0.0/24        *[BGP/170] 00:01:00, localpref 100, from 1.1.1.1
                    >  to 10.0.0.1 via ge-0/0/0.0, Push 16
30.0.0.0/8         *[Aggregate/130] 00:01:00
                       Reject
30.0.0.0/24        *[Direct/0] 1d 02:00:00
                    >  via ge-0/0/1.0

mpls.0: 1 destinations, 1 routes (1 active, 0 holddown, 0 hidden)
16                 *[VPN/0] 00:01:00
                    >  via lsi.0 (red), Pop
{master:0}
"#;

const FRR: &str = r#"frr# show interface brief
Interface       Status  VRF             Addresses
---------       ------  ---             ---------
eth0            up      default         10.0.0.4/24
                                        fe80::4/64
frr# show ip route
Codes: K - kernel route, C - connected, S - static, R - RIP,
       > - selected route, * - FIB route, q - queued, r - rejected, b - backup

IPv4 unicast VRF default:
O   10.0.0.0/24 [110/10] is directly connected, eth0, weight 1, 00:10:00
C>* 10.0.0.0/24 is directly connected, eth0, weight 1, 00:10:00
B>  22.0.0.0/8 [200/0] via 3.3.3.3 (recursive), weight 1, 00:01:00
  *                      via 10.0.0.3, eth0, weight 1, 00:01:00
B>q 23.0.0.0/8 [20/0] via 10.0.0.1, eth0, weight 1, 00:00:01
S>* 24.0.0.0/8 [1/0] via 10.0.0.254, eth0, weight 1, 00:01:00
                     via 10.9.9.9 inactive, weight 1, 00:01:00
S>* 31.0.0.0/8 [1/0] unreachable (blackhole), weight 1, 00:01:00
frr# show ipv6 route
Codes: K - kernel route, C - connected, S - static, R - RIPng,
C>* fe80::/64 is directly connected, eth0, weight 1, 00:10:00
S>* 2001:db8:4::/48 [1/0] unreachable (ICMP unreachable), weight 1, 00:01:00
"#;

const ROUTES: &str = "Device;Prefix;Next hop;Interface;Metric\nother;25.0.0.0/8;10.0.0.2;;\nother;25.0.0.0/8;10.0.0.3;p1;\n\nother;25.0.0.0/8;drop;;9\n";
const INTERFACES: &str = "device,interface,address\nother,p1,10.0.0.5/24\n";

pub const FORMS: [(&str, &str); 6] = [
    ("ios.log", IOS),
    ("xr.log", XR),
    ("mx.log", JUNOS),
    ("frr.log", FRR),
    ("routes.csv", ROUTES),
    ("interfaces.csv", INTERFACES),
];

#[test]
fn each_form_forwards_as_its_vendor_documents() {
    let net = import(&FORMS).unwrap().exact();
    for (from, to, next) in [
        ("ios", "20.0.1.9", "mx"),
        ("ios", "20.0.2.9", "frr"),
        ("ios", "20.0.3.9", "xr"),
        ("ios", "10.2.0.1", "xr"),
        ("ios", "2001:db8:4::1", "frr"),
        ("ios", "2001:db8:2::1", "xr"),
        ("ios:vrf=blue", "30.0.0.9", "mx:vrf=red"),
        ("ios:vrf=blue", "31.0.0.9", "frr"),
        ("xr", "21.0.0.1", "mx"),
        ("xr", "2001:db8:2::1", "@drop"),
        ("xr", "2001:db8::2", "@local"),
        ("mx", "20.0.0.1", "@drop"),
        ("mx:vrf=red", "10.1.0.9", "ios:vrf=blue"),
        ("frr", "22.0.0.1", "mx"),
        ("frr", "23.0.0.1", "no route"),
        ("frr", "24.0.0.1", "ios"),
        ("other", "25.0.0.1", "mx|xr"),
        ("other", "10.0.0.1", "ios"),
    ] {
        assert_eq!(net.next(from, to), next, "from {from} to {to}");
    }
    assert_eq!(net.fate("mx:vrf=red", "1.1.1.1", ""), "accepted at ios");
    assert!(net.rules().contains(&"21.0.0.0/8,xr,frr,8996".into()), "the backup path is kept");
    assert!(net.notices.concat().contains("\"show ip route 20.0.1.0\" shows only some"));
}

#[test]
fn a_tunnel_is_lost_if_the_underlay_does_not_deliver_to_its_end() {
    let mut files = FORMS.map(|(name, text)| (name, text.to_owned()));
    files[0].1 = IOS.replace("via 10.0.0.3, 1w2d", "via 10.0.0.4, 1w2d");
    assert_eq!(
        import(&files).unwrap().fate("ios:vrf=blue", "30.0.0.9", ""),
        "neighbor_unreachable at ios"
    );
}

#[test]
fn a_segment_fails_one_member_at_a_time_and_a_tunnel_not_at_all() {
    let net = import(&FORMS).unwrap();
    let failures = net.devices.failures(&net.network);
    let names: Vec<String> = failures
        .every_link(false)
        .iter()
        .map(|own| own.name().replace(" <-> 10.0.0.0/24", ""))
        .collect();
    assert_eq!(
        names,
        ["frr:eth0", "ios:GigabitEthernet0/0", "mx:ge-0/0/0", "other:p1", "xr:TenGigE0/0/0/0"]
    );
    let named = failures.link("other", "10.0.0.0/24", false).unwrap();
    assert_eq!(
        failures.between(&named).iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["other:p1 -> 10.0.0.0/24"]
    );
    assert!(
        named
            .links()
            .iter()
            .all(|link| [&link.from, &link.to].iter().any(|end| end.as_str() == "other"))
    );
}

#[test]
fn the_answer_to_a_route_command_is_never_passed_over() {
    let log = FRR.replace(
        "Codes: K - kernel route, C - connected, S - static, R - RIPng,",
        "2001:db8::/32 -> eth0",
    );
    super::folder::assert_fails(&[("frr.log", log.as_str())], &["frr.log:20", "not understood"]);
}
