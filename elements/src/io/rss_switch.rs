use dpdk::{RssKey, RssTable};
use engine::prelude::*;

use super::rss::{self, Key, Table, Toeplitz};

arguments! {
    pub struct Args {
        /// Whether both directions of a flow get the same hash, and so the same output.
        keyword rss_symmetric: bool = "false",
        /// The key, in 80 hexadecimal digits. By default it is that of Microsoft's specification.
        keyword rss_key: Option<Key>,
        /// The outputs of successive hashes, repeated. By default all have an even share.
        keyword rss_table: Option<Table>,
        /// Whether to put the hash in the aggregate annotation.
        keyword rss_aggregate: bool = "false",
    }
}

#[derive(Clone)]
pub struct RssSwitch {
    hasher: Toeplitz,
    table: RssTable,
    annotates: bool,
}

fn checked(Table(table): Table, outputs: usize) -> Result<RssTable> {
    match usize::from(table.last_queue()) {
        last if last >= outputs => Err(format!("there is no output {last}").into()),
        _ => Ok(table),
    }
}

impl Element for RssSwitch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RSSSwitch", "Spreads flows over its outputs, as a NIC's RSS does over queues.")
            .read_only()
            .manual(
                "It stands in for RSS on a port that has none: put a `Pipeliner` after each output. It takes Ethernet \
                 frames, and computes the Toeplitz hash of the IP addresses and the TCP or UDP ports. Fragments, and \
                 IPv6 packets with extension headers, are hashed by their addresses alone. Other frames have the hash 0.",
            )
            .ports("1/1-", "h/h")
            .read("rss_table", "The table.", |this| this.table.to_string())
            .write("rss_table", "Replaces it, as RSS_TABLE.", |this, table, cx| {
                checked(table, cx.outputs()).map(|table| this.table = table)
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let key = rss::key(args.rss_key, args.rss_symmetric, setup)?.unwrap_or(RssKey::STANDARD);
        let table = args.rss_table.map(|table| checked(table, setup.outputs())).transpose();
        let table = table.map_err(|error| error.at(setup.at("RSS_TABLE")))?;
        Ok(Self {
            hasher: Toeplitz::new(key),
            table: table
                .unwrap_or_else(|| RssTable::even(setup.outputs().min(RssTable::MOST) as u16)),
            annotates: args.rss_aggregate,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, _| {
            let hash = self.hasher.hash(packet.data());
            if self.annotates {
                packet.set_anno(anno::AGGREGATE, hash);
            }
            Next::Output(self.table.queue(hash).into())
        });
    }
}
