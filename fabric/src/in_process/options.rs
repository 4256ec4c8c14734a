//! The settings of an in-process network.

use std::time::Duration;

use engine::Registry;
use text::Source;

use super::ControlCosts;
use crate::DIFANE_GRAPH;
use crate::event_queue::Faults;

/// How to run a network.
#[derive(Clone)]
pub struct Options {
    /// Each switch's graph. It gets its ports as `$HOSTS` and `$FABRIC`.
    pub graph: Source,
    /// The classes that the graph may use.
    pub registry: Registry,
    /// How many workers each switch has. They take turns on the caller's thread. Every link has a
    /// queue for each, and a host's flows are spread over them by a hash.
    pub workers: usize,
    /// What goes wrong with the controller's channel.
    pub faults: Faults,
    /// What its messages cost.
    pub costs: ControlCosts,
    /// How long news of a switch or host takes for each hop.
    pub news_delay: Duration,
}

impl Default for Options {
    fn default() -> Self {
        let graph = Source::new("graphs/difane.click", DIFANE_GRAPH);
        Self {
            graph,
            registry: elements::registry(),
            workers: 1,
            faults: Faults::default(),
            costs: ControlCosts::default(),
            news_delay: Duration::from_millis(1),
        }
    }
}
