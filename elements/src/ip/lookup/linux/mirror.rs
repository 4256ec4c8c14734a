//! A copy of one of the kernel's tables, and of its local one.
//!
//! Linux may hold several routes for a prefix, and the next takes over when the best goes. Its news
//! does not always say where a route stands among those of one metric. The mirror then gives up, and
//! is made anew.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::IpAddr;

use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHopFlags, RouteType,
};
use nix::libc::RT_TABLE_LOCAL;
use nix::net::if_::if_nametoindex;
use rustc_hash::FxBuildHasher;

use crate::ip::flow_hash::mix;
use crate::ip::lookup::address::{Address, Prefix};
use crate::ip::lookup::paths::{Path, Paths};

/// Which routes are wanted, and which outputs they get.
pub struct Wiring {
    pub interfaces: Vec<String>,
    pub local: Option<u16>,
    pub fallback: Option<u16>,
    pub table: u32,
}

impl Wiring {
    /// The index of each output's interface, if that exists.
    pub fn indexes(&self) -> Vec<Option<u32>> {
        self.interfaces.iter().map(|name| if_nametoindex(name.as_str()).ok()).collect()
    }
}

struct Entry<A> {
    /// The least wins: the local table, and then the metric.
    rank: (bool, u32),
    /// Tells it from others of its rank.
    identity: u64,
    /// None for a route that Linux passes over.
    paths: Option<Paths<A>>,
    is_unsupported: bool,
}

/// One next hop as the kernel tells it.
struct Hop<'a> {
    interface: u32,
    weight: u32,
    is_dead: bool,
    attributes: &'a [RouteAttribute],
}

fn address(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

impl Hop<'_> {
    fn gateway(&self) -> Option<IpAddr> {
        self.attributes.iter().find_map(|attribute| match attribute {
            RouteAttribute::Gateway(gateway) => address(gateway),
            _ => None,
        })
    }

    /// Whether it needs a label, a tunnel, or a gateway of the other version of IP.
    fn is_unsupported(&self) -> bool {
        let is_special = |it| matches!(it, &RouteAttribute::Via(_) | &RouteAttribute::EncapType(_));
        self.attributes.iter().any(is_special)
    }
}

/// What a message says of a route.
#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    Dumped,
    Added,
    Replaced,
    Removed,
}

/// The mirror cannot tell what the kernel now holds.
pub struct Lost;

pub struct Mirror<A> {
    indexes: Vec<Option<u32>>,
    /// Each prefix's, the best first.
    entries: HashMap<Prefix<A>, Vec<Entry<A>>>,
    pub unsupported: u64,
}

impl<A: Address> Mirror<A> {
    pub fn new(wiring: &Wiring) -> Self {
        Self { indexes: wiring.indexes(), entries: HashMap::new(), unsupported: 0 }
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix<A>> {
        self.entries.keys().copied()
    }

    pub fn best(&self, prefix: Prefix<A>) -> Option<Paths<A>> {
        self.entries.get(&prefix)?.iter().find_map(|entry| entry.paths.clone())
    }

    fn read(&self, route: &RouteMessage, wiring: &Wiring) -> Option<(Prefix<A>, Entry<A>)> {
        let RouteMessage { header, attributes, .. } = route;
        let (mut table, mut network, mut metric) = (header.table.into(), A::NONE, 0);
        let (mut hops, mut object) = (Vec::new(), None);
        for attribute in attributes {
            match attribute {
                RouteAttribute::Table(number) => table = *number,
                RouteAttribute::Destination(it) => network = A::of(address(it)?)?,
                RouteAttribute::Priority(priority) => metric = *priority,
                RouteAttribute::NhId(number) => object = Some(u64::from(*number)),
                &RouteAttribute::Oif(interface) => {
                    let is_dead = header.flags.contains(RouteFlags::Dead);
                    hops.push(Hop { interface, weight: 1, is_dead, attributes });
                }
                RouteAttribute::MultiPath(paths) => hops.extend(paths.iter().map(|path| Hop {
                    interface: path.interface_index,
                    weight: u32::from(path.hops) + 1,
                    is_dead: path.flags.contains(RouteNextHopFlags::Dead),
                    attributes: &path.attributes,
                })),
                _ => {}
            }
        }
        let is_local = table == u32::from(RT_TABLE_LOCAL) && wiring.local.is_some();
        if table != wiring.table && !is_local || header.flags.contains(RouteFlags::Cloned) {
            return None;
        }
        let nowhere = || wiring.fallback.map_or(Paths::default(), |it| Path::to(it).into());
        let path = |hop: &Hop| {
            let output = self.indexes.iter().position(|&index| index == Some(hop.interface))?;
            let gateway = hop.gateway().and_then(A::of).unwrap_or(A::NONE);
            Some(Path { output: output as u16, gateway, weight: hop.weight })
        };
        let is_selective = header.tos != 0 || header.source_prefix_length != 0;
        let mut is_unsupported = is_selective;
        let paths = match header.kind {
            _ if is_selective => None,
            RouteType::Unicast if !hops.is_empty() && hops.iter().all(|hop| hop.is_dead) => None,
            RouteType::Unicast => {
                is_unsupported = hops.is_empty() || hops.iter().any(Hop::is_unsupported);
                let usable = hops.iter().filter(|hop| !hop.is_dead && !hop.is_unsupported());
                let paths = Paths::new(usable.filter_map(path).collect());
                is_unsupported |= paths.is_err();
                Some(paths.ok().filter(|paths| !paths.is_empty()).unwrap_or_else(nowhere))
            }
            RouteType::BlackHole => Some(Paths::default()),
            RouteType::Local | RouteType::Broadcast | RouteType::Anycast | RouteType::Multicast => {
                Some(wiring.local.map_or_else(nowhere, |output| Path::to(output).into()))
            }
            _ => Some(nowhere()),
        };
        // The hops of one route come in any order.
        let names =
            hops.iter().map(|hop| mix(FxBuildHasher.hash_one((hop.interface, hop.gateway()))));
        let way = object.unwrap_or_else(|| names.fold(0, u64::wrapping_add));
        let kind = (u8::from(header.kind), header.tos, header.source_prefix_length);
        let identity = FxBuildHasher.hash_one((way, kind));
        let length = u32::from(header.destination_prefix_length).min(A::WIDTH);
        let entry = Entry { rank: (!is_local, metric), identity, paths, is_unsupported };
        Some((Prefix::new(network, length), entry))
    }

    /// Takes in a message, and gives the prefix whose route may have changed. News may be older
    /// than the dump, so what has happened already is no error.
    pub fn hear(
        &mut self,
        event: Event,
        route: &RouteMessage,
        wiring: &Wiring,
    ) -> Result<Option<Prefix<A>>, Lost> {
        let Some((prefix, new)) = self.read(route, wiring) else { return Ok(None) };
        let entries = self.entries.entry(prefix).or_insert_with(|| Vec::with_capacity(1));
        let start = entries.partition_point(|entry| entry.rank < new.rank);
        let end = entries.partition_point(|entry| entry.rank <= new.rank);
        let same = (start..end).find(|&at| entries[at].identity == new.identity);
        let replaced = match (event, end - start, same) {
            (Event::Dumped, ..) | (_, 0, _) => end..end,
            (Event::Replaced, 1, _) if !new.is_unsupported && !entries[start].is_unsupported => {
                start..end
            }
            (_, 1, Some(at)) | (Event::Removed, _, Some(at)) => at..at + 1,
            _ => return Err(Lost),
        };
        let new = (event != Event::Removed).then_some(new);
        self.unsupported += new.iter().filter(|it| it.is_unsupported).count() as u64;
        self.unsupported -=
            entries.splice(replaced, new).filter(|it| it.is_unsupported).count() as u64;
        if entries.is_empty() {
            self.entries.remove(&prefix);
        }
        Ok(Some(prefix))
    }
}
