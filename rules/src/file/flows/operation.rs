//! Reads and writes the actions that do not end a pass, in the spellings of `ovs-ofctl`.

use std::fmt;

use text::Diagnostic;
use wire::ethernet::{QINQ, VLAN};

use super::action::target;
use super::{Meters, set_field};
use crate::action::{MAX_LABEL, MAX_VISITS, Operation};
use crate::file::value;
use crate::{Match, Target};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The usual names, for suggestions.
pub const NAMES: &[&str] = &[
    "set_field",
    "load",
    "mod_dl_src",
    "mod_dl_dst",
    "mod_nw_src",
    "mod_nw_dst",
    "mod_nw_tos",
    "mod_nw_ecn",
    "mod_nw_ttl",
    "mod_tp_src",
    "mod_tp_dst",
    "mod_vlan_vid",
    "mod_vlan_pcp",
    "push_vlan",
    "pop_vlan",
    "dec_ttl",
    "write_metadata",
    "paint",
    "visit",
    "meter",
    "mirror",
    "log",
    "via",
];

/// What the meaning of an action can depend on.
pub struct Scope<'a> {
    /// Those of its file.
    pub meters: &'a Meters,
    /// Its rule's match.
    pub pattern: &'a Match,
    /// Its rule's name.
    pub name: Option<&'a str>,
}

impl Scope<'_> {
    /// What a log calls the rule.
    fn label(&self) -> String {
        let name = self.name.filter(|name| !name.is_empty());
        let mut label = name.map_or_else(|| self.pattern.to_string(), String::from);
        while label.len() > MAX_LABEL {
            label.pop();
        }
        label
    }
}

/// Adds the operations that one term stands for. False if `name` is no such action.
pub fn parse(name: &str, text: &str, scope: &Scope, out: &mut Vec<Operation>) -> Result<bool> {
    let byte = |max: u8| value::number(text, name, max.into()).map(|number| number as u8);
    let bare = |operation| no_value(name, text).map(|()| operation);
    let operation = match name {
        "push_vlan" => Operation::PushVlan(tag_type(text)?),
        "pop_vlan" | "strip_vlan" => bare(Operation::PopVlan)?,
        "dec_ttl" => bare(Operation::DecrementTtl)?,
        "mod_nw_ttl" | "set_nw_ttl" => Operation::SetTtl(byte(u8::MAX)?),
        "paint" => Operation::Paint(byte(u8::MAX)?),
        "visit" => Operation::Visit(byte(MAX_VISITS - 1)?),
        "meter" => Operation::Meter(scope.meters.find(text)?),
        "mirror" => Operation::Mirror(one_target(name, "a host", text)?),
        "log" => bare(Operation::Log(scope.label().into()))?,
        "via" => Operation::Via(one_target(name, "a switch", text)?),
        _ => return set_field::parse(name, text, scope.pattern, out),
    };
    out.push(operation);
    Ok(true)
}

/// Flow syntax.
impl<T: fmt::Display> fmt::Display for Operation<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Set(set) => set.fmt(f),
            Self::PushVlan(kind) => write!(f, "push_vlan:{kind:#06x}"),
            Self::PopVlan => f.write_str("pop_vlan"),
            Self::DecrementTtl => f.write_str("dec_ttl"),
            Self::SetTtl(ttl) => write!(f, "mod_nw_ttl:{ttl}"),
            Self::WriteMetadata { value, mask: u64::MAX } => write!(f, "write_metadata:{value:#x}"),
            Self::WriteMetadata { value, mask } => write!(f, "write_metadata:{value:#x}/{mask:#x}"),
            Self::Paint(color) => write!(f, "paint:{color}"),
            Self::Visit(branch) => write!(f, "visit:{branch}"),
            Self::Meter(meter) => write!(f, "meter:{}", meter.id),
            Self::Mirror(to) => write!(f, "mirror:{to}"),
            Self::Log(_) => f.write_str("log"),
            Self::Via(switch) => write!(f, "via:{switch}"),
            Self::Output(port, _) => write!(f, "output:{}", port.0),
            Self::Group(group) => write!(f, "group:{group}"),
        }
    }
}

pub fn no_value(name: &str, text: &str) -> Result<()> {
    if text.is_empty() {
        return Ok(());
    }
    let error = Diagnostic::new(format!("`{name}` takes no value"));
    Err(error.help(match name {
        "log" => "write `log` alone: its records carry the rule's `name=`".into(),
        _ => format!("write `{name}` alone"),
    }))
}

/// With no value, a tag is 802.1Q's.
fn tag_type(text: &str) -> Result<u16> {
    let kind = value::number(text, "", u16::MAX.into()).map(|kind| kind as u16);
    match kind {
        _ if text.is_empty() => Ok(VLAN),
        Ok(kind @ (VLAN | QINQ)) => Ok(kind),
        _ => Err(Diagnostic::new(format!("`{text}` is not the EtherType of a VLAN tag"))
            .help("write `push_vlan:0x8100` or `push_vlan:0x88a8`, and then `mod_vlan_vid:ID`")),
    }
}

fn one_target(action: &str, kind: &str, text: &str) -> Result<Target> {
    match target(action, kind, text)? {
        Target::Address(address) if address.is_broadcast() => {
            Err(Diagnostic::new(format!("`{action}` cannot flood")).help(format!("name {kind}")))
        }
        target => Ok(target),
    }
}
