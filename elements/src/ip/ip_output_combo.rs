use std::net::Ipv4Addr;

use engine::PacketType;
use engine::prelude::*;
use wire::Ipv4;

use super::ip_gw_options::{self, IpGwOptions, has_options};
use super::{NOT_IP, fix_ip_src};
use crate::steer::tee::send_copies;

const BROADCAST: Reason = Reason("link-level broadcast");
const REDIRECTED: usize = 1;
const BAD_OPTION: usize = 2;
const EXPIRED: usize = 3;
const TOO_LONG: usize = 4;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The color of packets that came in by this interface.
        positional color: u8,
        /// The interface's address.
        positional ipaddr: Ipv4Addr,
        /// The longest packet.
        positional mtu: usize,
    }
}

#[derive(Clone)]
pub struct IpOutputCombo {
    args: Args,
    options: IpGwOptions,
}

impl IpOutputCombo {
    fn forward(&self, packet: &mut Packet, cx: &mut Context) -> Next {
        if matches!(packet.packet_type(), PacketType::Broadcast | PacketType::Multicast) {
            return Next::Drop(BROADCAST);
        }
        if packet.anno::<u8>(anno::PAINT) == self.args.color {
            send_copies(REDIRECTED, [&*packet], cx);
        }
        if has_options(packet)
            && let Err(offset) = self.options.update(packet, cx.now())
        {
            packet.set_anno(anno::ICMP_PARAMPROB, offset as u8);
            return Next::Output(BAD_OPTION);
        }
        if packet.anno::<u8>(anno::FIX_IP_SRC) != 0 {
            fix_ip_src::fix(packet, self.args.ipaddr);
        }
        match Ipv4::new(packet.network_mut()) {
            Ok(mut ip) if ip.ttl() > 1 => ip.lower_ttl(),
            Ok(_) => return Next::Output(EXPIRED),
            Err(_) => return Next::Drop(NOT_IP),
        }
        Next::Output(if packet.len() > self.args.mtu { TOO_LONG } else { 0 })
    }
}

impl Element for IpOutputCombo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("IPOutputCombo", "Does the work of an IP router's output path.")
.manual("That is `DropBroadcasts -> PaintTee -> IPGWOptions -> FixIPSrc -> DecIPTTL -> CheckLength`. Output 1 gets copies of the packets that have COLOR, 2 those with a bad option, 3 those whose TTL ran out, and 4 those longer than MTU.")
.ports("1/5", "h/h").drops(&[BROADCAST, NOT_IP]).all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let options = ip_gw_options::Args { myaddr: args.ipaddr, otheraddrs: Vec::new() };
        Ok(Self { args, options: IpGwOptions::new(options, setup)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| self.forward(packet, cx));
    }
}
