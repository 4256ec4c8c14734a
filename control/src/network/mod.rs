//! A network of switches and hosts, and its policy.
//!
//! `model` holds it, with a `device` for each port. `flooding` says what goes to every host,
//! `references` checks a module against it, and `changes` says which edits need a restart.
//! `wiring` has the numbers that last while it runs.
//! `access_lists` lets ARP past an IP access list, and `essentials` warns of a policy that stops it.
//! [`Network::parse`] reads one from its file.

mod access_lists;
mod changes;
mod device;
pub(crate) mod essentials;
mod flooding;
mod membership;
mod model;
mod names;
mod prefix;
mod references;
mod subnet;
mod wiring;

pub use self::access_lists::adapt_access_list;
pub(crate) use self::access_lists::dropped_family;
pub(crate) use self::changes::{check_settings, check_wiring};
pub use self::device::Device;
pub use self::model::{Attachment, Capacity, Host, Link, Network, Switch};
pub(crate) use self::names::{MAX_NAME, is_name, unknown};
pub(crate) use self::prefix::{canonical, full_length, holds, is_for_hosts, masked, prefix_side};
pub(crate) use self::references::Targets;
pub use self::references::check_module;
pub use self::subnet::{Learning, Subnet, SubnetId};
pub use self::wiring::{OwnPort, Plug, Wiring};
pub use crate::settings::{ControllerSettings, ROOM_FOR_TAGS, Settings};
