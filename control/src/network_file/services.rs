//! What may follow `on`: a file's own services, protocols, ports, ICMP types and well-known names.

use rules::access::{Detail, Family, Service};
use rules::file::names::{self, IcmpMessage};
use rules::space::protocol::{AH, ICMP, ICMPV6, SCTP, TCP, UDP};
use rustc_hash::FxHashMap;
use text::{Diagnostic, Source};

use super::schema::{File, at};

type Result<T> = std::result::Result<T, Diagnostic>;

const FORMS: &str = "write \"tcp/443\", \"udp/5000-5010\", \"icmp/echo-request\", a protocol such as \"gre\" or \"ip/47\", or a name such as \"ssh\"";

/// Names that stand for several ports or types, or that the table of ports lacks.
const BUNDLES: [(&str, &[&str]); 9] = [
    ("ping", &["icmp/echo-request", "icmp/echo-reply"]),
    ("dhcp", &["udp/67-68"]),
    ("dhcpv6", &["udp/546-547"]),
    ("ike", &["udp/500", "udp/4500"]),
    ("smb", &["tcp/445"]),
    ("postgres", &["tcp/5432"]),
    ("vnc", &["tcp/5900"]),
    ("l2tp", &["udp/1701", "ip/115"]),
    ("ipip", &["ip/4"]),
];

/// The well-known services that run over UDP alone, and those that run over TCP as well. All others
/// use only TCP.
#[rustfmt::skip]
const OVER_UDP: [&str; 37] = [
    "bfd", "bfd-echo", "biff", "bootpc", "bootps", "dhcpv6-client", "dhcpv6-server", "dnsix", "geneve",
    "ipsec-nat-t", "isakmp", "mdns", "mobile-ip", "ms-sql-m", "nameserver", "netbios-dgm", "netbios-ns",
    "non500-isakmp", "ntalk", "ntp", "pcanywhere-status", "pim-auto-rp", "ptp-event", "ptp-general",
    "radius", "radius-acct", "rip", "ripng", "ripv6", "route", "secureid-udp", "ssdp", "talk", "tftp",
    "vxlan", "who", "xdmcp",
];
#[rustfmt::skip]
const OVER_BOTH: [&str; 26] = [
    "chargen", "daytime", "discard", "dns", "domain", "domain-s", "echo", "https", "kerberos", "kpasswd",
    "ldap", "ldp", "llmnr", "ms-wbt-server", "nfs", "openvpn", "rdp", "rtsp", "sip", "snmp", "snmp-trap",
    "snmptrap", "sunrpc", "syslog", "tacacs", "time",
];

/// The protocols that are likelier meant by a bare number than the ports of the same numbers.
const COMMON_PROTOCOLS: [u8; 14] = [1, 2, 4, 6, 17, 41, 47, 50, 51, 58, 89, 103, 112, 132];

fn in_both(protocol: u8, detail: Detail) -> Vec<Service> {
    Family::BOTH.map(|family| Service { family, protocol, detail }).into()
}

fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok()).flatten()
}

fn whole_protocol(protocol: u8) -> Result<Vec<Service>> {
    if protocol != AH && wire::ipv6::is_extension(protocol) {
        return Err(Diagnostic::new(format!("{protocol} is an extension header of IPv6"))
            .help("name the protocol behind it: sentences look past such headers"));
    }
    let mut services = in_both(protocol, Detail::All);
    services.retain(|it| match it.family {
        Family::V4 => protocol != ICMPV6,
        Family::V6 => protocol != ICMP && protocol != AH,
    });
    Ok(services)
}

/// `53`, `domain` or `8000-8080`.
fn ports(text: &str) -> Option<Detail> {
    let range = || {
        let (low, high) = text.split_once('-').unwrap_or((text, text));
        Some((number(low)?, number(high)?)).filter(|(low, high)| low <= high)
    };
    let (low, high) = range().or_else(|| names::PORTS.get(text).map(|port| (port, port)))?;
    Some(Detail::Ports(low, high))
}

/// `echo-request`, `3` or `3/4`, in these families. The two number their types differently, so a
/// number is of the first.
fn icmp(text: &str, families: &[Family]) -> Option<Vec<Service>> {
    let service = |family, (kind, code): IcmpMessage| Service {
        family,
        protocol: [ICMP, ICMPV6][family as usize],
        detail: Detail::Icmp(kind, code),
    };
    let (kind, code) = text.split_once('/').map_or((text, None), |it| (it.0, Some(it.1)));
    if let Some(kind) = number(kind) {
        let code = code.map_or(Some(None), |code| number(code).map(Some))?;
        return Some(vec![service(families[0], (kind, code))]);
    }
    let named = |&family: &Family| {
        Some(service(family, [names::ICMP, names::ICMPV6][family as usize].get(text)?))
    };
    Some(Vec::from_iter(families.iter().filter_map(named))).filter(|all| !all.is_empty())
}

/// What stands after a protocol's name and a stroke.
fn narrowed(name: &str, detail: &str) -> Result<Vec<Service>> {
    let services = match (name, names::PROTOCOLS.get(name).or_else(|| number(name))) {
        ("ip" | "proto", _) => {
            let protocol = number(detail).or_else(|| names::PROTOCOLS.get(detail));
            protocol.map(whole_protocol).transpose()?
        }
        (_, Some(protocol @ (TCP | UDP | SCTP))) => ports(detail).map(|it| in_both(protocol, it)),
        (_, Some(ICMP)) => icmp(detail, &Family::BOTH),
        (_, Some(ICMPV6)) => icmp(detail, &[Family::V6]),
        _ => None,
    };
    services.ok_or_else(|| {
        let known = names::PORTS.names().chain(names::ICMP.names()).chain(names::ICMPV6.names());
        Diagnostic::new(format!(
            "expected a protocol and ports, or an ICMP type, in `{name}/{detail}`"
        ))
        .suggest(detail, known.filter(|&known| known != detail))
        .help(FORMS)
    })
}

/// A word with no stroke, if it is known.
fn well_known(word: &str) -> Option<Result<Vec<Service>>> {
    if let Some((_, parts)) = BUNDLES.iter().find(|it| it.0 == word) {
        let parts = parts.iter().filter_map(|it| it.split_once('/')).map(|it| narrowed(it.0, it.1));
        return Some(parts.collect::<Result<Vec<_>>>().map(|all| all.concat()));
    }
    if let Some(port) = names::PORTS.get(word) {
        let over: &[u8] = match word {
            _ if OVER_UDP.contains(&word) => &[UDP],
            _ if OVER_BOTH.contains(&word) => &[TCP, UDP],
            _ => &[TCP],
        };
        return Some(Ok(over
            .iter()
            .flat_map(|&it| in_both(it, Detail::Ports(port, port)))
            .collect()));
    }
    if word == "icmp" {
        return Some(
            whole_protocol(ICMP).and_then(|v4| Ok([v4, whole_protocol(ICMPV6)?].concat())),
        );
    }
    let protocol = names::PROTOCOLS.get(word).or_else(|| number(word));
    protocol.map(whole_protocol).or_else(|| icmp(word, &Family::BOTH).map(Ok))
}

/// The services of a network file.
#[derive(Default)]
pub(super) struct Services<'a> {
    names: Vec<&'a str>,
    defined: FxHashMap<&'a str, Vec<Service>>,
}

impl<'a> Services<'a> {
    pub fn new(source: &Source, file: &'a File, warnings: &mut Vec<Diagnostic>) -> Result<Self> {
        let (built_in, mut services) = (Self::default(), Self::default());
        for service in &file.service {
            let mut all = Vec::new();
            for text in &service.ports {
                let items = Vec::from_iter(text.get_ref().split(", ").map(str::trim));
                let mut warn = |warning: Diagnostic| warnings.push(warning.at(at(source, text)));
                all.extend(built_in.list(&items, &mut warn).map_err(|it| it.at(at(source, text)))?);
            }
            let name = service.name.get_ref().as_str();
            services.names.push(name);
            if services.defined.insert(name, all).is_some() {
                return Err(at(source, &service.name)
                    .error("this service is defined twice")
                    .help("list all its ports in one place"));
            }
        }
        Ok(services)
    }

    /// The services of a list's items. The errors and warnings have no location.
    pub fn list(&self, items: &[&str], warn: &mut dyn FnMut(Diagnostic)) -> Result<Vec<Service>> {
        // The protocol of the item before, if that had ports or types.
        let (mut all, mut before) = (Vec::new(), None::<String>);
        for &item in items {
            let is_defined = self.defined.contains_key(item);
            let words = if is_defined { vec![item] } else { item.split(',').collect() };
            for (nth, word) in words.into_iter().enumerate() {
                let lower = word.to_ascii_lowercase();
                if let Some(services) = self.defined.get(word) {
                    all.extend(services);
                    before = None;
                } else if let Some((name, detail)) = lower.split_once('/') {
                    all.extend(narrowed(name, detail)?);
                    before = Some(name.into());
                } else if let Some(name) = before.as_ref().filter(|_| continues(word, nth > 0)) {
                    if nth == 0 && number::<u8>(word).is_some() {
                        return Err(Diagnostic::new(format!(
                            "`{word}` may or may not be a protocol"
                        ))
                        .help(format!("write `{name}/{word}`, or `ip/{word}` for the protocol")));
                    }
                    all.extend(narrowed(name, word)?);
                } else {
                    all.extend(well_known(&lower).unwrap_or_else(|| Err(self.unknown(word)))?);
                    before = None;
                    mistaken_port(word).map(&mut *warn);
                }
            }
        }
        Ok(all)
    }

    fn unknown(&self, word: &str) -> Diagnostic {
        let mut known = self.names.clone();
        known.extend(BUNDLES.map(|it| it.0));
        names::PORTS.names().chain(names::PROTOCOLS.names()).for_each(|name| known.push(name));
        let error = Diagnostic::new(format!("there is no service named `{word}`"));
        match ports(word) {
            Some(_) => error.help(format!("a port needs its protocol: write `tcp/{word}`")),
            None => error.suggest(word, known).help(FORMS),
        }
    }
}

/// Whether a word gives more ports or types of the protocol before it, as in `tcp/80,443`.
fn continues(word: &str, is_joined: bool) -> bool {
    word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
        && (is_joined || !number(word).is_some_and(|it| COMMON_PROTOCOLS.contains(&it)))
}

fn mistaken_port(word: &str) -> Option<Diagnostic> {
    let protocol: u8 = number(word).filter(|it| !COMMON_PROTOCOLS.contains(it))?;
    let (name, _) = names::PORTS.0.iter().find(|it| it.1 == u16::from(protocol))?;
    Some(
        Diagnostic::warning(format!("`{word}` is IP protocol {word}, and not the port of {name}"))
            .help(format!(
                "write `tcp/{word}` or `udp/{word}` for a port, and `ip/{word}` for the protocol"
            )),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_with_a_transport_has_a_port() {
        for name in OVER_UDP.iter().chain(&OVER_BOTH) {
            assert!(names::PORTS.get(name).is_some(), "{name}");
        }
    }
}
