//! Operations as flow files write them.

use std::fmt;

use super::Operation;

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
