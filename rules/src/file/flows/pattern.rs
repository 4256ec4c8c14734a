//! The terms of a flow, gathered into a box, with what they imply.

use text::Diagnostic;

use super::fields;
use crate::space::SHORTHANDS;
use crate::space::ether_type::{ARP, IPV4, IPV6, RARP};
use crate::space::protocol::{ICMP, ICMPV6, TCP};
use crate::{Field, FieldMatch, Match};

#[derive(Default)]
pub struct Builder {
    sides: [Option<FieldMatch>; Field::COUNT],
    /// Whether a port was written as a range, which never stands for an ICMP type or code.
    port_range: bool,
    /// The fields whose values are not known yet.
    reserved: Vec<Field>,
}

fn matched_twice(field: Field) -> Diagnostic {
    Diagnostic::new(format!("{field} varies, so it cannot be matched again"))
        .help("remove one; `allow(...)` bounds a reconfigurable field")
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

    fn imply(&mut self, implied: fields::Implied) -> Result<(), Diagnostic> {
        match implied {
            Some((Field::DlType, ARP)) if self.exact(Field::DlType) == Some(RARP) => Ok(()),
            Some((other, value)) => self.narrow(other, FieldMatch::exact(value.into())),
            None => Ok(()),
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

    /// If the flow tests one of `fields`, then `base` must be one of `values`; where the flow
    /// leaves it out, it is `implied`.
    fn require(
        &mut self,
        fields: &[Field],
        base: Field,
        values: &[u16],
        implied: Option<u16>,
        fix: &str,
    ) -> Result<(), Diagnostic> {
        let tested = |field: &&Field| self.sides[field.index()].is_some_and(|s| !s.is_any(**field));
        let Some(field) = fields.iter().find(tested) else { return Ok(()) };
        let slot = &mut self.sides[base.index()];
        match slot {
            None => *slot = implied.map(|value| FieldMatch::exact(value.into())),
            Some(side) if values.iter().any(|&value| side.contains(value.into())) => {}
            Some(_) => {
                let message = format!("packets with this flow's {base} have no {field}");
                return Err(Diagnostic::new(message).help(format!("{field} goes with {fix}")));
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Match, Diagnostic> {
        use Field::*;
        self.require(&[Ipv6Src, Ipv6Dst], DlType, &[IPV6], Some(IPV6), "ipv6, tcp6 or udp6")?;
        self.require(
            &[NwSrc, NwDst],
            DlType,
            &[IPV4, ARP, RARP],
            Some(IPV4),
            "ip, tcp, udp or arp",
        )?;
        self.require(&[NwProto], DlType, &[IPV4, IPV6, ARP, RARP], None, "ip, ipv6 or arp")?;
        let over_ip = [Dscp, Frag, TpSrc, TpDst, TcpFlags, IcmpType, IcmpCode];
        self.require(&over_ip, DlType, &[IPV4, IPV6], None, "IPv4 or IPv6")?;
        self.require(&[TcpFlags], NwProto, &[TCP.into()], None, "tcp or tcp6")?;
        let icmps = [ICMP, ICMPV6].map(u16::from);
        let icmp = icmps[usize::from(self.exact(DlType) == Some(IPV6))];
        self.require(&[IcmpType, IcmpCode], NwProto, &icmps, Some(icmp), "icmp or icmp6")?;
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
