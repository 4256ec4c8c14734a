//! The real Ethernet addresses of a switch's fabric ports.

use std::sync::{Arc, Mutex, PoisonError};

use engine::Context;
use rules::PortId;
use tables::{Publisher, Reader};
use wire::EtherAddr;

/// The router keeps them for `Underlay`. A port with none goes by its switch's tunnel address.
#[derive(Clone)]
pub struct PortAddresses(Arc<Service>);

/// Each port's, by its number.
pub(super) type ByNumber = Vec<Option<EtherAddr>>;

struct Service(Mutex<Publisher<ByNumber>>);

impl PortAddresses {
    /// Those of this router.
    pub fn of(cx: &Context) -> Self {
        Self(cx.services().obtain("", || Service(Publisher::new(Vec::new()).into())))
    }

    /// Gives them, before any route leads over a new port.
    pub fn set(&self, addresses: impl IntoIterator<Item = (PortId, EtherAddr)>) {
        let mut by_number = Vec::new();
        for (PortId(number), address) in addresses {
            by_number.resize(by_number.len().max(usize::from(number) + 1), None);
            by_number[usize::from(number)] = Some(address);
        }
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).publish(by_number);
    }

    pub(super) fn reader(&self) -> Reader<ByNumber> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).publication().reader()
    }
}
