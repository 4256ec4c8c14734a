//! Ethernet devices: finding, creating and starting them.

use std::collections::BTreeSet;
use std::ffi::CString;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use dpdk_sys as sys;

use crate::error::string;
use crate::pool::Memory;
use crate::queue::Address;
use crate::{Checksums, Eal, Error, Node, Pool, RxQueue, TxQueue};

/// Ports that have queue handles, and so must not be configured again.
static CLAIMED: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

pub(crate) fn claimed() -> MutexGuard<'static, BTreeSet<u16>> {
    CLAIMED.lock().unwrap_or_else(PoisonError::into_inner)
}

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

    /// Describes the port.
    pub fn info(self) -> Result<PortInfo, Error> {
        let mut info = sys::detent_port_info::default();
        let mut name = [0; sys::RTE_ETH_NAME_MAX_LEN as usize];
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: DPDK checks the id, and fills buffers of the sizes that it documents. The
        // strings live as long as the device.
        unsafe {
            Error::check(sys::detent_port_info(self.0, &mut info), || {
                format!("describe port {self}")
            })?;
            sys::rte_eth_dev_get_name_by_port(self.0, name.as_mut_ptr());
            sys::rte_eth_macaddr_get(self.0, &mut address);
            Ok(PortInfo {
                name: string(name.as_ptr()),
                driver: string(info.driver),
                arguments: string(info.arguments),
                address: address.addr_bytes,
                max_rx_queues: info.max_rx_queues,
                max_tx_queues: info.max_tx_queues,
                node: Node::from_raw(sys::rte_eth_dev_socket_id(self.0)),
                has_rss: info.rss,
                checksums: Checksums(info.checksums),
            })
        }
    }

    /// How many descriptors the driver gives a receive and a transmit queue that ask for `wanted`.
    pub fn descriptors(self, wanted: u16) -> Result<(u16, u16), Error> {
        let (mut rx, mut tx) = (wanted, wanted);
        // SAFETY: DPDK checks the id, and only reads the driver's limits.
        let status = unsafe { sys::rte_eth_dev_adjust_nb_rx_tx_desc(self.0, &mut rx, &mut tx) };
        Error::check(status, || format!("size the queues of port {self}"))?;
        Ok((rx, tx))
    }
}

/// How to start a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PortConfig {
    /// Receive queues. Several share the traffic by RSS, where the port offers it.
    pub rx_queues: u16,
    /// Transmit queues.
    pub tx_queues: u16,
    /// Descriptors in each queue, before the driver's adjustment.
    pub descriptors: u16,
    /// Whether to receive frames for any address.
    pub promiscuous: bool,
    /// The MTU, if not the driver's default.
    pub mtu: Option<u16>,
    /// The Ethernet address, if not the device's own.
    pub address: Option<[u8; 6]>,
    /// The checksums to offload, as far as the port offers them. Any may cost a driver its
    /// vector transmit path.
    pub checksums: Checksums,
}

impl Default for PortConfig {
    fn default() -> Self {
        Self {
            rx_queues: 1,
            tx_queues: 1,
            descriptors: 1024,
            promiscuous: true,
            mtu: None,
            address: None,
            checksums: Checksums::NONE,
        }
    }
}

/// A running port. It stops when it and all its queues are dropped.
#[derive(Debug)]
pub struct Port {
    id: PortId,
    eal: &'static Eal,
    memory: Memory,
    spreads_flows: bool,
    checksums: Checksums,
    _pool: Pool,
}

/// A started port, with its receive and transmit queues.
type Started = (Arc<Port>, Vec<RxQueue>, Vec<TxQueue>);

impl Port {
    /// Configures and starts a port that receives into `pool`, which first
    /// [spreads](Pool) to the port's NUMA node.
    pub fn start(
        eal: &'static Eal,
        id: PortId,
        config: &PortConfig,
        pool: &Pool,
    ) -> Result<Started, Error> {
        let info = id.info()?;
        // The queues of these devices share one offload context, so each would spoil the other's.
        let is_shared = info.driver == "net_e1000_em" && config.tx_queues > 1;
        let checksums = if is_shared { Checksums::NONE } else { config.checksums & info.checksums };
        let (memory, spreads_flows) = (pool.near(info.node), info.has_rss && config.rx_queues > 1);
        if !claimed().insert(id.0) {
            return Err(Error::new(format!("start port {id}"), "it is in use"));
        }
        let port =
            Arc::new(Self { id, eal, memory, spreads_flows, checksums, _pool: pool.clone() });
        eal.exclusively(|| port.configure(config))?;
        let address = |queue: u16| Address::Port { port: id.0, queue };
        // SAFETY: the port runs until `port` is dropped, it receives into a `Pool`, and the claim
        // above makes these the only handles.
        let queues = unsafe {
            (
                (0..config.rx_queues)
                    .map(|queue| RxQueue::new(address(queue), port.clone()))
                    .collect(),
                (0..config.tx_queues)
                    .map(|queue| {
                        let mut tx = TxQueue::new(address(queue), port.clone());
                        tx.checksums = checksums;
                        tx
                    })
                    .collect(),
            )
        };
        Ok((port, queues.0, queues.1))
    }

    fn configure(&self, config: &PortConfig) -> Result<(), Error> {
        let id = self.id.0;
        let check = |status: i32, step: &str| Error::check(status, || format!("{step} port {id}"));
        // SAFETY: the port is stopped and ours. DPDK checks the ids, counts and sizes, and takes a
        // null queue configuration as the driver's default.
        unsafe {
            let mtu = config.mtu.unwrap_or(0);
            check(
                sys::detent_port_configure(
                    id,
                    config.rx_queues,
                    config.tx_queues,
                    mtu,
                    self.checksums.0,
                ),
                "configure",
            )?;
            let (rx_descriptors, tx_descriptors) = self.id.descriptors(config.descriptors)?;
            let socket = sys::rte_eth_dev_socket_id(id) as u32;
            for queue in 0..config.rx_queues {
                let status = sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_descriptors,
                    socket,
                    std::ptr::null(),
                    self.memory.as_ptr(),
                );
                check(status, "set up a receive queue of")?;
            }
            for queue in 0..config.tx_queues {
                let status = sys::rte_eth_tx_queue_setup(
                    id,
                    queue,
                    tx_descriptors,
                    socket,
                    std::ptr::null(),
                );
                check(status, "set up a transmit queue of")?;
            }
            if let Some(addr_bytes) = config.address {
                let mut address = sys::rte_ether_addr { addr_bytes };
                check(
                    sys::rte_eth_dev_default_mac_addr_set(id, &mut address),
                    "set the address of",
                )?;
            }
            if config.promiscuous {
                // A virtual driver with no address filter does not support the call.
                let status = sys::rte_eth_promiscuous_enable(id);
                check(
                    if status == -libc::ENOTSUP { 0 } else { status },
                    "accept all addresses on",
                )?;
            }
            check(sys::rte_eth_dev_start(id), "start")
        }
    }

    /// The port's number.
    pub fn id(&self) -> PortId {
        self.id
    }

    /// The NUMA node of the mbufs that it receives into, where DPDK was told one.
    pub fn pool_node(&self) -> Option<Node> {
        self.memory.node()
    }

    /// Whether RSS spreads flows over several receive queues.
    pub fn spreads_flows(&self) -> bool {
        self.spreads_flows
    }

    /// The checksums that it fills in on request: those wished for that it offers.
    pub fn checksums(&self) -> Checksums {
        self.checksums
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // SAFETY: every queue handle holds the port, so none is left to poll it.
        self.eal.exclusively(|| unsafe { sys::rte_eth_dev_stop(self.id.0) });
        claimed().remove(&self.id.0);
    }
}
