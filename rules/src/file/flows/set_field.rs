//! The actions that write a field: `set_field`, `load`, `write_metadata` and the `mod_` family.

use text::Diagnostic;
use wire::openflow::OxmField;

use crate::action::{FIELD_NAMES, Operation, SetField, notation};
use crate::file::value;
use crate::space::VLAN_PRESENT;
use crate::space::protocol::{SCTP, TCP, UDP};
use crate::{Field, Match};

type Result<T> = std::result::Result<T, Diagnostic>;

/// What a name writes to.
#[derive(Clone, Copy)]
enum Place {
    /// Whichever of these fields the packet has.
    Header(&'static [OxmField]),
    Metadata,
    Ttl,
    /// The byte that holds the DSCP, whose ECN bits stay.
    Tos,
    /// A tag's priority and ID, with [`VLAN_PRESENT`] between them.
    Tci,
}

const OTHER_PLACES: [(Place, &[&str]); 4] = [
    (Place::Metadata, &["metadata", "oxm_of_metadata"]),
    (Place::Ttl, &["nw_ttl", "ip_ttl", "nxm_nx_ip_ttl"]),
    (Place::Tos, &["nw_tos", "nxm_of_ip_tos"]),
    (Place::Tci, &["vlan_tci", "nxm_of_vlan_tci"]),
];

impl Place {
    fn named(name: &str) -> Result<Self> {
        let headers = FIELD_NAMES.iter().map(|&(fields, names)| (Self::Header(fields), names));
        let all = headers.chain(OTHER_PLACES);
        let name = name.to_ascii_lowercase();
        let found = all.clone().find(|(_, names)| names.contains(&name.as_str()));
        found.map(|(place, _)| place).ok_or_else(|| {
            let usual = Vec::from_iter(all.map(|(_, names)| names[0]));
            Diagnostic::new(format!("`{name}` is not a field that can be set"))
                .suggest(&name, usual.iter().copied())
                .help(format!("those are {}", usual.join(", ")))
        })
    }

    fn bits(self) -> u32 {
        match self {
            Self::Header(fields) => fields[0].bits(),
            Self::Metadata => 64,
            Self::Ttl | Self::Tos => 8,
            Self::Tci => 16,
        }
    }

    /// `VALUE`, `VALUE/MASK` or `ADDRESS/LENGTH`.
    fn value_and_mask(self, name: &str, text: &str) -> Result<(u128, u128)> {
        let all = ones(self.bits());
        let address = if let Self::Header(fields) = self { notation(fields[0]) } else { None };
        let one = |text| match address {
            Some(kind) => value::scalar(kind, text),
            None => value::number(text, name, all),
        };
        let Some((value, mask)) = text.split_once('/') else { return Ok((one(text)?, all)) };
        if address.is_some() && mask.bytes().all(|byte| byte.is_ascii_digit()) {
            let length = value::number(mask, "the prefix length", self.bits().into())? as u32;
            return Ok((one(value)?, all & !ones(self.bits() - length)));
        }
        Ok((one(value)?, one(mask)?))
    }

    fn write(
        self,
        value: u128,
        mask: u128,
        pattern: &Match,
        out: &mut Vec<Operation>,
    ) -> Result<()> {
        let value = value & mask;
        let set = |field, shift: u32| {
            Operation::Set(SetField::masked(field, value >> shift, mask >> shift))
        };
        match self {
            Self::Header(fields) => {
                let fields = possible(fields, pattern, out);
                out.extend(fields.iter().map(|&field| set(field, 0)));
            }
            Self::Metadata => {
                out.push(Operation::WriteMetadata { value: value as u64, mask: mask as u64 });
            }
            Self::Ttl if mask == ones(8) => out.push(Operation::SetTtl(value as u8)),
            Self::Ttl => {
                return Err(Diagnostic::new("the TTL can be set only as a whole")
                    .help("write `mod_nw_ttl:N`"));
            }
            Self::Tos if value & 3 == 0 => out.push(set(OxmField::IpDscp, 2)),
            Self::Tos => {
                return Err(Diagnostic::new(format!("{value} is not a TOS: it has ECN bits"))
                    .help("give four times the DSCP, or write `set_field:DSCP->ip_dscp`"));
            }
            Self::Tci if mask & !value & VLAN_PRESENT != 0 && value != 0 => {
                return Err(Diagnostic::new("this `vlan_tci` has an ID or a priority, but no tag")
                    .help("add 0x1000 to it, or write `pop_vlan`"));
            }
            Self::Tci if mask & !value & VLAN_PRESENT != 0 => out.push(Operation::PopVlan),
            Self::Tci => {
                out.extend((mask & ones(13) != 0).then(|| set(OxmField::VlanVid, 0)));
                out.extend((mask >> 13 != 0).then(|| set(OxmField::VlanPcp, 13)));
            }
        }
        Ok(())
    }
}

fn ones(bits: u32) -> u128 {
    u128::MAX.checked_shr(128 - bits).unwrap_or(0)
}

/// Of the ports of all protocols, only that of the rule's own, unless a visit may have changed it.
fn possible<'a>(fields: &'a [OxmField], pattern: &Match, before: &[Operation]) -> &'a [OxmField] {
    let protocol = pattern.get(Field::NwProto).as_exact();
    let own = [TCP, UDP, SCTP].iter().position(|&it| protocol == Some(it.into()));
    let has_visited = || before.iter().any(|it| matches!(it, Operation::Visit(_)));
    own.filter(|_| fields.len() == 3 && !has_visited()).map_or(fields, |own| &fields[own..=own])
}

/// Adds the operations that one term stands for. False if `action` writes no field.
pub fn parse(action: &str, text: &str, pattern: &Match, out: &mut Vec<Operation>) -> Result<bool> {
    let arrow = || {
        let found = text.split_once("->").filter(|(_, name)| !name.is_empty());
        found.ok_or_else(|| {
            Diagnostic::new(format!("`{action}` names no field"))
                .help(format!("write `{action}:VALUE->FIELD`, with no blanks"))
        })
    };
    let (text, name) = match action {
        "load" => return arrow().and_then(|(text, name)| load(text, name, pattern, out)),
        "set_field" => arrow()?,
        "write_metadata" => (text, "metadata"),
        "mod_vlan_vid" | "set_vlan_vid" => {
            value::number(text, action, VLAN_PRESENT - 1)?;
            (text, "vlan_vid")
        }
        "mod_dl_src" | "mod_dl_dst" | "mod_nw_src" | "mod_nw_dst" | "mod_nw_tos" | "mod_nw_ecn"
        | "mod_tp_src" | "mod_tp_dst" | "mod_vlan_pcp" | "set_vlan_pcp" => {
            let name = &action["mod_".len()..];
            if text.contains('/') {
                return Err(Diagnostic::new(format!("`{action}` takes no mask"))
                    .help(format!("write `set_field:{text}->{name}`")));
            }
            (text, name)
        }
        _ => return Ok(false),
    };
    let place = Place::named(name)?;
    let (value, mask) = place.value_and_mask(name, text)?;
    place.write(value, mask, pattern, out).map(|()| true)
}

/// `load:NUMBER->FIELD`, with `[]`, `[BIT]` or `[LOW..HIGH]` after the field.
fn load(text: &str, name: &str, pattern: &Match, out: &mut Vec<Operation>) -> Result<bool> {
    let (name, bits) =
        name.strip_suffix(']').and_then(|it| it.split_once('[')).unwrap_or((name, ""));
    let place = Place::named(name)?;
    let top = place.bits() - 1;
    let bit = |text| value::number(text, &format!("a bit of {name}"), top.into());
    let (low, high) = match bits.split_once("..").unwrap_or((bits, bits)) {
        _ if bits.is_empty() => (0, top),
        (low, high) => (bit(low)? as u32, bit(high)? as u32),
    };
    if low > high {
        return Err(Diagnostic::new(format!("there are no bits from {low} to {high}"))
            .help(format!("write `[{high}..{low}]`")));
    }
    let mask = ones(high - low + 1);
    let value = value::number(text, &format!("{name}[{bits}]"), mask)?;
    place.write(value << low, mask << low, pattern, out).map(|()| true)
}
