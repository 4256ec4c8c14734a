//! The thread that turns news of links into a switch's routes.
//!
//! It is not the worker's job, since posting routes waits for the agent, which may be building a
//! large table; BFD must go on meanwhile.

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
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
use super::ports::Ports;
use super::rewiring::SharedReport;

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

/// Where routes come from.
enum Source {
    /// The links of this network, as seen from this switch.
    Embedded(Option<(Box<Network>, SwitchId)>),
    Kernel(Kernel),
}

impl Source {
    /// The routes that hold now.
    fn routes(&mut self, reports: &Reports) -> std::io::Result<Vec<Route>> {
        match self {
            Self::Embedded(None) => Ok(Vec::new()),
            Self::Embedded(Some((network, id))) => {
                Ok(Paths::over(network, |link| reports.is_usable(link)).routes(*id))
            }
            Self::Kernel(kernel) => kernel.routes(reports),
        }
    }
}

fn unfollowed(error: std::io::Error) -> String {
    format!("cannot follow the kernel's routes: {error}")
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

/// The thread, which ends when the last of these is dropped.
#[derive(Clone)]
pub(super) struct RoutingThread {
    source: Arc<Mutex<Source>>,
    signal: Sender<()>,
    _alive: Arc<Sender<()>>,
}

impl RoutingThread {
    /// The switch has no route until it is [wired](Self::rewire) and its links come up. `changes`
    /// brings news of them, which also goes into `report`.
    pub fn start(
        routing: Routing,
        (watch, agent, report): (Watch, Agent, SharedReport),
        (signal, changes): (Sender<()>, Receiver<()>),
    ) -> Result<Self> {
        let source = Arc::new(Mutex::new(match routing {
            Routing::Embedded => Source::Embedded(None),
            Routing::Frr => Source::Kernel(Kernel::open(signal.clone()).map_err(unfollowed)?),
        }));
        let shared = source.clone();
        let (alive, ended) = crossbeam_channel::bounded(0);
        let mut posted = Vec::new();
        agent.set_routes(Vec::new());
        let follow = move || {
            if let Ok(eal) = dpdk::Eal::get() {
                eal.leave_workers();
            }
            loop {
                let (reports, neighbours) = (watch.reports(), watch.neighbours());
                let routes = shared.lock().unwrap_or_else(PoisonError::into_inner).routes(&reports);
                match routes.map(|routes| addressed(routes, &neighbours)) {
                    Ok(routes) if routes == posted => {}
                    Ok(routes) => {
                        agent.set_routes(routes.clone());
                        posted = routes;
                    }
                    Err(error) => {
                        tracing::warn!(target: "switch", "keeping the old routes: {error}")
                    }
                }
                let up = neighbours.iter().filter(|to| to.session.is_up());
                report.lock().up = up.map(|to| to.port.0).collect();
                select! {
                    recv(ended) -> _ => return,
                    recv(changes) -> _ => {}
                    default(RECHECK) => {}
                }
            }
        };
        let thread = std::thread::Builder::new().name("routing".into()).spawn(follow);
        thread.map_err(|error| format!("cannot start the routing thread: {error}"))?;
        Ok(Self { source, signal, _alive: alive.into() })
    }

    /// Takes the network's switches and links, and the ports that are open.
    pub fn rewire(
        &self,
        network: &Network,
        id: SwitchId,
        open: &Ports,
        neighbours: &[Neighbour],
    ) -> Result<()> {
        match &mut *self.source.lock().unwrap_or_else(PoisonError::into_inner) {
            Source::Embedded(known) => *known = Some((network.clone().into(), id)),
            Source::Kernel(kernel) => {
                let has_tap =
                    |to: &&Neighbour| open.0.iter().any(|it| it.number == to.port && it.is_link);
                kernel
                    .rewire(network, id, neighbours.iter().filter(has_tap))
                    .map_err(unfollowed)?;
            }
        }
        let _ = self.signal.try_send(());
        Ok(())
    }
}
