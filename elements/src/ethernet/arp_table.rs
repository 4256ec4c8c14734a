use std::net::Ipv4Addr;
use std::time::Duration;

use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::{FromArg, Scope, show};
use wire::EtherAddr;

use super::frame::Shown;
use super::neighbors::{Limits, Neighbors, OVERFLOW, UNANSWERED};

/// What the `insert` handler takes.
pub struct Binding(pub Ipv4Addr, pub EtherAddr);

impl FromArg for Binding {
    const TYPE: &'static str = "IP ETH";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (ip, ether) = shift_word(text);
        Ok(Self(scope.parse(ip)?, scope.parse(ether)?))
    }
}

/// An element that holds an ARP table.
pub trait HasTable: Element + Sized {
    fn table(&self) -> &Neighbors<Ipv4Addr>;
}

/// Adds the handlers that `ARPTable` and `ARPQuerier` share.
pub fn with_handlers<E: HasTable>(class: Declaration<E>) -> Declaration<E> {
    class
        .deferred_query(
            "table",
            "A line for each entry: IP address, 1 if it is valid, Ethernet address, age.",
            |this, _, cx| {
                let rows: Vec<_> = this.table().lock().rows(cx.now()).collect();
                let lines = rows.into_iter().map(|row| {
                    let ether = Shown(row.ether.unwrap_or(EtherAddr::BROADCAST));
                    let age = show::timestamp(Duration::from_millis(row.age.as_millis() as u64));
                    format!("{} {} {ether} {age}\n", row.address, u8::from(row.is_valid))
                });
                Ok(Box::new(|| lines.collect()))
            },
        )
        .read("count", "Entries in the table.", |this| this.table().lock().count())
        .read("length", "Packets that wait for a reply.", |this| this.table().lock().packets())
        .write("delete", "Removes the entry of an IP address.", |this, address, cx| {
            this.table().lock().remove(address, UNANSWERED, cx);
            Ok(())
        })
        .action("clear", "Removes every entry.", |this, cx| this.table().lock().clear(cx))
}

arguments! {
    pub struct Args {
        /// The most packets that wait for replies. 0 stands for the limit, 16,384.
        keyword capacity: usize = "2048",
        /// The most entries. 0 stands for the limit, 65,536.
        keyword entry_capacity: usize = "0",
        /// The most packets that wait for one address; 0 for no limit but CAPACITY.
        keyword entry_packet_capacity: usize = "0",
        /// At CAPACITY, one in this many of the waiting packets is dropped.
        keyword capacity_slim_factor: usize = "2",
        /// How long an entry lasts; 0 for ever.
        keyword timeout: Duration = "300",
    }
}

pub struct ArpTable(Neighbors<Ipv4Addr>);

impl HasTable for ArpTable {
    fn table(&self) -> &Neighbors<Ipv4Addr> {
        &self.0
    }
}

impl Element for ArpTable {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new("ARPTable", "Holds ARP entries for several `ARPQuerier`s.")
            .manual("A querier names it as TABLE. A full table gives up unanswered entries first, and then the oldest.")
            .ports("0/0", "h/h")
            .early()
            .drops(&[OVERFLOW, UNANSWERED])
            .read("drops", "Packets dropped while they waited.", |this| this.0.lock().drops())
            .write("insert", "Adds an entry, written `IP ETH`. Packets that wait for it are dropped, since a table has no output.", |this, Binding(ip, ether), cx| {
                let mut table = this.0.lock();
                table.remove(ip, UNANSWERED, cx);
                table.learn(ip, ether, cx);
                Ok(())
            });
        with_handlers(class)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let limits = Limits {
            packets: args.capacity,
            entries: args.entry_capacity,
            packets_per_entry: args.entry_packet_capacity,
            slim_factor: args.capacity_slim_factor,
            timeout: args.timeout,
        };
        Ok(Self(Neighbors::new(limits, setup)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.share()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&old.0, cx);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.0.lock().sweep(cx);
    }

    fn held(&self) -> usize {
        self.0.held()
    }
}
