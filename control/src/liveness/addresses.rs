//! The Ethernet addresses at the two ends of a link.
//!
//! A port that takes any frame needs none of its own, and goes by one that is made from its switch's
//! tunnel address. A card may take only frames to its real address, and send only from it. So each
//! end answers to wherever the other's BFD packets come from, and a card asks by ARP until the link
//! is up, since neither end may hear anything but a broadcast.

use std::net::Ipv4Addr;

use wire::tunnel::ether_address;
use wire::{Arp, EtherAddr, Ethernet, arp};

/// Where a link's frames come from, and where they go.
#[derive(Debug, Clone, Copy)]
pub struct LinkAddresses {
    /// This end's.
    pub own: EtherAddr,
    /// The neighbour's, as last heard.
    pub far: EtherAddr,
    /// The tunnel addresses of this switch and the neighbour.
    switches: (Ipv4Addr, Ipv4Addr),
}

impl LinkAddresses {
    pub(super) fn between(own: Ipv4Addr, far: Ipv4Addr) -> Self {
        Self { own: ether_address(own), far: ether_address(far), switches: (own, far) }
    }

    /// Addresses a frame to the neighbour.
    pub(super) fn applied<'a>(&self, frame: &'a mut [u8]) -> &'a [u8] {
        if let Ok(mut header) = Ethernet::new(&mut *frame) {
            header.set_destination(self.far);
            header.set_source(self.own);
        }
        frame
    }

    /// The ARP request for the neighbour, if this end has a real address.
    pub(super) fn request(&self) -> Option<[u8; arp::FRAME]> {
        let (own, far) = self.switches;
        let (sender, target) = ((self.own, own), (EtherAddr::default(), far));
        (self.own != ether_address(own))
            .then(|| arp::frame(arp::REQUEST, EtherAddr::BROADCAST, sender, target))
    }

    /// Learns from a frame that is known to be the neighbour's.
    pub(super) fn learn_source(&mut self, frame: &[u8]) {
        if let Ok(header) = Ethernet::new(frame) {
            self.learn(header.source());
        }
    }

    /// Learns from ARP, and says whether the frame was the neighbour's request or reply. In a cloud,
    /// which carries no broadcast, the network replies for it.
    pub(super) fn learn_from_arp(&mut self, frame: &[u8]) -> bool {
        let message = Arp::in_frame(frame, arp::REQUEST).or(Arp::in_frame(frame, arp::REPLY));
        let message = message.ok().filter(|it| (it.target_ip(), it.sender_ip()) == self.switches);
        message.map(|it| self.learn(it.sender_ether())).is_some()
    }

    fn learn(&mut self, address: EtherAddr) {
        if !address.is_group() {
            self.far = address;
        }
    }
}
