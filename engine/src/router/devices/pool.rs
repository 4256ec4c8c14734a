//! How many mbufs a graph's ports and queues need.

use dpdk::{Pool, PortInfo};

use super::Devices;
use crate::router::from_dpdk;
use crate::{Plan, Result};

/// Mbufs for packets in flight and in the first worker's cache.
const BASE_POOL: usize = 8191;
/// Mbufs for the cache and batches of each further worker.
const PER_WORKER: usize = 1024;
/// The most mbufs that elements' wishes add to a pool.
const MAX_RESERVED: usize = 1 << 18;
/// And to one of jumbo buffers, which are four times the size.
const MAX_RESERVED_JUMBO: usize = 1 << 14;
/// Pools are never freed, and only one of the same size is used again, so there are few sizes.
const STEP: usize = 4096;
/// A record header and the shortest Ethernet frame.
const SHORTEST_PCAP_RECORD: u64 = 16 + 60;

/// The most mbufs that ports hold.
#[derive(Default)]
struct Held {
    usual: usize,
    jumbo: usize,
    /// These may be of either kind. A driver frees them only as it is given more.
    sent: usize,
}

fn reserved(plan: &Plan) -> usize {
    plan.needs.iter().fold(0, |sum, needs| sum.saturating_add(needs.reserved_packets))
}

impl Devices {
    fn held(&self, plan: &Plan) -> Result<Held> {
        let mut held = Held::default();
        for (position, entry) in self.entries.iter().enumerate() {
            let Some((id, info)) = &entry.dpdk else { continue };
            // N_QUEUES may ask for more queues than there are workers.
            let named = self.uses_of(plan, position).filter_map(|(_, usage)| usage.receive);
            let ends = named.map(|queues| queues.first.unwrap_or(0) + queues.count.unwrap_or(1));
            let planned = self.config(plan, position, ends.fold(self.workers, usize::max));
            let config = entry.port.as_ref().map_or(&planned, |port| port.config());
            let (rx, tx) =
                entry.mbufs_held.map_or_else(|| id.mbufs_held(config), Ok).map_err(from_dpdk)?;
            *if info.needs_jumbo_buffers(config) { &mut held.jumbo } else { &mut held.usual } += rx;
            held.usual += preloaded_packets(info);
            held.sent += tx;
        }
        Ok(held)
    }

    /// A pool for the graph's ports and queues. If memory is short, a smaller one that still fills
    /// the ports.
    pub fn pool_for(&mut self, plan: &Plan) -> Result<Pool> {
        self.discover(plan)?;
        let Held { usual, sent, .. } = self.held(plan)?;
        let least = BASE_POOL + self.workers.saturating_sub(1) * PER_WORKER + usual + sent;
        let pool = match plan.wishes.pool_size {
            Some(size) => Pool::new(self.eal, size),
            None => {
                Pool::new(self.eal, least + reserved(plan).min(MAX_RESERVED).next_multiple_of(STEP))
                    .or_else(|_| Pool::new(self.eal, least))
            }
        };
        pool.map_err(|error| {
            from_dpdk(error)
                .help("give DPDK more memory (see `detent doctor`), or set a smaller pool with `DPDKInfo(COUNT)`")
        })
    }

    /// How many jumbo buffers the ports that use them need together.
    pub(super) fn jumbo_buffers(&self, plan: &Plan) -> Result<usize> {
        let Held { jumbo, sent, .. } = self.held(plan)?;
        Ok(jumbo + sent + self.workers * PER_WORKER + reserved(plan).min(MAX_RESERVED_JUMBO))
    }
}

/// With `infinite_rx`, the pcap driver keeps its whole file in mbufs.
fn preloaded_packets(info: &PortInfo) -> usize {
    let arguments = || info.arguments.split(',');
    if !arguments().any(|argument| argument == "infinite_rx=1") {
        return 0;
    }
    let files = arguments()
        .filter_map(|argument| std::fs::metadata(argument.strip_prefix("rx_pcap=")?).ok());
    files.map(|file| (file.len() / SHORTEST_PCAP_RECORD) as usize).sum()
}
