//! Ethernet devices.
//!
//! `id` finds and describes them, and `control` brings them up, as `driver` says that they need and
//! as `rx_config` asks. A NIC has a `monitor` thread, which reads its `status` and `clock`, and
//! restarts it behind a `gate`. A virtual port has none of that.

mod clock;
mod control;
mod driver;
mod gate;
mod id;
mod monitor;
mod rx_config;
mod status;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, TryLockError};
use std::time::{Duration, Instant};

pub use clock::ClockReading;
pub(crate) use gate::Pass;
pub use id::{PortId, PortInfo};
pub use rx_config::{MarkRule, RssKey, RssTable, RxConfig};
pub use status::{Link, PortStats};

use self::clock::NicClock;
use self::control::{Control, Granted};
use self::gate::{Gate, Health};
use self::monitor::Monitor;
use crate::frame_check::{FrameCheck, Limits};
use crate::pool::Memory;
use crate::queue::Address;
use crate::{Checksums, Eal, Error, Node, Pool, RxQueue, TxQueue};

/// The longest wait for a NIC to send what it holds.
const LONGEST_DRAIN: Duration = Duration::from_secs(1);

/// Ports that have queue handles, and so must not be configured again.
static CLAIMED: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn claimed() -> MutexGuard<'static, BTreeSet<u16>> {
    lock(&CLAIMED)
}

/// How to start a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PortConfig {
    /// Receive queues. Several share the traffic by RSS, where the port offers it. Some drivers
    /// [need more](PortInfo::rx_queues), and all must be polled.
    pub rx_queues: u16,
    /// Transmit queues.
    pub tx_queues: u16,
    /// Descriptors in each queue, before the driver's adjustment.
    pub descriptors: u16,
    /// Whether to receive frames for any address.
    pub promiscuous: bool,
    /// The MTU. By default a NIC gets 2,000, or 1,500 if it refuses that. A virtual port ignores one
    /// that is beyond its driver.
    pub mtu: Option<u16>,
    /// The Ethernet address, if not the device's own.
    pub address: Option<[u8; 6]>,
    /// The checksums to offload, as far as the port offers them. Any may cost a driver its
    /// vector transmit path.
    pub checksums: Checksums,
    /// What to do to received packets.
    pub rx: RxConfig,
    /// How many jumbo buffers the pool should have, if the port
    /// [needs them](PortInfo::needs_jumbo_buffers). By default there are enough for it alone.
    pub jumbo_buffers: Option<usize>,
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
            rx: RxConfig::default(),
            jumbo_buffers: None,
        }
    }
}

struct Listener(Box<dyn Fn(&str) + Send + Sync>);

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Listener")
    }
}

/// What a port shares with its monitor.
#[derive(Debug)]
struct Device {
    id: PortId,
    eal: &'static Eal,
    info: PortInfo,
    config: PortConfig,
    control: Mutex<Control>,
    gate: Arc<Gate>,
    link: AtomicU64,
    recent_stats: Mutex<PortStats>,
    resets: AtomicU64,
    clock: NicClock,
    listener: OnceLock<Listener>,
}

impl Device {
    /// Runs `call` alone, while the port runs. `None` if it does not: nobody waits for a reset.
    fn ask<T>(&self, call: impl FnOnce(&mut Control) -> T) -> Option<T> {
        while self.gate.is(Health::Running) {
            let mut control = match self.control.try_lock() {
                Ok(control) => control,
                Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
                Err(TryLockError::WouldBlock) => {
                    std::thread::yield_now();
                    continue;
                }
            };
            return self.gate.is(Health::Running).then(|| call(&mut control));
        }
        None
    }

    fn change(&self, call: impl FnOnce(&mut Control) -> Result<(), Error>) -> Result<(), Error> {
        let refuse = || Err(Error::new(format!("change port {}", self.id), "it is being reset"));
        self.ask(call).unwrap_or_else(refuse)
    }

    fn stats(&self) -> PortStats {
        self.ask(|control| {
            // SAFETY: `ask` runs this alone, on a running port.
            if let Some(stats) = unsafe { PortStats::of(self.id) } {
                *lock(&self.recent_stats) = stats.zip(control.lost_counts, u64::wrapping_add);
            }
        });
        *lock(&self.recent_stats)
    }

    /// # Safety
    /// The port has just started, and the caller holds its control.
    unsafe fn start_clock(&self) {
        let is_offered = || self.id.raw_info().is_ok_and(|info| info.timestamps);
        if self.config.rx.timestamps && self.info.is_nic() && is_offered() {
            // SAFETY: the caller's promise.
            unsafe { self.clock.start(self.id) };
        }
    }

    fn tell(&self, news: &str) {
        if let Some(Listener(listen)) = self.listener.get() {
            listen(news);
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: every queue handle holds the port, so none is left to poll it.
        self.eal.exclusively(|| unsafe { lock(&self.control).stop() });
        claimed().remove(&self.id.0);
    }
}

/// A running port. It stops when it and all its queues are dropped; a NIC first sends what it holds.
#[derive(Debug)]
pub struct Port {
    /// Only a NIC has one.
    monitor: Option<Monitor>,
    device: Arc<Device>,
    granted: Granted,
    memory: Memory,
    _pool: Pool,
}

/// A started port, with its receive and transmit queues.
type Started = (Arc<Port>, Vec<RxQueue>, Vec<TxQueue>);

/// The memory that a port will receive into.
fn memory_for(
    id: PortId,
    info: &PortInfo,
    config: &PortConfig,
    pool: &Pool,
) -> Result<Memory, Error> {
    if let (Some(mtu), Some(most)) = (config.mtu, info.max_mtu)
        && mtu > most
    {
        let cause = format!("the most for this {} device is {most}", info.driver);
        return Err(Error::new(format!("give port {id} an MTU of {mtu}"), cause));
    }
    if !info.needs_jumbo_buffers(config) {
        return Ok(pool.near(info.node));
    }
    let (rx, tx) = id.mbufs_held(config)?;
    let memory = pool.jumbo_near(info.node, config.jumbo_buffers.unwrap_or(2 * (rx + tx)));
    memory
        .map_err(|error| error.advise("each takes 11 KB, so give DPDK more memory, or lower NDESC"))
}

impl Port {
    /// Configures and starts a port that receives into `pool`, which first
    /// [spreads](Pool) to the port's NUMA node. Its link may take seconds more to come up.
    pub fn start(
        eal: &'static Eal,
        id: PortId,
        config: &PortConfig,
        pool: &Pool,
    ) -> Result<Started, Error> {
        let mut info = id.info()?;
        info.address = config.address.unwrap_or(info.address);
        let memory = memory_for(id, &info, config, pool)?;
        if !claimed().insert(id.0) {
            return Err(Error::new(format!("start port {id}"), "it is in use"));
        }
        let device = Arc::new(Device {
            id,
            eal,
            control: Mutex::new(Control::new(id, &info, config, memory)),
            gate: Gate::new(usize::from(info.rx_queues(config)) + usize::from(config.tx_queues)),
            info,
            config: config.clone(),
            link: AtomicU64::new(0),
            recent_stats: Mutex::default(),
            resets: AtomicU64::new(0),
            clock: NicClock::new(),
            listener: OnceLock::new(),
        });
        // SAFETY: the claim makes the port ours, so it is stopped.
        let (granted, longest_frame) = eal.exclusively(|| unsafe {
            let mut control = lock(&device.control);
            control.start()?;
            device.start_clock();
            Ok::<_, Error>((control.granted, id.raw_info()?.longest_frame as usize))
        })?;
        let monitor = device.info.is_nic().then(|| Monitor::start(&device)).transpose()?;
        let port = Arc::new(Self { monitor, device, granted, memory, _pool: pool.clone() });
        let limits = Limits { mtu: granted.mtu.into(), longest_frame, memory };
        let (rx, tx) = port.queues(port.is_nic().then_some(limits));
        Ok((port, rx, tx))
    }

    /// Called once.
    fn queues(self: &Arc<Self>, limits: Option<Limits>) -> (Vec<RxQueue>, Vec<TxQueue>) {
        let Device { id, info, config, gate, .. } = &*self.device;
        let (rx_queues, checksums) = (info.rx_queues(config), self.checksums());
        let address = |queue: u16| Address::Port { port: id.0, queue };
        let rx = (0..rx_queues).map(|queue| {
            // SAFETY: this is the queue's only handle, and it receives into a `Pool`. The port runs
            // until it is dropped, but for a NIC's resets, which its gate hides.
            let mut rx = unsafe { RxQueue::new(address(queue), self.clone()) };
            rx.pass = self.is_nic().then(|| gate.pass(queue.into()));
            rx
        });
        let tx = (0..config.tx_queues).map(|queue| {
            // SAFETY: as above.
            let mut tx = unsafe { TxQueue::new(address(queue), self.clone()) };
            let pass = gate.pass(usize::from(rx_queues) + usize::from(queue));
            let is_guarded = self.is_nic() || checksums != Checksums::NONE;
            tx.guards = is_guarded.then(|| Box::new((pass, FrameCheck { limits, checksums })));
            tx
        });
        (rx.collect(), tx.collect())
    }

    /// The port's number.
    pub fn id(&self) -> PortId {
        self.device.id
    }

    /// The port as it was when it started.
    pub fn info(&self) -> &PortInfo {
        &self.device.info
    }

    /// What it was asked for.
    pub fn config(&self) -> &PortConfig {
        &self.device.config
    }

    /// See [`PortInfo::is_nic`].
    pub fn is_nic(&self) -> bool {
        self.info().is_nic()
    }

    /// Its Ethernet address.
    pub fn address(&self) -> [u8; 6] {
        self.info().address
    }

    /// A NIC's MTU. `None` for a virtual port, which is given frames of any length.
    pub fn mtu(&self) -> Option<u16> {
        self.is_nic().then_some(self.granted.mtu)
    }

    /// Whether it agreed to receive unicast frames for any address. The parent of an untrusted VF
    /// may agree, and then not do it.
    pub fn is_promiscuous(&self) -> bool {
        self.granted.promiscuous
    }

    /// Has the port receive frames for a further address, unicast or multicast, from now on.
    pub fn accept(&self, address: [u8; 6]) -> Result<(), Error> {
        if !self.is_nic() || address == self.address() {
            return Ok(());
        }
        // SAFETY: `change` runs this alone, on a running port.
        self.device.change(|control| unsafe { control.accept(address) })
    }

    /// The NUMA node of the mbufs that it receives into, where DPDK was told one.
    pub fn pool_node(&self) -> Option<Node> {
        self.memory.node()
    }

    /// Whether RSS spreads flows over several receive queues.
    pub fn spreads_flows(&self) -> bool {
        self.granted.rss && self.config().rx_queues > 1
    }

    /// The RSS key, unless the driver's own is in use.
    pub fn rss_key(&self) -> Option<RssKey> {
        self.config().rx.key.filter(|_| self.granted.rss_key)
    }

    /// The RSS table, unless the driver's own is in use.
    pub fn rss_table(&self) -> Option<RssTable> {
        self.device.ask(|control| control.table.clone())?
    }

    /// Replaces the RSS table.
    pub fn set_rss_table(&self, table: &RssTable) -> Result<(), Error> {
        // SAFETY: `change` runs this alone, on a running port.
        self.device.change(|control| unsafe { control.set_table(table) })
    }

    /// Whether the NIC holds any of the [rules](RxConfig::marks).
    pub fn marks_flows(&self) -> bool {
        self.granted.marks > 0
    }

    /// The NIC's clock, if it stamps the packets that it receives. This asks no driver.
    #[inline]
    pub fn clock(&self) -> Option<ClockReading> {
        self.device.clock.now()
    }

    /// The checksums that it fills in on request: those wished for that it offers.
    pub fn checksums(&self) -> Checksums {
        self.granted.checksums
    }

    /// The link, without waiting for negotiation to end. A NIC's is as it was at most 100 ms ago,
    /// and reading it asks no driver.
    pub fn link(&self) -> Link {
        if !self.is_nic() {
            // SAFETY: `ask` runs this alone, on a running port.
            return self.device.ask(|_| unsafe { Link::of(self.id()) }).unwrap_or(Link::Down);
        }
        let is_running = self.device.gate.is(Health::Running);
        if is_running { Link::from_bits(self.device.link.load(Relaxed)) } else { Link::Down }
    }

    /// Whether the link is up.
    pub fn link_up(&self) -> bool {
        self.link() != Link::Down
    }

    /// The port's counters, across resets; zero where the driver keeps none.
    pub fn stats(&self) -> PortStats {
        self.device.stats()
    }

    /// As [`Port::stats`], but a NIC's are up to 100 ms old, and its driver is not asked.
    pub fn recent_stats(&self) -> PortStats {
        if self.is_nic() { *lock(&self.device.recent_stats) } else { self.stats() }
    }

    /// Every counter that DPDK and the driver keep, by name, in DPDK's order. Empty if the
    /// driver fails, as vhost does until its peer connects.
    pub fn extended_stats(&self) -> Vec<(String, u64)> {
        // SAFETY: `ask` runs this alone, on a running port.
        self.device.ask(|_| unsafe { status::extended_stats(self.id()) }).unwrap_or_default()
    }

    /// How often the device has been reset and brought up again.
    pub fn resets(&self) -> u64 {
        self.device.resets.load(Relaxed)
    }

    /// Has another thread tell `listen` of a NIC's failures and resets. Only the first call counts.
    pub fn on_trouble(&self, listen: impl Fn(&str) + Send + Sync + 'static) {
        self.device.listener.get_or_init(|| Listener(Box::new(listen)));
    }

    /// Stopping discards what the rings hold, and drivers have no common way to say that they are
    /// empty. So this waits as long as full rings would take, and then while the NIC's count moves.
    fn drain(&self) {
        let Link::Up { megabits, .. } = self.link() else { return };
        let frames = self.id().mbufs_held(self.config()).map_or(0, |(_, tx)| tx as u64);
        let micros = frames * u64::from(self.granted.mtu) * 8 / u64::from(megabits.unwrap_or(1000));
        let pause = Duration::from_micros(micros.clamp(10_000, 250_000));
        let (start, mut sent) = (Instant::now(), self.stats().tx_packets);
        while start.elapsed() < LONGEST_DRAIN {
            std::thread::sleep(pause);
            if std::mem::replace(&mut sent, self.stats().tx_packets) == sent {
                return;
            }
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        if self.monitor.take().is_some() {
            self.drain();
        }
    }
}
