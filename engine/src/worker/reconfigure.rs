//! Replacing one element in place, when its `config` handler is written.
//!
//! The successor starts, inherits and takes over as in a reload, but at once, so that a script sees
//! the change in its next instruction. Anything that would alter the placement needs a real reload.

use std::mem::replace;
use std::sync::Arc;

use text::Diagnostic;

use super::Context;
use crate::{Element, Plan, Reason, Result, Time};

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

    /// On failure the old element goes on.
    pub(super) fn reconfigure(&mut self, index: usize, config: &str) -> Result<()> {
        let mut plan = Plan::clone(&self.plan);
        let (names, mut warnings) = (&mut self.names.clone(), Vec::new());
        let first = plan.rebuild(index, config, names, &mut warnings, self.shared.workers)?;
        warnings.iter().for_each(|warning| self.console().report(warning));
        let refusal = Diagnostic::new(format!(
            "{} cannot take these arguments in place",
            plan.describe(index)
        ))
        .help("change the graph's file and reload it");
        let (before, after) = (&self.plan.needs[index], &plan.needs[index]);
        if self.nodes[index].has_stand_in
            || !before.devices.is_empty()
            || (before.task, &before.peers, &before.signals)
                != (after.task, &after.peers, &after.signals)
        {
            return Err(refusal);
        }
        let holders: Vec<usize> = self.placement.holders[index].iter().collect();
        let mut heirs = vec![first];
        while heirs.len() < holders.len() {
            let replica = (plan.vertices[index].class.replicate)(heirs[0].as_mut());
            heirs.push(replica.ok_or_else(|| refusal.clone())?);
        }

        // Replicas may share a store, so none runs until all are replaced.
        let seats = std::mem::take(&mut self.others);
        let mut paused: Vec<_> = seats.iter().map(|seat| seat.pause()).collect();
        let all = std::iter::once(&mut *self).chain(paused.iter_mut().map(|guard| &mut **guard));
        let mut contexts: Vec<&mut Self> = all.filter(|cx| holders.contains(&cx.worker)).collect();
        let result = succeed(index, &mut contexts, heirs);
        drop(paused);
        self.others = seats;
        result.map(|()| self.adopt(plan))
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
