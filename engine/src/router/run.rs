//! The loops of the driver and of the other workers.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::remote::Request;
use super::{Router, Shared, lock};
use crate::worker::WorkerHandle;
use crate::{Context, Time};

/// The most idle rounds before a worker first sleeps.
const SPINS: u32 = 256;
/// Each busy round earns this many, so that a lone keep-alive or timer costs no long spin.
const SPINS_EARNED: u32 = 4;
const SHORTEST_SLEEP: Duration = Duration::from_micros(60);
/// Tasks have no way to wake a worker, so this bounds the delay of a packet that finds it asleep.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);
const SLEEP_WITHOUT_TASKS: Duration = Duration::from_millis(200);

/// What a worker does while its tasks have no work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Idling {
    Sleep,
    Poll,
    /// Polls, but lets any other thread of its core go first.
    Yield,
}

/// Decides how long an idle worker sleeps.
struct Rest {
    idling: Idling,
    spins_left: u32,
    sleep: Duration,
}

impl Rest {
    fn new(idling: Idling) -> Self {
        Self { idling, spins_left: SPINS, sleep: SHORTEST_SLEEP }
    }

    #[inline]
    fn after_round(&mut self, was_busy: bool, cx: &mut Context) -> Option<Duration> {
        if was_busy {
            (self.spins_left, self.sleep) =
                (SPINS.min(self.spins_left + SPINS_EARNED), SHORTEST_SLEEP);
            return None;
        }
        if self.idling == Idling::Yield && cx.has_tasks() {
            std::thread::yield_now();
            return None;
        }
        if self.spins_left > 0 || self.idling == Idling::Poll && cx.has_tasks() {
            self.spins_left = self.spins_left.saturating_sub(1);
            return None;
        }
        let backed_off = self.sleep;
        self.sleep = LONGEST_SLEEP.min(backed_off * 2);
        let longest = if cx.has_tasks() { backed_off } else { SLEEP_WITHOUT_TASKS };
        Some(longest.min(cx.next_timer() - cx.clock().now()))
    }
}

/// Ends the run when any of its threads unwinds, so that the others are not waited for in vain.
struct StopOnExit<'a> {
    done: &'a AtomicBool,
    shared: &'a Shared,
}

impl Drop for StopOnExit<'_> {
    fn drop(&mut self) {
        self.done.store(true, Ordering::Relaxed);
        if std::thread::panicking() {
            self.shared.interrupt();
        }
    }
}

impl Router {
    /// Has an idle worker offer its core to other threads, and neither spin nor sleep. Programs
    /// that poll can then share a core, without waiting out each other's time slices.
    pub fn yield_when_idle(&mut self) {
        self.idling = Idling::Yield;
    }

    /// Runs until the graph stops the driver, or a [`Remote`](crate::Remote) interrupts it.
    pub fn run(&mut self) {
        let (eal, shared) = (lock(&self.devices).eal(), self.shared.clone());
        let (alive, running) = crossbeam_channel::bounded(0);
        std::thread::scope(|scope| {
            let sample = || {
                eal.leave_workers();
                shared.port_drops.sample_while(&running);
            };
            let thread = std::thread::Builder::new().name("port-drops".into());
            if let Err(error) = thread.spawn_scoped(scope, sample) {
                shared.fail(format!("cannot start the thread that reads ports: {error}").into());
            }
            let _alive = alive;
            self.run_workers(eal);
        });
    }

    fn run_workers(&mut self, eal: &'static dpdk::Eal) {
        let _registration = eal.enter_worker(0);
        if self.shared.clock.is_virtual() {
            self.simulate();
            return self.finish_handovers();
        }
        let (handles, shared, idling) =
            (self.main.others.clone(), self.shared.clone(), self.idling);
        let done = AtomicBool::new(false);
        let guard = || StopOnExit { done: &done, shared: &shared };
        std::thread::scope(|scope| {
            let _guard = guard();
            for (handle, worker) in handles.iter().zip(1..) {
                let thread = std::thread::Builder::new()
                    .name(format!("worker-{worker}"))
                    .spawn_scoped(scope, move || {
                        let (guard, _registration) = (guard(), eal.enter_worker(worker));
                        work(handle, Rest::new(idling), guard.done);
                    });
                if let Err(error) = thread {
                    shared.fail(format!("cannot start worker {worker}: {error}").into());
                }
            }
            shared.changes.set_threaded(true);
            self.drive();
            shared.changes.set_threaded(false);
            done.store(true, Ordering::Relaxed);
            handles.iter().for_each(|handle| _ = handle.wake());
        });
        self.finish_handovers();
    }

    /// Lets packets that are between workers arrive.
    fn finish_handovers(&mut self) {
        let workers = self.main.reachable();
        let mut take = |worker| self.main.on_worker(worker, Context::take_handovers);
        while workers.clone().fold(false, |any, worker| take(worker) | any) {}
    }

    fn drive(&mut self) {
        let mut rest = Rest::new(self.idling);
        while self.keeps_running() {
            let was_busy = self.main.round() | self.serve_waiting();
            match rest.after_round(was_busy, &mut self.main) {
                None => {}
                // Waiting on the channel yields first, which on a busy machine costs whole time slices.
                Some(sleep) if sleep <= LONGEST_SLEEP => std::thread::sleep(sleep),
                Some(sleep) => {
                    self.requests.recv_timeout(sleep).into_iter().for_each(|it| self.serve(it))
                }
            }
        }
    }

    /// Time jumps to the next timer whenever nothing has work.
    fn simulate(&mut self) {
        while self.keeps_running() {
            if self.step() {
                continue;
            }
            match self.next_timer() {
                Time::NEVER => self
                    .requests
                    .recv_timeout(LONGEST_SLEEP)
                    .into_iter()
                    .for_each(|request| self.serve(request)),
                time => self.shared.clock.advance_to(time),
            }
        }
    }

    /// Runs one round of every worker on this thread, and says whether anything had work.
    pub fn step(&mut self) -> bool {
        let own = self.main.round() | self.serve_waiting();
        self.main.others.iter().fold(own, |busy, handle| handle.pause().round() | busy)
    }

    /// Whether the run count is above zero, or an element raises it when told that it is not.
    #[inline]
    pub fn keeps_running(&mut self) -> bool {
        if self.signals.any_pending() {
            self.deliver_signals();
        }
        self.main.run_count() > 0 || self.offer_stop()
    }

    #[cold]
    fn offer_stop(&mut self) -> bool {
        loop {
            let before = self.main.run_count();
            if before == crate::Remote::INTERRUPTED {
                return false;
            }
            self.main.forget_time();
            for index in 0..self.main.nodes.len() {
                self.main.activate(index, |element, _, cx| element.on_stop(cx));
                if self.main.run_count() > 0 {
                    return true;
                }
            }
            if self.main.run_count() <= before {
                // A `hotconfig` that was written before the stop lifts it.
                let is_building = self.shared.changes.is_building();
                for _ in 0..self.requests.len() {
                    self.serve_waiting();
                }
                return is_building || self.main.run_count() > 0;
            }
        }
    }

    /// One request a round, so that a flood of them cannot stop the packets.
    #[inline]
    fn serve_waiting(&mut self) -> bool {
        !self.requests.is_empty()
            && self.requests.try_recv().map(|request| self.serve(request)).is_ok()
    }

    fn serve(&mut self, request: Request) {
        if let Err(error) = request(self) {
            self.shared.console.report(&error);
        }
    }
}

fn work(handle: &WorkerHandle, mut rest: Rest, done: &AtomicBool) {
    let running = handle.run_here();
    while !done.load(Ordering::Relaxed) {
        let mut cx = running.resume();
        // At least one round, however often the driver asks for the context.
        loop {
            let was_busy = cx.round();
            handle.answer_all(&mut cx);
            if handle.is_wanted() || done.load(Ordering::Relaxed) {
                break;
            }
            if let Some(sleep) = rest.after_round(was_busy, &mut cx) {
                std::thread::park_timeout(sleep);
            }
        }
    }
}
