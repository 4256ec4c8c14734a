use engine::Peer;
use engine::prelude::*;

use super::tcam::{FlowTable, Hits, Tcam};

const MAX_SIZE: usize = 1 << 24;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
        /// Headers remembered by each worker, at 128 bytes each; at most 16,777,216.
        keyword size: usize = "32768",
    }
}

#[derive(Clone)]
pub struct FlowCache {
    tcam: Peer<Tcam>,
    size: usize,
    packets: u64,
    hits: u64,
}

impl Element for FlowCache {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FlowCache", "Remembers the result of all passes for an exact header.")
            .manual(
                "Put it between the hosts and `ModuleIdStage`. A packet that hits skips the lookups, but is counted on \
                 the same rules and keeps the same cache rules alive, so removing this element changes nothing but speed. \
                 Only final results of up to 11 passes are remembered, never a redirect. If fewer than a quarter of \
                 the packets hit, it lets 24 in 25 go by unprobed until that changes.",
            )
            .sum("count", "Packets seen.", |this| this.packets)
            .sum("hits", "Packets that skipped the lookups.", |this| this.hits)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.size > MAX_SIZE {
            return Err(setup.at("SIZE").error(format!("SIZE is at most {MAX_SIZE}")));
        }
        Ok(Self { tcam: Tcam::find(args.tcam, setup)?, size: args.size, packets: 0, hits: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        // The table lives with the TCAM, where `ModuleIdStage` can fill it.
        let table =
            FlowTable::new(self.size).map_err(|error| format!("cannot make the table: {error}"))?;
        cx.borrow(self.tcam, |tcam, _| tcam.view.flows = Some(table));
        Ok(())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        cx.borrow(self.tcam, |tcam, cx| tcam.explain_recall(packet, cx));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.packets += batch.len() as u64;
        Tcam::with(self.tcam, cx, |tcam, cx| {
            let now = tcam.stamp(cx);
            let view = &mut tcam.view;
            if let Some(flows) = &mut view.flows {
                let Hits { all, local } = flows.serve(batch, &view.tables, view.worker, now);
                self.hits += all;
                view.tally.local += local;
                view.tally.cache_hits += all - local;
            }
        });
    }
}
