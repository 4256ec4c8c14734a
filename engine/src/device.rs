//! How elements name the ports that they use. The router opens them, and its workers own the
//! queues, so that ports stay up while elements come and go.

use std::fmt;
use std::sync::Arc;

use dpdk::{Checksums, RxConfig};

use crate::Result;

/// A DPDK port.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Device {
    /// One that exists: a number, a PCI address, a virtual device's name, or the name of an
    /// [attached](crate::Options::attached) link.
    Port(String),
    /// One that the router creates. Elements that give the same driver and arguments share it.
    Virtual {
        /// Such as `net_af_packet`.
        driver: &'static str,
        /// Such as `iface=eth0`.
        arguments: String,
    },
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Port(name) => write!(f, "port {name}"),
            Self::Virtual { driver, arguments } => write!(f, "{driver}({arguments})"),
        }
    }
}

/// An element's wishes for a port. Where elements differ, the first to give a value wins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PortOptions {
    /// Whether to receive frames for any address; the default is to.
    pub promiscuous: Option<bool>,
    /// Descriptors in each queue.
    pub descriptors: Option<u16>,
    /// The MTU. The port gets the largest that any element wishes for.
    pub mtu: Option<u16>,
    /// The Ethernet address.
    pub address: Option<[u8; 6]>,
    /// The checksums to offload. The port gets those that any element wishes for.
    pub checksums: Checksums,
}

impl PortOptions {
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            promiscuous: self.promiscuous.or(other.promiscuous),
            descriptors: self.descriptors.or(other.descriptors),
            mtu: self.mtu.max(other.mtu),
            address: self.address.or(other.address),
            checksums: self.checksums | other.checksums,
        }
    }
}

/// The receive queues that an element polls. The default is one for each worker, as far as the
/// device has them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Queues {
    /// The first queue. Giving it makes the default count 1.
    pub first: Option<usize>,
    /// How many queues.
    pub count: Option<usize>,
    /// The most workers to spread them over. An element with a home worker defaults to 1.
    pub most_workers: Option<usize>,
}

impl Queues {
    /// One queue, on the element's home worker.
    pub const SINGLE: Self = Self { first: None, count: Some(1), most_workers: Some(1) };
}

/// An element's use of a device. It means something only to the element that asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeviceHandle(pub(crate) usize);

/// Says why a device could not be opened, in its user's terms.
pub(crate) type Precondition = Arc<dyn Fn() -> Result<()> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct DeviceUse {
    pub device: Device,
    pub options: PortOptions,
    pub rx: RxConfig,
    /// `None` to transmit.
    pub receive: Option<Queues>,
    pub precondition: Option<Precondition>,
}
