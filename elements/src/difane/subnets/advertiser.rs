//! Router advertisements: what a subnet offers its IPv6 hosts, and when they are told.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use control::campus::{Campus, GATEWAY_ETHER, GATEWAY_LINK_LOCAL, Learnt, Member};
use control::network::Subnet;
use engine::prelude::*;
use wire::router_advertisement::{self, Offer};
use wire::{EtherAddr, Icmp, ethernet, icmpv6, ipv6};

use super::frame;

/// Advertisements start quickly, and then slow down to the second interval.
const INTERVALS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(200)];
/// Room for a subnet's offers, and for those of the subnet that it has replaced.
const LONGEST: usize = router_advertisement::length(2 * (Subnet::MAX_PREFIXES + Subnet::MAX_DNS));

/// None at all, if it has no IPv6.
fn offers(subnet: Option<&Subnet>) -> impl Iterator<Item = Offer> + Clone {
    let subnet = subnet.filter(|it| it.gateways.iter().any(|it| it.0.is_ipv6()));
    subnet.into_iter().flat_map(|subnet| {
        let prefixes = subnet.prefixes().filter_map(|prefix| match prefix {
            (IpAddr::V6(address), length) => Some(Offer::Prefix(address, length)),
            _ => None,
        });
        let dhcp = subnet.dhcp.iter().any(IpAddr::is_ipv6).then_some(Offer::Dhcp);
        let dns = subnet.dns.iter().copied().map(Offer::Dns);
        prefixes.chain(dns).chain(dhcp).chain([Offer::DefaultRoute])
    })
}

/// The advertisement for one port, if there is anything to say. It withdraws what only the subnet
/// that the port had `earlier` offers.
pub fn advertisement(
    campus: &Campus,
    (port, earlier): (Member, Option<&Subnet>),
    (to, destination): (EtherAddr, Ipv6Addr),
    cx: &mut Context,
) -> Option<Packet> {
    let present = offers(campus.subnet(port.subnet));
    let withdrawn = offers(earlier).filter(|old| !present.clone().any(|it| it == *old));
    let all = present.clone().map(|it| (it, true)).chain(withdrawn.map(|it| (it, false)));
    all.clone().next()?;
    let mut buffer = [0; LONGEST];
    let message = router_advertisement::write(GATEWAY_ETHER, campus.mtu(), all, &mut buffer)?;
    let sum = icmpv6::checksum(GATEWAY_LINK_LOCAL, destination, message);
    Icmp::new(&mut *message).ok()?.set_checksum(sum);
    let length = message.len() as u16;
    let ip = ipv6::header(GATEWAY_LINK_LOCAL, destination, ipv6::ICMP, icmpv6::ON_LINK, length);
    frame::make_for(port, &[&ethernet::header(to, GATEWAY_ETHER, ethernet::IPV6), &ip, message], cx)
}

/// Advertises without being asked, on its element's timer.
#[derive(Default)]
pub struct Advertiser {
    present: Arc<Campus>,
    earlier: Arc<Campus>,
    /// The wait after the next advertisements.
    wait: Duration,
}

impl Advertiser {
    /// Starts over if the subnets have changed.
    #[inline]
    pub fn follow(&mut self, campus: &Arc<Campus>, cx: &mut Context) {
        // Virtual time may leap by years, so there hosts must ask.
        if !Arc::ptr_eq(campus, &self.present) && !cx.clock().is_virtual() {
            self.earlier = std::mem::replace(&mut self.present, campus.clone());
            self.wait = INTERVALS[0];
            cx.wake_at(Time::ZERO);
        }
    }

    /// Adds an advertisement for each subnet of each `[[port]]` to `made`.
    pub fn on_timer(&mut self, learnt: &Learnt, made: &mut Batch, cx: &mut Context) {
        let Learnt { campus, switch, .. } = learnt;
        let all = (ipv6::group_ether(icmpv6::ALL_NODES), icmpv6::ALL_NODES);
        let ports = campus.subnet_ids().flat_map(|subnet| campus.members_at(subnet, *switch));
        for &port in ports.filter(|it| campus.learns_at(it.at)) {
            let earlier = self.earlier.arrival(port.at, port.tag.unwrap_or(0));
            let earlier = earlier.and_then(|it| self.earlier.subnet(it.subnet));
            made.extend(advertisement(campus, (port, earlier), all, cx));
        }
        cx.wake_after(self.wait);
        self.wait = INTERVALS[1].min(2 * self.wait);
    }
}
