//! A port's control calls: bringing it up, and what must be given to it again after a reset.
//! Drivers do not serialise these calls, so the port keeps its one [`Control`] behind a lock.

use std::ptr::null;

use dpdk_sys as sys;

use super::driver::{DEFAULT_MTU, ETHERNET_MTU};
use super::{PortConfig, PortId, PortInfo, PortStats, RssTable};
use crate::pool::Memory;
use crate::{Checksums, Error};

/// What a port granted of what was asked.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Granted {
    pub mtu: u16,
    pub promiscuous: bool,
    pub all_multicast: bool,
    pub rss: bool,
    pub rss_key: bool,
    pub checksums: Checksums,
    /// How many mark rules the NIC holds.
    pub marks: usize,
}

/// The port is claimed for as long as this exists.
#[derive(Debug)]
pub(super) struct Control {
    id: PortId,
    info: PortInfo,
    config: PortConfig,
    memory: Memory,
    /// In the port's length. DPDK keeps a pointer to it.
    key: Vec<u8>,
    /// `None` while the driver's own is in use.
    pub table: Option<RssTable>,
    /// Those accepted beside the port's own.
    addresses: Vec<[u8; 6]>,
    pub granted: Granted,
    /// What resets took from the driver's counters.
    pub lost_counts: PortStats,
}

impl Control {
    pub fn new(id: PortId, info: &PortInfo, config: &PortConfig, memory: Memory) -> Self {
        Self {
            id,
            info: info.clone(),
            config: config.clone(),
            memory,
            key: Vec::new(),
            table: config.rx.table.clone(),
            addresses: Vec::new(),
            granted: Granted { checksums: info.offloaded_checksums(config), ..Granted::default() },
            lost_counts: PortStats::default(),
        }
    }

    fn check(&self, status: i32, step: &str) -> Result<(), Error> {
        Error::check(status, || format!("{step} port {}", self.id))
    }

    /// Brings the port up for the first time, and so settles its MTU.
    ///
    /// # Safety
    /// The port is stopped, and no other thread is setting a device up.
    pub unsafe fn start(&mut self) -> Result<(), Error> {
        let default = self.info.max_mtu.map_or(ETHERNET_MTU, |most| most.min(DEFAULT_MTU));
        self.granted.mtu = self.config.mtu.unwrap_or(default);
        // SAFETY: the caller's promise, and a failure leaves the port stopped.
        unsafe {
            match self.bring_up() {
                // A VF may be held to its PF's MTU, and mlx5 to the kernel's.
                Err(_) if self.config.mtu.is_none() && default > ETHERNET_MTU => {
                    self.granted.mtu = ETHERNET_MTU;
                    self.bring_up()
                }
                result => result,
            }
        }
    }

    /// Configures and starts the port. After a failure it is stopped.
    ///
    /// # Safety
    /// As for [`Control::start`].
    pub unsafe fn bring_up(&mut self) -> Result<(), Error> {
        let id = self.id.0;
        // SAFETY: the caller's promise.
        unsafe {
            self.configure()?;
            self.set_up_queues()?;
            if let Some(addr_bytes) = self.config.address {
                let status = sys::rte_eth_dev_default_mac_addr_set(
                    id,
                    &mut sys::rte_ether_addr { addr_bytes },
                );
                self.check(status, "set the address of")?;
            }
            if !self.info.is_nic() && self.config.promiscuous {
                // A virtual driver with no address filter does not support the call.
                let status = sys::rte_eth_promiscuous_enable(id);
                let status = if status == -libc::ENOTSUP { 0 } else { status };
                self.check(status, "accept all addresses on")?;
                self.granted.promiscuous = true;
            }
            self.check(sys::rte_eth_dev_start(id), "start")
                .map_err(|error| self.blame_mtu(error))?;
            if self.info.is_nic() {
                self.set_filters();
                self.add_marks();
            }
            self.restore_table().inspect_err(|_| self.stop())
        }
    }

    fn blame_mtu(&self, error: Error) -> Error {
        match self.granted.mtu {
            mtu if mtu > ETHERNET_MTU && self.info.is_nic() => error.advise(&format!(
                "an MTU of {mtu} may need as much on a VF's parent, or CAP_NET_ADMIN on mlx5"
            )),
            _ => error,
        }
    }

    unsafe fn configure(&mut self) -> Result<(), Error> {
        let (raw, mtu) = (self.id.raw_info()?, self.granted.mtu);
        let rx_queues = self.info.rx_queues(&self.config);
        let key = self.config.rx.key.filter(|_| self.info.takes_rss_key(raw.rss_key_size));
        self.granted.rss_key = key.is_some();
        if let (Some(key), true) = (key, self.key.is_empty()) {
            // Only the first 40 bytes reach a hash of addresses and ports.
            let size = key.0.len().max(raw.rss_key_size.into());
            self.key = key.0.into_iter().cycle().take(size).collect();
        }
        self.granted.rss = self.info.has_rss && (rx_queues > 1 || !self.key.is_empty());
        let is_nic = self.info.is_nic();
        let conf = sys::detent_port_conf {
            rx_queues,
            tx_queues: self.config.tx_queues,
            // Virtual drivers carry frames beyond the MTUs that they admit to.
            mtu: if is_nic {
                mtu
            } else {
                self.config.mtu.filter(|&mtu| mtu <= raw.max_mtu).unwrap_or(0)
            },
            scatter: !is_nic && mtu > DEFAULT_MTU,
            rss: self.granted.rss,
            // From 23.11, DPDK refuses any length but the one that the driver reports.
            rss_key_size: raw.rss_key_size,
            rss_key: if self.key.is_empty() { std::ptr::null_mut() } else { self.key.as_mut_ptr() },
            timestamps: is_nic && self.config.rx.timestamps,
            checksums: self.granted.checksums.0,
        };
        // SAFETY: the port is stopped, and the key is never written again.
        unsafe {
            let status = sys::detent_port_configure(self.id.0, &conf);
            self.check(status, "configure").map_err(|error| self.blame_mtu(error))?;
            // ENA tells its device the MTU only in this call.
            let status = if is_nic { sys::rte_eth_dev_set_mtu(self.id.0, mtu) } else { 0 };
            let status = if status == -libc::ENOTSUP { 0 } else { status };
            self.check(status, "set the MTU of").map_err(|error| self.blame_mtu(error))
        }
    }

    unsafe fn set_up_queues(&self) -> Result<(), Error> {
        let (id, (rx_size, tx_size)) = (self.id.0, self.id.descriptors(self.config.descriptors)?);
        // SAFETY: the port is stopped. DPDK checks the ids and sizes, and takes a null queue
        // configuration as the driver's default.
        unsafe {
            let (socket, memory) = (sys::rte_eth_dev_socket_id(id) as u32, self.memory.as_ptr());
            for queue in 0..self.info.rx_queues(&self.config) {
                let status =
                    sys::rte_eth_rx_queue_setup(id, queue, rx_size, socket, null(), memory);
                self.check(status, "set up a receive queue of")?;
            }
            for queue in 0..self.config.tx_queues {
                let status = sys::rte_eth_tx_queue_setup(id, queue, tx_size, socket, null());
                self.check(status, "set up a transmit queue of")?;
            }
        }
        Ok(())
    }

    /// A refusal is no failure: many NICs and VFs have no such mode, and are of use without.
    unsafe fn set_filters(&mut self) {
        // SAFETY: the port is running.
        unsafe {
            self.granted.promiscuous =
                self.config.promiscuous && sys::rte_eth_promiscuous_enable(self.id.0) == 0;
            // iavf's promiscuous mode is for unicast alone.
            self.granted.all_multicast = sys::rte_eth_allmulticast_enable(self.id.0) == 0;
            for address in std::mem::take(&mut self.addresses) {
                let _ = self.accept(address);
            }
        }
    }

    /// dpdk-dumpcap turns promiscuous mode off as it ends, whatever it found.
    ///
    /// # Safety
    /// The port is running.
    pub unsafe fn keep_promiscuous(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.granted.promiscuous && sys::rte_eth_promiscuous_get(self.id.0) == 0 {
                sys::rte_eth_promiscuous_enable(self.id.0);
            }
        }
    }

    /// # Safety
    /// The port is running.
    pub unsafe fn accept(&mut self, address: [u8; 6]) -> Result<(), Error> {
        if self.addresses.contains(&address) {
            return Ok(());
        }
        let is_group = |address: &[u8; 6]| address[0] & 1 == 1;
        let raw = |&addr_bytes: &[u8; 6]| sys::rte_ether_addr { addr_bytes };
        // SAFETY: the caller's promise, and the drivers copy the addresses.
        let status = unsafe {
            let mut status = -libc::ENOTSUP;
            if is_group(&address) {
                let groups = self.addresses.iter().chain([&address]).filter(|it| is_group(it));
                let mut groups: Vec<_> = groups.map(raw).collect();
                status = sys::rte_eth_dev_set_mc_addr_list(
                    self.id.0,
                    groups.as_mut_ptr(),
                    groups.len() as u32,
                );
            }
            // i40e, ice and virtio keep groups among their unicast addresses.
            if status == -libc::ENOTSUP {
                status = sys::rte_eth_dev_mac_addr_add(self.id.0, &mut raw(&address), 0);
            }
            status
        };
        let Granted { promiscuous, all_multicast, .. } = self.granted;
        if !(if is_group(&address) { all_multicast } else { promiscuous }) {
            self.check(status, "add an address to")?;
        }
        self.addresses.push(address);
        Ok(())
    }

    /// A NIC has no order of rules that we could count on, so it gets only those that no earlier
    /// one overlaps.
    unsafe fn add_marks(&mut self) {
        let rules = &self.config.rx.marks;
        let is_held = |&index: &usize| {
            !rules[..index].iter().any(|earlier| earlier.overlaps(&rules[index]))
                // SAFETY: the port is running.
                && unsafe { sys::detent_port_add_mark(self.id.0, &rules[index].to_raw()) }
        };
        self.granted.marks = (0..rules.len()).filter(is_held).count();
    }

    unsafe fn restore_table(&mut self) -> Result<(), Error> {
        let has_spare_queues = self.info.rx_queues(&self.config) > self.config.rx_queues;
        // SAFETY: the port is running.
        unsafe {
            match self.table.clone() {
                Some(table) => return self.set_table(&table),
                // Ports with one key should agree on each flow's queue, and spare queues would give
                // their readers a double share. If the driver refuses, its own table will do.
                None if self.config.rx.key.is_some() || has_spare_queues => {
                    let _ = self.set_table(&RssTable::even(self.config.rx_queues));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// # Safety
    /// The port is running.
    pub unsafe fn set_table(&mut self, table: &RssTable) -> Result<(), Error> {
        let refuse =
            |cause: &str| Error::new(format!("set the RSS table of port {}", self.id), cause);
        let (last, queues) = (table.last_queue(), self.config.rx_queues);
        let size = self.id.raw_info()?.rss_table_size;
        if !self.info.has_rss {
            return Err(refuse("it has no RSS; `RSSSwitch` spreads flows in software"));
        } else if last >= queues {
            return Err(refuse(&format!(
                "there is no queue {last}: it has {queues}, counted from 0"
            )));
        } else if queues == 1 && !self.granted.rss {
            return Ok(());
        } else if size == 0 {
            return Err(refuse("its driver offers none"));
        }
        // SAFETY: the caller's promise, and the entries are `size`.
        let status = unsafe {
            sys::detent_port_set_rss_table(self.id.0, table.resized(size).as_ptr(), size)
        };
        self.check(status, "set the RSS table of")?;
        self.table =
            Some(if size.is_power_of_two() { table.truncated(size) } else { table.clone() });
        Ok(())
    }

    /// # Safety
    /// No queue is in use, and no other thread is setting a device up.
    pub unsafe fn stop(&mut self) {
        // SAFETY: the caller's promise.
        unsafe {
            if std::mem::take(&mut self.granted.marks) > 0 {
                sys::detent_port_clear_marks(self.id.0);
            }
            sys::rte_eth_dev_stop(self.id.0);
        }
    }

    /// Leaves the port stopped, and its device as new if the driver can do that.
    ///
    /// # Safety
    /// As for [`Control::stop`].
    pub unsafe fn reset(&mut self) -> Result<(), Error> {
        // SAFETY: the caller's promise.
        let status = unsafe {
            self.stop();
            sys::rte_eth_dev_reset(self.id.0)
        };
        self.check(if status == -libc::ENOTSUP { 0 } else { status }, "reset")
    }
}
