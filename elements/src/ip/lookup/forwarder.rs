//! One worker's lookups, and the handlers that all the classes have.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use engine::Deferred;
use engine::lang::words::uncomment;
use engine::prelude::*;
use engine::value::Raw;

use super::address::{Address, Index};
use super::paths::Path;
use super::route::{Command, Route};
use super::slot::Slot;
use super::table::{Fib, Table};

const NO_ROUTE: Reason = Reason("no route");
const DISCARDED: Reason = Reason("drop route");
/// The packets without a route that get a message.
const MESSAGES: u8 = 5;

pub fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Forwarder<A: Address> {
    /// The packet path never takes the lock.
    pub table: Arc<Mutex<Table<A>>>,
    pub fib: Arc<Fib<A>>,
    /// The output for packets without a route.
    pub fallback: Option<usize>,
    /// The name under which the first of them are reported, if they are.
    pub complainant: Option<&'static str>,
    leaves: Vec<Slot>,
    /// Where a mixed batch is sorted: see [`Slot::lane`]. The last is for routes that drop. All are
    /// empty between calls.
    lanes: Vec<Batch>,
    messages_left: u8,
}

impl<A: Address> Forwarder<A> {
    pub fn new(table: Table<A>, outputs: usize) -> Self {
        Self {
            fib: table.fib(),
            table: Arc::new(Mutex::new(table)),
            fallback: None,
            complainant: None,
            leaves: Vec::new(),
            lanes: std::iter::repeat_with(Batch::new).take(outputs + 2).collect(),
            messages_left: MESSAGES,
        }
    }

    pub fn replica(&self) -> Self {
        let lanes = self.lanes.iter().map(|_| Batch::new()).collect();
        Self {
            table: self.table.clone(),
            fib: self.fib.clone(),
            leaves: Vec::new(),
            lanes,
            ..*self
        }
    }

    /// A write reaches every replica in turn. The first makes the change, and all take the result.
    fn change(
        &mut self,
        cx: &Context,
        edit: impl FnOnce(&mut Table<A>) -> Result<()>,
    ) -> Result<()> {
        let mut table = lock(&self.table);
        if cx.is_first_replica() {
            edit(&mut table)?;
        }
        self.fib = table.fib();
        Ok(())
    }

    fn perform(&mut self, command: Command<A>, cx: &Context) -> Result<()> {
        self.change(cx, |table| table.apply([Ok(command)]))
    }

    fn control(&mut self, text: &str, cx: &Context) -> Result<()> {
        self.change(cx, |table| {
            let lines = text.lines().map(uncomment).zip(1..).filter(|(line, _)| !line.is_empty());
            table.apply(lines.map(|(line, number)| {
                cx.parse(&line).map_err(|error| error.context(format_args!("line {number}")))
            }))
        })
    }

    fn listing(&self) -> Deferred {
        let table = self.table.clone();
        Box::new(move || {
            let routes = lock(&table).routes();
            let mut routes = Vec::from_iter(routes.iter().flatten());
            let mut text = String::new();
            if A::WIDTH == 128 && !routes.is_empty() {
                routes.sort_unstable_by_key(|route| route.prefix);
                text += "# Active routes\n";
            }
            text.extend(routes.into_iter().map(Route::row));
            text
        })
    }

    fn answer(&self, address: A) -> String {
        let Some(route) = self.fib.lookup(address).filter(|it| !it.paths.is_empty()) else {
            return "-1".into();
        };
        route.paths.listed(|path| match path.gateway == A::NONE {
            true => path.output.to_string(),
            false => format!("{} {}", path.output, path.gateway),
        })
    }

    /// Tells a trace the route. That is known only before the gateway replaces the address.
    #[cold]
    fn remark(&self, packet: &mut Packet, cx: &mut Context) {
        let address = A::next_hop(packet);
        let route = self.fib.lookup(address);
        let path = route.as_ref().and_then(|route| route.paths.choose(packet)).copied();
        cx.remark(packet, move || {
            let Some(Route { prefix, paths }) = route else {
                return format!("no route for {address}").into();
            };
            let way = match path {
                None => "drop".into(),
                Some(Path { gateway, output, .. }) if gateway == A::NONE => {
                    format!("output {output}")
                }
                Some(Path { gateway, output, .. }) => format!("via {gateway}, output {output}"),
            };
            match paths.len() {
                ..2 => format!("route {prefix}: {way}").into(),
                count => format!("route {prefix}: {way}, this flow's of {count} paths").into(),
            }
        });
    }

    #[inline(never)]
    fn sort(&mut self, batch: &mut Batch, cx: &mut Context) {
        let last = self.lanes.len() - 1;
        for (mut packet, leaf) in batch.drain(..).zip(&self.leaves) {
            let mut lane = leaf.lane();
            if lane >= Slot::SHARED {
                let path = self.fib.shared[lane - Slot::SHARED].choose(&packet);
                if let Some(path) = path.filter(|path| path.gateway != A::NONE) {
                    path.gateway.set_next_hop(&mut packet);
                }
                lane = path.map_or(last, |path| usize::from(path.output) + 1);
            }
            self.lanes[lane].push(packet);
        }
        if let Some(class) = self.complainant {
            for packet in self.lanes[0].iter().take(self.messages_left.into()) {
                let address = A::next_hop(packet);
                cx.console().complain(cx.name(), format_args!("{class}: no route for {address}"));
                self.messages_left -= 1;
            }
        }
        match self.fallback {
            Some(output) => cx.send_all(output, &mut self.lanes[0]),
            None => cx.drop_all(&mut self.lanes[0], NO_ROUTE),
        }
        cx.drop_all(&mut self.lanes[last], DISCARDED);
        for (output, lane) in self.lanes[1..last].iter_mut().enumerate() {
            cx.send_all(output, lane);
        }
    }

    #[inline(always)]
    pub fn forward(&mut self, batch: &mut Batch, cx: &mut Context) {
        // A traced packet comes alone.
        if let [packet] = &mut batch[..]
            && cx.is_tracing()
        {
            self.remark(packet, cx);
        }
        if self.leaves.len() < batch.len() {
            self.leaves.resize(batch.len(), Slot::NO_ROUTE);
        }
        match self.fib.index.route(batch, &mut self.leaves) {
            Some(1) => {}
            Some(lane @ 2..Slot::SHARED) => cx.send_all(lane - 1, batch),
            _ => self.sort(batch, cx),
        }
    }
}

/// An element that is a [`Forwarder`].
pub trait Lookup: Element + Sized {
    type Address: Address;

    fn forwarder(&self) -> &Forwarder<Self::Address>;
    fn forwarder_mut(&mut self) -> &mut Forwarder<Self::Address>;

    /// Adds the drop reasons, and the handlers that read.
    fn readable(class: Declaration<Self>) -> Declaration<Self> {
        class
            .drops(&[NO_ROUTE, DISCARDED])
            .all_deliberate()
            .deferred("table", "The routes, one a line.", |this| this.forwarder().listing())
            .read("route_count", "How many there are.", |this| this.forwarder().fib.routes)
            .query(
                "lookup",
                "Given an address, the output and any gateway of each path; -1 for none.",
                |this, text, cx| Ok(this.forwarder().answer(cx.parse(text)?)),
            )
    }

    /// Adds the handlers that change routes. `add` describes the first.
    fn writable(class: Declaration<Self>, add: &'static str) -> Declaration<Self> {
        class
            .write("add", add, |this, route, cx| {
                this.forwarder_mut().perform(Command::add(route), cx)
            })
            .write("set", "Adds or replaces a route.", |this, route, cx| {
                this.forwarder_mut().perform(Command::Set(route), cx)
            })
            .write("append", "Adds a route's paths to those of its prefix.", |this, route, cx| {
                this.forwarder_mut().perform(Command::Append(route), cx)
            })
            .write(
                "remove",
                "Removes the route of a prefix. Given paths too, removes those, which it must have.",
                |this, removal, cx| this.forwarder_mut().perform(Command::Remove(removal), cx),
            )
            .write(
                "ctrl",
                "Does `add`, `set`, `append` and `remove` commands, one a line: all at once, or none.",
                |this, Raw(text), cx| this.forwarder_mut().control(&text, cx),
            )
            .write("flush", "Removes every route.", |this, _: Raw, cx| {
                this.forwarder_mut().change(cx, |table| {
                    table.flush();
                    Ok(())
                })
            })
    }
}
