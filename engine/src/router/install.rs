//! Starting a graph in place of another.
//!
//! All that can be done beforehand is: building, placing, replicating and starting ports. Then the
//! workers pause between two rounds, when no packet is between elements. Unchanged elements move to
//! the new graph as they are, and the others start. If one fails to, the unchanged move back and
//! the old graph never knows. Receive queues fill meanwhile, and are never emptied.

use std::sync::{Arc, PoisonError};

use dpdk::Pool;
use text::Diagnostic;

use super::{Devices, Router, Shared};
use crate::graph::{Placement, Port};
use crate::{Context, Graph, Reason, Result};

/// The most rounds spent on emptying the queues that a reload removes.
const DRAIN_ROUNDS: usize = 100_000;

/// A context for each worker, with its instances but no queues.
pub(super) fn contexts(
    graph: Graph,
    devices: &mut Devices,
    pool: &Pool,
    shared: &Arc<Shared>,
) -> Result<Vec<Context>> {
    devices.discover(&graph.plan)?;
    let placement =
        Arc::new(Placement::of(&graph.plan, shared.workers, &|device| devices.rx_queues(device))?);
    let replicas = placement.replicate(&graph.plan, graph.instances)?;
    let plan = Arc::new(graph.plan);
    let context = |(worker, instances)| {
        Context::new(worker, instances, (&plan, &placement, &graph.names), pool, shared)
    };
    Ok(replicas.into_iter().enumerate().map(context).collect())
}

/// Finishes a worker's started elements, last first, and returns their failures.
pub(super) fn finish(cx: &mut Context) -> Vec<Diagnostic> {
    let mut failures = Vec::new();
    for index in (0..cx.nodes.len()).rev() {
        if std::mem::take(&mut cx.nodes[index].started) {
            let result = cx.enter(index, |element, cx| element.finish(cx));
            failures.extend(result.and_then(Result::err).map(|error| cx.plan.locate(index, error)));
        }
    }
    failures
}

/// What a new element has from the old graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Origin {
    Nothing,
    /// It may inherit from this old element, of the same name and class.
    Heir(usize),
    /// It is this old element.
    Same(usize),
}

fn origins(old: &Context, new: &Context) -> Vec<Origin> {
    let (before, after) = (&old.plan, &new.plan);
    let same_modes =
        |a: &[Port], b: &[Port]| a.iter().map(|port| port.mode).eq(b.iter().map(|port| port.mode));
    let origin = |index: usize| {
        let (element, vertex, needs) =
            (&after.flat.elements[index], &after.vertices[index], &after.needs[index]);
        let namesake = before
            .find_exact(&element.name)
            .filter(|&was| before.vertices[was].class.type_id == vertex.class.type_id);
        let Some(was) = namesake else { return Origin::Nothing };
        let arguments = [&before.flat.elements[was], element]
            .map(|element| element.arguments.iter().map(|argument| &argument.text));
        let [old_arguments, new_arguments] = arguments;
        let unchanged = old_arguments.eq(new_arguments)
            && before.needs[was].fingerprint == needs.fingerprint
            && before.needs[was].peers.len() == needs.peers.len()
            && (!needs.consulted_names || old.names == new.names)
            && same_modes(&before.vertices[was].inputs, &vertex.inputs)
            && same_modes(&before.vertices[was].outputs, &vertex.outputs)
            && old.placement.holders[was] == new.placement.holders[index];
        if unchanged { Origin::Same(was) } else { Origin::Heir(was) }
    };
    let mut origins: Vec<Origin> = (0..after.vertices.len()).map(origin).collect();
    // An element may have copied something from a peer, so it is replaced whenever that is.
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for index in 0..origins.len() {
            let Origin::Same(was) = origins[index] else { continue };
            let mut peers = after.needs[index].peers.iter().zip(&before.needs[was].peers);
            if peers.any(|(&peer, &old_peer)| origins[peer] != Origin::Same(old_peer)) {
                (origins[index], changed) = (Origin::Heir(was), true);
            }
        }
    }
    origins
}

/// Exchanges the unchanged elements with their fresh twins. Doing it twice undoes it.
fn swap_unchanged(origins: &[Origin], old: &mut [&mut Context], new: &mut [Context]) {
    for (old, new) in old.iter_mut().zip(new) {
        for (index, origin) in origins.iter().enumerate() {
            if let Origin::Same(was) = *origin {
                let (before, after) = (&mut old.nodes[was], &mut new.nodes[index]);
                std::mem::swap(&mut before.instance, &mut after.instance);
                std::mem::swap(&mut before.started, &mut after.started);
            }
        }
    }
}

/// Lets the packets out of elements that will have no successor, while they keep coming out.
fn drain(origins: &[Origin], old: &mut [&mut Context]) {
    let mut orphaned = vec![true; old[0].nodes.len()];
    for origin in origins {
        if let Origin::Heir(was) | Origin::Same(was) = *origin {
            orphaned[was] = false;
        }
    }
    let holds_orphans = |cx: &Context| {
        let mut nodes = cx.nodes.iter().zip(&orphaned);
        nodes.any(|(node, &orphaned)| {
            orphaned && node.instance.as_ref().is_some_and(|instance| instance.held() > 0)
        })
    };
    for _ in 0..DRAIN_ROUNDS {
        if !old.iter().any(|cx| holds_orphans(cx))
            || !old.iter_mut().fold(false, |busy, cx| cx.round_without_sources() | busy)
        {
            return;
        }
    }
}

fn start_fresh(new: &mut [Context]) -> Result<()> {
    let plan = new[0].plan.clone();
    let mut order: Vec<usize> = (0..plan.vertices.len()).collect();
    order.sort_by_key(|&index| !plan.vertices[index].class.early);
    for index in order {
        for cx in new.iter_mut().filter(|cx| !cx.nodes[index].started) {
            let result = cx.enter(index, |element, cx| element.start(cx)).transpose();
            cx.nodes[index].started = result.map_err(|error| plan.locate(index, error))?.is_some();
        }
    }
    Ok(())
}

/// Passes on the timers of unchanged elements and the state of replaced ones.
fn hand_down(origins: &[Origin], old: &mut [&mut Context], new: &mut [Context]) {
    for (index, origin) in origins.iter().enumerate() {
        for (worker, old) in old.iter_mut().enumerate() {
            match *origin {
                Origin::Nothing => {}
                Origin::Same(was) => new[worker].wake_element_at(index, old.nodes[was].deadline),
                Origin::Heir(was) => {
                    let Some(ancestor) = old.nodes[was].instance.as_deref_mut() else { continue };
                    let holders = new[0].placement.holders[index];
                    let cx =
                        &mut new[if holders.contains(worker) { worker } else { holders.first() }];
                    let inherit = cx.plan.vertices[index].class.inherit;
                    cx.enter(index, |heir, cx| inherit(heir, ancestor, cx));
                }
            }
        }
    }
}

/// Finishes what is left of the old graph on one worker, and keeps its accounts.
fn retire(old: &mut Context, shared: &Shared) {
    finish(old).into_iter().for_each(|error| shared.console.report(&error));
    let held: Vec<usize> = old
        .nodes
        .iter()
        .map(|node| node.instance.as_ref().map_or(0, |instance| instance.held()))
        .collect();
    for (index, &count) in held.iter().enumerate().filter(|(_, count)| **count > 0) {
        old.count_drops(index, Reason::REMOVED, count);
    }
    let mut past = shared.past.lock().unwrap_or_else(PoisonError::into_inner);
    past.add(old);
    past.held = 0;
}

impl Router {
    /// Replaces the running graph. Ports stay up, and an element keeps its state if its name,
    /// class, arguments and ports are unchanged. On failure the old graph goes on untouched.
    pub fn reload(&mut self, graph: Graph) -> Result<()> {
        let pool = self.main.pool().clone();
        let mut new = contexts(graph, &mut self.devices, &pool, &self.shared)?;
        let (plan, placement) = (new[0].plan.clone(), new[0].placement.clone());
        self.signals.watch_for(&plan)?;
        let loans = self.devices.assign(&plan, &placement, &mut new, &pool)?;
        let origins = origins(&self.main, &new[0]);

        // While the seats are out of worker 0's hands, no handler call can wait for a paused one.
        let seats = std::mem::take(&mut self.main.others);
        let mut paused: Vec<_> = seats.iter().map(|seat| seat.pause()).collect();
        let mut old: Vec<&mut Context> = std::iter::once(&mut self.main)
            .chain(paused.iter_mut().map(|guard| &mut **guard))
            .collect();

        drain(&origins, &mut old);
        swap_unchanged(&origins, &mut old, &mut new);
        let started = start_fresh(&mut new);
        if started.is_ok() {
            hand_down(&origins, &mut old, &mut new);
            for old in &mut old {
                retire(old, &self.shared);
                self.devices.reclaim(old);
            }
            for ((old, new), loans) in old.iter_mut().zip(&mut new).zip(&loans) {
                self.devices.lend(loans, new);
                std::mem::swap(*old, new);
            }
        } else {
            swap_unchanged(&origins, &mut old, &mut new);
            new.iter_mut().for_each(|cx| drop(finish(cx)));
        }
        drop(paused);
        self.main.others = seats;
        if started.is_ok() {
            self.watch_anew(&mut new);
        }
        // Elements may have sent packets while they started.
        (0..self.shared.workers).for_each(|worker| self.main.on_worker(worker, Context::settle));
        started
    }
}
