//! The packets that a port loses where no worker sees them: in the card, the driver or the kernel.

use std::sync::Arc;

use crate::packet_socket::PacketSocket;
use crate::{Eal, Interface, Port, PortId, PortInfo};

/// Drivers that count a failed allocation once, for a packet that they then discard. A card's driver
/// counts it on every poll, and the card counts the packets as missed.
const DISCARD_WITHOUT_BUFFER: [&str; 3] = ["net_pcap", "net_tap", "net_tun"];
/// Drivers whose transmit errors include packets that they hand back, which the sender counts.
const ERRORS_ARE_REFUSALS: [&str; 4] = ["net_tap", "net_tun", "net_vhost", "net_af_xdp"];

/// What a port has lost in some time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Losses {
    /// Packets that found the receive ring full: DPDK's `imissed`, and the kernel's drops.
    pub missed: u64,
    /// Bad packets received: `ierrors`.
    pub receive_errors: u64,
    /// Times that the pool was empty: `rx_nombuf`.
    pub allocation_failures: u64,
    /// Packets that the driver discarded for that reason.
    pub without_buffer: u64,
    /// Packets that it took and could not send: `oerrors`.
    pub transmit_errors: u64,
}

/// Follows one port's [`Losses`]. It asks the driver and the kernel, so it is not for a worker.
#[derive(Debug)]
pub struct LossCounter {
    port: Arc<Port>,
    driver: String,
    /// Those of the af_packet driver, which in DPDK 22.11 does not ask them what they drop.
    sockets: Vec<PacketSocket>,
    tap: Option<Interface>,
    /// The last readings of the driver's four counters, and of the tap's.
    last: [u64; 5],
}

/// The interfaces that a device's arguments give under these names.
fn interfaces<'a>(info: &'a PortInfo, keys: &'a [&str]) -> impl Iterator<Item = Interface> + 'a {
    let pairs = info.arguments.split(',').filter_map(|argument| argument.split_once('='));
    pairs.filter(|(key, _)| keys.contains(key)).filter_map(|(_, name)| Interface::new(name))
}

/// Each interface, with the packets that it has dropped on their way out: for a tap, to its reader.
fn transmit_drops() -> Vec<(Interface, u64)> {
    const COLUMN: usize = 11;
    let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap_or_default();
    let row = |line: &str| {
        let (name, counts) = line.split_once(':')?;
        Some((Interface::new(name.trim())?, counts.split_whitespace().nth(COLUMN)?.parse().ok()?))
    };
    table.lines().filter_map(row).collect()
}

/// A tap that was given no name has the port's address.
fn tap_of(info: &PortInfo) -> Option<Interface> {
    let is_own = |it: &Interface| it.ether_address().is_ok_and(|it| it == Some(info.address));
    let named = interfaces(info, &["iface"]).next();
    named.or_else(|| transmit_drops().into_iter().map(|(interface, _)| interface).find(is_own))
}

/// The pcap driver's own count of drops is right once its ring holds only what comes in.
fn prepare_pcap(eal: &Eal, info: &PortInfo) {
    let all = Vec::from_iter(PortId::all(eal).into_iter().filter_map(|port| port.info().ok()));
    let both_ways = all.iter().flat_map(|other| interfaces(other, &["iface", "rx_iface"]));
    let both_ways = Vec::from_iter(both_ways);
    for interface in interfaces(info, &["iface", "rx_iface_in", "tx_iface"]) {
        for socket in PacketSocket::all_on(&interface) {
            socket.avoid_waiting();
            if !both_ways.contains(&interface) {
                socket.ignore_outgoing();
            }
        }
    }
}

impl LossCounter {
    /// Counts from now on. It also keeps the sockets of a port on Linux from waiting for a slow link,
    /// so that what that cannot take is refused, and counted by the sender.
    pub fn new(eal: &Eal, port: Arc<Port>, info: &PortInfo) -> Self {
        let (mut sockets, mut tap) = (Vec::new(), None);
        match &*info.driver {
            "net_af_packet" => {
                sockets
                    .extend(interfaces(info, &["iface"]).flat_map(|it| PacketSocket::all_on(&it)));
                sockets.iter().for_each(PacketSocket::avoid_waiting);
                sockets.retain(PacketSocket::is_in_fanout);
            }
            "net_pcap" => prepare_pcap(eal, info),
            "net_tap" | "net_tun" => tap = tap_of(info),
            _ => {}
        }
        let mut counter = Self { port, driver: info.driver.clone(), sockets, tap, last: [0; 5] };
        counter.take();
        counter
    }

    /// The port's number.
    pub fn port(&self) -> PortId {
        self.port.id()
    }

    /// What has been lost since the last call.
    pub fn take(&mut self) -> Losses {
        let stats = self.port.stats();
        let of_tap = |tap| transmit_drops().into_iter().find(|(interface, _)| interface == tap);
        let tap = self.tap.as_ref().and_then(of_tap).map_or(0, |(_, drops)| drops);
        let readings = [stats.rx_missed, stats.rx_errors, stats.rx_no_mbuf, stats.tx_errors, tap];
        // A source that cannot answer just now gives zero.
        let [missed, receive_errors, no_buffer, transmit_errors, tap] = std::array::from_fn(|at| {
            let more = readings[at].saturating_sub(self.last[at]);
            self.last[at] += more;
            more
        });
        let is_among = |drivers: &[&str]| drivers.contains(&&*self.driver);
        Losses {
            missed: missed + tap + self.sockets.iter().map(PacketSocket::take_drops).sum::<u64>(),
            receive_errors,
            allocation_failures: no_buffer,
            without_buffer: if is_among(&DISCARD_WITHOUT_BUFFER) { no_buffer } else { 0 },
            transmit_errors: if is_among(&ERRORS_ARE_REFUSALS) { 0 } else { transmit_errors },
        }
    }
}
