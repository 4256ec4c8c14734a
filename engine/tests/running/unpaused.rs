//! Packets keep moving while handlers are read and while elements are built.
//!
//! The slow party is held at a [`Gate`] until the others are seen to have gone on.

use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use crossbeam_channel::{Receiver, Sender, bounded};
use detent_engine::prelude::*;
use detent_engine::{Graph, Options, Remote, Router};
use text::Source;

use crate::parts::{self, Amount};

const SOURCES: &str =
    "a :: Source(4000000000) -> t :: Tally -> Sink; b :: Source(4000000000) -> t; Place(b, 1);";

/// Holds whoever comes to it, while it is shut.
struct Gate {
    arrivals: Receiver<ThreadId>,
    _shut: Sender<()>,
}

type Inside = (Sender<ThreadId>, Receiver<()>);

/// By number, since the tests share the process.
static GATES: Mutex<Vec<(u32, Inside)>> = Mutex::new(Vec::new());

impl Gate {
    fn shut(number: u32) -> Self {
        let ((arrive, arrivals), (shut, opened)) = (bounded(1), bounded(0));
        GATES.lock().unwrap().push((number, (arrive, opened)));
        Self { arrivals, _shut: shut }
    }

    /// Waits for somebody to be held.
    fn arrival(&self) -> ThreadId {
        self.arrivals.recv().unwrap()
    }

    fn pass(number: u32) {
        let mut gates = GATES.lock().unwrap();
        let gate = gates.iter().position(|gate| gate.0 == number).map(|at| gates.remove(at).1);
        drop(gates);
        if let Some((arrive, opened)) = gate {
            let _ = arrive.send(thread::current().id());
            let _ = opened.recv();
        }
    }
}

/// Passes the gate AMOUNT when it is built, the next in its task, and the next when its `table` is
/// formatted. With FLAG, it cannot be built.
struct Slow {
    gate: u32,
    serial: Arc<()>,
}

impl Element for Slow {
    type Args = Amount;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Slow", "")
            .ports("0/0", "a/a")
            .read("instance", "", |it| Arc::as_ptr(&it.serial).addr())
            .deferred("table", "", |it| {
                let gate = it.gate + 2;
                Box::new(move || {
                    Gate::pass(gate);
                    "rows".into()
                })
            })
            .write("ask", "", |_, detent_engine::value::Raw(call), cx| {
                let (path, value) = detent_engine::lang::words::shift_word(&call);
                cx.write_handler(path, value)
            })
    }

    fn new(args: Amount, setup: &mut Setup) -> Result<Self> {
        Gate::pass(args.amount);
        setup.task();
        let slow = Self { gate: args.amount, serial: Arc::default() };
        if args.flag { Err("cannot be built".into()) } else { Ok(slow) }
    }

    fn run_task(&mut self, _: &mut Batch, _: &mut Context) -> bool {
        Gate::pass(self.gate + 1);
        false
    }
}

/// Runs `graph` on two threads, until `test` has ended in whatever way.
fn while_running(graph: &str, test: impl FnOnce(&Remote) + Send) {
    struct Interrupt(Remote);
    impl Drop for Interrupt {
        fn drop(&mut self) {
            self.0.interrupt();
        }
    }
    let mut registry = parts::registry();
    registry.add::<Slow>();
    let graph = Graph::build(&Source::new("", format!("{SOURCES}{graph}")), &[], &registry, 2);
    let options = Options { workers: 2, allow_hotconfig: true, ..Options::default() };
    let mut router = Router::start(graph.unwrap(), &registry, options).unwrap();
    let interrupt = Interrupt(router.remote());
    thread::scope(|scope| {
        scope.spawn(move || {
            let remote = &{ interrupt }.0;
            go_on(remote, &["a", "b"]);
            test(remote);
        });
        router.run();
    });
    let accounts = router.accounts();
    assert!(accounts.is_balanced() && accounts.dropped() == 0, "{accounts:?}");
}

/// Returns once each of the sources has made more packets.
fn go_on(remote: &Remote, sources: &[&str]) {
    for source in sources {
        let made = || remote.read_handler(&format!("{source}.made"), "").unwrap();
        let before = made();
        while made() == before {}
    }
}

fn pauses(remote: &Remote) -> u64 {
    remote.call(|router| Ok(router.pauses())).unwrap()
}

#[test]
fn no_read_pauses_a_worker() {
    while_running("s :: Slow(10); Place(s, 1)", |remote| {
        let before = pauses(remote);
        let _profiler = remote.call(|router| Ok(router.profile())).unwrap();
        for element in ["", "a", "b", "t", "s"] {
            let handlers = remote.call(move |router| router.context().handlers(element)).unwrap();
            for handler in handlers.into_iter().filter(|it| it.readable) {
                let path = format!("{element}.{}", handler.name);
                remote.read_handler(&path, "").unwrap();
                remote.call(move |router| router.read_handler(&path, "")).unwrap();
            }
        }
        assert_eq!(remote.with_element("s", |_: &mut Slow, cx| cx.worker()).unwrap(), 1);
        assert!(remote.accounts().unwrap().is_balanced());
        assert_eq!(remote.survey().unwrap().workers, 2);
        assert_eq!(pauses(remote), before);
        remote.write_handler("t.mark", "1").unwrap();
        assert_eq!(pauses(remote), before + 1);
    });
}

#[test]
fn a_read_that_waits_for_a_stuck_worker_holds_up_no_other() {
    while_running("s :: Slow(20); Place(s, 1)", |remote| {
        thread::scope(|scope| {
            let gate = Gate::shut(21);
            gate.arrival();
            let reads =
                ["t.count", "accounts"].map(|it| scope.spawn(|| remote.read_handler(it, "")));
            (0..100).for_each(|_| go_on(remote, &["a"]));
            assert!(reads.iter().all(|read| !read.is_finished()));
            drop(gate);
            assert!(reads.into_iter().all(|read| read.join().unwrap().is_ok()));
        });
    });
}

#[test]
fn a_deferred_read_is_formatted_by_the_thread_that_asked() {
    while_running("s :: Slow(30)", |remote| {
        thread::scope(|scope| {
            let gate = Gate::shut(32);
            let read = scope.spawn(|| remote.read_handler("s.table", ""));
            assert_eq!(gate.arrival(), read.thread().id());
            go_on(remote, &["a", "b"]);
            drop(gate);
            assert_eq!(read.join().unwrap().unwrap(), "rows");
        });
    });
}

#[test]
fn workers_go_on_while_an_element_is_built_and_pause_once_for_the_swap() {
    while_running("s :: Slow(40); asker :: Slow(50)", |remote| {
        let graph = |gate| format!("{SOURCES} s :: Slow({gate}); asker :: Slow(50)");
        let writes = [
            (100, "s.config", "100".to_owned()),
            (110, "hotconfig", graph(110)),
            (120, "asker.ask", format!("hotconfig {}", graph(120))),
            (130, "asker.ask", format!("s.config 130,{}FLAG false", " ".repeat(70_000))),
        ];
        for (number, path, value) in writes {
            thread::scope(|scope| {
                let (gate, before) = (Gate::shut(number), pauses(remote));
                scope.spawn(|| remote.write_handler(path, &value).unwrap());
                gate.arrival();
                go_on(remote, &["a", "b"]);
                assert_eq!(pauses(remote), before);
                drop(gate);
                let config = || remote.read_handler("s.config", "").unwrap();
                while !config().starts_with(&number.to_string()) {}
                assert_eq!(pauses(remote), before + 1);
            });
        }
    });
}

#[test]
fn a_config_that_is_unchanged_or_wrong_pauses_nothing_and_builds_no_other_element() {
    while_running("s :: Slow(60); other :: Slow(70)", |remote| {
        let instance = || remote.read_handler("s.instance", "").unwrap();
        let (gate, before, original) = (Gate::shut(70), pauses(remote), instance());
        remote.write_handler("s.config", "60\n").unwrap();
        remote.write_handler("s.config", "80, FLAG true").unwrap_err();
        assert_eq!((pauses(remote), instance()), (before, original));
        remote.write_handler("s.config", "80").unwrap();
        assert!(gate.arrivals.is_empty());
    });
}

#[test]
fn a_config_that_was_built_for_a_graph_since_replaced_is_built_again() {
    while_running("s :: Slow(200)", |remote| {
        thread::scope(|scope| {
            let gate = Gate::shut(210);
            scope.spawn(|| remote.write_handler("s.config", "210").unwrap());
            gate.arrival();
            let graph = format!("new :: Alarm(999); {SOURCES} s :: Slow(200)");
            remote.write_handler("hotconfig", &graph).unwrap();
        });
        let read = |path| remote.read_handler(path, "").unwrap();
        assert_eq!([read("s.config"), read("new.config")], ["210", "999"]);
    });
}
