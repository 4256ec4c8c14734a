//! Counting experiments on all cores. Nothing that is timed may use this.

use std::sync::atomic::{AtomicUsize, Ordering};

/// `work` of each item, in the items' order.
pub(crate) fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(items.len());
    let next = AtomicUsize::new(0);
    let take = || {
        let position = next.fetch_add(1, Ordering::Relaxed);
        Some((position, work(items.get(position)?)))
    };
    let mut results = std::thread::scope(|scope| {
        let spawn = |_| scope.spawn(|| Vec::from_iter(std::iter::from_fn(take)));
        let threads = Vec::from_iter((0..threads).map(spawn));
        let joined = threads.into_iter().map(|thread| thread.join());
        Vec::from_iter(
            joined.flat_map(|it| it.unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
        )
    });
    results.sort_by_key(|(position, _)| *position);
    results.into_iter().map(|(_, result)| result).collect()
}
