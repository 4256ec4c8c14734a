//! The frames of conversations.

use std::net::{IpAddr, SocketAddr};

use wire::checksum;
pub use wire::tcp::{ACK, FIN, RST, SYN};

/// From the first end to the second.
#[derive(Clone, Copy, Debug)]
pub struct Way(pub SocketAddr, pub SocketAddr);

pub fn way(from: &str, to: &str) -> Way {
    Way(from.parse().unwrap(), to.parse().unwrap())
}

const LINK: [u8; 12] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];

impl Way {
    pub fn back(self) -> Self {
        Self(self.1, self.0)
    }

    /// `fragment` is an ID, an offset in bytes, and whether more follow.
    fn frame(self, protocol: u8, payload: &[u8], fragment: Option<(u16, u16, bool)>) -> Vec<u8> {
        let (id, offset, has_more) = fragment.unwrap_or_default();
        let mut out = LINK.to_vec();
        match (self.0.ip(), self.1.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                out.extend([8, 0, 0x45, 0]);
                let place = (offset / 8) | (u16::from(has_more) << 13);
                out.extend([20 + payload.len() as u16, id, place].map(u16::to_be_bytes).concat());
                out.extend([[64, protocol, 0, 0], from.octets(), to.octets()].concat());
                let sum = checksum::of(&out[14..]);
                out[24..26].copy_from_slice(&sum.to_be_bytes());
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let (next, more) = if fragment.is_some() { (44, 8) } else { (protocol, 0) };
                out.extend([0x86, 0xdd, 0x60, 0, 0, 0]);
                out.extend((payload.len() as u16 + more).to_be_bytes());
                out.extend([next, 64]);
                out.extend([from.octets(), to.octets()].concat());
                let words = [u16::from(protocol) << 8, offset | u16::from(has_more), 0, id];
                out.extend(&words.map(u16::to_be_bytes).concat()[..more.into()]);
            }
            _ => panic!("{self:?} mixes families"),
        }
        [&out, payload].concat()
    }

    fn ports(self) -> Vec<u8> {
        [self.0.port(), self.1.port()].map(u16::to_be_bytes).concat()
    }

    pub fn segment(self, flags: u8, [sequence, acknowledgment]: [u32; 2], data: &[u8]) -> Vec<u8> {
        let numbers = [sequence, acknowledgment].map(u32::to_be_bytes).concat();
        let rest = [0x50, flags, 0xff, 0xff, 0, 0, 0, 0];
        self.frame(6, &[&self.ports(), &numbers, &rest[..], data].concat(), None)
    }

    pub fn tcp(self, flags: u8) -> Vec<u8> {
        self.segment(flags, [1, 1], if flags == ACK { b"data" } else { b"" })
    }

    fn datagram(self, length: u8) -> Vec<u8> {
        [self.ports(), vec![0, length, 0, 1], vec![7; usize::from(length) - 8]].concat()
    }

    pub fn udp(self) -> Vec<u8> {
        self.frame(17, &self.datagram(24), None)
    }

    /// A UDP datagram in three fragments.
    pub fn fragments(self, id: u16) -> Vec<Vec<u8>> {
        let whole = self.datagram(96);
        let piece =
            |(bytes, nth): (&[u8], u16)| self.frame(17, bytes, Some((id, 32 * nth, nth < 2)));
        whole.chunks(32).zip(0..).map(piece).collect()
    }

    pub fn gre(self) -> Vec<u8> {
        self.frame(47, &[0; 24], None)
    }

    fn icmp(self, kinds: [u8; 2], id: u16, body: &[u8]) -> Vec<u8> {
        let family = usize::from(self.0.is_ipv6());
        let [high, low] = id.to_be_bytes();
        self.frame(
            [1, 58][family],
            &[&[kinds[family], 0, 0, 0, high, low, 0, 0], body].concat(),
            None,
        )
    }

    pub fn ping(self) -> Vec<u8> {
        self.icmp([8, 128], self.0.port(), &[0; 16])
    }

    pub fn pong(self) -> Vec<u8> {
        self.icmp([0, 129], self.1.port(), &[0; 16])
    }

    /// An error that quotes all of a frame's packet, and has two bytes more.
    pub fn error(self, about: &[u8]) -> Vec<u8> {
        self.icmp([3, 1], 0, &[&about[14..], &[0; 2]].concat())
    }
}
