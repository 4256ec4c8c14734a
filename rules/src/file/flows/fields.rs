//! The names of match fields in flows, and the notation of each.

use text::Diagnostic;

use crate::file::value::{self, TCP_FLAGS};
use crate::space::{FRAGMENT_WORDS, Header, Notation, SHORTHANDS, VLAN_PRESENT, ct};
use crate::{Field, FieldMatch};

/// How the names of Open vSwitch's other fields begin. They are no misspellings of ours.
const FOREIGN: &[&str] = &[
    "ct_",
    "reg",
    "xreg",
    "xxreg",
    "tun",
    "conj_id",
    "pkt_mark",
    "nd_",
    "mpls_",
    "arp_sha",
    "arp_tha",
    "nw_ecn",
    "ip_ecn",
    "ipv6_label",
    "nsh_",
];

/// The field that a lower-case name stands for, and the header that the name implies.
pub fn lookup(name: &str) -> Result<(Field, Option<Header>), Diagnostic> {
    // Most terms of a large file use a field's own name.
    let own = Field::ALL.into_iter().find(|field| field.name() == name).map(|field| (field, None));
    let alias = |field: Field| Some((field, field.names().find(|it| it.0 == name)?.1));
    own.or_else(|| Field::ALL.into_iter().find_map(alias)).ok_or_else(|| unknown(name))
}

fn unknown(name: &str) -> Diagnostic {
    let fields = Field::ALL.map(Field::name);
    let choices = format!("the fields are {}", fields.join(", "));
    if FOREIGN.iter().any(|start| name.starts_with(start)) {
        return Diagnostic::new(format!("the field `{name}` is not supported")).help(choices);
    }
    let known = (fields.into_iter().chain(["priority", "table", "name", "actions"]))
        .chain(SHORTHANDS.map(|shorthand| shorthand.0))
        .chain(Field::ALL.into_iter().flat_map(Field::names).map(|alias| alias.0));
    Diagnostic::new(format!("unknown field `{name}`")).suggest(name, known).help(choices)
}

/// A port's number. `LOCAL` is the only name that needs no switch to look it up.
pub fn port(text: &str) -> Result<u16, Diagnostic> {
    match text.eq_ignore_ascii_case("local") {
        true => Ok(0xfffe),
        false => Ok(value::number(text, "a port", u16::MAX.into())? as u16),
    }
}

/// The values that `name=text` matches.
pub fn side(name: &str, field: Field, text: &str) -> Result<FieldMatch, Diagnostic> {
    let is_word = text.starts_with(|c: char| c.is_alphabetic() || c == '+' || c == '-');
    match (field.row().notation, name) {
        _ if text == "*" => Ok(FieldMatch::any(field)),
        (Notation::Port, _) if is_word => Ok(FieldMatch::exact(port(text)?.into())),
        (Notation::Tag, "vlan_tci") => match tag_control(text)? {
            [tag, priority] if priority.is_any(Field::VlanPcp) => Ok(tag),
            _ => Err(Diagnostic::new("the priority bits of `vlan_tci` cannot be given here")
                .help("keep the mask within 0x1fff, or use `dl_vlan` and `vlan_pcp`")),
        },
        (Notation::Tag, "vlan_vid") => match value::side(field, text)? {
            side if side.low > 0 && side.high < VLAN_PRESENT => vlan_id(text),
            side => Ok(side),
        },
        (Notation::Tag, _) => vlan_id(text),
        (_, "nw_tos") => Ok(FieldMatch::exact(value::number(text, name, 255)? >> 2)),
        (Notation::Fragment, _) if is_word => {
            let known = FRAGMENT_WORDS.iter().find(|word| word.0.eq_ignore_ascii_case(text));
            known.map(|&(_, bits, mask)| FieldMatch::masked(field, bits, mask)).ok_or_else(|| {
                Diagnostic::new(format!("unknown fragment state `{text}`"))
                    .help("use no, yes, first, later or not_later")
            })
        }
        (Notation::TcpFlags, _) if is_word => flags(field, &TCP_FLAGS, text),
        (Notation::State, _) if is_word => flags(field, &ct::NAMES, text),
        _ => value::side(field, text),
    }
}

fn vlan_id(text: &str) -> Result<FieldMatch, Diagnostic> {
    if text.eq_ignore_ascii_case("none") || value::number(text, "", 0xffff).ok() == Some(0xffff) {
        return Ok(FieldMatch::exact(0));
    }
    let ids = value::side(Field::Vlan, text).ok().filter(|_| !text.is_empty());
    let ids = ids.filter(|ids| ids.high < VLAN_PRESENT || text.contains('/'));
    let tagged = |ids: FieldMatch| {
        let [low, high, bits] = [ids.low, ids.high, ids.value].map(|part| part | VLAN_PRESENT);
        FieldMatch::new(low, high, bits, ids.mask | VLAN_PRESENT)
    };
    ids.and_then(tagged).ok_or_else(|| {
        Diagnostic::new(format!("`{text}` is not a VLAN ID"))
            .help("give an ID or a range within 0-4095, or `none` for untagged packets")
    })
}

/// The sides of [`Field::Vlan`] and [`Field::VlanPcp`] that a value of `vlan_tci` matches.
pub fn tag_control(text: &str) -> Result<[FieldMatch; 2], Diagnostic> {
    let any_priority = FieldMatch::any(Field::VlanPcp);
    if text == "*" {
        return Ok([FieldMatch::any(Field::Vlan), any_priority]);
    }
    if text.contains('-') {
        return Ok([value::side(Field::Vlan, text)?, any_priority]);
    }
    let (bits, mask) = text.split_once('/').unwrap_or((text, "0xffff"));
    let mask = value::number(mask, "vlan_tci", 0xffff)?;
    let bits = value::number(bits, "vlan_tci", 0xffff)? & mask;
    let (max, shift) = (Field::Vlan.max(), Field::Vlan.bits());
    let tag = FieldMatch::masked(Field::Vlan, bits & max, mask & max);
    let priority = FieldMatch::masked(Field::VlanPcp, bits >> shift, mask >> shift);
    let is_untagged = mask & VLAN_PRESENT != 0 && bits < VLAN_PRESENT;
    Ok([tag, if is_untagged { any_priority } else { priority }])
}

/// `+syn-ack` tests two flags; `syn|ack` is an exact value.
fn flags(field: Field, names: &[(&str, u128)], text: &str) -> Result<FieldMatch, Diagnostic> {
    let (kind, help) = match field {
        Field::TcpFlags => ("TCP flag", "write flags like `+syn-ack`"),
        _ => {
            ("connection state", "write states like `+est+rpl`, of new, est, rel, rpl, inv and trk")
        }
    };
    let flag = |name: &str| {
        value::named(names, name).ok_or_else(|| {
            Diagnostic::new(format!("unknown {kind} `{name}`"))
                .suggest(name, names.iter().map(|flag| flag.0))
                .help(help)
        })
    };
    if !text.starts_with(['+', '-']) {
        let bits = text.split('|').try_fold(0, |bits, name| flag(name).map(|bit| bits | bit))?;
        return Ok(FieldMatch::exact(bits));
    }
    let (mut bits, mut mask) = (0, 0);
    for (sign, name) in text.matches(['+', '-']).zip(text.split(['+', '-']).skip(1)) {
        let bit = flag(name)?;
        if mask & bit != 0 {
            return Err(Diagnostic::new(format!("`{name}` is given twice")).help("remove one"));
        }
        mask |= bit;
        bits |= if sign == "+" { bit } else { 0 };
    }
    Ok(FieldMatch::masked(field, bits, mask))
}
