//! A NAT for IPv6 addresses, which with the protocol translators makes NAT-PT (RFC 2766).

mod plan;

use std::collections::HashMap;
use std::net::Ipv6Addr;
use std::time::Duration;

use engine::prelude::*;
use engine::value::Raw;
use wire::checksum::{self, Sum};
use wire::{Ipv6, ipv4, ipv6, udp};

use super::{NOT_IP6, upper_layer};
use plan::{Endpoint, Plan};

const UNMAPPED: Reason = Reason("no mapping");
const EXHAUSTED: Reason = Reason("no address or port left");
/// How long a mapping must have been idle to be taken for another.
const IDLE: Duration = Duration::from_secs(300);
/// How many mappings one packet looks at for that.
const PROBES: usize = 16;

arguments! {
    pub struct Args {
        /// The settings, in the order given above.
        rest setting: Vec<Raw>,
    }
}

/// The endpoint to replace, and for a mapping with ports the one that it talks to.
type Key = (Endpoint, Option<Endpoint>);

struct Mapping {
    /// What each input's packets have.
    keys: [Key; 2],
    used: Time,
}

pub struct AddressTranslator {
    pool: Vec<Endpoint>,
    opening_input: usize,
    /// The static ones, and then one for each of the pool's first members.
    mappings: Vec<Mapping>,
    static_count: usize,
    /// For each input, positions in `mappings`.
    by_key: [HashMap<Key, usize>; 2],
    /// The member of the pool to look at next, once all are in use.
    hand: usize,
}

/// Where the port to replace, the other port and the checksum are in a segment on `input`.
/// A ping has only its identifier, and other ICMP messages have no port.
fn layout(protocol: u8, segment: &[u8], input: usize) -> ([Option<usize>; 2], Option<usize>) {
    let ports = [Some(2 * input), Some(2 - 2 * input)];
    match (protocol, segment) {
        (ipv4::TCP, _) if segment.len() >= 18 => (ports, Some(16)),
        (ipv4::UDP, _) if segment.len() >= 8 => (ports, Some(6)),
        (ipv6::ICMP, [128 | 129, ..]) if segment.len() >= 8 => ([Some(4), None], Some(2)),
        (ipv6::ICMP, _) if segment.len() >= 4 => ([None; 2], Some(2)),
        _ => ([None; 2], None),
    }
}

fn word(bytes: &[u8], offset: usize) -> u16 {
    u16::from_be_bytes([bytes[offset], bytes[offset + 1]])
}

fn sum((address, port): Endpoint) -> u16 {
    !Sum::default().bytes(&address.octets()).word(port.unwrap_or(0)).finish()
}

impl AddressTranslator {
    fn insert(&mut self, position: usize, keys: [Key; 2], used: Time) {
        let mapping = Mapping { keys, used };
        if let Some(old) = self.mappings.get_mut(position) {
            let old = std::mem::replace(old, mapping);
            self.by_key.iter_mut().zip(old.keys).for_each(|(table, key)| _ = table.remove(&key));
        } else {
            self.mappings.push(mapping);
        }
        self.by_key
            .iter_mut()
            .zip(keys)
            .for_each(|(table, key)| _ = table.entry(key).or_insert(position));
    }

    /// A member of the pool that is unused, or long idle.
    fn free_member(&mut self, now: Time) -> Option<usize> {
        let (in_use, size) = (&self.mappings[self.static_count..], self.pool.len());
        if in_use.len() < size {
            return Some(in_use.len());
        }
        (0..PROBES).find_map(|_| {
            let member = self.hand;
            self.hand = (member + 1) % size;
            (now - in_use[member].used >= IDLE).then_some(member)
        })
    }

    /// What replaces `own`, which talks to `other`.
    fn map(
        &mut self,
        input: usize,
        own: Endpoint,
        other: Endpoint,
        now: Time,
    ) -> Result<Endpoint, Reason> {
        let [by_port, by_address, by_flow] =
            [(own, None), ((own.0, None), None), (own, Some(other))];
        let known =
            [by_port, by_address, by_flow].iter().find_map(|key| self.by_key[input].get(key));
        if let Some(&position) = known {
            self.mappings[position].used = now;
            return Ok(self.mappings[position].keys[1 - input].0);
        }
        let key = match self.pool.first().filter(|_| input == self.opening_input) {
            Some((_, None)) => by_address,
            Some(_) if own.1.is_some() => by_flow,
            _ => return Err(UNMAPPED),
        };
        let member = self.free_member(now).ok_or(EXHAUSTED)?;
        let mut keys = [key, (self.pool[member], key.1)];
        keys.rotate_left(input);
        self.insert(self.static_count + member, keys, now);
        Ok(self.pool[member])
    }

    fn translate(&mut self, input: usize, packet: &mut Packet, now: Time) -> Result<(), Reason> {
        let mut ip = Ipv6::checked(packet.data_mut()).map_err(|_| NOT_IP6)?;
        let addresses: [Ipv6Addr; 2] = [ip.source(), ip.destination()];
        let (protocol, segment) = upper_layer(ip.bytes_mut()).unwrap_or_default();
        let (ports, checksum_at) = layout(protocol, segment, input);
        let [own_port, other_port] = ports.map(|offset| offset.map(|offset| word(segment, offset)));
        let own = (addresses[input], own_port);
        let (address, port) = self.map(input, own, (addresses[1 - input], other_port), now)?;
        if let (Some(offset), Some(port)) = (ports[0], port) {
            segment[offset..][..2].copy_from_slice(&port.to_be_bytes());
        }
        if let Some(offset) = checksum_at {
            let new = checksum::update(
                word(segment, offset),
                sum(own),
                sum((address, port.or(own_port))),
            );
            let new = if protocol == ipv4::UDP { udp::sent_checksum(new) } else { new };
            segment[offset..][..2].copy_from_slice(&new.to_be_bytes());
        }
        if input == 0 {
            ip.set_source(address)
        } else {
            ip.set_destination(address)
        }
        packet.mark_network(0, ipv6::HEADER);
        Ok(())
    }
}

impl Element for AddressTranslator {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AddressTranslator", "Maps inner IPv6 addresses, and perhaps ports, to outer ones.")
            .manual(
                "Port 0 is for outward packets, whose source is replaced, and port 1 for inward ones, whose destination is. \
                 The data must start with the IPv6 header, and checksums stay right. A ping's identifier counts as a port. \
                 The packet that an ICMP error quotes is left as it is. It runs on one worker.\n\n\
                 The settings are, in order: the number of static mappings; if there are any, whether they have ports, and \
                 each as `INNER OUTER` or `INNER PORT OUTER PORT`; whether there are dynamic mappings; and if so, whether \
                 those have ports, the input whose packets open them, and either each address to hand out or one \
                 `ADDRESS FIRST_PORT LAST_PORT`. An example is `AddressTranslator(0, true, true, 0, ::ffff:192.0.2.1 6000 6999)`.\n\n\
                 Once all are handed out, a mapping that has been idle for five minutes may be taken for another. \
                 A reload that changes the arguments forgets the dynamic ones.",
            )
            .ports("2/2", "h/h")
            .drops(&[NOT_IP6, UNMAPPED, EXHAUSTED])
            .deliberate(&[NOT_IP6, UNMAPPED])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Plan { fixed, pool, opening_input } = Plan::read(&args.setting, setup)?;
        let most = fixed.len() + pool.len();
        setup.reserve_memory(most * 8 * size_of::<Mapping>())?;
        // At half full, a table clears out removed entries in place.
        let by_key = [(); 2].map(|()| HashMap::with_capacity(2 * most));
        let mappings = Vec::with_capacity(most);
        let mut this =
            Self { pool, opening_input, mappings, static_count: fixed.len(), by_key, hand: 0 };
        for (position, ends) in fixed.into_iter().enumerate() {
            this.insert(position, ends.map(|end| (end, None)), Time::ZERO);
        }
        Ok(this)
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        cx.route(batch, |packet, _| {
            self.translate(input, packet, now).map_or_else(Next::Drop, |()| Next::Output(input))
        });
    }
}
