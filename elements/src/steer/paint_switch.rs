use engine::prelude::*;
use engine::value::Anno;

use super::tee::send_copies;

const EVERYWHERE: u8 = 255;

arguments! {
    pub struct Args {
        /// The one-byte annotation that holds the color.
        positional anno: Anno = "PAINT",
    }
}

#[derive(Clone)]
pub struct PaintSwitch {
    offset: usize,
}

impl Element for PaintSwitch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("PaintSwitch", "Sends each packet to the output that its color names.")
            .read_only()
            .manual(
                "Color 255 goes to every output. A packet whose color has no output is dropped.",
            )
            .ports("1/-", "h/h")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { offset: args.anno.offset_for(1)? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let color = |packet: &Packet| packet.anno::<u8>(self.offset);
        if batch.iter().all(|packet| color(packet) != EVERYWHERE) && cx.outputs() > 0 {
            return cx.route(batch, |packet, _| Next::Output(color(packet).into()));
        }
        // One at a time, so that no copy overtakes an earlier packet.
        let last = cx.outputs().saturating_sub(1);
        for packet in batch.drain(..) {
            if color(&packet) == EVERYWHERE {
                (0..last).for_each(|output| send_copies(output, [&packet], cx));
                cx.send(last, packet);
            } else {
                cx.send(color(&packet).into(), packet);
            }
        }
    }
}
