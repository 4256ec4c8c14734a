//! The state of a Linux interface, kept current by a thread. Asking the kernel takes its network
//! lock and may reach the card's firmware, so no worker does it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dpdk::{Eal, Interface};
use wire::EtherAddr;

/// The thread ends with the last copy of this.
#[derive(Clone)]
pub struct InterfaceWatch(Arc<AtomicU64>);

/// The address, whether there is one, and the carrier.
fn look(interface: &Interface) -> u64 {
    let address = interface.ether_address().ok().flatten();
    let [a, b, c, d, e, f] = address.unwrap_or_default();
    let has_carrier = interface.has_carrier().unwrap_or(false);
    u64::from_ne_bytes([a, b, c, d, e, f, address.is_some().into(), has_carrier.into()])
}

impl InterfaceWatch {
    pub fn start(interface: Interface, interval: Duration) -> std::io::Result<Self> {
        let state = Arc::new(AtomicU64::new(look(&interface)));
        let weak = Arc::downgrade(&state);
        let follow = move || {
            Eal::started().into_iter().for_each(Eal::leave_workers);
            loop {
                std::thread::sleep(interval);
                let Some(state) = weak.upgrade() else { return };
                state.store(look(&interface), Ordering::Relaxed);
            }
        };
        std::thread::Builder::new().name("carrier".into()).spawn(follow)?;
        Ok(Self(state))
    }

    /// Its Ethernet address, and whether it has a carrier.
    pub fn latest(&self) -> (Option<EtherAddr>, bool) {
        let [address @ .., has_address, has_carrier] = self.0.load(Ordering::Relaxed).to_ne_bytes();
        ((has_address != 0).then_some(EtherAddr(address)), has_carrier != 0)
    }
}
