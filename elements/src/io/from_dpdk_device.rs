use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions, Queues};

arguments! {
    pub struct Args {
        /// The port: its number, PCI address or virtual device name.
        positional port: String,
        /// The most packets in a batch.
        keyword burst: u8 = "32",
    }
}

#[derive(Clone)]
pub struct FromDpdkDevice {
    device: DeviceHandle,
    burst: usize,
    count: u64,
}

impl Element for FromDpdkDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FromDPDKDevice", "Receives packets from a DPDK port.")
            .ports("0/1", "h/h")
            .sum("count", "Packets received.", |this| this.count)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let device =
            setup.receive_from(Device::Port(args.port), PortOptions::default(), Queues::default());
        Ok(Self { device, burst: args.burst.max(1).into(), count: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let received = cx.receive(self.device, batch, self.burst);
        self.count += received as u64;
        received > 0
    }
}
