use std::collections::VecDeque;

use engine::prelude::*;

/// The most packets by which one side may be ahead.
const MAX_LEAD: usize = 1024;
const KINDS: [&str; 5] = ["length", "data", "timestamp", "network header", "transport header"];

arguments! {
    pub struct Args {
        /// Whether timestamps count.
        keyword timestamp: bool = "true",
    }
}

pub struct ComparePackets {
    compares_time: bool,
    /// Copies of the packets that wait for their partners, and the input that they came by.
    ahead: VecDeque<Packet>,
    leader: usize,
    /// By [`KINDS`].
    differences: [u64; 5],
    unlike_pairs: u64,
}

impl ComparePackets {
    fn compare(&mut self, a: &Packet, b: &Packet) {
        let shorter = a.len().min(b.len());
        let unlike = [
            a.len() != b.len(),
            a.data()[..shorter] != b.data()[..shorter],
            self.compares_time && a.timestamp() != b.timestamp(),
            a.network_offset() != b.network_offset(),
            a.transport_offset() != b.transport_offset(),
        ];
        self.differences.iter_mut().zip(unlike).for_each(|(count, it)| *count += u64::from(it));
        self.unlike_pairs += u64::from(unlike.contains(&true));
    }

    fn diffs(&self) -> u64 {
        self.unlike_pairs + self.ahead.len() as u64
    }
}

impl Element for ComparePackets {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ComparePackets", "Compares the packets of two streams, pair by pair.")
            .read_only()
            .manual("Each input leads to the output of the same number, and gives nothing while it is 1,024 packets ahead.")
            .ports("2/2", "l/l")
            .read("diffs", "Pairs that differ, and packets that have no partner yet.", Self::diffs)
            .read("all_same", "Whether there are none.", |this| this.diffs() == 0)
            .read("diff_details", "A line for each kind of difference, after its count.", |this| {
                let kinds = KINDS.iter().zip(this.differences);
                let lines = String::from_iter(kinds.map(|(kind, count)| format!("{count}\tdifferent {kind}\n")));
                format!("{lines}{}\tmore packets in [{}]\n", this.ahead.len(), this.leader)
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_packets(MAX_LEAD);
        let ahead = VecDeque::with_capacity(MAX_LEAD);
        Ok(Self {
            compares_time: args.timestamp,
            ahead,
            leader: 0,
            differences: [0; 5],
            unlike_pairs: 0,
        })
    }

    fn pull(&mut self, port: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        let lead = if port == self.leader { self.ahead.len() } else { 0 };
        cx.pull(port, most.min(MAX_LEAD - lead), batch);
        for packet in batch.iter() {
            if port != self.leader
                && let Some(partner) = self.ahead.pop_front()
            {
                self.compare(packet, &partner);
                cx.consume(partner);
            } else {
                self.leader = port;
                self.ahead.extend(cx.copy(packet));
            }
        }
    }

    fn held(&self) -> usize {
        self.ahead.len()
    }
}
