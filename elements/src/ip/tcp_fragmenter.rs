use engine::prelude::*;
use engine::value::Anno;
use wire::{Ipv4, Tcp, ipv4, tcp};

use super::set_tcp_checksum::SetTcpChecksum;

arguments! {
    pub struct Args {
        /// The most bytes of TCP payload in a packet; 0 for no limit.
        positional mtu: u16 = "0",
        /// A two-byte annotation with a further limit, unless it is 0.
        keyword mtu_anno: Option<Anno>,
    }
}

#[derive(Clone)]
pub struct TcpFragmenter {
    mtu: u16,
    anno: Option<usize>,
}

/// The lengths of the IP and TCP headers together, and of the payload, if the segment is whole.
fn lengths(packet: &Packet) -> Option<(usize, usize)> {
    let ip = Ipv4::checked(packet.network())
        .ok()
        .filter(|ip| ip.protocol() == ipv4::TCP && !ip.is_fragment())?;
    let header =
        Some(Tcp::new(ip.payload()).ok()?.header_len()).filter(|&length| length >= tcp::HEADER)?;
    let is_marked = packet.network().len() == ip.header_len() + packet.transport().len();
    is_marked.then_some((ip.header_len() + header, ip.payload().len().checked_sub(header)?))
}

/// Leaves of the payload only `length` bytes from `from`; `is_last` says that no more follow.
fn keep(packet: &mut Packet, headers: usize, (from, length): (usize, usize), is_last: bool) {
    let unused = packet.network().len() - headers - length;
    packet.network_mut()[headers..].copy_within(from..from + length, 0);
    packet.truncate(packet.len().saturating_sub(unused));
    if let Ok(mut ip) = Ipv4::new(packet.network_mut()) {
        ip.set_total_len((headers + length) as u16);
        ip.fill_checksum();
    }
    if let Ok(mut segment) = Tcp::new(packet.transport_mut()) {
        let flags = segment.flags();
        // SYN takes the number before the first byte, and FIN the one after the last.
        let (syn, fin) =
            (if from > 0 { flags & tcp::SYN } else { 0 }, if is_last { 0 } else { tcp::FIN });
        segment.set_flags(flags & !syn & !fin);
        segment.set_sequence(segment.sequence().wrapping_add(from as u32 + u32::from(syn != 0)));
    }
    _ = SetTcpChecksum::PLAIN.set(packet);
}

impl Element for TcpFragmenter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("TCPFragmenter", "Cuts long TCP segments into shorter ones.").manual("Needs the headers to be marked. Each piece has a copy of all the headers, with its own length, sequence number and checksums. Other packets pass unchanged.").ports("1/1", "h/h")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { mtu: args.mtu, anno: args.mtu_anno.map(|anno| anno.offset_for(2)).transpose()? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for mut packet in batch.drain(..) {
            let limits = [self.mtu, self.anno.map_or(0, |anno| packet.anno(anno))];
            let most =
                limits.into_iter().filter(|&limit| limit > 0).min().map_or(usize::MAX, usize::from);
            if let Some((headers, payload)) =
                lengths(&packet).filter(|&(_, payload)| payload > most)
            {
                let last = (payload - 1) / most * most;
                for from in (0..last).step_by(most) {
                    let Some(mut piece) = cx.copy(&packet) else { continue };
                    keep(&mut piece, headers, (from, most), false);
                    cx.send(0, piece);
                }
                keep(&mut packet, headers, (last, payload - last), true);
            }
            cx.send(0, packet);
        }
    }
}
