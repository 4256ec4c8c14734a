use engine::prelude::*;
use wire::ipv4::{ICMP, TCP, UDP};

use super::field::{Field, Header};
use super::set_aggregate;

const NO_FIELD: Reason = Reason("no such field");

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// A name such as `ip src`, `tcp flags` or `dport`; bytes such as `ip[8:2]`, `transp[0-1]` or `data[0]`; or bits such as `udp{0:4}`. `/N` after it keeps its first N bits, and `& MASK` a run of them.
        positional field: Field,
        /// Whether to append the field's bits to the annotation, rather than replace it.
        keyword incremental: bool = "false",
        /// Whether a part of an address keeps its place in the address.
        keyword unshift_ip_addr: bool = "false",
    }
}

#[derive(Clone)]
pub struct AggregateIp {
    field: Field,
    is_incremental: bool,
    shift: u32,
}

impl AggregateIp {
    fn header(&self) -> &'static str {
        match self.field.header {
            Header::Ip => "ip",
            Header::Transport(Some(TCP)) => "tcp",
            Header::Transport(Some(UDP)) => "udp",
            Header::Transport(Some(ICMP)) => "icmp",
            Header::Transport(_) | Header::TcpOrUdp => "transp",
            Header::Payload => "data",
        }
    }
}

impl Element for AggregateIp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "AggregateIP",
            "Sets the aggregate annotation to a field of the IPv4 packet.",
        )
        .manual("Packets that lack the field leave by output 1, if it is connected.")
        .ports("1/1-2", "a/ah")
        .drops(&[NO_FIELD])
        .all_deliberate()
        .read("header", "The header that has the field.", Self::header)
        .read("bit_offset", "The field's first bit there.", |this| this.field.offset)
        .read("bit_length", "How many bits it has.", |this| this.field.bits)
        .read("field", "All three.", |this| {
            format!("{}{{{}:{}}}", this.header(), this.field.offset, this.field.bits)
        })
    }

    fn new(Args { field, incremental, unshift_ip_addr }: Args, _: &mut Setup) -> Result<Self> {
        let end = field.offset + field.bits;
        let address_end =
            [128, 160].into_iter().find(|&last| field.offset >= last - 32 && end <= last);
        let shift = address_end
            .filter(|_| unshift_ip_addr && field.header == Header::Ip)
            .map_or(0, |last| last - end);
        Ok(Self { field, is_incremental: incremental, shift })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let value = self.field.read(packet).ok_or(NO_FIELD)?;
            set_aggregate(packet, value << self.shift, self.field.bits, self.is_incremental);
            Ok(())
        });
    }
}
