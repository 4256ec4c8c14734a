use engine::Device;
use engine::prelude::*;

use super::{Existing, OPTIONS};
use crate::io::sender::{NOT_TAKEN, Sender};

/// The most transmit queues of the pcap driver.
pub(super) const MAX_QUEUES: usize = 16;

arguments! {
    pub struct Args {
        /// The interface: its name, or its Ethernet address.
        positional devname: Existing,
    }
}

#[derive(Clone)]
pub struct ToDevice(Sender);

impl ToDevice {
    /// The device keeps what it is given, so it gets a copy of a packet that goes on.
    fn send_copy(&mut self, packet: &Packet, cx: &mut Context) -> Next {
        let mut single = cx.batch();
        single.extend(cx.copy(packet));
        let is_sent = cx.transmit(self.0.device, &mut single) == 1;
        cx.consume_all(&mut single);
        cx.recycle(single);
        *if is_sent { &mut self.0.sent } else { &mut self.0.dropped } += 1;
        if is_sent { Next::Output(0) } else { Next::Reject(NOT_TAKEN) }
    }
}

impl Element for ToDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ToDevice", "Sends packets on a Linux interface.")
            .read_only()
            .manual(
                "Uses DPDK's pcap driver, and needs CAP_NET_RAW. The input may be push, so no `Queue` is needed. \
                 Packets that were sent go on to output 0, and those that Linux refused, such as ones longer than \
                 the MTU, to output 1, where these are connected.",
            )
            .ports("1/0-2", "a/h")
            .hints(&["METHOD", "BURST", "DEBUG"])
            .drops(&[NOT_TAKEN])
            .sum("count", "Packets sent.", |this| this.0.sent)
            .sum("drops", "Packets that Linux refused.", |this| this.0.dropped)
            .action("reset_counts", "Sets both counts to zero.", |this, _| this.0.reset_counts())
    }

    fn new(Args { devname }: Args, setup: &mut Setup) -> Result<Self> {
        let queue = format!("tx_iface={}", devname.interface.name());
        let arguments = vec![queue; setup.workers().min(MAX_QUEUES)].join(",");
        let device = setup.transmit_to(Device::Virtual { driver: "net_pcap", arguments }, OPTIONS);
        setup.before_opening(device, move || devname.check_usable());
        Ok(Self(Sender::new(device, false, setup)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if cx.outputs() == 0 {
            self.0.send(batch, cx);
        } else {
            cx.route(batch, |packet, cx| self.send_copy(packet, cx));
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = cx.pull(0, BURST, batch) > 0;
        if busy {
            self.process(0, batch, cx);
        }
        busy
    }
}
