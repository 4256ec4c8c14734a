//! The thread that turns news of links into a switch's routes.
//!
//! It is not the worker's job, since posting routes waits for the agent, which may be building a
//! large table; BFD must go on meanwhile.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use control::Network;
use control::liveness::{Neighbour, Reports};
use control::routing::{Paths, Route};
use crossbeam_channel::{Receiver, Sender, select};
use engine::Result;
use rules::SwitchId;
use switch::{Agent, Watch};
use wire::tunnel::ether_address;

use super::kernel::Kernel;

/// How soon to look again with no news, in case the last look failed.
const RECHECK: Duration = Duration::from_secs(1);

/// Who computes the routes between switches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Routing {
    /// Each switch, over those links of the network file that are up.
    #[default]
    Embedded,
    /// FRR, or whatever else fills the kernel's table.
    Frr,
}

impl FromStr for Routing {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let is_named = |routing: &Self| routing.to_string().eq_ignore_ascii_case(text);
        [Self::Embedded, Self::Frr].into_iter().find(is_named).ok_or("write `embedded` or `frr`")
    }
}

impl fmt::Display for Routing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Frr { "frr" } else { "embedded" })
    }
}

/// Gives the routes that hold now.
type RouteSource = Box<dyn FnMut(&Reports) -> std::io::Result<Vec<Route>> + Send>;

impl Routing {
    /// `changes` is signalled when the source has news of its own.
    pub(super) fn source(
        self,
        network: &Network,
        id: SwitchId,
        neighbours: &[Neighbour],
        changes: Sender<()>,
    ) -> Result<RouteSource> {
        if self == Self::Frr {
            let mut kernel = Kernel::open(network, id, neighbours, changes)
                .map_err(|error| format!("cannot follow the kernel's routes: {error}"))?;
            return Ok(Box::new(move |reports| kernel.routes(reports)));
        }
        let network = Network { policy: rules::Policy::default(), ..network.clone() };
        Ok(Box::new(move |reports| {
            Ok(Paths::over(&network, |link| reports.is_usable(link)).routes(id))
        }))
    }
}

/// Gives each route that only guesses its neighbour's Ethernet address the one that was heard.
fn addressed(mut routes: Vec<Route>, neighbours: &[Neighbour]) -> Vec<Route> {
    for route in &mut routes {
        let is_guessed =
            |to: &&Neighbour| (to.port, ether_address(to.address)) == (route.port, route.next_hop);
        route.next_hop =
            neighbours.iter().find(is_guessed).map_or(route.next_hop, |to| to.ether.far);
    }
    routes
}

/// The thread, which ends when this is dropped.
pub(super) struct RoutingThread {
    _alive: Sender<()>,
}

impl RoutingThread {
    /// The switch has no route until its links come up.
    pub fn start(
        mut source: RouteSource,
        watch: Watch,
        agent: Agent,
        changes: Receiver<()>,
    ) -> Result<Self> {
        let (alive, ended) = crossbeam_channel::bounded(0);
        let mut posted = Vec::new();
        agent.set_routes(Vec::new());
        let follow = move || {
            if let Ok(eal) = dpdk::Eal::get() {
                eal.leave_workers();
            }
            loop {
                match source(&watch.reports()).map(|routes| addressed(routes, &watch.neighbours()))
                {
                    Ok(routes) if routes == posted => {}
                    Ok(routes) => {
                        agent.set_routes(routes.clone());
                        posted = routes;
                    }
                    Err(error) => {
                        tracing::warn!(target: "switch", "keeping the old routes: {error}")
                    }
                }
                select! {
                    recv(ended) -> _ => return,
                    recv(changes) -> _ => {}
                    default(RECHECK) => {}
                }
            }
        };
        let thread = std::thread::Builder::new().name("routing".into()).spawn(follow);
        thread.map_err(|error| format!("cannot start the routing thread: {error}"))?;
        Ok(Self { _alive: alive })
    }
}
