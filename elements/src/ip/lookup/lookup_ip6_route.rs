use std::net::Ipv6Addr;
use std::path::PathBuf;

use engine::prelude::*;

use super::file::{Interface, RouteFile};
use super::forwarder::{Forwarder, Lookup};
use super::route::Route;
use super::table::Table;

arguments! {
    pub struct Args {
        /// `PREFIX [GATEWAY] OUTPUT`. A later one replaces an earlier one with the same prefix.
        rest route: Vec<Route<Ipv6Addr>>,
        /// More routes, one a line: as above, or as `ip -6 route` prints them.
        keyword file: Option<PathBuf>,
        /// `NAME OUTPUT`, for the file's routes through that interface. NAME may have wildcards, and OUTPUT may be `drop`.
        keyword interface: Vec<Interface>,
        /// The output for the file's routes to the router itself.
        keyword local: Option<u16>,
        /// Which of the file's tables to take.
        keyword table_name: Option<String>,
    }
}

pub struct LookupIp6Route(Forwarder<Ipv6Addr>);

impl Lookup for LookupIp6Route {
    type Address = Ipv6Addr;

    fn forwarder(&self) -> &Forwarder<Ipv6Addr> {
        &self.0
    }

    fn forwarder_mut(&mut self) -> &mut Forwarder<Ipv6Addr> {
        &mut self.0
    }
}

impl Element for LookupIp6Route {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::new("LookupIP6Route", "Routes IPv6 packets by longest prefix.")
            .manual("Looks up the destination annotation, replaces it by the route's gateway unless that is `::`, and sends the packet to the route's output. Several paths, `drop` and the limits are as for `RadixIPLookup`. A lookup is a binary search, and a change costs only what it touches.")
            .ports("1/-", "h/h");
        Self::writable(Self::readable(class), "The same as `set`.")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Args { route: routes, file: path, interface: interfaces, local, table_name } = args;
        let mut table = Table::new(setup.outputs());
        for (nth, route) in routes.into_iter().enumerate() {
            table.fill(route).map_err(|error| error.at(setup.at_nth("ROUTE", nth)))?;
        }
        RouteFile { path, interfaces, local, table_name }.read_into(&mut table, setup)?;
        Ok(Self(Forwarder::new(table, setup.outputs())))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.replica()))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.forward(batch, cx);
    }
}
