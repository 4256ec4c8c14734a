//! Making Ethernet frames, and their addresses in arguments and handlers.

use std::fmt;

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::{FromArg, Scope, show};
use wire::{EtherAddr, ethernet};

pub const TOO_SHORT: Reason = Reason("no Ethernet header");
pub const NOT_OURS: Reason = Reason("address not ours");

/// An address that prints as Click's handlers print it.
#[derive(Clone, Copy)]
pub struct Shown(pub EtherAddr);

impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&show::ether(self.0))
    }
}

impl FromArg for Shown {
    const TYPE: &'static str = EtherAddr::TYPE;

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        scope.parse(text).map(Self)
    }
}

/// Prefixes, and the Ethernet address that answers for them.
pub struct Claim<P> {
    prefixes: Vec<P>,
    ether: EtherAddr,
}

impl<P> Claim<P> {
    pub fn entries(self) -> impl Iterator<Item = (P, EtherAddr)> {
        self.prefixes.into_iter().map(move |prefix| (prefix, self.ether))
    }
}

impl<P: FromArg> FromArg for Claim<P> {
    const TYPE: &'static str = "PREFIX... ETH";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (mut prefixes, mut written, mut implied) = (Vec::new(), Vec::new(), None);
        for word in words(text) {
            match (scope.parse(word), scope.parse(word)) {
                (Ok(prefix), ether) => {
                    prefixes.push(prefix);
                    implied = implied.or(ether.ok());
                }
                (Err(_), Ok(ether)) => written.push(ether),
                (Err(error), Err(_)) => return Err(error),
            }
        }
        match written.pop().or(implied) {
            Some(ether) if written.is_empty() && !prefixes.is_empty() => {
                Ok(Self { prefixes, ether })
            }
            _ => Err(Diagnostic::new(format!("`{text}` is not a whole entry"))
                .help("write one or more addresses or prefixes, then one Ethernet address")),
        }
    }
}

/// Puts `header` in front of the packet, and marks it.
#[inline(always)]
pub fn encapsulate(packet: &mut Packet, header: &[u8; ethernet::HEADER]) -> Result<(), Reason> {
    packet.prepend(ethernet::HEADER).ok_or(Reason::NO_BUFFER)?.copy_from_slice(header);
    packet.set_mac(0);
    Ok(())
}

/// A new, marked frame that belongs to the same VLAN as its `cause`. A failure is counted.
pub fn prompted_by(cause: &Packet, frame: &[u8], cx: &mut Context) -> Option<Packet> {
    let Some(mut packet) = cx.packet(frame) else {
        cx.count_lost(Reason::NO_BUFFER, 1);
        return None;
    };
    packet.set_mac(0);
    packet.set_network(ethernet::HEADER as isize);
    packet.set_anno(anno::VLAN_TCI, cause.anno::<u16>(anno::VLAN_TCI));
    Some(packet)
}

/// Replaces each request in `batch` by the frame that `answer` gives, and rejects the others.
pub fn answer_each<const N: usize>(
    batch: &mut Batch,
    cx: &mut Context,
    answer: impl Fn(&[u8]) -> Result<[u8; N], Reason>,
) {
    let mut requests = std::mem::replace(batch, cx.batch());
    for request in requests.drain(..) {
        match answer(request.data()) {
            Ok(frame) => {
                batch.extend(prompted_by(&request, &frame, cx));
                cx.consume(request);
            }
            Err(reason) => cx.reject(request, reason),
        }
    }
    cx.recycle(requests);
}
