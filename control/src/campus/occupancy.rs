//! How many hosts each port of a switch has, and which ports may learn no more.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use rules::PortId;
use rustc_hash::{FxHashMap, FxHashSet};

use super::directory::{Activity, Binding, Interfaces, Learnt};
use crate::Endpoint;

/// The most addresses that a port learns, for each host of its limit.
const ADDRESSES_A_HOST: usize = 16;

#[derive(Default)]
struct Port {
    addresses: FxHashSet<IpAddr>,
    interfaces: Interfaces,
    /// Until when its idle hosts are not asked again to make room.
    spared: Duration,
}

impl Port {
    /// Tells workers whether it is at its limit.
    fn mark(&self, number: PortId, Learnt { switch, campus, full, .. }: &mut Learnt) {
        let socket = campus.socket(Endpoint { address: *switch, port: number });
        let most = socket.filter(|it| it.listed().is_none()).map_or(usize::MAX, |it| it.max_hosts);
        if self.addresses.len() >= most.saturating_mul(ADDRESSES_A_HOST) {
            Arc::make_mut(full).insert(number, Interfaces::default());
        } else if self.interfaces.len() >= most {
            Arc::make_mut(full).insert(number, self.interfaces.clone());
        } else if full.contains_key(&number) {
            Arc::make_mut(full).remove(&number);
        }
    }
}

#[derive(Default)]
pub(super) struct Occupancy(FxHashMap<PortId, Port>);

impl Occupancy {
    pub fn add(&mut self, address: IpAddr, Binding { at, ether }: Binding, learnt: &mut Learnt) {
        let port = self.0.entry(at.port).or_default();
        port.addresses.insert(address);
        *Arc::make_mut(&mut port.interfaces).entry(ether).or_default() += 1;
        port.mark(at.port, learnt);
    }

    pub fn remove(&mut self, address: IpAddr, Binding { at, ether }: Binding, learnt: &mut Learnt) {
        let port = self.0.entry(at.port).or_default();
        port.addresses.remove(&address);
        let interfaces = Arc::make_mut(&mut port.interfaces);
        match interfaces.get_mut(&ether) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(interfaces.remove(&ether)),
        }
        port.mark(at.port, learnt);
    }

    /// Takes up new limits.
    pub fn mark_all(&self, learnt: &mut Learnt) {
        self.0.iter().for_each(|(&number, port)| port.mark(number, learnt));
    }

    /// The addresses that might give way at a full port, unless it was searched for them just now.
    pub fn idle(&mut self, port: PortId, learnt: &Learnt, now: Duration) -> Vec<IpAddr> {
        let Some(port) = self.0.get_mut(&port).filter(|port| port.spared <= now) else {
            return Vec::new();
        };
        port.spared = now + Activity::SILENCE;
        let activity = |address| learnt.get(address)?.activity.as_ref();
        let all = port.addresses.iter().copied();
        all.filter(|&address| activity(address).is_some_and(|it| it.is_overdue(now))).collect()
    }
}
