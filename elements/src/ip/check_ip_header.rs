use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::{FromArg, Ipv4Prefix, Scope};
use wire::{Error, Ipv4, checksum, ipv4};

use super::address_list::{AddressList, joined};
use super::failures::{Checker, Failures};

const TINY: Reason = Reason("tiny packet");
const VERSION: Reason = Reason("bad IP version");
const HEADER_LENGTH: Reason = Reason("bad IP header length");
const LENGTH: Reason = Reason("bad IP length");
const CHECKSUM: Reason = Reason("bad IP checksum");
const SOURCE: Reason = Reason("bad source address");
pub(super) const REASONS: &[Reason] = &[TINY, VERSION, HEADER_LENGTH, LENGTH, CHECKSUM, SOURCE];

/// The sources that are bad on any network.
const NEVER_SOURCES: [Ipv4Addr; 2] = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST];

pub enum FirstArgument {
    Offset(u16),
    BadSources(AddressList<Ipv4Addr>),
}

impl FromArg for FirstArgument {
    const TYPE: &'static str = u16::TYPE;

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let older = |error| scope.parse(text).map(Self::BadSources).map_err(|_| error);
        scope.parse(text).map(Self::Offset).or_else(older)
    }
}

arguments! {
    pub struct Args {
        /// Where the header starts; 0 if left out. Older graphs give a BADSRC list here, to which
        /// 0.0.0.0 and 255.255.255.255 are added.
        positional offset: Vec<FirstArgument>,
        /// Where the header starts, in those older graphs.
        positional old_offset: Option<u16>,
        /// The router's own addresses, with their prefix lengths. They count as GOODDST; their
        /// broadcast addresses, 0.0.0.0 and 255.255.255.255 count as BADSRC.
        keyword interfaces: Vec<AddressList<Ipv4Prefix>>,
        /// Source addresses that fail.
        keyword badsrc: Vec<AddressList<Ipv4Addr>>,
        /// Destinations for which any source passes.
        keyword gooddst: Vec<AddressList<Ipv4Addr>>,
        /// Whether to verify the checksum. By default `CheckIPHeader` does, and `CheckIPHeader2` does not.
        keyword checksum: Option<bool>,
        /// Whether to print every failure, and not only the first.
        keyword verbose: bool = "false",
        /// Has no effect: `drop_details` is always there.
        keyword details: bool = "false",
    }
}

#[derive(Clone)]
pub struct CheckIpHeader<const SUMS: bool = true> {
    pub(super) offset: usize,
    checksum: bool,
    pub(super) bad_sources: Vec<Ipv4Addr>,
    good_destinations: Vec<Ipv4Addr>,
    failures: Failures,
    pub(super) passed: u64,
}

/// Accepts a packet that is sound and has no options. Leaves any other untouched.
#[inline(always)]
pub(super) fn accept_plain(packet: &mut Packet, offset: usize, bad_sources: &[Ipv4Addr]) -> bool {
    let length = packet.len();
    let Some(header) = packet.data().get(offset..offset + ipv4::HEADER) else { return false };
    let Ok(ip) = Ipv4::new(header) else { return false };
    let (total, destination) = (usize::from(ip.total_len()), ip.destination());
    if ip.version_and_length() != 0x45
        || total < ipv4::HEADER
        || offset + total > length
        || checksum::of(header) != 0
        || bad_sources.contains(&ip.source())
    {
        return false;
    }
    packet.mark_network(offset, ipv4::HEADER);
    packet.set_dst_ip(destination);
    packet.truncate(offset + total);
    true
}

impl<const SUMS: bool> CheckIpHeader<SUMS> {
    fn verify(&self, packet: &mut Packet) -> Result<(), Reason> {
        let bytes = packet.data().get(self.offset..).unwrap_or_default();
        let ip = Ipv4::checked(bytes).map_err(|error| match error {
            Error::Version => VERSION,
            Error::HeaderLength => HEADER_LENGTH,
            Error::Length => LENGTH,
            _ => TINY,
        })?;
        let (header, total, destination) = (ip.header_len(), ip.total_len(), ip.destination());
        if self.checksum && !ip.checksum_is_valid() {
            return Err(CHECKSUM);
        }
        if self.bad_sources.contains(&ip.source()) && !self.good_destinations.contains(&destination)
        {
            return Err(SOURCE);
        }
        packet.mark_network(self.offset, header);
        packet.set_dst_ip(destination);
        packet.truncate(self.offset + usize::from(total));
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn check_fully(&mut self, packet: &mut Packet) -> Result<(), Reason> {
        self.verify(packet).map_err(|reason| self.failures.note(reason))
    }
}

impl<const SUMS: bool> Checker for CheckIpHeader<SUMS> {
    fn failures(&self) -> &Failures {
        &self.failures
    }
}

impl<const SUMS: bool> Element for CheckIpHeader<SUMS> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let (name, summary) = match SUMS {
            true => ("CheckIPHeader", "Checks and marks an IPv4 header."),
            false => ("CheckIPHeader2", "A `CheckIPHeader` that leaves the checksum aside."),
        };
        Self::checker(Declaration::new(name, summary))
            .manual("Checks the version, both lengths, the checksum and, if asked, the source address. A good packet is cut to its IP length, its network and transport headers are marked, and its destination becomes the next-hop annotation. A bad one leaves unchanged by output 1, or is dropped.")
            .drops(REASONS)
            .all_deliberate()
            .sum("count", "Packets that passed.", |this| this.passed)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let Args { details: _, verbose, .. } = args;
        let checksum = args.checksum.unwrap_or(SUMS);
        let (mut bad_sources, mut good_destinations) = (joined(args.badsrc), joined(args.gooddst));
        let mut strict = !args.interfaces.is_empty() || args.old_offset.is_some();
        for interface in joined(args.interfaces) {
            bad_sources.push(interface.addr | !interface.mask);
            good_destinations.push(interface.addr);
        }
        let mut offset = args.old_offset.unwrap_or(0);
        for argument in args.offset {
            match argument {
                FirstArgument::Offset(given) => offset = given,
                FirstArgument::BadSources(list) => {
                    bad_sources.extend(list.0);
                    strict = true;
                }
            }
        }
        if strict {
            bad_sources.extend(NEVER_SOURCES);
        }
        let (offset, failures) = (offset.into(), Failures::new(REASONS, verbose));
        Ok(Self { offset, checksum, bad_sources, good_destinations, failures, passed: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        // Narrowed, so that the compiler knows that no sum with it overflows.
        let offset = usize::from(self.offset as u16);
        let all_plain = match self.bad_sources.as_slice() {
            [] if offset == 0 => batch.iter_mut().all(|packet| accept_plain(packet, 0, &[])),
            bad => batch.iter_mut().all(|packet| accept_plain(packet, offset, bad)),
        };
        if !all_plain {
            // Accepting a packet twice does no harm.
            cx.filter(batch, |packet| {
                let is_plain = accept_plain(packet, offset, &self.bad_sources);
                if is_plain { Ok(()) } else { self.check_fully(packet) }
            });
            self.failures.report(cx, |name| format!("{name}: IP"));
        }
        self.passed += batch.len() as u64;
    }
}
