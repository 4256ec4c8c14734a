use engine::prelude::*;
use engine::value::Anno;
use engine::{Ahead, Fused};

use crate::edit::strip::Strip;
use crate::ip::fused;

const WRONG_COLOR: Reason = Reason("wrong color");

arguments! {
    pub struct Args {
        /// The color, from 0 to 255.
        positional color: u8,
        /// The one-byte annotation that holds it.
        positional anno: Anno = "PAINT",
    }
}

/// A color, and where a packet carries it.
#[derive(Clone, Copy)]
struct Color {
    value: u8,
    offset: usize,
}

impl Color {
    fn new(args: Args) -> Result<Self> {
        Ok(Self { value: args.color, offset: args.anno.offset_for(1)? })
    }

    /// The value, if it is in the usual annotation.
    fn paint(self) -> Option<u8> {
        (self.offset == anno::PAINT).then_some(self.value)
    }

    fn is_on(self, packet: &Packet) -> bool {
        packet.anno::<u8>(self.offset) == self.value
    }
}

#[derive(Clone)]
pub struct Paint(Color);

impl Element for Paint {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Paint", "Sets each packet's color annotation.").field(
            "color",
            "The COLOR argument.",
            |this| &mut this.0.value,
        )
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Color::new(args).map(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn fuse(&mut self, packets: &mut [Packet], ahead: &mut Ahead) -> Option<Fused> {
        let (color, length) = (self.0.paint()?, ahead.take::<Strip>()?.0);
        fused::input(packets, |packet| packet.set_anno(anno::PAINT, color), length, ahead)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        let Color { value, offset } = self.0;
        batch.iter_mut().for_each(|packet| packet.set_anno(offset, value));
    }
}

#[derive(Clone)]
pub struct CheckPaint(Color);

impl Element for CheckPaint {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CheckPaint", "Passes only packets of one color.")
            .read_only()
            .manual("The others leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[WRONG_COLOR])
            .all_deliberate()
            .field("color", "The COLOR argument.", |this| &mut this.0.value)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Color::new(args).map(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let color = self.0;
        cx.filter(batch, |packet| color.is_on(packet).then_some(()).ok_or(WRONG_COLOR));
    }
}

#[derive(Clone)]
pub struct PaintTee(Color);

impl PaintTee {
    /// The color that it copies, if it looks in the usual annotation.
    pub fn paint(&self) -> Option<u8> {
        self.0.paint()
    }
}

impl Element for PaintTee {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("PaintTee", "Copies packets of one color to output 1.")
            .read_only()
            .manual(
                "Every packet also leaves by output 0. A router uses it to send ICMP redirects.",
            )
            .ports("1/2", "a/ah")
            .field("color", "The COLOR argument.", |this| &mut this.0.value)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Color::new(args).map(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let color = self.0;
        super::tee::send_copies(1, batch.iter().filter(|packet| color.is_on(packet)), cx);
    }
}
