use engine::prelude::*;
use wire::Ipv4;
use wire::ipv4::{self, DONT_FRAGMENT, MORE_FRAGMENTS};

use super::options::{self, COPIED, MAX_HEADER};
use super::segment::BAD_LENGTH;

const TOO_BIG: Reason = Reason("too big to forward");
/// Without VERBOSE, the packets that are refused with a message.
const MESSAGES: u64 = 5;

arguments! {
    pub struct Args {
        /// The longest IP packet that may leave; at least 8.
        positional mtu: u32,
        /// Whether to obey the don't-fragment flag. If not, such a packet gets a random ID.
        positional honor_df: bool = "true",
        /// Whether to print a message for every packet that is refused, and not only the first five.
        positional verbose: bool = "false",
    }
}

#[derive(Clone)]
pub struct IpFragmenter {
    pub(super) mtu: usize,
    honor_df: bool,
    verbose: bool,
    drops: u64,
    fragments: u64,
}

/// The header of the fragments after the first, which has only the options that are to be copied.
fn later_header<'a>(ip: &Ipv4<&[u8]>, buffer: &'a mut [u8; MAX_HEADER]) -> &'a [u8] {
    let mut length = 0;
    let copied = options::of(ip).filter(|option| option[0] & COPIED != 0);
    for part in std::iter::once(&ip.bytes()[..ipv4::HEADER]).chain(copied) {
        buffer[length..][..part.len()].copy_from_slice(part);
        length += part.len();
    }
    buffer[0] = 0x40 | length.div_ceil(4) as u8;
    &buffer[..length.next_multiple_of(4)]
}

/// Makes the marked header describe all the bytes after it, as the fragment `field`.
fn seal(packet: &mut Packet, id: u16, field: u16) {
    if let Ok(mut ip) = Ipv4::new(packet.network_mut()) {
        ip.set_total_len(ip.bytes().len() as u16);
        ip.set_id(id);
        ip.set_fragment(field);
        ip.fill_checksum();
    }
}

/// Cuts `packet` to `length` bytes from its network header.
fn cut(packet: &mut Packet, length: usize) {
    packet.truncate(packet.len().saturating_sub(packet.network().len() - length));
}

impl IpFragmenter {
    /// How much payload a fragment can carry after a header of this length.
    fn room(&self, header: usize) -> usize {
        self.mtu.saturating_sub(header) & !7
    }

    fn split(&mut self, mut packet: Packet, out: &mut Batch, cx: &mut Context) {
        // The second test keeps every new offset within its field.
        let fits = |ip: &Ipv4<&[u8]>| ip.fragment_offset() + ip.payload().len() <= 1 << 16;
        let Some(ip) = Ipv4::checked(packet.network()).ok().filter(fits) else {
            return cx.drop(packet, BAD_LENGTH);
        };
        let (header, total) = (ip.header_len(), usize::from(ip.total_len()));
        if total <= self.mtu {
            cut(&mut packet, total);
            return out.push(packet);
        }
        let (first, forbidden) = (self.room(header), ip.fragment() & DONT_FRAGMENT != 0);
        if forbidden && self.honor_df || first == 0 {
            if self.verbose || self.drops < MESSAGES {
                let (mtu, from, to) = (self.mtu, ip.source(), ip.destination());
                let length = packet.len();
                cx.console().complain(
                    cx.name(),
                    format_args!("IPFragmenter({mtu}) DF {from} {to} len={length}"),
                );
            }
            self.drops += 1;
            return cx.reject(packet, TOO_BIG);
        }
        // A sender that forbids fragmentation need not vary its IDs (RFC 6864).
        let id = if forbidden { cx.random().u16(..) } else { ip.id() };
        let field = ip.fragment() & !DONT_FRAGMENT;
        let (position, payload, mut buffer) = (out.len(), ip.payload(), [0; MAX_HEADER]);
        let later = later_header(&ip, &mut buffer);
        let mut offset = first;
        for piece in payload[first..].chunks(self.room(later.len())) {
            let Some(mut fragment) = cx.alloc(later.len() + piece.len()) else {
                cx.count_lost(Reason::NO_BUFFER, 1);
                break;
            };
            let (front, back) = fragment.data_mut().split_at_mut(later.len());
            front.copy_from_slice(later);
            back.copy_from_slice(piece);
            fragment.copy_annotations(&packet);
            fragment.mark_network(0, later.len());
            let more = if offset + piece.len() < payload.len() { MORE_FRAGMENTS } else { 0 };
            seal(&mut fragment, id, (field + (offset / 8) as u16) | more);
            out.push(fragment);
            offset += piece.len();
        }
        cut(&mut packet, header + first);
        seal(&mut packet, id, field | MORE_FRAGMENTS);
        out.insert(position, packet);
        self.fragments += (out.len() - position) as u64;
    }

    #[cold]
    #[inline(never)]
    fn split_long(&mut self, batch: &mut Batch, cx: &mut Context) {
        let mut arrived = std::mem::replace(batch, cx.batch());
        for packet in arrived.drain(..) {
            if packet.network().len() <= self.mtu {
                batch.push(packet);
            } else {
                self.split(packet, batch, cx);
            }
        }
        cx.recycle(arrived);
    }
}

impl Element for IpFragmenter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IPFragmenter", "Splits IPv4 packets that exceed an MTU.")
            .manual("Needs the network header to be marked. Fragments leave in order, each with the packet's annotations; only the first keeps a link header. A packet that may not or cannot be split leaves by output 1, usually for an `ICMPError`, or is dropped. A long packet whose lengths are unsound is dropped.")
            .ports("1/1-2", "h/h")
            .hints(&["HEADROOM"])
            .drops(&[TOO_BIG, BAD_LENGTH])
            .all_deliberate()
            .sum("drops", "Packets that could not be split.", |this| this.drops)
            .sum("fragments", "Fragments made.", |this| this.fragments)
    }

    fn new(Args { mtu, honor_df, verbose }: Args, setup: &mut Setup) -> Result<Self> {
        if mtu < 8 {
            let error = setup.at("MTU").error("MTU must be at least 8");
            return Err(error.help("Ethernet's is 1500"));
        }
        Ok(Self { mtu: mtu as usize, honor_df, verbose, drops: 0, fragments: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if batch.iter().any(|packet| packet.network().len() > self.mtu) {
            self.split_long(batch, cx);
        }
    }
}
