//! A rig for testing elements: a real router on real mbufs, under virtual time.
//!
//! Its graphs may use two more classes. `Feed` pushes what the test gives it, and `Collect` keeps
//! what is pushed to it. When the rig is dropped, it checks that every packet was accounted for and
//! that no mbuf leaked. Its methods panic on any error, as tests want.

mod builder;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dpdk::Pool;
use text::Source;

pub use self::builder::PacketBuilder;
use crate::prelude::*;
use crate::{Clock, Console, Graph, Options, Registry, Router};

/// Rounds after which a graph that is still busy is taken never to stop.
const MAX_ROUNDS: usize = 5_000_000;

struct Feed;

impl Element for Feed {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Feed", "Pushes what a test gives it.").ports("0/1", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }
}

struct Collect {
    /// Those of all workers.
    packets: Arc<Mutex<Batch>>,
    is_original: bool,
}

impl Collect {
    fn packets(&self) -> MutexGuard<'_, Batch> {
        self.packets.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Element for Collect {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Collect", "Keeps packets for a test to look at.").ports("1/0", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { packets: Arc::default(), is_original: true })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { packets: self.packets.clone(), is_original: false })
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        self.packets().append(batch);
    }

    fn held(&self) -> usize {
        if self.is_original { self.packets().len() } else { 0 }
    }
}

/// A started graph under test.
pub struct Rig {
    router: Option<Router>,
    registry: Registry,
    workers: usize,
    clock: Clock,
    console: Console,
    pool: Pool,
}

#[track_caller]
fn expect<T>(result: Result<T>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}

impl Rig {
    /// Starts `graph` on one worker.
    #[track_caller]
    pub fn new(registry: &Registry, graph: &str) -> Self {
        expect(Self::with_options(registry, graph, Options::default()))
    }

    /// Starts `graph` on several workers, which take turns. `StaticThreadSched` says which has each `Feed`.
    #[track_caller]
    pub fn on_workers(registry: &Registry, graph: &str, workers: usize) -> Self {
        expect(Self::with_options(registry, graph, Options { workers, ..Options::default() }))
    }

    /// The rendered error that keeps `graph` from starting.
    #[track_caller]
    pub fn error(registry: &Registry, graph: &str) -> String {
        Self::with_options(registry, graph, Options::default())
            .err()
            .expect("the graph should be refused")
            .to_string()
    }

    /// Starts `graph`. The rig supplies the clock and the console.
    pub fn with_options(registry: &Registry, graph: &str, options: Options) -> Result<Self> {
        let mut registry = registry.clone();
        registry.add::<Feed>().add::<Collect>();
        let (clock, console, workers) =
            (Clock::virtual_from(Time::SIMULATION_START), Console::captured(), options.workers);
        let graph = Graph::build(
            &Source::new("test.click", graph),
            &options.definitions,
            &registry,
            workers,
        )?;
        graph.warnings().iter().for_each(|warning| console.log(warning));
        let router = Router::start(
            graph,
            &registry,
            Options { clock: clock.clone(), console: console.clone(), ..options },
        )?;
        let pool = router.context().pool().clone();
        Ok(Self { router: Some(router), registry, workers, clock, console, pool })
    }

    /// The router itself.
    pub fn router(&mut self) -> &mut Router {
        self.router.as_mut().expect("the router lasts as long as the rig")
    }

    /// Pushes one batch out of the `Feed` called `name`. Tasks and timers do not run.
    #[track_caller]
    pub fn feed(&mut self, name: &str, packets: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        self.feed_with(name, packets, |_| {});
    }

    /// As [`Rig::feed`], for packets that start with an IP header, which is marked.
    #[track_caller]
    pub fn feed_ip(&mut self, name: &str, packets: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        self.feed_with(name, packets, |packet| {
            let first = packet.data().first().copied().unwrap_or(0);
            let length =
                if first >> 4 == 6 { wire::ipv6::HEADER } else { usize::from(first & 15) * 4 };
            packet.mark_network(0, length);
        });
    }

    /// As [`Rig::feed`], after `prepare` has set each packet's annotations.
    #[track_caller]
    pub fn feed_with(
        &mut self,
        name: &str,
        packets: impl IntoIterator<Item = impl AsRef<[u8]>>,
        mut prepare: impl FnMut(&mut Packet),
    ) {
        expect(self.router().with_element(name, |_: &mut Feed, cx| {
            for data in packets {
                let mut packet = cx.packet(data.as_ref()).expect("the pool has room");
                prepare(&mut packet);
                cx.send(0, packet);
            }
        }));
    }

    /// Takes the bytes of the packets in the `Collect` called `name`.
    #[track_caller]
    pub fn take(&mut self, name: &str) -> Vec<Vec<u8>> {
        self.take_with(name, |packet| packet.data().to_vec())
    }

    /// As [`Rig::take`], for anything that can be read from a packet.
    #[track_caller]
    pub fn take_with<T>(&mut self, name: &str, read: impl FnMut(&Packet) -> T) -> Vec<T> {
        expect(self.router().with_element(name, |collect: &mut Collect, cx| {
            let values = collect.packets().iter().map(read).collect();
            cx.consume_all(&mut collect.packets());
            values
        }))
    }

    /// Runs tasks and timers for `duration` of virtual time, or until the graph stops the driver.
    /// With zero, runs them until they are idle. Returns whether the driver would go on.
    #[track_caller]
    pub fn run_for(&mut self, duration: Duration) -> bool {
        let end = self.clock.now() + duration;
        for _ in 0..MAX_ROUNDS {
            if !self.router().keeps_running() {
                return false;
            }
            if !self.router().step() {
                if self.clock.now() == end {
                    return self.router().keeps_running();
                }
                let next = self.router().next_timer();
                self.clock.advance_to(next.min(end));
            }
        }
        panic!("the graph never rests");
    }

    /// Runs until the graph stops the driver, which it must within a day of virtual time.
    #[track_caller]
    pub fn run(&mut self) {
        assert!(!self.run_for(Duration::from_secs(86_400)), "the graph did not stop the driver");
    }

    /// Reads a handler.
    #[track_caller]
    pub fn read(&mut self, path: &str) -> String {
        let (path, parameter) = crate::lang::words::shift_word(path);
        expect(self.router().read_handler(path, parameter))
    }

    /// Writes a handler.
    #[track_caller]
    pub fn write(&mut self, path: &str, value: &str) {
        expect(self.router().write_handler(path, value));
    }

    /// Replaces the graph.
    pub fn reload(&mut self, graph: &str) -> Result<()> {
        let graph =
            Graph::build(&Source::new("test.click", graph), &[], &self.registry, self.workers)?;
        self.router().reload(graph)
    }

    /// How many packets were dropped for `reason`, by any element.
    pub fn drops(&mut self, reason: &str) -> u64 {
        self.router()
            .accounts()
            .drops
            .iter()
            .filter(|((_, why), _)| *why == reason)
            .map(|(_, count)| count)
            .sum()
    }

    /// What was printed, on either stream, since the last call.
    pub fn printed(&self) -> String {
        self.console.take()
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.clock.now()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let Some(router) = self.router.take().filter(|_| !std::thread::panicking()) else { return };
        let accounts = router.accounts();
        assert!(accounts.is_balanced(), "packets are unaccounted for: {accounts:?}");
        expect(router.finish());
        assert_eq!(self.pool.in_use(), 0, "mbufs leaked");
    }
}
