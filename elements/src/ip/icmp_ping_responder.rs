use engine::prelude::*;
use wire::{Icmp, Ipv4, checksum, icmp, ipv4};

const NOT_A_PING: Reason = Reason("not an echo request");

pub struct IcmpPingResponder;

fn answer(packet: &mut Packet, now: Time) -> Option<()> {
    Ipv4::new(packet.network())
        .ok()
        .filter(|ip| ip.protocol() == ipv4::ICMP && ip.fragment_offset() == 0)?;
    let mut message =
        Icmp::new(packet.transport_mut()).ok().filter(|message| message.kind() == icmp::ECHO)?;
    let sum =
        checksum::update(message.checksum(), u16::from_be_bytes([icmp::ECHO, message.code()]), 0);
    message.set_kind(icmp::ECHO_REPLY);
    message.set_code(0);
    message.set_checksum(sum);
    // An update cannot tell a message of nothing but zeros, whose checksum is all ones.
    if sum == 0 && message.bytes().iter().all(|&byte| byte == 0) {
        message.set_checksum(0xffff);
    }
    let mut ip = Ipv4::new(packet.network_mut()).ok()?;
    let asker = ip.source();
    ip.set_source(ip.destination());
    ip.set_destination(asker);
    ip.set_fragment(0);
    ip.set_ttl(255);
    ip.fill_checksum();
    packet.set_dst_ip(asker);
    packet.set_anno(anno::PAINT, 0_u8);
    packet.set_timestamp(now);
    // The reply only reuses the buffer: what was decided about the request does not hold for it.
    packet.clear_extension();
    packet.clear_scratch();
    Some(())
}

impl Element for IcmpPingResponder {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("ICMPPingResponder", "Turns echo requests into replies.")
            .manual("Needs the headers to be marked. A reply has a TTL of 255, the asker as its next hop, no paint, and the present time. Source routes are not retraced, and a long request needs an `IPReassembler` first. Any other packet leaves by output 1, or is dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_A_PING])
            .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        cx.filter(batch, |packet| answer(packet, now).ok_or(NOT_A_PING));
    }
}
