//! Starting a graph in place of another.
//!
//! All that can be done beforehand has been; see `prepare`. The workers pause between two rounds,
//! when no packet is between elements. Unchanged elements move to the new graph as they are, and the
//! others start. If one fails to, the unchanged move back and the old graph never knows. Receive
//! queues fill meanwhile, and are never emptied.

use text::Diagnostic;

use super::prepare::Successor;
use super::{Router, Shared, lock};
use crate::graph::Origin;
use crate::{Context, Reason, Result};

/// The most rounds spent on emptying the queues that a reload removes.
const DRAIN_ROUNDS: usize = 100_000;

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

/// Exchanges the unchanged elements with their fresh twins. Doing it twice undoes it.
fn swap_unchanged(origins: &[Origin], old: &mut [&mut Context], new: &mut [Context]) {
    for (old, new) in old.iter_mut().zip(new) {
        for (index, origin) in origins.iter().enumerate() {
            if let Origin::Same(was) = *origin {
                let (before, after) = (&mut old.nodes[was], &mut new.nodes[index]);
                std::mem::swap(&mut before.instance, &mut after.instance);
                std::mem::swap(&mut before.started, &mut after.started);
                std::mem::swap(&mut before.is_overridden, &mut after.is_overridden);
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
    let mut past = lock(&shared.past);
    past.add(old);
    past.held = 0;
}

impl Router {
    /// Puts `successor` in place of the running graph, and leaves in it whichever has lost, for the
    /// caller to drop where that delays no packet.
    pub(super) fn install(&mut self, successor: &mut Successor) -> Result<()> {
        let Successor { contexts: new, loans, rebuilt } = successor;
        self.signals.watch_for(&new[0].plan)?;
        let origins = Origin::of_all(self.main.layout(), new[0].layout(), *rebuilt);
        let mut devices = lock(&self.devices);
        devices.wait_for_links(&new[0], || self.signals.any_pending());

        // While the handles are out of worker 0's hands, no handler call can wait for a paused one.
        let handles = std::mem::take(&mut self.main.others);
        let mut paused: Vec<_> = handles.iter().map(|handle| handle.pause()).collect();
        let mut old: Vec<&mut Context> = std::iter::once(&mut self.main)
            .chain(paused.iter_mut().map(|guard| &mut **guard))
            .collect();

        drain(&origins, &mut old);
        while old.iter_mut().fold(false, |any, cx| cx.take_handovers() | any) {}
        swap_unchanged(&origins, &mut old, new);
        let started = start_fresh(new);
        if started.is_ok() {
            hand_down(&origins, &mut old, new);
            self.shared.port_drops.attribute(new.iter());
            for old in &mut old {
                retire(old, &self.shared);
                devices.reclaim(old);
            }
            for ((old, new), loans) in old.iter_mut().zip(&mut *new).zip(&*loans) {
                devices.lend(loans, new);
                std::mem::swap(*old, new);
            }
        } else {
            swap_unchanged(&origins, &mut old, new);
            new.iter_mut().for_each(|cx| drop(finish(cx)));
        }
        drop((paused, devices));
        self.main.others = handles;
        if started.is_ok() {
            self.watch_anew(new);
        }
        // Elements may have sent packets while they started.
        drop(self.main.ask(self.main.reachable(), Context::settle));
        started
    }
}
