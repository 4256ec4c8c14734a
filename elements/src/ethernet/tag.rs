//! The arguments and handlers that describe a VLAN tag.

use std::fmt;

use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::vlan::Tci;

/// A number from `MIN` to `MAX`.
#[derive(Clone, Copy)]
pub struct Within<const MIN: i16, const MAX: u16>(i16);

pub type Id = Within<0, { Tci::MAX_ID }>;
pub type Priority = Within<0, { Tci::MAX_PRIORITY }>;
/// An ID, or -1 for none.
pub type NativeId = Within<-1, { Tci::MAX_ID }>;

impl<const MIN: i16, const MAX: u16> Within<MIN, MAX> {
    /// The number; -1 gives one that is no ID.
    pub fn bits(self) -> u16 {
        self.0 as u16
    }
}

impl<const MIN: i16, const MAX: u16> FromArg for Within<MIN, MAX> {
    const TYPE: &'static str = i16::TYPE;

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let number: i64 = scope.parse(text)?;
        if (MIN.into()..=MAX.into()).contains(&number) {
            return Ok(Self(number as i16));
        }
        Err(Diagnostic::new(format!("`{text}` is out of range"))
            .help(format!("write {MIN} to {MAX}")))
    }
}

impl<const MIN: i16, const MAX: u16> fmt::Display for Within<MIN, MAX> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The tag that VLAN_TCI, VLAN_ID and VLAN_PCP describe together. VLAN_TCI overrides VLAN_ID.
pub fn combine(tci: Option<u16>, id: Option<Id>, priority: Option<Priority>) -> Tci {
    let tci = Tci(tci.or(id.map(Id::bits)).unwrap_or(0));
    priority.map_or(tci, |priority| tci.with_priority(priority.bits()))
}

/// An element with a configured tag.
pub trait HasTag: Element + Sized {
    fn tag(&mut self) -> &mut Tci;
}

/// Adds the handlers for the parts of the tag.
pub fn with_handlers<E: HasTag>(class: Declaration<E>) -> Declaration<E> {
    class
        .query("vlan_id", "The VLAN ID.", |this, _, _| Ok(this.tag().id().to_string()))
        .write("vlan_id", "", |this, id: Id, _| {
            *this.tag() = this.tag().with_id(id.bits());
            Ok(())
        })
        .query("vlan_pcp", "The priority.", |this, _, _| Ok(this.tag().priority().to_string()))
        .write("vlan_pcp", "", |this, priority: Priority, _| {
            *this.tag() = this.tag().with_priority(priority.bits());
            Ok(())
        })
}
