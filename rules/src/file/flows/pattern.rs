//! The terms of a flow, gathered into a box, with what they imply.

use text::Diagnostic;

use super::fields;
use crate::space::ether_type::{IPV6, RARP};
use crate::space::protocol::{ICMP, ICMPV6, IPV6_FRAGMENT};
use crate::space::{Header, Notation, SHORTHANDS, VLAN_PRESENT, frag};
use crate::{Field, FieldMatch, Match};

#[derive(Default)]
pub struct Builder {
    sides: [Option<FieldMatch>; Field::COUNT],
    /// Whether a port was written as a range, which never stands for an ICMP type or code.
    port_range: bool,
    /// Whether `vlan_pcp` was named. To `vlan_tci`, an untagged packet has priority 0.
    names_priority: bool,
    /// The fields whose values are not known yet.
    reserved: Vec<Field>,
}

fn matched_twice(field: Field) -> Diagnostic {
    Diagnostic::new(format!("{field} varies, so it cannot be matched again"))
        .help("remove one; `allow(...)` bounds a reconfigurable field")
}

/// The error for a flow whose `base` rules out every header that has `field`.
fn lacking(field: Field, base: Field) -> Diagnostic {
    let word = |header: &Header| match header {
        Header::Ethernet => "any",
        Header::Tag => "a VLAN tag",
        Header::Arp => "arp",
        Header::Ipv4 => "ip",
        Header::Ipv6 => "ipv6",
        Header::Tcp => "tcp or tcp6",
        Header::Udp => "udp or udp6",
        Header::Sctp => "sctp or sctp6",
        Header::Icmpv4 => "icmp",
        Header::Icmpv6 => "icmp6",
    };
    let words = Vec::from_iter(field.row().needs.iter().map(word)).join(" or ");
    Diagnostic::new(format!("packets with this flow's {base} have no {field}"))
        .help(format!("{field} goes with {words}"))
}

impl Builder {
    /// Adds one term, whose name is in lower case. Terms on one field must all hold.
    pub fn add(&mut self, name: &str, text: &str) -> Result<(), Diagnostic> {
        if text.is_empty() {
            if let Some(&(_, dl_type, protocol)) = SHORTHANDS.iter().find(|word| word.0 == name) {
                self.narrow(Field::DlType, FieldMatch::exact(dl_type.into()))?;
                let exact = |protocol: u8| FieldMatch::exact(protocol.into());
                return protocol.map_or(Ok(()), |p| self.narrow(Field::NwProto, exact(p)));
            }
            if name == "any" {
                return Ok(());
            }
        }
        let (field, implied) = fields::lookup(name)?;
        if text.is_empty() {
            return Err(Diagnostic::new(format!("`{name}` has no value"))
                .help(format!("write `{name}=VALUE`, with no blanks")));
        }
        self.port_range |= matches!(field, Field::TpSrc | Field::TpDst) && text.contains('-');
        if name == "vlan_tci" {
            let [tag, priority] = fields::tag_control(text)?;
            self.narrow(Field::Vlan, tag)?;
            return if priority.is_any(Field::VlanPcp) {
                Ok(())
            } else {
                self.narrow(Field::VlanPcp, priority)
            };
        }
        self.names_priority |= field == Field::VlanPcp;
        self.narrow(field, fields::side(name, field, text)?)?;
        self.imply(implied)
    }

    /// Notes that a field will be matched with a value that is not known yet, for the sake of what
    /// that implies. The caller takes the field out of the finished box.
    pub fn reserve(&mut self, name: &str) -> Result<Field, Diagnostic> {
        let (field, implied) = fields::lookup(name)?;
        if field == Field::DlType {
            return Err(Diagnostic::new("dl_type cannot vary, since other fields depend on it")
                .help("write one rule for each type"));
        }
        self.reserved.push(field);
        if self.sides[field.index()].is_some() {
            return Err(matched_twice(field));
        }
        self.sides[field.index()] = Some(FieldMatch::exact(field.max()));
        self.imply(implied).map(|()| field)
    }

    fn imply(&mut self, header: Option<Header>) -> Result<(), Diagnostic> {
        let Some(header) = header else { return Ok(()) };
        match (header.protocol(), header.ether_types()) {
            _ if header == Header::Arp && self.exact(Field::DlType) == Some(RARP) => Ok(()),
            (Some(protocol), _) => self.narrow(Field::NwProto, FieldMatch::exact(protocol.into())),
            (None, &[kind, ..]) => self.narrow(Field::DlType, FieldMatch::exact(kind.into())),
            (None, []) => Ok(()),
        }
    }

    fn narrow(&mut self, field: Field, side: FieldMatch) -> Result<(), Diagnostic> {
        if self.reserved.contains(&field) {
            return Err(matched_twice(field));
        }
        let slot = &mut self.sides[field.index()];
        *slot = Some(slot.map_or(Some(side), |known| known.intersect(&side)).ok_or_else(|| {
            Diagnostic::new(format!("this contradicts the {field} that the flow already has"))
                .help("to match either, write two flows")
        })?);
        Ok(())
    }

    fn exact(&self, field: Field) -> Option<u16> {
        self.sides[field.index()]?.as_exact().map(|value| value as u16)
    }

    /// The protocol number of ICMP in the flow's version of IP.
    fn icmp(&self) -> u16 {
        if self.exact(Field::DlType) == Some(IPV6) { ICMPV6.into() } else { ICMP.into() }
    }

    /// For the sake of `field`, `base` must allow one of `values`, if there are any. Where the flow
    /// leaves it out, it is `implied`.
    fn require(
        &mut self,
        field: Field,
        base: Field,
        values: impl Iterator<Item = u16>,
        implied: Option<u16>,
    ) -> Result<(), Diagnostic> {
        let (slot, mut values) = (&mut self.sides[base.index()], values.peekable());
        match (*slot, values.peek().is_some()) {
            (None, true) => *slot = implied.map(|value| FieldMatch::exact(value.into())),
            (Some(side), true) if !values.any(|value| side.contains(value.into())) => {
                return Err(lacking(field, base));
            }
            _ => {}
        }
        Ok(())
    }

    /// Checks that the flow allows a header that `field` needs. An IP address implies its
    /// EtherType, a field of ICMP its protocol, and a field of the tag that there is one.
    fn meet_needs(&mut self, field: Field) -> Result<(), Diagnostic> {
        let needs = field.row().needs;
        let allows_untagged = field == Field::VlanPcp
            && !self.names_priority
            && self.sides[field.index()].is_some_and(|side| side.low == 0);
        if needs == [Header::Tag] && !allows_untagged {
            let tagged = FieldMatch::masked(Field::Vlan, VLAN_PRESENT, VLAN_PRESENT);
            let slot = &mut self.sides[Field::Vlan.index()];
            let both = slot.unwrap_or(tagged).intersect(&tagged);
            *slot = Some(both.ok_or_else(|| lacking(field, Field::Vlan))?);
        }
        let types = || needs.iter().flat_map(|header| header.ether_types()).copied();
        let implied = types().next().filter(|_| field.row().notation.is_address());
        self.require(field, Field::DlType, types(), implied)?;
        let protocols = needs.iter().filter_map(|header| header.protocol()).map(u16::from);
        let implied = needs.contains(&Header::Icmpv4).then(|| self.icmp());
        self.require(field, Field::NwProto, protocols, implied)
    }

    pub fn finish(mut self) -> Result<Match, Diagnostic> {
        use Field::*;
        // Addresses come first, since other fields depend on the type that they imply.
        let turn = |field: Field| match field.row().notation {
            Notation::Ipv6 => 0,
            Notation::Ipv4 => 1,
            _ => 2,
        };
        for now in 0..3 {
            for field in Field::ALL.into_iter().filter(|&field| turn(field) == now) {
                if self.sides[field.index()].is_some_and(|side| !side.is_any(field)) {
                    self.meet_needs(field)?;
                }
            }
        }
        // Open vSwitch gives every later fragment of IPv6 the fragment header's number.
        if self.exact(DlType) == Some(IPV6) && self.exact(NwProto) == Some(IPV6_FRAGMENT.into()) {
            let later = FieldMatch::masked(Frag, frag::LATER.into(), frag::LATER.into());
            if self.sides[Frag.index()].is_none_or(|side| side.intersects(&later)) {
                self.sides[NwProto.index()] = None;
                self.narrow(Frag, later)?;
            }
        }
        let icmp = self.icmp();
        // OpenFlow 1.0 keeps ICMP's type and code in the ports.
        if self.exact(NwProto) == Some(icmp) && !self.port_range {
            for (port, field) in [(TpSrc, IcmpType), (TpDst, IcmpCode)] {
                if let Some(value) = self.exact(port).filter(|&value| value < 255) {
                    self.sides[port.index()] = None;
                    self.narrow(field, FieldMatch::exact(value.into()))?;
                }
            }
        }
        let sides = Field::ALL.into_iter().zip(self.sides);
        Ok(sides.filter_map(|(field, side)| Some((field, side?))).collect())
    }
}
