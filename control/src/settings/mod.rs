//! What a network file may choose, as plain values. The machines that obey them lie elsewhere.

mod controller;
mod network;
mod prefetch;
mod switch;
pub mod update;

pub use self::controller::{ControllerSettings, Mode};
pub use self::network::{ROOM_FOR_TAGS, Settings};
pub use self::prefetch::Prefetch;
pub use self::switch::{CacheLimits, CacheSource, Signing, Timers, Tunnel};
