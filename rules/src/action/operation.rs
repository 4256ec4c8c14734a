//! The actions that do not end a pass, and their effects.

use std::ops::ControlFlow;
use std::sync::Arc;

use wire::openflow::PortNumber;

use super::{Meter, SetField, Stop, Subject, edit};
use crate::Target;

/// One action that does not end the pass. `T` names a target: as a file does, or resolved.
///
/// Code outside this folder asks the queries below, and does not match on every variant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Operation<T = Target> {
    /// Sets a header field, if the packet has it. Setting a tag's field gives an untagged frame one.
    Set(SetField),
    /// Adds an outer tag with this EtherType, and the ID and priority of the tag that it covers.
    PushVlan(u16),
    /// Removes the outer tag, if there is one.
    PopVlan,
    /// Decrements the TTL or hop limit, or drops the packet if that would leave zero.
    DecrementTtl,
    /// Sets the TTL or hop limit.
    SetTtl(u8),
    /// Sets some bits of the metadata.
    WriteMetadata {
        /// The new bits.
        value: u64,
        /// Which bits.
        mask: u64,
    },
    /// Sets the paint annotation.
    Paint(u8),
    /// Suspends the program while the packet passes this branch of the graph.
    Visit(u8),
    /// Drops the packet if it is over the meter's rate.
    Meter(Meter),
    /// Sends a copy to a host.
    Mirror(T),
    /// Writes a record with this label, of at most [`MAX_LABEL`](super::MAX_LABEL) bytes.
    Log(Arc<str>),
    /// Makes the packet pass a switch on the way to its egress.
    Via(T),
    /// OpenFlow only: sends a copy to a port. A controller gets at most this many bytes.
    Output(PortNumber, u16),
    /// OpenFlow only: hands a copy to a group.
    Group(u32),
}

/// Why the next operation does not run at once.
pub(super) enum Break {
    Visit(u8),
    Stop(Stop),
}

impl<T> Operation<T> {
    /// Its place in an OpenFlow action set, which runs one operation of each place, in order.
    pub fn rank(&self) -> u8 {
        match self {
            Self::PopVlan => 0,
            Self::PushVlan(_) => 1,
            Self::DecrementTtl => 2,
            Self::SetTtl(_) => 3,
            Self::Set(set) => 4 + set.field() as u8,
            Self::Paint(_) => u8::MAX - 2,
            Self::Group(_) => u8::MAX - 1,
            _ => u8::MAX,
        }
    }

    #[inline]
    pub(super) fn apply(&self, subject: &mut impl Subject<T>) -> ControlFlow<Break> {
        let stop_unless = |goes_on: bool, stop| if goes_on { Ok(()) } else { Err(stop) };
        let mut result = Ok(());
        match self {
            Self::Set(set) => result = edit::set_field(subject, set),
            Self::PushVlan(kind) => result = edit::push_vlan(subject, *kind),
            Self::PopVlan => edit::pop_vlan(subject),
            Self::DecrementTtl => {
                let lower = |ttl: u8| (ttl > 1).then(|| ttl - 1);
                result =
                    stop_unless(edit::change_ttl(subject.bytes_mut(), lower), Stop::TtlExpired);
            }
            Self::SetTtl(ttl) => _ = edit::change_ttl(subject.bytes_mut(), |_| Some(*ttl)),
            Self::WriteMetadata { value, mask } => subject.write_metadata(value & mask, *mask),
            Self::Paint(color) => subject.paint(*color),
            Self::Visit(branch) => return ControlFlow::Break(Break::Visit(*branch)),
            Self::Meter(meter) => result = stop_unless(subject.police(meter), Stop::OverRate),
            Self::Mirror(to) => subject.mirror(to),
            Self::Log(label) => subject.log(label),
            Self::Via(switch) => result = stop_unless(subject.via(switch), Stop::TooManyVias),
            Self::Output(port, length) => subject.output(*port, *length),
            Self::Group(group) => subject.group(*group),
        }
        result.map_or_else(|stop| ControlFlow::Break(Break::Stop(stop)), ControlFlow::Continue)
    }

    /// The same operation, with its target named another way.
    pub fn map_target<U>(&self, rename: impl FnOnce(&T) -> U) -> Operation<U> {
        match self {
            Self::Set(set) => Operation::Set(*set),
            Self::PushVlan(kind) => Operation::PushVlan(*kind),
            Self::PopVlan => Operation::PopVlan,
            Self::DecrementTtl => Operation::DecrementTtl,
            Self::SetTtl(ttl) => Operation::SetTtl(*ttl),
            &Self::WriteMetadata { value, mask } => Operation::WriteMetadata { value, mask },
            Self::Paint(color) => Operation::Paint(*color),
            Self::Visit(branch) => Operation::Visit(*branch),
            Self::Meter(meter) => Operation::Meter(*meter),
            Self::Mirror(to) => Operation::Mirror(rename(to)),
            Self::Log(label) => Operation::Log(label.clone()),
            Self::Via(switch) => Operation::Via(rename(switch)),
            Self::Output(port, length) => Operation::Output(*port, *length),
            Self::Group(group) => Operation::Group(*group),
        }
    }

    /// The host or switch that it names.
    pub fn target(&self) -> Option<&T> {
        match self {
            Self::Mirror(target) | Self::Via(target) => Some(target),
            _ => None,
        }
    }

    /// Whether the frame's bytes may differ after it. They may after a visit.
    pub fn writes_bytes(&self) -> bool {
        matches!(
            self,
            Self::Set(_)
                | Self::PushVlan(_)
                | Self::PopVlan
                | Self::DecrementTtl
                | Self::SetTtl(_)
                | Self::Visit(_)
        )
    }
}
