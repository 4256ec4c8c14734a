use std::time::Duration;

use detent_engine::{Graph, Options, Remote, Router};
use text::Source;

use crate::{assert_mentions, parts, rig_on};

#[test]
fn an_element_that_cannot_be_shared_is_refused_by_name() {
    let graph = "Source -> l :: Log -> Sink;\ns :: Source -> l; Place(s, 1)";
    assert_mentions(
        rig_on(2, graph).err().unwrap(),
        &["test.click:1", "`l :: Log`", "workers 0 and 1"],
    );
    assert_mentions(rig_on(1, graph).err().unwrap(), &["test.click:2", "no worker 1", "-j 2"]);
}

#[test]
fn a_worker_holds_what_its_tasks_reach() {
    let graph = "Source -> a :: Log -> Sink; s :: Source -> b :: Log -> Sink; Place(s, 1)";
    let mut rig = rig_on(2, graph).unwrap();
    assert_eq!([rig.read("a.home_thread"), rig.read("b.home_thread")], ["0", "1"]);
}

#[test]
fn replicas_merge_when_a_reload_leaves_one_worker() {
    let graph = "Source(3) -> t :: Tally -> Sink; s :: Source(4) -> t;";
    let mut rig = rig_on(2, &format!("{graph} Place(s, 1)")).unwrap();
    rig.run_for(Duration::ZERO);
    rig.reload(graph).unwrap();
    assert_eq!(rig.read("t.inherited"), "7");
}

/// Stops the router even when the test fails.
struct Interrupt(Remote);

impl Drop for Interrupt {
    fn drop(&mut self) {
        self.0.interrupt();
    }
}

#[test]
fn handlers_are_exact_while_real_threads_move_packets() {
    let text =
        "a :: Source(4000000000) -> t :: Tally -> Sink; b :: Source(4000000000) -> t; Place(b, 1)";
    let registry = parts::registry();
    let graph = Graph::build(&Source::new("test.click", text), &[], &registry, 2).unwrap();
    let mut router =
        Router::start(graph, &registry, Options { workers: 2, ..Options::default() }).unwrap();
    let interrupt = Interrupt(router.remote());
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let remote = &{ interrupt }.0;
            let read = |path: &'static str| -> u64 {
                remote.call(move |router| router.read_handler(path, "")).unwrap().parse().unwrap()
            };
            while read("a.made") == 0 || read("b.made") == 0 {}
            for (mark, path) in (1..20).zip(["t.mark", "t.config"].into_iter().cycle()) {
                remote.call(move |router| router.write_handler(path, &mark.to_string())).unwrap();
                assert_eq!(read("t.marks"), 2 * mark);
                assert!(remote.call(|router| Ok(router.accounts())).unwrap().is_balanced());
            }
        });
        router.run();
    });
    let mut read = |path| router.read_handler(path, "").unwrap().parse::<u64>().unwrap();
    assert_eq!(read("t.count") + read("t.inherited"), read("a.made") + read("b.made"));
    assert_eq!(router.context().pool().in_use(), 0);
}
