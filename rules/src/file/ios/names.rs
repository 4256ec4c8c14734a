//! The names that IOS gives to numbers.

/// Words after `ip access-list` that begin a setting and not a list.
pub const SETTINGS: [&str; 5] =
    ["log-update", "logging", "persistent", "helper", "match-local-traffic"];

/// Words that begin a line of a named list.
pub const ENTRY_STARTS: [&str; 6] = ["permit", "deny", "remark", "sequence", "evaluate", "dynamic"];

/// IP protocols.
#[rustfmt::skip]
pub const PROTOCOLS: [(&str, u16); 16] = [
    ("icmp", 1), ("igmp", 2), ("ipinip", 4), ("tcp", 6), ("igrp", 9), ("udp", 17), ("gre", 47),
    ("esp", 50), ("ahp", 51), ("eigrp", 88), ("ospf", 89), ("nos", 94), ("pim", 103), ("pcp", 108),
    ("vrrp", 112), ("sctp", 132),
];

/// TCP and UDP ports. No name means two numbers.
#[rustfmt::skip]
pub const PORTS: [(&str, u16); 59] = [
    ("echo", 7), ("discard", 9), ("daytime", 13), ("chargen", 19), ("ftp-data", 20), ("ftp", 21),
    ("ssh", 22), ("telnet", 23), ("smtp", 25), ("time", 37), ("nameserver", 42), ("whois", 43),
    ("tacacs", 49), ("domain", 53), ("bootps", 67), ("bootpc", 68), ("tftp", 69), ("gopher", 70),
    ("finger", 79), ("www", 80), ("http", 80), ("hostname", 101), ("pop2", 109), ("pop3", 110),
    ("sunrpc", 111), ("ident", 113), ("nntp", 119), ("ntp", 123), ("msrpc", 135),
    ("netbios-ns", 137), ("netbios-dgm", 138), ("netbios-ss", 139), ("snmp", 161),
    ("snmptrap", 162), ("xdmcp", 177), ("bgp", 179), ("irc", 194), ("dnsix", 195),
    ("mobile-ip", 434), ("https", 443), ("pim-auto-rp", 496), ("isakmp", 500), ("biff", 512),
    ("exec", 512), ("login", 513), ("who", 513), ("cmd", 514), ("syslog", 514), ("lpd", 515),
    ("talk", 517), ("rip", 520), ("ripv6", 521), ("uucp", 540), ("klogin", 543), ("kshell", 544),
    ("drip", 3949), ("non500-isakmp", 4500), ("onep-plain", 15001), ("onep-tls", 15002),
];

/// Code points.
#[rustfmt::skip]
pub const DSCP: [(&str, u16); 21] = [
    ("default", 0), ("ef", 46), ("cs1", 8), ("cs2", 16), ("cs3", 24), ("cs4", 32), ("cs5", 40),
    ("cs6", 48), ("cs7", 56), ("af11", 10), ("af12", 12), ("af13", 14), ("af21", 18), ("af22", 20),
    ("af23", 22), ("af31", 26), ("af32", 28), ("af33", 30), ("af41", 34), ("af42", 36),
    ("af43", 38),
];

/// IP precedences.
#[rustfmt::skip]
pub const PRECEDENCE: [(&str, u16); 8] = [
    ("routine", 0), ("priority", 1), ("immediate", 2), ("flash", 3), ("flash-override", 4),
    ("critical", 5), ("internet", 6), ("network", 7),
];

/// ICMP messages: a type, and perhaps a code.
#[rustfmt::skip]
pub const ICMP: [(&str, (u8, Option<u8>)); 44] = [
    ("echo-reply", (0, None)), ("unreachable", (3, None)), ("net-unreachable", (3, Some(0))),
    ("host-unreachable", (3, Some(1))), ("protocol-unreachable", (3, Some(2))),
    ("port-unreachable", (3, Some(3))), ("packet-too-big", (3, Some(4))),
    ("source-route-failed", (3, Some(5))), ("network-unknown", (3, Some(6))),
    ("host-unknown", (3, Some(7))), ("host-isolated", (3, Some(8))),
    ("dod-net-prohibited", (3, Some(9))), ("dod-host-prohibited", (3, Some(10))),
    ("net-tos-unreachable", (3, Some(11))), ("host-tos-unreachable", (3, Some(12))),
    ("administratively-prohibited", (3, Some(13))), ("host-precedence-unreachable", (3, Some(14))),
    ("precedence-unreachable", (3, Some(15))), ("source-quench", (4, None)),
    ("redirect", (5, None)), ("net-redirect", (5, Some(0))), ("host-redirect", (5, Some(1))),
    ("net-tos-redirect", (5, Some(2))), ("host-tos-redirect", (5, Some(3))),
    ("alternate-address", (6, None)), ("echo", (8, None)), ("router-advertisement", (9, None)),
    ("router-solicitation", (10, None)), ("time-exceeded", (11, None)),
    ("ttl-exceeded", (11, Some(0))), ("reassembly-timeout", (11, Some(1))),
    ("parameter-problem", (12, None)), ("general-parameter-problem", (12, Some(0))),
    ("option-missing", (12, Some(1))), ("no-room-for-option", (12, Some(2))),
    ("timestamp-request", (13, None)), ("timestamp-reply", (14, None)),
    ("information-request", (15, None)), ("information-reply", (16, None)),
    ("mask-request", (17, None)), ("mask-reply", (18, None)), ("traceroute", (30, None)),
    ("conversion-error", (31, None)), ("mobile-redirect", (32, None)),
];

/// ICMPv6 messages: a type, and perhaps a code.
#[rustfmt::skip]
pub const ICMPV6: [(&str, (u8, Option<u8>)); 21] = [
    ("unreachable", (1, None)), ("no-route", (1, Some(0))), ("no-admin", (1, Some(1))),
    ("beyond-scope", (1, Some(2))), ("destination-unreachable", (1, Some(3))),
    ("port-unreachable", (1, Some(4))), ("packet-too-big", (2, None)), ("time-exceeded", (3, None)),
    ("hop-limit", (3, Some(0))), ("reassembly-timeout", (3, Some(1))),
    ("parameter-problem", (4, None)), ("echo-request", (128, None)), ("echo-reply", (129, None)),
    ("mld-query", (130, None)), ("mld-report", (131, None)), ("mld-reduction", (132, None)),
    ("router-solicitation", (133, None)), ("router-advertisement", (134, None)),
    ("nd-ns", (135, None)), ("nd-na", (136, None)), ("redirect", (137, None)),
];
