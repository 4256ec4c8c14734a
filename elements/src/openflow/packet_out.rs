use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use control::openflow::Order;
use engine::Peer;
use engine::prelude::*;
use wire::openflow::PortNumber;

use super::FlowTables;
use super::actions::{EXPIRED, NO_BUCKET, Outputs, RULE};
use super::shared::{Queues, Shared};
use super::transit::Transit;

arguments! {
    pub struct Args {
        /// The switch's `FlowTables`.
        positional tables: String,
    }
}

pub struct PacketOut {
    tables: Peer<FlowTables>,
    /// From the start on.
    shared: Option<Arc<Shared>>,
    /// The last round's orders. Their packets have moved on by the next, which gives them back.
    done: Vec<Order>,
    /// Where they came from.
    source: Option<Arc<Queues>>,
    count: u64,
}

impl PacketOut {
    fn give_back(&mut self) {
        let Some(queues) = self.source.take() else { return };
        for order in self.done.drain(..) {
            // There is a place for every order.
            let _ = queues.done_orders.push(order);
        }
    }
}

impl Element for PacketOut {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("PacketOut", "Emits the packets that the controllers of an OpenFlow switch send.")
            .manual(
                "It runs the actions of each packet-out. Output 0 is for `FlowOutput`. Output 1 is for `FlowTables`: it \
                 gives the packets sent to the port `TABLE`, and the buffered packets that flow-mods release.",
            )
            .ports("0/2", "h/h")
            .drops(&[RULE, EXPIRED, NO_BUCKET])
            .deliberate(&[RULE, EXPIRED, NO_BUCKET])
            .read("count", "Packets that controllers have sent or released.", |this| this.count)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task();
        let tables = setup.peer(&args.tables).map_err(|error| error.at(setup.at("TABLES")))?;
        Ok(Self { tables, shared: None, done: Vec::with_capacity(BURST), source: None, count: 0 })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.shared = cx.with(self.tables, |tables, _| {
            tables.shared.order_takers.fetch_add(1, Relaxed);
            tables.shared.clone()
        });
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count += old.count;
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.give_back();
        cx.borrow(self.tables, |tables, cx| {
            tables.refresh();
            let queues = &tables.version.queues;
            self.done.extend(std::iter::from_fn(|| queues.orders.pop()).take(BURST));
            if self.done.is_empty() {
                return;
            }
            self.source = Some(queues.clone());
            // An order sees every change that was made before it.
            tables.refresh();
            let mut out = Outputs { batch, shared: &tables.shared, version: &tables.version, cx };
            for order in &self.done {
                match out.cx.packet(&order.data) {
                    Some(packet) => {
                        out.finish(&order.operations, packet, Transit::new(order.in_port))
                    }
                    None => out.cx.count_lost(Reason::NO_BUFFER, 1),
                }
            }
        });
        self.count += self.done.len() as u64;
        cx.route(batch, |packet, _| {
            let port = packet.scratch::<Transit>().map(|transit| PortNumber(transit.out_port));
            Next::Output(usize::from(port == Some(PortNumber::TABLE)))
        });
        !self.done.is_empty()
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.give_back();
        self.shared.take().map(|shared| shared.order_takers.fetch_sub(1, Relaxed));
        Ok(())
    }
}
