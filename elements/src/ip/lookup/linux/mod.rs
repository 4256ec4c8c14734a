//! The lookup classes that take their routes from Linux.
//!
//! A thread, the `follower`, keeps a `mirror` of the kernel's table and changes the element's to
//! suit. It then has each worker take up the result, so no worker waits for the kernel or the table.

mod follower;
mod mirror;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use engine::prelude::*;
use follower::Follower;
use mirror::Wiring;

use super::address::Address;
use super::forwarder::{Forwarder, Lookup, lock};
use super::table::{Fib, Table};

const MANUAL: &str = "\
Follows the kernel's routes by netlink, so that a routing daemon such as FRR can feed the graph. A packet leaves by \
the output of its route's interface, with the gateway as its next hop. Routes with several paths spread flows as in \
`RadixIPLookup`.

One more output, if it is connected, takes the packets that have no route, or an `unreachable` or `prohibit` one, or \
one through an interface that is not listed. A `blackhole` route drops. The interfaces need not exist yet.";

arguments! {
    pub struct Args {
        /// The interface of each output, in order.
        rest interfaces: Vec<String>,
        /// Whether one more output, after those, takes the packets to the host's own addresses.
        keyword local: bool = "false",
        /// The number of the kernel's table; 254 is `main`.
        keyword table_id: u32 = "254",
        /// Bytes of changes that may wait to be read. If more come, the whole table is read again.
        keyword buffer: u32 = "16777216",
    }
}

/// What the follower tells the replicas.
struct News<A: Address> {
    latest: Mutex<Arc<Fib<A>>>,
    overruns: AtomicU64,
    dumps: AtomicU64,
    unsupported: AtomicU64,
}

pub struct LinuxLookup<A: Address> {
    forwarder: Forwarder<A>,
    news: Arc<News<A>>,
    /// Until it starts.
    follower: Option<Follower<A>>,
}

impl<A: Address> Lookup for LinuxLookup<A> {
    type Address = A;

    fn forwarder(&self) -> &Forwarder<A> {
        &self.forwarder
    }

    fn forwarder_mut(&mut self) -> &mut Forwarder<A> {
        &mut self.forwarder
    }
}

impl<A: Address> Element for LinuxLookup<A> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = match A::WIDTH {
            32 => Declaration::new("LinuxIPLookup", "Routes IPv4 packets as Linux would."),
            _ => Declaration::new("LinuxIP6Lookup", "Routes IPv6 packets as Linux would."),
        };
        Self::readable(class.manual(MANUAL).ports("1/1-", "h/h"))
            .read("dumps", "How often the whole table has been read.", |this| {
                this.news.dumps.load(Relaxed)
            })
            .read("overruns", "How often changes came faster than they were read.", |this| {
                this.news.overruns.load(Relaxed)
            })
            .read("unsupported", "The kernel's routes that cannot be followed.", |this| {
                this.news.unsupported.load(Relaxed)
            })
            .action("refresh", "Takes up the latest routes, which happens by itself.", |this, _| {
                this.forwarder.fib = lock(&this.news.latest).clone();
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Args { interfaces, local, table_id, buffer } = args;
        let (outputs, needed) = (setup.outputs(), interfaces.len() + usize::from(local));
        if outputs != needed + 1 {
            setup.expect_outputs(needed)?;
        }
        u16::try_from(outputs).map_err(|_| "a table has at most 65,535 outputs")?;
        for (nth, name) in interfaces.iter().enumerate() {
            let error =
                |problem| setup.at_nth("INTERFACES", nth).error(format!("`{name}` {problem}"));
            if !(1..16).contains(&name.len()) || name.contains(['/', ' ', '\0']) {
                return Err(error("cannot be an interface's name"));
            } else if interfaces[..nth].contains(name) {
                return Err(error("has an output already"));
            }
        }
        let mut forwarder = Forwarder::new(Table::new(outputs), outputs);
        forwarder.fallback = (outputs > needed).then_some(needed);
        let wiring = Wiring {
            local: local.then_some(interfaces.len() as u16),
            fallback: forwarder.fallback.map(|output| output as u16),
            interfaces,
            table: table_id,
        };
        let (overruns, dumps, unsupported) = Default::default();
        let latest = Mutex::new(forwarder.fib.clone());
        let news = Arc::new(News { latest, overruns, dumps, unsupported });
        // The table is whole before the first packet, also when a reload replaces the element.
        let follower = Follower::new(wiring, buffer as usize, forwarder.table.clone(), &news)
            .map_err(|error| format!("cannot read the kernel's routes: {error}"))?;
        forwarder.fib = lock(&news.latest).clone();
        Ok(Self { forwarder, news, follower: Some(follower) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { forwarder: self.forwarder.replica(), news: self.news.clone(), follower: None })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let Some(follower) = self.follower.take() else { return Ok(()) };
        let (name, remote, console) = (cx.name().to_owned(), cx.remote(), cx.console().clone());
        let thread = std::thread::Builder::new().name("routes".into());
        let thread = thread.spawn(move || follower.run(&name, &remote, &console));
        thread.map(drop).map_err(|error| format!("cannot start a thread: {error}").into())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.forwarder.forward(batch, cx);
    }
}
