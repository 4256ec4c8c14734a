//! Hosts that answer when the fabric asks for their addresses, as real ones would.
//!
//! Every listed host does. The questions that they answer, and their answers, are in no count of
//! what hosts sent and received.

use std::collections::HashMap;
use std::net::IpAddr;

use control::Network;
use control::campus::{GATEWAY_ETHER, GATEWAY_LINK_LOCAL};
use engine::{Diagnostic, Result};
use wire::icmpv6::{self, Neighbor};
use wire::{Arp, EtherAddr, Ethernet, arp, ethernet, vlan};

use super::Fabric;

/// The Ethernet address of the host at this position, where the network makes up its hosts.
pub fn host_ether(position: usize) -> EtherAddr {
    let [.., high, low] = (position + 1).to_be_bytes();
    EtherAddr([2, 0, 0, 0, high, low])
}

/// Each address of a `[[port]]`, with the port's position and its Ethernet address.
#[derive(Default)]
pub(super) struct StandIns(HashMap<IpAddr, (usize, EtherAddr)>);

/// A host's word to the gateway that it has an address, under this tag.
fn announcement(address: IpAddr, ether: EtherAddr, tag: &[u8]) -> Vec<u8> {
    let mut frame = match address {
        IpAddr::V4(own) => {
            arp::frame(arp::REPLY, GATEWAY_ETHER, (ether, own), (GATEWAY_ETHER, own)).to_vec()
        }
        IpAddr::V6(target) => Neighbor {
            kind: icmpv6::ADVERTISEMENT,
            flags: icmpv6::SOLICITED,
            from: ether,
            source: target,
            destination: GATEWAY_LINK_LOCAL,
            target,
            ether: None,
        }
        .to_frame(GATEWAY_ETHER)
        .to_vec(),
    };
    frame.splice(vlan::OFFSET..vlan::OFFSET, tag.iter().copied());
    frame
}

impl StandIns {
    /// The answer of the host at this position to a frame, if that asks for it.
    pub fn answer(&self, network: &Network, host: usize, frame: &[u8]) -> Option<Vec<u8>> {
        let link = Ethernet::new(frame).ok().filter(|it| it.source() == GATEWAY_ETHER)?;
        let length = if link.ether_type() == ethernet::VLAN { vlan::TAG } else { 0 };
        let (tag, rest) = frame[vlan::OFFSET..].split_at_checked(length)?;
        let plain =
            [&frame[..vlan::OFFSET], rest.get(..icmpv6::NEIGHBOR_FRAME).unwrap_or(rest)].concat();
        let sought = Arp::in_frame(&plain, arp::REQUEST).map(|it| IpAddr::from(it.target_ip()));
        let solicited =
            || Neighbor::in_frame(&plain, icmpv6::SOLICITATION).map(|it| it.target.into());
        let sought = sought.or_else(|_| solicited()).ok()?;
        let asked = Some(link.destination()).filter(|it| !it.is_group());
        let ether = match (self.0.get(&sought), network.hosts[host].prefixes.first()) {
            (Some(&(at, own)), _) if at == host && asked.is_none_or(|it| it == own) => own,
            (_, Some(&(own, _))) if own == sought => asked.unwrap_or(host_ether(host)),
            _ => return None,
        };
        Some(announcement(sought, ether, tag))
    }
}

impl Fabric {
    /// Puts a host with this address at the `[[port]]` at this position, and takes away any other
    /// that has it. It says nothing until it is asked.
    pub fn plug(&mut self, port: usize, address: IpAddr, ether: EtherAddr) {
        self.stand_ins.0.insert(address, (port, ether));
    }

    /// Takes away the host that was plugged in with this address.
    pub fn unplug(&mut self, address: IpAddr) {
        self.stand_ins.0.remove(&address);
    }

    /// Has a listed host, or one that is plugged in, tell the gateway of its address.
    pub fn announce(&mut self, host: usize, address: IpAddr) -> Result<()> {
        let at = self.network().endpoint(self.hosts[host].0);
        let place = self.controller.config(self.hosts[host].0.switch).campus.place(address, at);
        let place = place.ok_or_else(|| {
            Diagnostic::new(format!(
                "{address} is in no subnet of `{}`",
                self.network().hosts[host].name
            ))
        })?;
        let ether = self.stand_ins.0.get(&address).map_or(host_ether(host), |it| it.1);
        let tag = place.tag.map(|id| [ethernet::VLAN, id].map(u16::to_be_bytes));
        let frame = announcement(address, ether, tag.as_ref().map_or(&[], |it| it.as_flattened()));
        self.make_room();
        self.transmit(host, &frame);
        Ok(())
    }
}
