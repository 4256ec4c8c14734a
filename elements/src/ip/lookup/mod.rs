//! The four lookup classes, which differ only in name and handlers.
//!
//! - `route`: routes and commands as text.
//! - `table`: the routes, and changes to them.
//! - `trie`: what packets are looked up in.

mod route;
mod table;
mod trie;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use engine::Registry;
use engine::lang::words::uncomment;
use engine::prelude::*;
use engine::value::Raw;
use route::{Command, Route};
use table::Table;
use trie::{Slot, Trie};

const NO_ROUTE: Reason = Reason("no route");
/// The packets without a route that get a message.
const MESSAGES: u8 = 5;
const NAMES: [&str; 4] = ["StaticIPLookup", "LinearIPLookup", "RadixIPLookup", "DirectIPLookup"];
const STATIC: usize = 0;
const LINEAR: usize = 1;
const RADIX: usize = 2;
const DIRECT: usize = 3;

pub(super) fn register(registry: &mut Registry) {
    registry.add::<IpLookup<STATIC>>().add::<IpLookup<LINEAR>>();
    registry.add::<IpLookup<RADIX>>().add::<IpLookup<DIRECT>>();
}

arguments! {
    pub struct Args {
        /// Each is `ADDRESS/LENGTH [GATEWAY] OUTPUT`. Of two with one prefix, the first counts.
        rest routes: Vec<Route>,
    }
}

pub struct IpLookup<const CLASS: usize> {
    /// Only handlers take the lock.
    table: Arc<Mutex<Table>>,
    trie: Arc<Trie>,
    leaves: Vec<Slot>,
    /// Where a mixed batch is sorted; see [`Slot::lane`]. Empty between calls.
    lanes: Vec<Batch>,
    messages_left: u8,
}

impl<const CLASS: usize> IpLookup<CLASS> {
    fn reading(table: Arc<Mutex<Table>>, trie: Arc<Trie>, lanes: usize) -> Self {
        let lanes = std::iter::repeat_with(Batch::new).take(lanes).collect();
        let messages_left = if CLASS == DIRECT { 0 } else { MESSAGES };
        Self { table, trie, leaves: Vec::new(), lanes, messages_left }
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A write reaches every replica in turn. The first makes the change, and all take the result.
    fn change(&mut self, cx: &Context, edit: impl FnOnce(&mut Table) -> Result<()>) -> Result<()> {
        let mut table = self.table.lock().unwrap_or_else(PoisonError::into_inner);
        if cx.is_first_replica() {
            edit(&mut table)?;
        }
        self.trie = table.trie();
        Ok(())
    }

    fn perform(&mut self, command: Command, cx: &Context) -> Result<()> {
        self.change(cx, |table| table.apply([Ok(command)]))
    }

    fn control(&mut self, Raw(text): Raw, cx: &mut Context) -> Result<()> {
        self.change(cx, |table| {
            let lines = text.lines().map(uncomment).zip(1..).filter(|(line, _)| !line.is_empty());
            table.apply(lines.map(|(line, number)| {
                cx.parse(&line).map_err(|error| error.context(format_args!("line {number}")))
            }))
        })
    }

    #[inline(never)]
    fn sort(&mut self, batch: &mut Batch, cx: &mut Context) {
        for (packet, leaf) in batch.drain(..).zip(&self.leaves) {
            self.lanes[leaf.lane()].push(packet);
        }
        for packet in self.lanes[0].iter().take(self.messages_left.into()) {
            let class = if CLASS == RADIX { "IPRouteTable" } else { NAMES[LINEAR] };
            cx.console()
                .complain(cx.name(), format_args!("{class}: no route for {}", packet.dst_ip()));
            self.messages_left -= 1;
        }
        cx.drop_all(&mut self.lanes[0], NO_ROUTE);
        for (output, lane) in self.lanes[1..].iter_mut().enumerate() {
            cx.send_all(output, lane);
        }
    }
}

impl<const CLASS: usize> Element for IpLookup<CLASS> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new(NAMES[CLASS], "Routes by the longest prefix that holds the next-hop annotation.")
            .manual("A route's gateway, if it has one, becomes the next hop. A packet with no route is dropped. Packets keep their order within each output.\n\n`StaticIPLookup`, `LinearIPLookup`, `RadixIPLookup` and `DirectIPLookup` are the same table, which all workers read without locks; the first cannot be changed. It holds up to 2,000,000 routes, whose masks may not have holes. A reload that changes the arguments forgets what handlers added.")
            .ports("1/0-", "h/h")
            .drops(&[NO_ROUTE])
            .all_deliberate()
            .deferred("table", "The routes, one a line.", |this| this.table().listing())
            .query("lookup", "Given an address, its output and any gateway; -1 for no route.", |this, text, cx| {
                Ok(match this.table().lookup(cx.parse(text)?) {
                    None => "-1".into(),
                    Some(hop) if hop.gateway.is_unspecified() => hop.output.to_string(),
                    Some(hop) => format!("{} {}", hop.output, hop.gateway),
                })
            });
        if CLASS == STATIC {
            return class;
        }
        class
            .write("add", "Adds a route, unless its prefix has one.", |this, route, cx| {
                this.perform(Command::Add(route), cx)
            })
            .write("set", "Adds or replaces a route.", |this, route, cx| {
                this.perform(Command::Set(route), cx)
            })
            .write(
                "remove",
                "Removes the route of a prefix. Given a whole route, that must match.",
                |this, removal, cx| this.perform(Command::Remove(removal), cx),
            )
            .write(
                "ctrl",
                "Does `add`, `set` and `remove` commands, one a line: all at once, or none.",
                Self::control,
            )
            .write("flush", "Removes every route.", |this, _: Raw, cx| {
                this.change(cx, |table| {
                    table.flush();
                    Ok(())
                })
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_memory(trie::ROOT * size_of::<Slot>())?;
        let table = Table::configured(args.routes, setup)?;
        let trie = table.trie();
        Ok(Self::reading(Arc::new(Mutex::new(table)), trie, setup.outputs() + 1))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::reading(self.table.clone(), self.trie.clone(), self.lanes.len()))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.leaves.len() < batch.len() {
            self.leaves.resize(batch.len(), Slot::NO_ROUTE);
        }
        match self.trie.route(batch, &mut self.leaves) {
            Some(1) => {}
            Some(lane @ 2..) => cx.send_all(lane - 1, batch),
            _ => self.sort(batch, cx),
        }
    }
}
