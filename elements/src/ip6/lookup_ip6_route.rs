use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::Arc;

use engine::Deferred;
use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use engine::value::{FromArg, Ipv6Prefix, Raw, Scope};

use super::next_hop;
use super::routes::{Hop, Prefix, Ranges};

const NO_ROUTE: Reason = Reason("no route");

impl FromArg for Prefix {
    const TYPE: &'static str = Ipv6Prefix::TYPE;

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let prefix: Ipv6Prefix = scope.parse(text)?;
        let length = prefix.prefix_len().ok_or_else(|| {
            Diagnostic::new(format!("the mask of `{text}` has holes")).help("write a prefix length")
        })?;
        Ok(Self { network: prefix.network(), length })
    }
}

pub struct Route(Prefix, Hop);

impl FromArg for Route {
    const TYPE: &'static str = "PREFIX [GATEWAY] OUTPUT";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (prefix, gateway, output) = match words(text).collect::<Vec<_>>()[..] {
            [prefix, output] => (prefix, "::", output),
            [prefix, gateway, output] => (prefix, gateway, output),
            _ => {
                let error = Diagnostic::new(format!("expected a route, found `{text}`"));
                return Err(
                    error.help("write PREFIX [GATEWAY] OUTPUT, as in `2001:db8::/32 fe80::1 0`")
                );
            }
        };
        Ok(Self(
            scope.parse(prefix)?,
            Hop { gateway: scope.parse(gateway)?, output: scope.parse(output)? },
        ))
    }
}

arguments! {
    pub struct Args {
        /// A route. A later one replaces an earlier one with the same prefix.
        rest route: Vec<Route>,
    }
}

#[derive(Clone)]
pub struct LookupIp6Route {
    /// A change copies them only while they are shared, as by a listing.
    routes: Arc<BTreeMap<Prefix, Hop>>,
    ranges: Ranges,
}

impl Route {
    fn insert_in(self, routes: &mut BTreeMap<Prefix, Hop>, outputs: usize) -> Result<()> {
        if self.1.output >= outputs {
            let error = Diagnostic::new(format!("output {} is not connected", self.1.output));
            return Err(error.help("connect it, or name another; outputs are counted from 0"));
        }
        routes.insert(self.0, self.1);
        Ok(())
    }
}

impl LookupIp6Route {
    fn add(&mut self, route: Route, cx: &mut Context) -> Result<()> {
        route.insert_in(Arc::make_mut(&mut self.routes), cx.outputs())?;
        self.ranges = Ranges::new(&self.routes);
        Ok(())
    }

    fn remove(&mut self, prefix: Prefix, _: &mut Context) -> Result<()> {
        let missing = || format!("there is no route to {}/{}", prefix.network, prefix.length);
        Arc::make_mut(&mut self.routes).remove(&prefix).ok_or_else(missing)?;
        self.ranges = Ranges::new(&self.routes);
        Ok(())
    }

    fn control(&mut self, Raw(command): Raw, cx: &mut Context) -> Result<()> {
        match shift_word(&command) {
            ("add", route) => self.add(cx.parse(route)?, cx),
            ("remove", prefix) => self.remove(cx.parse(prefix)?, cx),
            _ => Err("expected `add ROUTE` or `remove PREFIX`".into()),
        }
    }

    fn table(&self) -> Deferred {
        let routes = self.routes.clone();
        Box::new(move || {
            let lines =
                routes.iter().map(|(Prefix { network, length }, Hop { gateway, output })| {
                    format!("{network}/{length}\t{gateway}\t{output}\n")
                });
            let heading = (!routes.is_empty()).then(|| "# Active routes\n".to_owned());
            heading.into_iter().chain(lines).collect()
        })
    }
}

impl Element for LookupIp6Route {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("LookupIP6Route", "Routes IPv6 packets by longest prefix.")
            .manual("Looks up the destination annotation, replaces it by the route's gateway unless that is `::`, and sends the packet to the route's output. A lookup is one binary search; a change rebuilds the table.")
            .ports("1/-", "h/h")
            .drops(&[NO_ROUTE])
            .all_deliberate()
            .deferred("table", "A line for each route, in order of address.", Self::table)
            .write("add", "Adds or replaces a ROUTE.", Self::add)
            .write("remove", "Removes the route to a prefix.", Self::remove)
            .write("ctrl", "Takes `add ROUTE` or `remove PREFIX`.", Self::control)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let mut routes = BTreeMap::new();
        for (nth, route) in args.route.into_iter().enumerate() {
            route
                .insert_in(&mut routes, setup.outputs())
                .map_err(|error| error.at(setup.at_nth("ROUTE", nth)))?;
        }
        Ok(Self { ranges: Ranges::new(&routes), routes: Arc::new(routes) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, _| {
            let Some(hop) = self.ranges.look_up(next_hop(packet)) else {
                return Next::Drop(NO_ROUTE);
            };
            if hop.gateway != Ipv6Addr::UNSPECIFIED {
                packet.set_anno(anno::DST_IP, hop.gateway.octets());
            }
            Next::Output(hop.output)
        });
    }
}
