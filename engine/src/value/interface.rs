//! The addresses of the host's network interfaces, which stand in for undefined names.

use std::net::Ipv4Addr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use nix::ifaddrs::getifaddrs;
use rustc_hash::FxHashMap;
use wire::EtherAddr;

use super::names::Addresses;
use super::{Ipv4Prefix, Ipv6Prefix};

/// Parsers try many words as addresses, so one answer from the kernel serves for a whole load.
const FRESH_FOR: Duration = Duration::from_millis(200);

type Interfaces = FxHashMap<String, Addresses>;

/// The first address of each kind on the interface `name`, if there is one of that name.
pub(super) fn addresses(name: &str) -> Option<Addresses> {
    static CACHE: Mutex<Option<(Instant, Interfaces)>> = Mutex::new(None);
    let mut cache = CACHE.lock().ok()?;
    cache.take_if(|(read_at, _)| read_at.elapsed() > FRESH_FOR);
    cache.get_or_insert_with(|| (Instant::now(), read_all())).1.get(name).copied()
}

fn read_all() -> Interfaces {
    let mut interfaces = Interfaces::default();
    for entry in getifaddrs().into_iter().flatten() {
        let known = interfaces.entry(entry.interface_name).or_default();
        let Some(address) = entry.address else { continue };
        let mask = entry.netmask.unwrap_or(address);
        if let Some(link) = address.as_link_addr() {
            known.ether = link.addr().map(EtherAddr);
        } else if let (Some(addr), Some(mask)) = (address.as_sockaddr_in(), mask.as_sockaddr_in()) {
            known.ip.get_or_insert(addr.ip());
            known.net.get_or_insert(Ipv4Prefix { addr: addr.ip(), mask: mask.ip() });
        } else if let (Some(addr), Some(mask)) = (address.as_sockaddr_in6(), mask.as_sockaddr_in6())
        {
            known.ip6.get_or_insert(addr.ip());
            known.net6.get_or_insert(Ipv6Prefix { addr: addr.ip(), mask: mask.ip() });
        }
    }
    for route in std::fs::read_to_string("/proc/net/route").unwrap_or_default().lines() {
        if let [name, "00000000", gateway, ..] = route.split_whitespace().collect::<Vec<_>>()[..]
            && let (Some(known), Ok(gateway @ 1..)) =
                (interfaces.get_mut(name), u32::from_str_radix(gateway, 16))
        {
            known.gateway.get_or_insert(Ipv4Addr::from(gateway.to_ne_bytes()));
        }
    }
    interfaces
}
