//! The learnt hosts, as a switch's workers read them.

use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use rules::PortId;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};
use wire::EtherAddr;

use super::plan::Campus;
use crate::Endpoint;

/// Where an address is in use, and by which interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "(Endpoint, [u8; 6])", into = "(Endpoint, [u8; 6])")]
pub struct Binding {
    /// The port.
    pub at: Endpoint,
    /// The Ethernet address.
    pub ether: EtherAddr,
}

impl From<(Endpoint, [u8; 6])> for Binding {
    fn from((at, ether): (Endpoint, [u8; 6])) -> Self {
        Self { at, ether: EtherAddr(ether) }
    }
}

impl From<Binding> for (Endpoint, [u8; 6]) {
    fn from(binding: Binding) -> Self {
        (binding.at, binding.ether.0)
    }
}

/// What workers tell their learner of one of its hosts, without a message.
#[derive(Debug, Default)]
pub struct Activity {
    /// In nanoseconds.
    heard: AtomicU64,
    is_doubted: AtomicBool,
}

impl Activity {
    /// A host that is sent packets and says nothing for this long may have moved.
    pub const SILENCE: Duration = Duration::from_secs(1);

    /// Notes a packet from the host.
    pub fn hear(&self, now: Duration) {
        self.heard.store(now.as_nanos() as u64, Relaxed);
        self.is_doubted.store(false, Relaxed);
    }

    /// When there last was one.
    pub fn heard(&self) -> Duration {
        Duration::from_nanos(self.heard.load(Relaxed))
    }

    /// Whether it has been silent for long, and nobody has asked for it yet.
    pub fn is_overdue(&self, now: Duration) -> bool {
        !self.is_doubted() && now.saturating_sub(self.heard()) > Self::SILENCE
    }

    /// Notes that it is being asked for.
    pub(super) fn doubt(&self) {
        self.is_doubted.store(true, Relaxed);
    }

    /// Notes that, unless `tell` fails to tell the learner. The note comes first, so that it cannot
    /// undo the host's answer.
    pub fn doubt_if(&self, tell: impl FnOnce() -> bool) {
        self.doubt();
        if !tell() {
            self.is_doubted.store(false, Relaxed);
        }
    }

    /// Whether it is being asked for, or was when it was given up.
    pub fn is_doubted(&self) -> bool {
        self.is_doubted.load(Relaxed)
    }
}

/// A learnt address.
#[derive(Debug, Clone)]
pub struct Entry {
    /// Whose it is.
    pub binding: Binding,
    /// Only a switch's own hosts have one.
    pub activity: Option<Arc<Activity>>,
    /// The session in which the controller told of another switch's host, if it has.
    pub(super) session: Option<u64>,
}

const FAN: usize = 64;
type Level<T> = [Arc<T>; FAN];

/// A map whose clones share all that neither has changed, so an edition costs what is new in it.
#[derive(Clone)]
pub(super) struct Directory(Level<Level<FxHashMap<IpAddr, Entry>>>);

impl Default for Directory {
    fn default() -> Self {
        let empty = Arc::default();
        let level = Arc::new(std::array::from_fn(|_| Arc::clone(&empty)));
        Self(std::array::from_fn(|_| Arc::clone(&level)))
    }
}

impl Directory {
    /// The maps themselves use the lowest and the highest bits of the hash.
    #[inline]
    fn path(address: IpAddr) -> [usize; 2] {
        let hash = FxBuildHasher.hash_one(address).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        [hash >> 58, hash >> 52].map(|bits| bits as usize % FAN)
    }

    #[inline]
    pub fn get(&self, address: IpAddr) -> Option<&Entry> {
        let [first, second] = Self::path(address);
        self.0[first][second].get(&address)
    }

    pub fn set(&mut self, address: IpAddr, entry: Option<Entry>) {
        let [first, second] = Self::path(address);
        let map = Arc::make_mut(&mut Arc::make_mut(&mut self.0[first])[second]);
        match entry {
            Some(entry) => map.insert(address, entry),
            None => map.remove(&address),
        };
    }

    pub fn iter(&self) -> impl Iterator<Item = (IpAddr, &Entry)> {
        let maps = self.0.iter().flat_map(|level| level.iter());
        maps.flat_map(|map| map.iter().map(|(&address, entry)| (address, entry)))
    }
}

/// How many addresses each Ethernet address of a port has.
pub(super) type Interfaces = Arc<FxHashMap<EtherAddr, usize>>;

/// One edition of all that a switch knows of subnets and hosts.
#[derive(Clone)]
pub struct Learnt {
    /// The switch's tunnel address.
    pub switch: Ipv4Addr,
    /// The subnets and ports.
    pub campus: Arc<Campus>,
    pub(super) directory: Directory,
    /// Its ports that are at their limit, each with the hosts that may still add an address.
    pub(super) full: Arc<FxHashMap<PortId, Interfaces>>,
}

impl Default for Learnt {
    fn default() -> Self {
        let (campus, directory, full) = Default::default();
        Self { switch: Ipv4Addr::UNSPECIFIED, campus, directory, full }
    }
}

impl Learnt {
    /// Who has an address.
    #[inline]
    pub fn get(&self, address: IpAddr) -> Option<&Entry> {
        self.directory.get(address)
    }

    /// All learnt addresses, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (IpAddr, &Entry)> {
        self.directory.iter()
    }

    /// Whether a port of this switch would learn a new address from this interface.
    pub fn has_room(&self, port: PortId, ether: EtherAddr) -> bool {
        self.full.get(&port).is_none_or(|known| known.contains_key(&ether))
    }
}
