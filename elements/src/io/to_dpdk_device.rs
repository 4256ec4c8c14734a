use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions};

const FULL: Reason = Reason("transmit queue full");

arguments! {
    pub struct Args {
        /// The port: its number, PCI address or virtual device name.
        positional port: String,
    }
}

#[derive(Clone)]
pub struct ToDpdkDevice {
    device: DeviceHandle,
    count: u64,
}

impl Element for ToDpdkDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ToDPDKDevice", "Sends packets to a DPDK port.")
            .ports("1/0", "h/h")
            .drops(&[FULL])
            .sum("count", "Packets sent.", |this| this.count)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            device: setup.transmit_to(Device::Port(args.port), PortOptions::default()),
            count: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.count += cx.transmit(self.device, batch) as u64;
        cx.drop_all(batch, FULL);
    }
}
