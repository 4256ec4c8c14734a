//! Queues, hand-overs and counters between workers.

use std::time::Duration;

use engine::testing::Rig;
use engine::{Graph, Options, Router};
use text::Source;

fn two_workers() -> Options {
    Options { workers: 2, ..Options::default() }
}

#[test]
fn threads_lose_nothing_while_reloads_change_the_capacity() {
    let registry = detent_elements::registry();
    for middle in ["Queue(#) -> Unqueue(32)", "Pipeliner(#, BLOCKING true)"] {
        let graph = |capacity: usize| {
            let text = format!(
                "a, b :: InfiniteSource(LIMIT 20000, BURST 8); StaticThreadSched(a 0, b 1);
                 a, b -> q :: {} -> c :: Counter(COUNT_CALL 40000 stop) -> Discard",
                middle.replace('#', &capacity.to_string())
            );
            // Two sources may both see the last free places, so a queue's overflow is counted too.
            Source::new(
                "test.click",
                if middle.starts_with('Q') { text + "; q[1] -> c" } else { text },
            )
        };
        let built = Graph::build(&graph(64), &[], &registry, 2).unwrap();
        let mut router = Router::start(built, &registry, two_workers()).unwrap();
        let remote = router.remote();
        std::thread::scope(|scope| {
            let reloads = scope.spawn(|| {
                (1..20).try_for_each(|round| remote.reload(&graph(16 * round)).map(drop))
            });
            router.run();
            while !reloads.is_finished() {
                router.step();
            }
            reloads.join().unwrap().unwrap();
        });
        assert_eq!(router.read_handler("c.count", "").unwrap(), "40000", "{middle}");
        assert!(router.accounts().is_balanced());
        assert_eq!(router.context().pool().in_use(), 0);
    }
}

#[test]
fn a_shared_queue_counts_exactly() {
    let graph = "a, b :: InfiniteSource(LIMIT 100, BURST 7); StaticThreadSched(a 0, b 1);
                 a, b -> c :: Counter(COUNT_CALL 200 stop) -> q :: FrontDropQueue(50) -> Idle";
    let mut rig = Rig::with_options(&detent_elements::registry(), graph, two_workers()).unwrap();
    rig.run();
    assert_eq!(["c.count", "q.length", "q.drops"].map(|path| rig.read(path)), ["200", "50", "150"]);
    assert!(rig.router().write_handler("q.capacity", "100000").is_err());
    rig.write("q.capacity", "20");
    assert_eq!(rig.read("q.length"), "20");
}

#[test]
fn a_blocking_pipeliner_never_waits_for_its_own_thread() {
    for home in [0, 1] {
        let graph = format!(
            "in :: Feed -> p :: Pipeliner(4, BLOCKING true, DIRECT_TRAVERSAL false) -> out :: Counter -> Discard;
             StaticThreadSched(in 0, p {home})"
        );
        let mut rig =
            Rig::with_options(&detent_elements::registry(), &graph, two_workers()).unwrap();
        (0..10).for_each(|_| rig.feed("in", ["a"; 30]));
        rig.run_for(Duration::ZERO);
        assert_eq!(
            ["out.count", "p.count", "p.dropped"].map(|path| rig.read(path)),
            ["300", "300", "0"]
        );
    }
}

#[test]
fn a_stalled_pipeliner_drops_and_recovers() {
    let mut rig = crate::rig("in :: Feed -> p :: Pipeliner(4, ACTIVE false) -> out :: Collect");
    rig.feed("in", b"abcdef".chunks(1));
    rig.write("p.active", "true");
    rig.run_for(Duration::ZERO);
    rig.feed("in", ["g"]);
    assert_eq!((rig.take("out").concat(), rig.read("p.dropped")), (b"abcdg".to_vec(), "2".into()));
}
