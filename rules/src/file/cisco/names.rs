//! The names to which these systems give a meaning of their own. All others are in
//! [`crate::file::names`].

use crate::file::names::{IcmpMessage, Table};

pub const FIREWALL_PROTOCOLS: Table<u8> = Table(&[("ipsec", 50), ("pptp", 47)]);

pub const PROTOCOLS: Table<u8> = Table(&[("hbh", 0)]);

pub const FIREWALL_PORTS: Table<u16> =
    Table(&[("kerberos", 750), ("radius", 1645), ("radius-acct", 1646), ("cifs", 3020)]);

#[rustfmt::skip]
pub const EOS_PORTS: Table<u16> = Table(&[
    ("rje", 5), ("msp", 18), ("nsw-fe", 27), ("msg-icp", 29), ("msg-auth", 31), ("dsp", 33),
    ("rlp", 39), ("re-mail-ck", 50), ("la-maint", 51), ("xns-time", 52), ("xns-ch", 54),
    ("isi-gl", 55), ("xns-mail", 58), ("netrjs-1", 71), ("netrjs-2", 72), ("netrjs-3", 73),
    ("netrjs-4", 74), ("iso-tsap", 102), ("acr-nema", 104), ("csnet-ns", 105), ("rtelnet", 107),
    ("snagas", 108), ("uucp-path", 117), ("sqlserv", 118), ("bftp", 152), ("sgmp", 153),
    ("sqlsrv", 156), ("print-srv", 170), ("vmnet", 175), ("smux", 199), ("at-rtmp", 201),
    ("qmtp", 209), ("z39-50", 210), ("ipx", 213), ("mpp", 218), ("esro-gen", 259), ("bgmp", 264),
    ("http-mgmt", 280), ("asip-webadmin", 311), ("pkix-timestamp", 318), ("matip-type-a", 350),
    ("matip-type-b", 351), ("odmr", 366), ("rpc2portmap", 369), ("clearcase", 371),
    ("hp-alarm-mgr", 383), ("arns", 384), ("aurp", 387), ("ups", 401), ("svrloc", 427),
    ("snpp", 444), ("tcpnethaspsrv", 475), ("citadel", 504), ("ncp", 524), ("timed", 525),
    ("netnews", 532), ("netwall", 533), ("commerce", 542), ("afpovertcp", 548), ("new-rwho", 550),
    ("remotefs", 556), ("rmonitor", 560), ("monitor", 561), ("http-alt", 591),
    ("http-rpc-epmap", 593), ("tunnel", 604), ("asf-rmcp", 623), ("rlzdbase", 635), ("repcmd", 641),
    ("rmc", 657), ("mac-srvr-admin", 660), ("acap", 674), ("msexch-routing", 691),
    ("ha-cluster", 694), ("olsr", 698), ("epp", 700), ("lmp", 701), ("iris-beep", 702),
    ("silc", 706), ("cisco-tdp", 711), ("tbrpf", 712), ("dhcp-failover2", 847), ("iscsi", 860),
    ("nas", 991), ("gtp-c", 2123), ("gtp-u", 2152), ("gtp-prime", 3386), ("mlag", 4432),
    ("nat", 4532), ("multihop-bfd", 4784), ("gnmi", 6030), ("micro-bfd", 6784), ("sbfd", 7784),
]);

pub const ICMP: Table<IcmpMessage> = Table(&[("ttl-exceeded", (11, Some(0)))]);

#[rustfmt::skip]
pub const ICMPV6: Table<IcmpMessage> = Table(&[
    ("no-route-to-destination", (1, Some(0))), ("administratively-prohibited", (1, Some(1))),
    ("beyond-scope-of-source-address", (1, Some(2))), ("destination-unreachable", (1, Some(3))),
    ("host-unreachable", (1, Some(3))), ("source-address-failed", (1, Some(5))),
    ("source-routing-error", (1, Some(7))), ("ttl-exceeded", (3, Some(0))),
    ("hop-limit-exceeded", (3, Some(0))), ("fragment-reassembly-exceeded", (3, Some(1))),
    ("erroneous-header", (4, Some(0))), ("erroneous-header-field", (4, Some(0))),
    ("unrecognized-next-header", (4, Some(1))), ("unrecognized-option", (4, Some(2))),
    ("unrecognized-ipv6-option", (4, Some(2))), ("group-membership-query", (130, None)),
    ("group-membership-report", (131, None)), ("redirect-message", (137, None)),
    ("rr-command", (138, Some(0))), ("rr-result", (138, Some(1))),
    ("rr-seqnum-reset", (138, Some(255))),
]);

#[rustfmt::skip]
pub const LOG_LEVELS: [&str; 10] = [
    "emergencies", "alerts", "critical", "errors", "warnings", "notifications", "informational",
    "debugging", "disable", "default",
];

const STATE: &str = "it needs connection state, which the switch does not keep";
const HEADER: &str = "rules cannot test IP options or IPv6 extension headers";
const FIELD: &str = "rules cannot test that part of a packet";
const IDENTITY: &str = "a packet does not say which user or security group it is from";
const ACTION: &str = "an entry can only permit or deny";

/// Words that no rule can honour, and why.
#[rustfmt::skip]
pub const REFUSED: Table<&str> = Table(&[
    ("time-range", "rules do not change with the time of day"),
    ("fqdn", "the addresses of a domain name change"),
    ("dynamic", "a lock-and-key entry depends on who has logged in"),
    ("vlan", "a switch's VLAN need not be the tag that a frame carries"),
    ("reflect", STATE), ("evaluate", STATE), ("tracked", STATE), ("response", STATE),
    ("option", HEADER), ("routing", HEADER), ("routing-type", HEADER), ("dest-option", HEADER),
    ("dest-option-type", HEADER), ("destopts", HEADER), ("mobility", HEADER),
    ("mobility-type", HEADER), ("auth", HEADER), ("authen", HEADER), ("hbh", HEADER),
    ("hop-by-hop", HEADER), ("undetermined-transport", HEADER), ("extension-header", HEADER),
    ("tos", FIELD), ("ecn", FIELD), ("flow-label", FIELD), ("packet-length", FIELD),
    ("ip-length", FIELD), ("fragment-type", FIELD), ("fragment-offset", FIELD),
    ("http-method", FIELD), ("tcp-option-length", FIELD), ("tcp-flags-mask", FIELD), ("udf", FIELD),
    ("nve", FIELD), ("payload", FIELD), ("dvmrp", FIELD), ("host-query", FIELD),
    ("host-report", FIELD),
    ("user", IDENTITY), ("user-group", IDENTITY), ("object-group-user", IDENTITY),
    ("security-group", IDENTITY), ("object-group-security", IDENTITY),
    ("nexthop1", ACTION), ("nexthop-group", ACTION), ("redirect", ACTION), ("set", ACTION),
    ("police", ACTION), ("default", ACTION),
]);
