//! Making a built graph ready to take over: placing it, replicating its elements and starting its
//! ports. Any thread may do this, while the workers go on.

use std::sync::{Arc, Mutex, Weak};

use dpdk::Pool;

use super::devices::{Devices, Loans};
use super::{Router, Shared, lock};
use crate::graph::{Layout, Origin, Placement};
use crate::value::Names;
use crate::worker::Handovers;
use crate::{Context, Graph, Plan, Result};

/// What a successor needs of the graph that was running at some moment.
pub(super) struct Predecessor {
    pub plan: Arc<Plan>,
    pub shared: Arc<Shared>,
    placement: Arc<Placement>,
    names: Names,
    pool: Pool,
    devices: Weak<Mutex<Devices>>,
}

/// A graph that only has to be [installed](Router::install).
pub(super) struct Successor {
    pub contexts: Vec<Context>,
    pub loans: Loans,
    /// An element to replace even if it is unchanged.
    pub rebuilt: Option<usize>,
}

/// A context for each worker, with its instances but no queues.
pub(super) fn contexts(
    graph: Graph,
    placement: Placement,
    pool: &Pool,
    shared: &Arc<Shared>,
) -> Result<Vec<Context>> {
    let replicas = placement.replicate(&graph.plan, graph.instances)?;
    let (plan, placement) = (Arc::new(graph.plan), Arc::new(placement));
    let handovers = Handovers::of_all(&plan, &placement, replicas.len());
    let context = |(worker, (instances, handovers))| {
        let mut cx =
            Context::new(worker, instances, (&plan, &placement, &graph.names), pool, shared);
        cx.handovers = handovers;
        cx
    };
    Ok(replicas.into_iter().zip(handovers).enumerate().map(context).collect())
}

impl Predecessor {
    pub fn of(router: &Router) -> Self {
        Self {
            plan: router.main.plan.clone(),
            shared: router.shared.clone(),
            placement: router.main.placement.clone(),
            names: router.main.names.clone(),
            pool: router.main.pool().clone(),
            devices: Arc::downgrade(&router.devices),
        }
    }

    pub fn layout(&self) -> Layout<'_> {
        Layout { plan: &self.plan, placement: &self.placement, names: &self.names }
    }

    fn with_devices<T>(&self, call: impl FnOnce(&mut Devices) -> Result<T>) -> Result<T> {
        let devices = self.devices.upgrade().ok_or("the router has stopped")?;
        call(&mut lock(&devices))
    }

    pub fn prepare(&self, mut graph: Graph, rebuilt: Option<usize>) -> Result<Successor> {
        // A revision lacks the elements that it hopes to keep. Some may have to change after all.
        let placement = loop {
            let placement = self.with_devices(|devices| devices.place(&graph.plan))?;
            let new = Layout { plan: &graph.plan, placement: &placement, names: &graph.names };
            let origins = Origin::of_all(self.layout(), new, rebuilt);
            let is_lacking = |&index: &usize| {
                graph.instances[index].is_none() && !matches!(origins[index], Origin::Same(_))
            };
            let lacking: Vec<usize> = (0..origins.len()).filter(is_lacking).collect();
            if lacking.is_empty() {
                break placement;
            }
            lacking.into_iter().try_for_each(|index| graph.build_element(index))?;
        };
        let mut contexts = contexts(graph, placement, &self.pool, &self.shared)?;
        let (plan, placement) = (contexts[0].plan.clone(), contexts[0].placement.clone());
        let loans = self.with_devices(|devices| {
            let loans = devices.assign(&plan, &placement, &mut contexts, &self.pool)?;
            self.shared.port_drops.follow(devices.eal(), &contexts);
            Ok(loans)
        })?;
        Ok(Successor { contexts, loans, rebuilt })
    }
}
