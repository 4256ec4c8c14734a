use engine::prelude::*;
use std::collections::VecDeque;

arguments! {
    pub struct Args {
        /// Whether to stop the driver when no input has a packet.
        keyword stop: bool = "false",
        /// How many packets of each input to hold and sort; at least 1.
        keyword buffer: u16 = "1",
    }
}

pub struct TimeSortedSched {
    args: Args,
    /// The packets of each input, the earliest first.
    inputs: Vec<VecDeque<Packet>>,
    latest: Time,
    is_well_ordered: bool,
    has_stopped: bool,
}

impl TimeSortedSched {
    /// Fills the buffer of `input`, through the end of `batch`.
    fn refill(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let (held, start) = (&mut self.inputs[input], batch.len());
        while cx.pull(input, usize::from(self.args.buffer).saturating_sub(held.len()), batch) > 0 {
            for packet in batch.drain(start..) {
                let position =
                    held.partition_point(|other| other.timestamp() <= packet.timestamp());
                held.insert(position, packet);
            }
        }
    }

    fn earliest_input(&self) -> Option<usize> {
        let firsts = self
            .inputs
            .iter()
            .zip(0..)
            .filter_map(|(held, input)| Some((held.front()?.timestamp(), input)));
        firsts.min().map(|(_, input)| input)
    }
}

impl Element for TimeSortedSched {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TimeSortedSched", "Merges its inputs in the order of their packets' timestamps.")
            .read_only()
            .manual("Each input should be in order itself, or out of it by less than BUFFER packets. An input that has no packet is not waited for.")
            .ports("-/1", "l/l")
            .read("well_ordered", "Whether all packets so far have left in order.", |this| this.is_well_ordered)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.buffer == 0 {
            return Err(setup
                .at("BUFFER")
                .error("no packet could ever leave")
                .help("write a BUFFER of 1 or more"));
        }
        let most = usize::from(args.buffer) * setup.inputs();
        setup.reserve_packets(most);
        setup.reserve_memory(most * size_of::<Packet>())?;
        let inputs =
            (0..setup.inputs()).map(|_| VecDeque::with_capacity(args.buffer.into())).collect();
        Ok(Self { args, inputs, latest: Time::ZERO, is_well_ordered: true, has_stopped: false })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.inputs.iter_mut().zip(&mut old.inputs).for_each(|(new, old)| new.append(old));
        (self.latest, self.is_well_ordered) = (old.latest, old.is_well_ordered);
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        (0..self.inputs.len()).for_each(|input| self.refill(input, batch, cx));
        while let Some(input) = self.earliest_input()
            && let Some(packet) = self.inputs[input].pop_front()
        {
            self.is_well_ordered &= packet.timestamp() >= self.latest;
            self.latest = packet.timestamp();
            batch.push(packet);
            if batch.len() == most {
                break;
            }
            self.refill(input, batch, cx);
        }
        let is_over = self.args.stop && batch.is_empty();
        if is_over && !self.has_stopped {
            cx.stop();
        }
        self.has_stopped = is_over;
    }

    fn held(&self) -> usize {
        self.inputs.iter().map(VecDeque::len).sum()
    }
}
