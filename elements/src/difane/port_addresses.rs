//! The real Ethernet addresses of a switch's fabric ports.

use std::sync::{Arc, OnceLock};

use engine::Context;
use rules::PortId;
use wire::EtherAddr;

/// The router keeps them for `Underlay`. A port with none goes by its switch's tunnel address.
#[derive(Clone, Default)]
pub struct PortAddresses(Arc<ByNumber>);

#[derive(Default)]
struct ByNumber(OnceLock<Vec<Option<EtherAddr>>>);

impl PortAddresses {
    /// Those of this router.
    pub fn of(cx: &Context) -> Self {
        Self(cx.services().obtain("", ByNumber::default))
    }

    /// Gives them, once, before the switch has any route.
    pub fn set(&self, addresses: impl IntoIterator<Item = (PortId, EtherAddr)>) {
        let mut by_number = Vec::new();
        for (PortId(number), address) in addresses {
            by_number.resize(by_number.len().max(usize::from(number) + 1), None);
            by_number[usize::from(number)] = Some(address);
        }
        self.0.0.get_or_init(|| by_number);
    }

    #[inline(always)]
    pub(super) fn by_number(&self) -> &[Option<EtherAddr>] {
        self.0.0.get().map_or(&[], Vec::as_slice)
    }
}
