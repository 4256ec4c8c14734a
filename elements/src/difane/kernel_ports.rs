use std::sync::{Arc, OnceLock};

use engine::DeviceHandle;
use engine::prelude::*;
use rules::PortId;
use switch::Watch;

use super::link_watch::shared_watch;
use super::packet_state::{Flags, PacketState, Phase};
use super::port_list::{PortList, by_port};
use super::tunnel::NOT_A_TUNNEL;

const REFUSED: Reason = Reason("refused by the kernel");

arguments! {
    pub struct Args {
        /// Fabric ports, each with its tap, as in `2=tap:detent2`.
        positional taps: PortList = "",
    }
}

#[derive(Clone)]
pub struct KernelPorts {
    taps: Vec<(u16, [DeviceHandle; 2])>,
    watch: Arc<OnceLock<Watch>>,
}

impl Element for KernelPorts {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("KernelPorts", "Lets a routing daemon speak on the fabric ports.")
            .manual(
                "Takes output 1 of `LinkWatch`, and gives each frame to Linux on the tap of the port that it came by. What \
                 Linux sends on a tap leaves by the output, for input 1 of `SwitchPorts` and that port. A frame from a \
                 port with no tap is dropped.",
            )
            .ports("1/1", "h/h")
            .hands_over()
            .drops(&[NOT_A_TUNNEL, REFUSED]).deliberate(&[NOT_A_TUNNEL])
    }

    fn new(Args { taps: PortList(taps) }: Args, setup: &mut Setup) -> Result<Self> {
        let taps = taps.iter().map(|(port, tap)| (*port, tap.open(None, setup))).collect();
        Ok(Self { taps, watch: Arc::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.watch = shared_watch(cx);
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        by_port(batch, cx, |number, run, cx| {
            let Some((_, [_, tx])) = self.taps.iter().find(|(port, _)| Some(*port) == number)
            else {
                return cx.drop_all(run, NOT_A_TUNNEL);
            };
            cx.transmit(*tx, run);
            cx.drop_all(run, REFUSED);
        });
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        for &(port, [rx, _]) in &self.taps {
            let count = cx.receive(rx, batch, BURST);
            for packet in batch.iter_mut().rev().take(count) {
                PacketState::begin(packet, Phase::InTransit, Flags::NONE, port);
                if let Some(link) = self.watch.get().and_then(|watch| watch.link(PortId(port))) {
                    link.note_sent(packet.data(), cx.now().since_epoch());
                }
            }
        }
        !batch.is_empty()
    }
}
