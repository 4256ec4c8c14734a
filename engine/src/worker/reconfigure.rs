//! Replacing one element in place, when another element writes its `config` handler.
//!
//! The successor starts, inherits and takes over as in a reload, but at once, so that a script sees
//! the change in its next instruction. Anything that concerns more than the element is left to a
//! [`Change`](crate::router::Change).

use std::mem::replace;
use std::sync::Arc;

use super::Context;
use crate::graph::{Layout, is_same_element};
use crate::{Element, Graph, Plan, Reason, Result, Time};

/// An element that is built from more bytes than this is too slow for a worker to build.
const LARGE: usize = 64 << 10;

impl Context {
    /// Gives every worker a plan of the same shape.
    pub(super) fn adopt(&mut self, plan: Plan) {
        let plan = Arc::new(plan);
        for worker in 0..=self.others.len() {
            self.on_worker(worker, |cx| {
                cx.schedule.apportion(&plan);
                cx.plan = plan.clone();
            });
        }
    }

    /// Says whether that could be done. On failure the old element goes on.
    pub(super) fn reconfigure_in_place(&mut self, index: usize, config: &str) -> Result<bool> {
        let (running, shared) = (self.plan.clone(), self.shared.clone());
        let before = &running.needs[index];
        // Some elements exist only to be used by others, which take their handles when they start.
        let serves_others = !running.vertices[index].has_ports()
            && running.needs.iter().any(|needs| needs.peers.contains(&index));
        let stands_alone = !(self.nodes[index].has_stand_in
            || serves_others
            || running.shapes_others(index)
            || !before.devices.is_empty());
        let is_large = config.len() + before.bytes_read > LARGE;
        if (is_large || !stands_alone) && shared.has_spare_thread() {
            return Ok(false);
        }
        let mut graph = Graph::revised(&running, index, config, &shared.registry, shared.workers)?;
        let new = Layout { plan: &graph.plan, names: &graph.names, ..self.layout() };
        if running.has_config(index, config)
            && !self.nodes[index].is_overridden
            && is_same_element(self.layout(), index, new, index)
        {
            return Ok(true);
        }
        let (class, after) = (&running.vertices[index].class, &graph.plan.needs[index]);
        if !stands_alone
            || graph.plan.vertices[index].class.type_id != class.type_id
            || after.schedules
            || !after.devices.is_empty()
            || (before.task, &before.peers, &before.signals)
                != (after.task, &after.peers, &after.signals)
        {
            return Ok(false);
        }
        let holders: Vec<usize> = self.placement.holders[index].iter().collect();
        let mut heirs = Vec::from_iter(graph.instances[index].take());
        while heirs.len() < holders.len() {
            let Some(replica) = (class.replicate)(heirs[0].as_mut()) else { return Ok(false) };
            heirs.push(replica);
        }
        graph.warnings().iter().for_each(|warning| self.console().report(warning));

        // Replicas may share a store, so none runs until all are replaced.
        let handles = std::mem::take(&mut self.others);
        let mut paused: Vec<_> = handles.iter().map(|handle| handle.pause()).collect();
        let all = std::iter::once(&mut *self).chain(paused.iter_mut().map(|guard| &mut **guard));
        let mut contexts: Vec<&mut Self> = all.filter(|cx| holders.contains(&cx.worker)).collect();
        let result = succeed(index, &mut contexts, heirs);
        drop(paused);
        self.others = handles;
        result?;
        self.nodes[index].is_overridden = false;
        self.adopt(graph.plan);
        Ok(true)
    }

    /// Runs `call` as the element `index`, for an instance that is not in the graph.
    fn on_behalf_of<T>(&mut self, index: usize, call: impl FnOnce(&mut Self) -> T) -> T {
        let caller = replace(&mut self.current, index);
        let result = call(self);
        self.current = caller;
        result
    }
}

fn succeed(
    index: usize,
    contexts: &mut [&mut Context],
    mut heirs: Vec<Box<dyn Element>>,
) -> Result<()> {
    let deadlines: Vec<Time> =
        contexts.iter_mut().map(|cx| replace(&mut cx.nodes[index].deadline, Time::NEVER)).collect();
    for nth in 0..heirs.len() {
        if let Err(error) = contexts[nth].on_behalf_of(index, |cx| heirs[nth].start(cx)) {
            for (cx, heir) in contexts.iter_mut().zip(&mut heirs[..nth]) {
                let _ = cx.on_behalf_of(index, |cx| heir.finish(cx));
            }
            for (cx, deadline) in contexts.iter_mut().zip(deadlines) {
                cx.nodes[index].deadline = Time::NEVER;
                cx.wake_element_at(index, deadline);
            }
            return Err(error);
        }
    }
    let mut ancestors = Vec::new();
    for (cx, mut heir) in contexts.iter_mut().zip(heirs) {
        let inherit = cx.plan.vertices[index].class.inherit;
        let mut ancestor = cx.nodes[index].instance.take().expect("the element is not running");
        cx.on_behalf_of(index, |cx| inherit(heir.as_mut(), ancestor.as_mut(), cx));
        cx.nodes[index].instance = Some(heir);
        ancestors.push(ancestor);
    }
    for (cx, mut ancestor) in contexts.iter_mut().zip(ancestors) {
        cx.on_behalf_of(index, |cx| ancestor.finish(cx).unwrap_or_else(|error| cx.warn(error)));
        if ancestor.held() > 0 {
            cx.count_drops(index, Reason::REMOVED, ancestor.held());
        }
    }
    Ok(())
}
