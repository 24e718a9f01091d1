//! The extensions of iptables and their options.
//!
//! An option is written as `!name|alias:2`: it may be negated, has two names, and takes two values.

pub(super) const BUILT_IN: &str = "!source|src:1 !destination|dst:1 !protocol:1 !in-interface:1 !out-interface:1 \
    !fragment|fragments jump:1 goto:1 match:1 set-counters:2 ipv4 ipv6";

/// The long name of each short option.
pub(super) const SHORT: &str = "s=source d=destination p=protocol i=in-interface o=out-interface f=fragment j=jump \
    g=goto m=match c=set-counters 4=ipv4 6=ipv6";

/// A match that is not here is an unknown condition, with all the options that follow it.
pub(super) const MATCHES: [(&str, &str); 38] = [
    ("addrtype", "!src-type:1 !dst-type:1 limit-iface-in limit-iface-out"),
    ("ah", "!ahspi:1 !ahlen:1 ahres"),
    ("comment", "comment:1"),
    (
        "connlimit",
        "!connlimit-upto:1 !connlimit-above:1 connlimit-mask:1 connlimit-saddr connlimit-daddr",
    ),
    ("connmark", "!mark:1"),
    (
        "conntrack",
        "!ctstate:1 !ctproto:1 !ctorigsrc:1 !ctorigdst:1 !ctreplsrc:1 !ctrepldst:1 !ctorigsrcport:1 !ctorigdstport:1 \
         !ctreplsrcport:1 !ctrepldstport:1 !ctstatus:1 !ctexpire:1 ctdir:1",
    ),
    ("dccp", "!sport|source-port:1 !dport|destination-port:1 !dccp-types:1 !dccp-option:1"),
    ("dscp", "!dscp:1 !dscp-class:1"),
    ("esp", "!espspi:1"),
    ("frag", "!fragid:1 !fraglen:1 fragres fragfirst fragmore fraglast"),
    (
        "hashlimit",
        "!hashlimit-upto|hashlimit:1 !hashlimit-above:1 hashlimit-mode:1 hashlimit-srcmask:1 hashlimit-dstmask:1 \
         hashlimit-name:1 hashlimit-burst:1 hashlimit-htable-size:1 hashlimit-htable-max:1 \
         hashlimit-htable-gcinterval:1 hashlimit-htable-expire:1 hashlimit-rate-match hashlimit-rate-interval:1",
    ),
    ("helper", "!helper:1"),
    ("hl", "!hl-eq|hl:1 hl-lt:1 hl-gt:1"),
    ("icmp", "!icmp-type:1"),
    ("icmp6", "!icmpv6-type:1"),
    ("iprange", "!src-range:1 !dst-range:1"),
    ("length", "!length:1"),
    ("limit", "limit:1 limit-burst:1"),
    ("mac", "!mac-source:1"),
    ("mark", "!mark:1"),
    ("multiport", "!sports|source-ports:1 !dports|destination-ports:1 !ports:1"),
    ("nfacct", "nfacct-name:1"),
    ("owner", "!uid-owner:1 !gid-owner:1 !socket-exists suppl-groups"),
    ("physdev", "!physdev-in:1 !physdev-out:1 !physdev-is-in !physdev-is-out !physdev-is-bridged"),
    ("pkttype", "!pkt-type:1"),
    (
        "recent",
        "!set !rcheck !update !remove seconds:1 reap hitcount:1 rttl name:1 rsource rdest mask:1",
    ),
    ("rpfilter", "loose validmark accept-local invert"),
    ("rt", "!rt-type:1 !rt-segsleft:1 !rt-len:1 rt-0-res rt-0-addrs:1 rt-0-not-strict"),
    ("sctp", "!sport|source-port:1 !dport|destination-port:1 !chunk-types:2"),
    (
        "set",
        "!match-set|set:2 return-nomatch !update-counters !update-subcounters !packets-eq:1 packets-lt:1 packets-gt:1 \
         !bytes-eq:1 bytes-lt:1 bytes-gt:1",
    ),
    ("socket", "transparent nowildcard restore-skmark"),
    ("state", "!state:1"),
    ("statistic", "mode:1 !probability:1 !every:1 packet:1"),
    ("tcp", "!sport|source-port:1 !dport|destination-port:1 !tcp-flags:2 !syn !tcp-option:1"),
    ("tos", "!tos:1"),
    ("ttl", "!ttl-eq|ttl:1 ttl-lt:1 ttl-gt:1"),
    ("udp", "!sport|source-port:1 !dport|destination-port:1"),
    ("udplite", "!sport|source-port:1 !dport|destination-port:1"),
];

/// Targets after which a packet goes on, with no change to any field of the model.
pub(super) const HARMLESS: [(&str, &str); 16] = [
    ("AUDIT", "type:1"),
    ("CHECKSUM", "checksum-fill"),
    ("CLASSIFY", "set-class:1"),
    ("CONNSECMARK", "save restore"),
    ("ECN", "ecn-tcp-remove"),
    ("FLOWOFFLOAD", "hw"),
    ("IDLETIMER", "timeout:1 label:1 alarm send_nl_msg"),
    ("LED", "led-trigger-id:1 led-delay:1 led-always-blink"),
    (
        "LOG",
        "log-level:1 log-prefix:1 log-tcp-sequence log-tcp-options log-ip-options log-uid log-macdecode",
    ),
    ("NFLOG", "nflog-group:1 nflog-prefix:1 nflog-range:1 nflog-size:1 nflog-threshold:1"),
    ("RATEEST", "rateest-name:1 rateest-interval:1 rateest-ewmalog:1"),
    ("SECMARK", "selctx:1"),
    ("TCPMSS", "set-mss:1 clamp-mss-to-pmtu"),
    ("TCPOPTSTRIP", "strip-options:1"),
    ("TRACE", ""),
    ("ULOG", "ulog-nlgroup:1 ulog-prefix:1 ulog-cprange:1 ulog-qthreshold:1"),
];

/// A target that is neither here, nor harmless, nor a chain, is an unknown action.
pub(super) const TARGETS: [(&str, &str); 20] = [
    ("ACCEPT", ""),
    (
        "CONNMARK",
        "set-xmark:1 set-mark:1 and-mark:1 or-mark:1 xor-mark:1 save-mark restore-mark nfmask:1 ctmask:1 mask:1 \
         left-shift-mark:1 right-shift-mark:1",
    ),
    ("CT", "notrack helper:1 timeout:1 ctevents:1 expevents:1 zone:1 zone-orig:1 zone-reply:1"),
    ("DNAT", "to-destination:1 random persistent"),
    ("DROP", ""),
    ("DSCP", "set-dscp:1 set-dscp-class:1"),
    ("HL", "hl-set:1 hl-dec:1 hl-inc:1"),
    ("MARK", "set-xmark:1 set-mark:1 and-mark:1 or-mark:1 xor-mark:1"),
    ("MASQUERADE", "to-ports:1 random random-fully"),
    ("NETMAP", "to:1"),
    ("NOTRACK", ""),
    ("REDIRECT", "to-ports:1 random"),
    ("REJECT", "reject-with:1"),
    ("RETURN", ""),
    ("SET", "add-set:2 del-set:2 map-set:2 map-mark map-prio map-queue exist timeout:1"),
    ("SNAT", "to-source:1 random random-fully persistent"),
    ("TARPIT", "tarpit honeypot reset"),
    ("TOS", "set-tos:1 and-tos:1 or-tos:1 xor-tos:1"),
    ("TPROXY", "on-port:1 on-ip:1 tproxy-mark:1"),
    ("TTL", "ttl-set:1 ttl-dec:1 ttl-inc:1"),
];

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Syntax {
    names: &'static str,
    pub values: usize,
    pub is_negatable: bool,
}

impl Syntax {
    pub fn all(options: &'static str) -> impl Iterator<Item = Self> {
        options.split_whitespace().map(|option| {
            let (names, values) = option.split_once(':').unwrap_or((option, "0"));
            Self {
                names: names.trim_start_matches('!'),
                values: values.parse().unwrap_or_default(),
                is_negatable: names.starts_with('!'),
            }
        })
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        self.names.split('|')
    }

    /// The name that the rest of the reader knows it by.
    pub fn name(self) -> &'static str {
        self.names().next().unwrap_or_default()
    }
}

pub(super) fn options_of(list: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    list.iter().find(|own| own.0 == name).map(|own| own.1)
}

pub(in crate::routers::firewall) fn is_harmless(target: &str) -> bool {
    options_of(&HARMLESS, target).is_some()
}
