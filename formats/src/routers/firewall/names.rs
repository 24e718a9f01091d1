//! The names that nftables, iptables and ipset have for numbers.
//!
//! They are built in, since the files of this machine say nothing about those of the router.

use deltanet_engine::Field;

use super::steps::{Ways, only};
use crate::routers::model::{AddressType, Atom, Direction, Family, protocol_by_name};

/// The TCP flags of a first packet.
pub(super) const SYN: u128 = 0x02;

/// The entry of `table` that has `name`. An entry is a value and its names, and ends with a comma.
fn entry<'a>(table: &'a str, name: &str) -> Option<&'a str> {
    table.split(',').find_map(|entry| {
        let mut words = entry.split_whitespace();
        let value = words.next()?;
        words.any(|own| own.eq_ignore_ascii_case(name)).then_some(value)
    })
}

pub(super) fn look_up(table: &str, name: &str) -> Option<u128> {
    integer(entry(table, name)?)
}

/// Whether `word` is one of `words`, which have blanks between them.
pub(super) fn is_among(word: &str, words: &str) -> bool {
    words.split_whitespace().any(|own| own == word)
}

/// A number as C reads it: hexadecimal after `0x`, and octal after `0`.
pub(super) fn integer(text: &str) -> Option<u128> {
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', _, ..] => (&text[1..], 8),
        _ => (text, 10),
    };
    u128::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}

pub(super) fn port(text: &str) -> Option<u16> {
    const SERVICES: &str = "7 echo, 9 discard, 13 daytime, 19 chargen, 20 ftp-data, 21 ftp, 22 ssh, 23 telnet, \
        25 smtp mail, 37 time, 43 whois nicname, 49 tacacs, 53 domain, 67 bootps, 68 bootpc, 69 tftp, 70 gopher, \
        79 finger, 80 http www www-http, 88 kerberos, 110 pop3 pop-3, 111 sunrpc portmapper rpcbind, 113 auth ident, \
        119 nntp, 123 ntp, 135 epmap loc-srv, 137 netbios-ns, 138 netbios-dgm, 139 netbios-ssn, 143 imap imap2, \
        161 snmp, 162 snmp-trap snmptrap, 177 xdmcp, 179 bgp, 194 irc, 389 ldap, 427 svrloc, 443 https, \
        445 microsoft-ds, 464 kpasswd, 465 submissions smtps ssmtp urd, 500 isakmp, 512 exec, 513 login, \
        514 shell syslog, 515 printer, 520 route router, 521 ripng, 546 dhcpv6-client, 547 dhcpv6-server, \
        548 afpovertcp, 554 rtsp, 563 nntps, 587 submission, 631 ipp, 636 ldaps, 646 ldp, 655 tinc, 749 kerberos-adm, \
        853 domain-s, 873 rsync, 989 ftps-data, 990 ftps, 992 telnets, 993 imaps, 995 pop3s, 1080 socks, 1194 openvpn, \
        1433 ms-sql-s, 1434 ms-sql-m, 1701 l2tp l2f, 1723 pptp, 1812 radius, 1813 radius-acct, 1883 mqtt, 1900 ssdp, \
        2049 nfs, 3128 squid, 3260 iscsi-target, 3306 mysql, 3389 ms-wbt-server, 3690 svn, 4190 sieve, \
        4500 ipsec-nat-t, 5060 sip, 5061 sip-tls, 5222 xmpp-client, 5269 xmpp-server, 5353 mdns, 5355 llmnr hostmon, \
        5432 postgresql postgres, 5666 nrpe, 5672 amqp, 6000 x11, 6379 redis, 6514 syslog-tls, 6697 ircs-u, \
        8080 http-alt webcache, 9418 git, 10050 zabbix-agent, 10051 zabbix-trapper, 11371 hkp";
    integer(text).or_else(|| look_up(SERVICES, text))?.try_into().ok()
}

pub(super) fn protocol_number(text: &str) -> Option<u8> {
    const MORE: &str = "6 tcp, 17 udp, 0 ip hopopt, 43 ipv6-route, 44 ipv6-frag, 59 ipv6-nonxt, 60 ipv6-opts, 97 etherip, 98 encap, \
        135 mh ipv6-mh mobility-header, 139 hip";
    match integer(text).or_else(|| look_up(MORE, text)) {
        Some(number) => number.try_into().ok(),
        None if text.starts_with(char::is_alphabetic) => protocol_by_name(&text.to_lowercase()),
        None => None,
    }
}

pub(super) const TCP_FLAGS: &str =
    "0 none, 1 fin, 2 syn, 4 rst, 8 psh, 16 ack, 32 urg, 64 ecn ece, 128 cwr, 63 all";

/// A type, and a code if the text has one: `echo-request`, `port-unreachable` or `3/3`.
pub(super) fn icmp_message(text: &str, family: Family) -> Option<(u8, Option<u8>)> {
    const IPV4: &str = "0 echo-reply pong, 3 destination-unreachable, 3/0 network-unreachable, 3/1 host-unreachable, \
        3/2 protocol-unreachable, 3/3 port-unreachable, 3/4 fragmentation-needed, 3/5 source-route-failed, \
        3/6 network-unknown, 3/7 host-unknown, 3/9 network-prohibited, 3/10 host-prohibited, \
        3/11 tos-network-unreachable, 3/12 tos-host-unreachable, 3/13 communication-prohibited, \
        3/14 host-precedence-violation, 3/15 precedence-cutoff, 4 source-quench, 5 redirect, 5/0 network-redirect, \
        5/1 host-redirect, 5/2 tos-network-redirect, 5/3 tos-host-redirect, 8 echo-request ping, \
        9 router-advertisement, 10 router-solicitation, 11 time-exceeded ttl-exceeded, 11/0 ttl-zero-during-transit, \
        11/1 ttl-zero-during-reassembly, 12 parameter-problem, 12/0 ip-header-bad, 12/1 required-option-missing, \
        13 timestamp-request, 14 timestamp-reply, 15 info-request, 16 info-reply, 17 address-mask-request, \
        18 address-mask-reply";
    const IPV6: &str = "1 destination-unreachable, 1/0 no-route, 1/1 communication-prohibited, 1/2 beyond-scope, \
        1/3 address-unreachable, 1/4 port-unreachable, 1/5 failed-policy, 1/6 reject-route, 2 packet-too-big, \
        3 time-exceeded ttl-exceeded, 3/0 ttl-zero-during-transit, 3/1 ttl-zero-during-reassembly, \
        4 parameter-problem, 4/0 bad-header, 4/1 unknown-header-type, 4/2 unknown-option, 128 echo-request ping, \
        129 echo-reply pong, 130 mld-listener-query, 131 mld-listener-report, \
        132 mld-listener-done mld-listener-reduction, 133 nd-router-solicit router-solicitation, \
        134 nd-router-advert router-advertisement, \
        135 nd-neighbor-solicit neighbor-solicitation neighbour-solicitation, \
        136 nd-neighbor-advert neighbor-advertisement neighbour-advertisement, 137 nd-redirect redirect, \
        138 router-renumbering, 141 ind-neighbor-solicit, 142 ind-neighbor-advert, 143 mld2-listener-report";
    let text = entry(if family == Family::V4 { IPV4 } else { IPV6 }, text).unwrap_or(text);
    let byte = |text: &str| u8::try_from(integer(text)?).ok();
    match text.split_once('/') {
        Some((kind, code)) => Some((byte(kind)?, Some(byte(code)?))),
        None => Some((byte(text)?, None)),
    }
}

/// nft names a code as if the type were "destination unreachable", whatever it is.
pub(super) fn icmp_code(name: &str, family: Family) -> Option<u128> {
    const IPV4: &str = "0 net-unreachable, 1 host-unreachable, 2 prot-unreachable, 3 port-unreachable, 4 frag-needed, \
        9 net-prohibited, 10 host-prohibited, 13 admin-prohibited";
    const IPV6: &str = "0 no-route, 1 admin-prohibited, 3 addr-unreachable, 4 port-unreachable, 5 policy-fail, \
        6 reject-route";
    look_up(if family == Family::V4 { IPV4 } else { IPV6 }, name)
}

pub(super) fn address_type(name: &str, field: Field, on: Option<Direction>) -> Option<Ways> {
    let kind = match name.to_ascii_lowercase().as_str() {
        "unicast" | "1" => AddressType::Unicast,
        "local" | "2" => AddressType::Local,
        "broadcast" | "3" => AddressType::Broadcast,
        "anycast" | "4" => AddressType::Anycast,
        "multicast" | "5" => AddressType::Multicast,
        _ => return None,
    };
    Some(only(Atom::AddressType(field, kind, on)))
}

pub(super) fn packet_type(name: &str) -> Option<Ways> {
    let kind = match name.to_ascii_lowercase().as_str() {
        "unicast" | "host" | "0" => AddressType::Unicast,
        "broadcast" | "bcast" | "1" => AddressType::Broadcast,
        "multicast" | "mcast" | "2" => AddressType::Multicast,
        // A frame for another host is not routed.
        "other" | "otherhost" | "3" => return Some(Vec::new()),
        _ => return None,
    };
    Some(only(Atom::PacketType(kind)))
}
