//! IP protocols, and the ports of TCP and UDP.

use std::sync::LazyLock;

use text::Diagnostic;

use super::names::Transport;
use super::{FromArg, Scope, expected};

/// An IP protocol number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IpProtocol(pub u8);

/// A TCP port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TcpPort(pub u16);

/// A UDP port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UdpPort(pub u16);

#[rustfmt::skip]
const PROTOCOLS: &[(&str, u8)] = &[
    ("icmp", 1), ("igmp", 2), ("ipip", 4), ("tcp", 6), ("egp", 8), ("udp", 17), ("dccp", 33),
    ("ipv6", 41), ("rsvp", 46), ("gre", 47), ("esp", 50), ("ah", 51), ("icmp6", 58),
    ("ipv6-icmp", 58), ("eigrp", 88), ("ospf", 89), ("pim", 103), ("vrrp", 112), ("l2tp", 115),
    ("sctp", 132), ("udplite", 136),
];

/// Known on every host, for both transports, whether or not it has `/etc/services`.
#[rustfmt::skip]
const SERVICES: &[(&str, u16)] = &[
    ("echo", 7), ("discard", 9), ("daytime", 13), ("chargen", 19), ("ftp-data", 20), ("ftp", 21),
    ("ssh", 22), ("telnet", 23), ("smtp", 25), ("dns", 53), ("domain", 53), ("bootps", 67),
    ("bootpc", 68), ("tftp", 69), ("finger", 79), ("http", 80), ("www", 80), ("pop3", 110),
    ("sunrpc", 111), ("auth", 113), ("nntp", 119), ("ntp", 123), ("netbios-ns", 137),
    ("netbios-dgm", 138), ("netbios-ssn", 139), ("imap", 143), ("snmp", 161), ("snmp-trap", 162),
    ("bgp", 179), ("irc", 194), ("imap3", 220), ("ldap", 389), ("https", 443), ("rip", 520),
    ("route", 520), ("imaps", 993), ("pop3s", 995),
];

fn find<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, value)| value)
}

/// Whether the text is meant as a number, so that its errors should be a number's.
fn is_numeric(text: &str) -> bool {
    text.trim_start_matches(['+', '-']).starts_with(|c: char| c.is_ascii_digit())
}

impl FromArg for IpProtocol {
    const TYPE: &'static str = "IP protocol";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic> {
        if is_numeric(text) {
            return scope.parse(text).map(Self);
        }
        find(PROTOCOLS, text).map(Self).ok_or_else(|| {
            expected("an IP protocol", text, "write a number, or a name such as `tcp`")
                .suggest(text, PROTOCOLS.iter().map(|&(name, _)| name))
        })
    }
}

impl FromArg for TcpPort {
    const TYPE: &'static str = "TCP port";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic> {
        port(text, scope, Transport::Tcp).map(Self)
    }
}

impl FromArg for UdpPort {
    const TYPE: &'static str = "UDP port";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self, Diagnostic> {
        port(text, scope, Transport::Udp).map(Self)
    }
}

fn port(text: &str, scope: &Scope, transport: Transport) -> Result<u16, Diagnostic> {
    let number = scope.parse::<u16>(text);
    if number.is_ok() {
        return number;
    }
    let named = scope.port(text, transport).or_else(|| find(SERVICES, text));
    match named.or_else(|| host_service(text, transport)) {
        Some(port) => Ok(port),
        None if is_numeric(text) => number,
        None => Err(expected("a port", text, "write a number, or define the name with `PortInfo`")
            .suggest(text, scope.visible_names().chain(SERVICES.iter().map(|&(name, _)| name)))),
    }
}

fn host_service(name: &str, transport: Transport) -> Option<u16> {
    static HOST: LazyLock<super::Names> = LazyLock::new(|| {
        let mut names = super::Names::default();
        let file = std::fs::read_to_string("/etc/services").unwrap_or_default();
        // In reverse, since the first line wins here but the last definition wins there.
        for line in file.lines().rev() {
            // A line that we cannot read is the host's business, not the graph's.
            let _ = names.define_port("", line);
        }
        names
    });
    Scope { names: &HOST, prefix: "" }.port(name, transport)
}
