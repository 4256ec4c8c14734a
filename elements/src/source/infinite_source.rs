use engine::prelude::*;
use engine::value::Bytes;

arguments! {
    pub struct Args {
        /// The packet's bytes. The default is 69 bytes of text.
        positional data: Option<Bytes>,
        /// How many packets to make; negative for no end.
        positional limit: i64 = "-1",
        /// Packets in each batch.
        positional burst: u16 = "1",
        /// Whether to make packets.
        positional active: bool = "true",
        /// The packet's length, reached by repeating or cutting DATA.
        keyword length: Option<u16>,
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
    }
}

pub struct InfiniteSource {
    data: Vec<u8>,
    limit: i64,
    burst: usize,
    active: bool,
    stop: bool,
    count: u64,
}

impl InfiniteSource {
    fn make(&mut self, most: usize, batch: &mut Batch, cx: &mut Context) {
        let left =
            u64::try_from(self.limit).map_or(u64::MAX, |limit| limit.saturating_sub(self.count));
        if left == 0 && std::mem::take(&mut self.stop) {
            cx.stop();
        }
        for _ in 0..left.min(most as u64) {
            let Some(mut packet) = cx.packet(&self.data) else { break };
            packet.set_timestamp(cx.now());
            batch.push(packet);
            self.count += 1;
        }
    }
}

impl Element for InfiniteSource {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "InfiniteSource",
            "Makes copies of one packet, as fast as they are taken.",
        )
        .ports("0/1", "a/a")
        .sum("count", "Packets made.", |this| this.count)
        .field("active", "The ACTIVE argument.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !setup.output_is_pull(0) {
            setup.task();
            setup.watch_room();
        }
        let mut data = args.data.map_or_else(|| vec![b'.'; 69], |bytes| bytes.0);
        if let Some(length) = args.length {
            data = data
                .iter()
                .copied()
                .cycle()
                .chain(std::iter::repeat(0))
                .take(length.into())
                .collect();
        }
        Ok(Self {
            data,
            limit: args.limit,
            burst: args.burst.into(),
            active: args.active,
            stop: args.stop,
            count: 0,
        })
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if self.active {
            self.make(most, batch, cx);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.pull(0, self.burst.min(cx.room()), batch, cx);
        !batch.is_empty()
    }
}
