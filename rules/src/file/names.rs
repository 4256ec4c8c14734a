//! The names of protocols, ports, ICMP messages and code points, for every reader of policies.
//!
//! A name has the meaning that IANA and Linux give it, or else the vendor's that coined it. Where a
//! vendor means another number, as ASA does by `radius`, its reader looks in a table of its own first.

/// Names, and what each stands for.
#[derive(Clone, Copy, Debug)]
pub struct Table<T: 'static>(pub &'static [(&'static str, T)]);

impl<T: Copy> Table<T> {
    /// What the name stands for, ignoring case.
    pub fn get(&self, name: &str) -> Option<T> {
        super::value::named(self.0, name)
    }

    /// Every name, for suggestions.
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<T> {
        self.0.iter().map(|&(name, _)| name)
    }
}

/// An ICMP type, and its code if only one is meant.
pub type IcmpMessage = (u8, Option<u8>);

/// IP protocols. `ipip` is left out: it is 4 to most people, and 94 in `/etc/protocols`.
#[rustfmt::skip]
pub const PROTOCOLS: Table<u8> = Table(&[
    ("hopopt", 0), ("icmp", 1), ("igmp", 2), ("ggp", 3), ("ipencap", 4), ("ipinip", 4), ("st", 5),
    ("tcp", 6), ("egp", 8), ("igp", 9), ("igrp", 9), ("pup", 12), ("udp", 17), ("hmp", 20),
    ("xns-idp", 22), ("rdp", 27), ("iso-tp4", 29), ("dccp", 33), ("xtp", 36), ("ddp", 37),
    ("ipv6", 41), ("ipv6-route", 43), ("ipv6-frag", 44), ("idrp", 45), ("rsvp", 46), ("gre", 47),
    ("esp", 50), ("ah", 51), ("ahp", 51), ("skip", 57), ("icmp6", 58), ("icmpv6", 58),
    ("ipv6-icmp", 58), ("ipv6-nonxt", 59), ("ipv6-opts", 60), ("eigrp", 88), ("ospf", 89),
    ("nos", 94), ("etherip", 97), ("encap", 98), ("pim", 103), ("ipcomp", 108), ("pcp", 108),
    ("snp", 109), ("vrrp", 112), ("l2tp", 115), ("isis", 124), ("sctp", 132), ("fc", 133),
    ("mh", 135), ("ipv6-mh", 135), ("mobility-header", 135), ("udplite", 136),
    ("mpls-in-ip", 137), ("manet", 138), ("hip", 139), ("shim6", 140), ("wesp", 141), ("rohc", 142),
]);

/// Ports, the same for TCP, UDP and SCTP.
#[rustfmt::skip]
pub const PORTS: Table<u16> = Table(&[
    ("tcpmux", 1), ("echo", 7), ("discard", 9), ("systat", 11), ("daytime", 13), ("netstat", 15),
    ("qotd", 17), ("chargen", 19), ("ftp-data", 20), ("ftp", 21), ("ssh", 22), ("telnet", 23),
    ("smtp", 25), ("time", 37), ("nameserver", 42), ("whois", 43), ("nicname", 43), ("tacacs", 49),
    ("domain", 53), ("dns", 53), ("tacacs-ds", 65), ("bootps", 67), ("bootpc", 68), ("tftp", 69),
    ("gopher", 70), ("finger", 79), ("http", 80), ("www", 80), ("kerberos", 88), ("hostname", 101),
    ("pop2", 109), ("pop3", 110), ("sunrpc", 111), ("auth", 113), ("ident", 113), ("nntp", 119),
    ("ntp", 123), ("epmap", 135), ("msrpc", 135), ("netbios-ns", 137), ("netbios-dgm", 138),
    ("netbios-ssn", 139), ("netbios-ss", 139), ("imap", 143), ("imap2", 143), ("imap4", 143),
    ("snmp", 161), ("snmptrap", 162), ("snmp-trap", 162), ("xdmcp", 177), ("bgp", 179),
    ("irc", 194), ("dnsix", 195), ("imap3", 220), ("ptp-event", 319), ("ptp-general", 320),
    ("ldap", 389), ("mobile-ip", 434), ("https", 443), ("microsoft-ds", 445), ("kpasswd", 464),
    ("submissions", 465), ("smtps", 465), ("pim-auto-rp", 496), ("isakmp", 500), ("biff", 512),
    ("exec", 512), ("login", 513), ("who", 513), ("cmd", 514), ("shell", 514), ("rsh", 514),
    ("syslog", 514), ("lpd", 515), ("printer", 515), ("talk", 517), ("ntalk", 518), ("rip", 520),
    ("route", 520), ("ripng", 521), ("ripv6", 521), ("uucp", 540), ("klogin", 543), ("kshell", 544),
    ("dhcpv6-client", 546), ("dhcpv6-server", 547), ("rtsp", 554), ("nntps", 563),
    ("submission", 587), ("ipp", 631), ("ldaps", 636), ("msdp", 639), ("ldp", 646),
    ("kerberos-adm", 749), ("netconf-ssh", 830), ("domain-s", 853), ("rsync", 873),
    ("ftps-data", 989), ("ftps", 990), ("telnets", 992), ("imaps", 993), ("pop3s", 995),
    ("socks", 1080), ("openvpn", 1194), ("lotusnotes", 1352), ("ms-sql-s", 1433),
    ("ms-sql-m", 1434), ("citrix-ica", 1494), ("sqlnet", 1521), ("l2tp", 1701), ("h323", 1720),
    ("pptp", 1723), ("radius", 1812), ("radius-acct", 1813), ("mqtt", 1883), ("ssdp", 1900),
    ("nfs", 2049), ("ctiqbe", 2748), ("iscsi-target", 3260), ("mysql", 3306),
    ("ms-wbt-server", 3389), ("rdp", 3389), ("svn", 3690), ("bfd", 3784), ("bfd-echo", 3785),
    ("drip", 3949), ("ipsec-nat-t", 4500), ("non500-isakmp", 4500), ("vxlan", 4789), ("sip", 5060),
    ("sip-tls", 5061), ("aol", 5190), ("xmpp-client", 5222), ("xmpp-server", 5269), ("mdns", 5353),
    ("llmnr", 5355), ("postgresql", 5432), ("secureid-udp", 5510), ("pcanywhere-data", 5631),
    ("pcanywhere-status", 5632), ("amqp", 5672), ("x11", 6000), ("geneve", 6081), ("redis", 6379),
    ("syslog-tls", 6514), ("openflow", 6653), ("ircd", 6667), ("http-alt", 8080), ("git", 9418),
    ("onep-plain", 15001), ("onep-tls", 15002),
]);

/// Differentiated services code points.
#[rustfmt::skip]
pub const DSCP: Table<u8> = Table(&[
    ("default", 0), ("be", 0), ("cs0", 0), ("cs1", 8), ("cs2", 16), ("cs3", 24), ("cs4", 32),
    ("cs5", 40), ("cs6", 48), ("cs7", 56), ("af11", 10), ("af12", 12), ("af13", 14), ("af21", 18),
    ("af22", 20), ("af23", 22), ("af31", 26), ("af32", 28), ("af33", 30), ("af41", 34),
    ("af42", 36), ("af43", 38), ("ef", 46),
]);

/// IP precedences, which are the top three bits of a code point.
#[rustfmt::skip]
pub const PRECEDENCE: Table<u8> = Table(&[
    ("routine", 0), ("priority", 1), ("immediate", 2), ("flash", 3), ("flash-override", 4),
    ("critical", 5), ("internet", 6), ("network", 7),
]);

/// ICMP messages.
#[rustfmt::skip]
pub const ICMP: Table<IcmpMessage> = Table(&[
    ("echo-reply", (0, None)), ("pong", (0, None)),
    ("destination-unreachable", (3, None)), ("unreachable", (3, None)),
    ("network-unreachable", (3, Some(0))), ("net-unreachable", (3, Some(0))),
    ("host-unreachable", (3, Some(1))), ("protocol-unreachable", (3, Some(2))),
    ("port-unreachable", (3, Some(3))),
    ("fragmentation-needed", (3, Some(4))), ("packet-too-big", (3, Some(4))),
    ("source-route-failed", (3, Some(5))), ("network-unknown", (3, Some(6))),
    ("host-unknown", (3, Some(7))), ("host-isolated", (3, Some(8))),
    ("network-prohibited", (3, Some(9))), ("dod-net-prohibited", (3, Some(9))),
    ("host-prohibited", (3, Some(10))), ("dod-host-prohibited", (3, Some(10))),
    ("tos-network-unreachable", (3, Some(11))), ("net-tos-unreachable", (3, Some(11))),
    ("tos-host-unreachable", (3, Some(12))), ("host-tos-unreachable", (3, Some(12))),
    ("communication-prohibited", (3, Some(13))), ("administratively-prohibited", (3, Some(13))),
    ("host-precedence-violation", (3, Some(14))), ("host-precedence-unreachable", (3, Some(14))),
    ("precedence-cutoff", (3, Some(15))), ("precedence-unreachable", (3, Some(15))),
    ("source-quench", (4, None)), ("redirect", (5, None)),
    ("network-redirect", (5, Some(0))), ("net-redirect", (5, Some(0))),
    ("host-redirect", (5, Some(1))),
    ("tos-network-redirect", (5, Some(2))), ("net-tos-redirect", (5, Some(2))),
    ("tos-host-redirect", (5, Some(3))), ("host-tos-redirect", (5, Some(3))),
    ("alternate-address", (6, None)),
    ("echo-request", (8, None)), ("echo", (8, None)), ("ping", (8, None)),
    ("router-advertisement", (9, None)), ("router-solicitation", (10, None)),
    ("time-exceeded", (11, None)), ("ttl-exceeded", (11, None)),
    ("ttl-zero-during-transit", (11, Some(0))),
    ("ttl-zero-during-reassembly", (11, Some(1))), ("reassembly-timeout", (11, Some(1))),
    ("parameter-problem", (12, None)),
    ("ip-header-bad", (12, Some(0))), ("general-parameter-problem", (12, Some(0))),
    ("required-option-missing", (12, Some(1))), ("option-missing", (12, Some(1))),
    ("no-room-for-option", (12, Some(2))),
    ("timestamp-request", (13, None)), ("timestamp-reply", (14, None)),
    ("information-request", (15, None)), ("information-reply", (16, None)),
    ("address-mask-request", (17, None)), ("mask-request", (17, None)),
    ("address-mask-reply", (18, None)), ("mask-reply", (18, None)),
    ("traceroute", (30, None)), ("conversion-error", (31, None)), ("mobile-redirect", (32, None)),
]);

/// ICMPv6 messages.
#[rustfmt::skip]
pub const ICMPV6: Table<IcmpMessage> = Table(&[
    ("destination-unreachable", (1, None)), ("unreachable", (1, None)), ("no-route", (1, Some(0))),
    ("communication-prohibited", (1, Some(1))), ("no-admin", (1, Some(1))),
    ("beyond-scope", (1, Some(2))), ("address-unreachable", (1, Some(3))),
    ("port-unreachable", (1, Some(4))),
    ("failed-policy", (1, Some(5))), ("source-policy", (1, Some(5))),
    ("reject-route", (1, Some(6))), ("packet-too-big", (2, None)),
    ("time-exceeded", (3, None)), ("ttl-exceeded", (3, None)),
    ("ttl-zero-during-transit", (3, Some(0))), ("hop-limit", (3, Some(0))),
    ("ttl-zero-during-reassembly", (3, Some(1))), ("reassembly-timeout", (3, Some(1))),
    ("parameter-problem", (4, None)), ("bad-header", (4, Some(0))), ("header", (4, Some(0))),
    ("unknown-header-type", (4, Some(1))), ("next-header", (4, Some(1))),
    ("unknown-option", (4, Some(2))), ("parameter-option", (4, Some(2))),
    ("echo-request", (128, None)), ("echo", (128, None)), ("ping", (128, None)),
    ("echo-reply", (129, None)), ("pong", (129, None)),
    ("mld-listener-query", (130, None)), ("mld-query", (130, None)),
    ("membership-query", (130, None)),
    ("mld-listener-report", (131, None)), ("mld-report", (131, None)),
    ("membership-report", (131, None)),
    ("mld-listener-done", (132, None)), ("mld-listener-reduction", (132, None)),
    ("mld-reduction", (132, None)), ("membership-reduction", (132, None)),
    ("router-solicitation", (133, None)), ("router-advertisement", (134, None)),
    ("neighbour-solicitation", (135, None)), ("neighbor-solicitation", (135, None)),
    ("nd-ns", (135, None)),
    ("neighbour-advertisement", (136, None)), ("neighbor-advertisement", (136, None)),
    ("nd-na", (136, None)),
    ("redirect", (137, None)), ("neighbor-redirect", (137, None)),
    ("router-renumbering", (138, None)), ("renum-command", (138, Some(0))),
    ("renum-result", (138, Some(1))), ("renum-seq-number", (138, Some(255))),
    ("node-information-query", (139, None)), ("node-information-response", (140, None)),
    ("mldv2", (143, None)), ("mldv2-report", (143, None)),
    ("dhaad-request", (144, None)), ("dhaad-reply", (145, None)),
    ("mpd-solicitation", (146, None)), ("mpd-advertisement", (147, None)),
]);
