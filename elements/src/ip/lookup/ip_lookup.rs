//! Click's IPv4 lookup classes, which here differ only in name and handlers.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use engine::Registry;
use engine::prelude::*;

use super::file::{Interface, RouteFile};
use super::forwarder::{Forwarder, Lookup};
use super::route::Route;
use super::slot::Slot;
use super::table::Table;
use super::trie;

const NAMES: [&str; 4] = ["StaticIPLookup", "LinearIPLookup", "RadixIPLookup", "DirectIPLookup"];
const OTHER_NAMES: [&[&str]; 4] =
    [&["LookupIPRouteMP"], &["SortedIPLookup"], &[], &["RangeIPLookup"]];
const STATIC: usize = 0;
const LINEAR: usize = 1;
const RADIX: usize = 2;
const DIRECT: usize = 3;

const MANUAL: &str = "\
A route's gateway, if it has one, becomes the next hop. A packet with no route is dropped. Packets keep their \
order within each output.

A route may have several paths, with `+` between them and `weight N` after any. A flow keeps to one, by a hash of \
the header that is marked as the network's. `PREFIX drop` drops.

`StaticIPLookup`, `LinearIPLookup`, `RadixIPLookup` and `DirectIPLookup` are the same table, \
which all workers read without locks; the first cannot be changed. It holds up \
to 2,000,000 routes, whose masks may not have holes. A reload that changes the arguments or the file forgets what \
handlers added.";

pub(super) fn register(registry: &mut Registry) {
    registry.add::<IpLookup<STATIC>>().add::<IpLookup<LINEAR>>();
    registry.add::<IpLookup<RADIX>>().add::<IpLookup<DIRECT>>();
}

arguments! {
    pub struct Args {
        /// Each is `ADDRESS/LENGTH [GATEWAY] OUTPUT`. Of two with one prefix, the first counts.
        rest routes: Vec<Route<Ipv4Addr>>,
        /// More routes, one a line: as above, or as `ip route` or `show ip cef` prints them.
        keyword file: Option<PathBuf>,
        /// `NAME OUTPUT`, for the file's routes through that interface. NAME may have wildcards, and OUTPUT may be `drop`.
        keyword interface: Vec<Interface>,
        /// The output for the file's routes to the router itself.
        keyword local: Option<u16>,
        /// Which of the file's tables to take.
        keyword table_name: Option<String>,
    }
}

pub struct IpLookup<const CLASS: usize>(Forwarder<Ipv4Addr>);

fn configured(args: Args, setup: &mut Setup) -> Result<Forwarder<Ipv4Addr>> {
    setup.reserve_memory(trie::ROOT * size_of::<Slot>())?;
    let (mut table, mut has_warned) = (Table::new(setup.outputs()), false);
    for (nth, route) in args.routes.into_iter().enumerate() {
        let at = |error: Diagnostic| error.at(setup.at_nth("ROUTES", nth));
        match table.get(route.prefix) {
            None => table.fill(route).map_err(at)?,
            Some(first) if !std::mem::replace(&mut has_warned, true) => {
                let warning = at(format!("this route is ignored: `{first}` came first").into());
                setup.warn(warning.help("give each prefix once, with `+` between its paths"));
            }
            Some(_) => {}
        }
    }
    let Args { file: path, interface: interfaces, local, table_name, .. } = args;
    RouteFile { path, interfaces, local, table_name }.read_into(&mut table, setup)?;
    Ok(Forwarder::new(table, setup.outputs()))
}

impl<const CLASS: usize> Lookup for IpLookup<CLASS> {
    type Address = Ipv4Addr;

    fn forwarder(&self) -> &Forwarder<Ipv4Addr> {
        &self.0
    }

    fn forwarder_mut(&mut self) -> &mut Forwarder<Ipv4Addr> {
        &mut self.0
    }
}

impl<const CLASS: usize> Element for IpLookup<CLASS> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let summary = "Routes by the longest prefix that holds the next-hop annotation.";
        let class = Declaration::new(NAMES[CLASS], summary).manual(MANUAL).ports("1/0-", "h/h");
        let class = class.also_called(OTHER_NAMES[CLASS]);
        match CLASS {
            STATIC => Self::readable(class),
            _ => Self::writable(Self::readable(class), "Adds a route, unless its prefix has one."),
        }
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut forwarder = configured(args, setup)?;
        forwarder.complainant = match CLASS {
            DIRECT => None,
            RADIX => Some("IPRouteTable"),
            _ => Some(NAMES[LINEAR]),
        };
        Ok(Self(forwarder))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.replica()))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.forward(batch, cx);
    }
}
