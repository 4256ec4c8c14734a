//! The header fields that an element changed, whatever element it is.

use std::net::{Ipv4Addr, Ipv6Addr};

use elements::observe::carried;
use engine::flows::Family;
use rules::{Field, FieldMatch, Key, Match, PortId, SwitchId};
use serde::Serialize;
use wire::{Tcp, ethernet, icmp, ipv4, traffic_class};

/// The fields of the packet that an ICMP error quotes, which a NAT rewrites too.
const QUOTED: [[&str; 2]; 2] = [["quoted_src", "quoted_dst"], ["quoted_tp_src", "quoted_tp_dst"]];

/// A field that a packet left an element with another value of.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct FieldChange {
    /// Its name.
    pub field: &'static str,
    /// Its value as the packet came, as flows write it.
    pub before: String,
    /// Its value as the packet left.
    pub after: String,
}

/// Fields by name, with their values as text.
type Values = Vec<(&'static str, String)>;

fn value(key: &Key, field: Field) -> String {
    if field == Field::Vlan && key.get(field) == 0 {
        return "none".into();
    }
    let term = Match::any().with(field, FieldMatch::exact(key.get(field))).to_string();
    term.rsplit('=').next().unwrap_or_default().into()
}

/// The fields of an IP packet that elements rewrite, and that no rule can match.
fn beyond_rules<A: Family<W>, const W: usize>(packet: &[u8]) -> Option<Values> {
    let datagram = A::read(packet)?;
    let mut values = vec![("nw_ecn", (traffic_class::of_packet(packet) & 3).to_string())];
    match (datagram.ports(), datagram.payload) {
        (Some(_), payload) if datagram.protocol == ipv4::TCP => {
            let numbers = Tcp::new(payload).map(|tcp| [tcp.sequence(), tcp.acknowledgment()]);
            let numbers = numbers.into_iter().flatten().map(|number| number.to_string());
            values.extend(["tcp_seq", "tcp_ack"].into_iter().zip(numbers));
        }
        (Some([first, second]), &[kind, ..]) if datagram.protocol == A::ICMP => {
            if A::ECHO.contains(&kind) {
                values.push(("icmp_id", first.max(second).to_string()));
            }
            let quote = datagram.payload.get(icmp::HEADER..).filter(|_| A::is_error(kind));
            if let Some(quote) = quote.and_then(A::read) {
                let addresses = quote.addresses.map(|address| address.into().to_string());
                values.extend(QUOTED[0].into_iter().zip(addresses));
                let ports = quote.ports().into_iter().flatten().map(|port| port.to_string());
                values.extend(QUOTED[1].into_iter().zip(ports));
            }
        }
        _ => {}
    }
    Some(values)
}

/// A packet between two elements.
struct Headers {
    /// The EtherType behind any tags.
    kind: u128,
    /// Without those of the link, if it has none.
    values: Values,
    /// From the IP header on; empty if there is none.
    ip: Vec<u8>,
}

impl Headers {
    fn of_frame(frame: &[u8], has_link: bool) -> Option<Self> {
        let key = Key::parse(frame, SwitchId(0), PortId(0)).ok()?;
        let link = [Field::DlSrc, Field::DlDst, Field::Vlan, Field::VlanPcp];
        let fields = Field::ALL.into_iter().filter(|field| has_link || !link.contains(field));
        let mut values = Vec::from_iter(fields.map(|field| (field.name(), value(&key, field))));
        let ip = match elements::io::capture::LinkType::ETHERNET.network(frame) {
            Ok((ethernet::IPV4 | ethernet::IPV6, start)) => &frame[start..],
            _ => &[],
        };
        let more = beyond_rules::<Ipv4Addr, 2>(ip).or_else(|| beyond_rules::<Ipv6Addr, 5>(ip));
        values.extend(more.into_iter().flatten());
        Some(Self { kind: key.get(Field::DlType), values, ip: ip.into() })
    }

    fn of(head: &[u8], length: usize) -> Option<Self> {
        let (frame, has_link) = carried(head, length);
        Self::of_frame(&frame, has_link)
    }

    /// The packet within this one that has the version, length and addresses of `other`.
    fn holding(&self, other: &Self) -> Option<Self> {
        let version = other.ip.first()? >> 4;
        let places = if version == 4 { [2..4, 12..20] } else { [4..6, 8..40] };
        let is_other = |inner: &&[u8]| {
            inner[0] >> 4 == version
                && places.iter().all(|at| inner.get(at.clone()) == other.ip.get(at.clone()))
        };
        let starts = ipv4::HEADER..self.ip.len().min(u8::MAX.into());
        let inner = starts.map(|start| &self.ip[start..]).find(is_other)?;
        let link = ethernet::header(Default::default(), Default::default(), other.kind as u16);
        Self::of_frame(&[&link, inner].concat(), false)
    }

    fn changes_to(&self, new: &Self) -> Vec<FieldChange> {
        let change = |(field, before): &(&'static str, String)| {
            let (_, after) = new.values.iter().find(|it| it.0 == *field && it.1 != *before)?;
            Some(FieldChange { field, before: before.clone(), after: after.clone() })
        };
        // Between kinds, fields do not change but come and go.
        self.values.iter().filter(|_| self.kind == new.kind).filter_map(change).collect()
    }
}

/// Follows one packet's header from element to element, into tunnels and out of them.
pub(super) struct HeaderWatch {
    /// The last that could be read.
    last: Option<Headers>,
}

impl HeaderWatch {
    pub fn new(head: &[u8], length: usize) -> Self {
        Self { last: Headers::of(head, length) }
    }

    /// The changes, now that the packet is `length` bytes that begin with `head`. Headers that are
    /// put around a packet, or taken from around it, are no change of its own.
    pub fn see(&mut self, head: &[u8], length: usize) -> Vec<FieldChange> {
        let Some(new) = Headers::of(head, length) else { return Vec::new() };
        let changes = self.last.as_ref().map_or(Vec::new(), |old| {
            let (was, is) = (old.holding(&new), new.holding(old));
            was.as_ref().unwrap_or(old).changes_to(is.as_ref().unwrap_or(&new))
        });
        self.last = Some(new);
        changes
    }
}
