//! Finding, creating and describing ports.

use std::ffi::CString;
use std::fmt;

use dpdk_sys as sys;

use super::driver::{self, MAX_MTU};
use crate::error::string;
use crate::{Checksums, Eal, Error, Node};

/// A port that DPDK knows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PortId(pub(crate) u16);

impl fmt::Display for PortId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a port is and what it offers.
#[derive(Debug, Clone)]
pub struct PortInfo {
    /// The PCI address, or the virtual device's name.
    pub name: String,
    /// The driver's name.
    pub driver: String,
    /// The device's arguments, such as `rx_pcap=in.pcap,infinite_rx=1`.
    pub arguments: String,
    /// The Ethernet address.
    pub address: [u8; 6],
    /// The most receive queues.
    pub max_rx_queues: u16,
    /// The most transmit queues.
    pub max_tx_queues: u16,
    /// The NUMA node that the device is attached to, if that is known.
    pub node: Option<Node>,
    /// Whether it can spread flows over receive queues.
    pub has_rss: bool,
    /// The checksums that it can fill in as it sends.
    pub checksums: Checksums,
    /// The largest MTU of a NIC. `None` for a virtual port, which is held to no MTU.
    pub max_mtu: Option<u16>,
}

impl PortId {
    /// Every port, in order.
    pub fn all(_eal: &Eal) -> Vec<Self> {
        // SAFETY: EAL is initialised, and any number may be asked about.
        let valid = |&id: &u16| unsafe { sys::rte_eth_dev_is_valid_port(id) } != 0;
        (0..sys::RTE_MAX_ETHPORTS as u16).filter(valid).map(Self).collect()
    }

    /// The port with this number, PCI address or device name.
    pub fn find(eal: &Eal, name: &str) -> Option<Self> {
        if let Ok(number) = name.parse() {
            return Self::all(eal).into_iter().find(|port| port.0 == number);
        }
        // A PCI address may leave out its domain, or be in capitals.
        let lower = name.to_ascii_lowercase();
        [name.to_owned(), format!("0000:{lower}"), lower].into_iter().find_map(|name| {
            let name = CString::new(name).ok()?;
            let mut id = 0;
            // SAFETY: both pointers are valid for the call.
            (unsafe { sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) } == 0)
                .then_some(Self(id))
        })
    }

    /// Creates a virtual device, as `--vdev NAME,ARGUMENTS` does.
    pub fn create(eal: &Eal, name: &str, arguments: &str) -> Result<Self, Error> {
        let action = || format!("create the virtual device {name}");
        let text = |text: &str| {
            CString::new(text).map_err(|_| Error::new(action(), "it holds a NUL byte"))
        };
        let (c_name, c_arguments) = (text(name)?, text(arguments)?);
        // SAFETY: three valid strings, and no other thread is setting a device up.
        let status = eal.exclusively(|| unsafe {
            sys::rte_eal_hotplug_add(c"vdev".as_ptr(), c_name.as_ptr(), c_arguments.as_ptr())
        });
        Error::check(status, action)?;
        Self::find(eal, name).ok_or_else(|| Error::new(action(), "its driver made no port"))
    }

    /// Closes a device for good, which frees its number. Returns false while a [`Port`](crate::Port)
    /// has it.
    pub fn close(self, eal: &Eal) -> bool {
        if !super::claimed().insert(self.0) {
            return false;
        }
        // SAFETY: no port has the device, so it is stopped and has no queue handles, and the claim
        // keeps any from starting it. DPDK checks the id.
        eal.exclusively(|| unsafe { sys::rte_eth_dev_close(self.0) });
        super::claimed().remove(&self.0);
        true
    }

    /// What the driver says of the port now. Some of it changes as the port is configured.
    pub(super) fn raw_info(self) -> Result<sys::detent_port_info, Error> {
        let mut info = sys::detent_port_info::default();
        // SAFETY: DPDK checks the id.
        let status = unsafe { sys::detent_port_info(self.0, &mut info) };
        Error::check(status, || format!("describe port {self}")).map(|()| info)
    }

    /// Describes the port. This asks the driver; see [`Port::info`](crate::Port::info).
    pub fn info(self) -> Result<PortInfo, Error> {
        let info = self.raw_info()?;
        let mut name = [0; sys::RTE_ETH_NAME_MAX_LEN as usize];
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: DPDK checks the id, and fills buffers of the sizes that it documents. The
        // strings live as long as the device.
        unsafe {
            let driver = string(info.driver);
            sys::rte_eth_dev_get_name_by_port(self.0, name.as_mut_ptr());
            sys::rte_eth_macaddr_get(self.0, &mut address);
            Ok(PortInfo {
                name: string(name.as_ptr()),
                arguments: string(info.arguments),
                address: address.addr_bytes,
                max_rx_queues: info.max_rx_queues,
                max_tx_queues: info.max_tx_queues,
                node: Node::from_raw(sys::rte_eth_dev_socket_id(self.0)),
                has_rss: info.rss,
                checksums: Checksums(info.checksums),
                max_mtu: driver::is_nic(&driver).then_some(info.max_mtu.min(MAX_MTU)),
                driver,
            })
        }
    }

    /// How many descriptors the driver gives a receive and a transmit queue that ask for `wanted`.
    pub fn descriptors(self, wanted: u16) -> Result<(u16, u16), Error> {
        let wanted = self.info()?.ring_size(wanted);
        let (mut rx, mut tx) = (wanted, wanted);
        // SAFETY: DPDK checks the id, and only reads the driver's limits.
        let status = unsafe { sys::rte_eth_dev_adjust_nb_rx_tx_desc(self.0, &mut rx, &mut tx) };
        Error::check(status, || format!("size the queues of port {self}"))?;
        Ok((rx, tx))
    }
}
