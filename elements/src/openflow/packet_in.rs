use std::sync::atomic::Ordering::Relaxed;

use engine::Peer;
use engine::prelude::*;
use wire::openflow::Port;

use super::FlowTables;
use super::transit::{Transit, UNMARKED};

const UNWANTED: Reason = Reason("no controller wants it");
const FULL: Reason = Reason("packet-in queue full");

arguments! {
    pub struct Args {
        /// The switch's `FlowTables`.
        positional tables: String,
    }
}

#[derive(Clone)]
pub struct PacketIn {
    tables: Peer<FlowTables>,
    count: u64,
}

fn post(packet: &Packet, tables: &FlowTables) -> Result<(), Reason> {
    let transit = packet.scratch::<Transit>().ok_or(UNMARKED)?;
    let is_muted = tables.version.port_config(transit.in_port) & Port::NO_PACKET_IN != 0;
    if is_muted || !tables.shared.is_wanted(transit.reason) {
        return Err(UNWANTED);
    }
    let queues = &tables.version.queues;
    let mut punted = queues.spare.pop().ok_or(FULL)?;
    punted.punt = transit.punt();
    packet.data().clone_into(&mut punted.data);
    queues.punted.push(punted).map_err(|_| FULL)
}

impl Element for PacketIn {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "PacketIn",
            "Gives packets to the controllers of an OpenFlow switch.",
        )
        .manual("It copies them into the bounded queue of the channel's thread, and never waits.")
        .ports("1/0", "h/h")
        .drops(&[UNWANTED, FULL, UNMARKED])
        .deliberate(&[UNWANTED, UNMARKED])
        .sum("count", "Packets queued.", |this| this.count)
        .query(
            "unsent",
            "Those of them that were lost because no controller was keeping up.",
            |this, _, cx| {
                Ok(cx
                    .with(this.tables, |tables, _| tables.shared.summary.unsent.load(Relaxed))
                    .unwrap_or(0)
                    .to_string())
            },
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let tables = setup.peer(&args.tables).map_err(|error| error.at(setup.at("TABLES")))?;
        Ok(Self { tables, count: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count += old.count;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        FlowTables::with(self.tables, cx, |tables, cx| {
            cx.filter(batch, |packet| post(packet, tables))
        });
        self.count += batch.len() as u64;
        cx.consume_all(batch);
    }
}
