//! Running a scenario in every order.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use loom::thread::{Builder, JoinHandle};

/// Loom's own stacks are too small for building a tree.
const STACK: usize = 1 << 17;
/// How often a thread may be interrupted, unless `LOOM_MAX_PREEMPTIONS` says.
const PREEMPTIONS: usize = 3;

pub fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    Builder::new().stack_size(STACK).spawn(work).unwrap()
}

/// Fails if the scenario does in any execution, or if its threads share too little to have many.
pub fn explore(scenario: impl Fn() + Copy + Send + Sync + 'static) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(PREEMPTIONS);
    model.max_branches = 100_000;
    let count = std::sync::Arc::new(AtomicUsize::new(0));
    let counter = count.clone();
    model.check(move || {
        counter.fetch_add(1, Relaxed);
        spawn(scenario).join().unwrap();
    });
    let executions = count.load(Relaxed);
    println!("{executions} executions");
    assert!(executions > 2);
}
