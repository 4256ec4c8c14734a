//! Tasks and timers.
//!
//! A round runs each task in the order of the graph. A task with a smaller share than the largest
//! sits some rounds out. No task is ever put to sleep: it says that it had nothing to do, and a
//! worker whose tasks all say so may rest until its next timer.
//!
//! Timers are looked at whenever the tasks are idle, and otherwise after every [`TIMER_STRIDE`]
//! turns. That spares a busy worker the clock, and is the order of events that Click's users know.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::Context;
use crate::graph::Placement;
use crate::{Batch, Plan, Time};

/// The credit that a turn costs.
const TURN: u32 = 1 << 16;

/// The most turns that busy tasks take before timers get theirs.
const TIMER_STRIDE: usize = 128;

struct Task {
    element: usize,
    /// Credit gained in each round; `TURN` for the tasks with the largest share.
    income: u32,
    credit: u32,
    was_busy: bool,
}

pub(super) struct Schedule {
    tasks: Vec<Task>,
    /// Deadline, order of setting, element. An entry counts only while the node has that deadline.
    timers: BinaryHeap<Reverse<(Time, u64, usize)>>,
    timers_set: u64,
    /// Turns left until the timers are looked at; zero after an idle round.
    turns_left: usize,
    /// The task to go on from, after a round that was cut short.
    next_task: usize,
    is_new: bool,
    /// Set by a request to stop, which the driver must see before another task runs.
    pub cut_short: Cell<bool>,
}

impl Schedule {
    pub fn new(plan: &Plan, placement: &Placement, worker: usize) -> Self {
        let here = |&element: &usize| placement.homes[element].contains(worker);
        let task = |element| Task { element, income: TURN, credit: 0, was_busy: true };
        let mut schedule = Self {
            tasks: (0..plan.vertices.len()).filter(here).map(task).collect(),
            timers: BinaryHeap::new(),
            timers_set: 0,
            turns_left: TIMER_STRIDE,
            next_task: 0,
            is_new: true,
            cut_short: Cell::new(false),
        };
        schedule.apportion(plan);
        schedule
    }

    /// Sets each task's income from its share.
    pub fn apportion(&mut self, plan: &Plan) {
        let shares = self.tasks.iter().map(|task| plan.share(task.element));
        let largest = shares.fold(f64::MIN_POSITIVE, f64::max);
        for task in &mut self.tasks {
            let income = plan.share(task.element) / largest * f64::from(TURN);
            task.income = (income.ceil() as u32).clamp(1, TURN);
        }
    }
}

impl Context {
    /// Has [`Element::on_timer`](crate::Element::on_timer) called at `time`. An element has one
    /// timer, and the earliest request wins; so `on_timer` checks what is due and sets the next.
    /// Set in `start` to [`Time::ZERO`], it fires before any task runs.
    #[inline]
    pub fn wake_at(&mut self, time: Time) {
        self.wake_element_at(self.current, time);
    }

    /// [`Context::wake_at`] a time from now.
    pub fn wake_after(&mut self, delay: Duration) {
        let time = self.now() + delay;
        self.wake_at(time);
    }

    /// Has timers looked at before the next round, however busy the tasks are.
    #[inline]
    pub fn check_timers_next_round(&mut self) {
        self.schedule.turns_left = 0;
    }

    /// As [`Context::pull`], but says whether more may come: a packet moved somewhere upstream, even if it
    /// was then dropped, or an element there has set its timer, as one that paces its packets does.
    pub fn pull_and_foresee(&mut self, input: usize, most: usize, batch: &mut Batch) -> bool {
        let before = std::mem::take(&mut self.has_pulled);
        self.pull(input, most, batch);
        let has_moved = self.has_pulled;
        self.has_pulled |= before;
        has_moved || self.input_waits_for_timer(input)
    }

    fn input_waits_for_timer(&self, input: usize) -> bool {
        let source =
            |port: &crate::Port| (port.mode == crate::Mode::Pull).then(|| port.links[0].element);
        let mut upstream =
            Vec::from_iter(self.plan.vertices[self.current].inputs.get(input).and_then(source));
        let mut seen = rustc_hash::FxHashSet::default();
        while let Some(index) = upstream.pop() {
            if index != self.current && self.nodes[index].deadline != Time::NEVER {
                return true;
            }
            let sources = self.plan.vertices[index].inputs.iter().filter_map(source);
            upstream.extend(sources.filter(|&next| seen.insert(next)));
        }
        false
    }

    /// Stops the running element's timer.
    pub fn cancel_timer(&mut self) {
        self.nodes[self.current].deadline = Time::NEVER;
    }

    pub(crate) fn wake_element_at(&mut self, element: usize, time: Time) {
        let deadline = &mut self.nodes[element].deadline;
        if time < *deadline {
            *deadline = time;
            self.schedule.timers_set += 1;
            self.schedule.timers.push(Reverse((time, self.schedule.timers_set, element)));
        }
    }

    /// When the next timer fires.
    pub(crate) fn next_timer(&mut self) -> Time {
        while let Some(&Reverse((time, _, element))) = self.schedule.timers.peek() {
            if self.nodes[element].deadline == time {
                return time;
            }
            self.schedule.timers.pop();
        }
        Time::NEVER
    }

    pub(super) fn task_was_busy(&self, element: usize) -> bool {
        self.schedule.tasks.iter().any(|task| task.element == element && task.was_busy)
    }

    pub(crate) fn has_tasks(&self) -> bool {
        !self.schedule.tasks.is_empty() || self.handovers.are_possible()
    }

    /// Makes the next [`Context::now`] read the clock.
    pub(crate) fn forget_time(&mut self) {
        self.now = None;
    }

    /// Runs one round, and says whether anything had work.
    #[inline]
    pub(crate) fn round(&mut self) -> bool {
        self.forget_time();
        self.schedule.cut_short.set(false);
        if self.schedule.is_new {
            self.schedule.is_new = false;
            if self.run_timers_until(Time::ZERO) {
                return true;
            }
        }
        let timers_first = self.schedule.turns_left == 0;
        if timers_first {
            self.schedule.turns_left = TIMER_STRIDE;
        }
        let fired = timers_first && self.run_timers();
        if !self.run_tasks() {
            self.schedule.turns_left = 0;
            return fired || !timers_first && self.run_timers();
        }
        let Schedule { turns_left, tasks, .. } = &mut self.schedule;
        *turns_left = turns_left.saturating_sub(tasks.len());
        true
    }

    #[inline]
    fn run_tasks(&mut self) -> bool {
        let first = std::mem::take(&mut self.schedule.next_task);
        // Part of a round cannot tell that all is idle.
        let mut busy = first > 0;
        if self.handovers.are_possible() {
            busy |= self.take_handovers();
            if self.is_held_back() {
                return busy;
            }
        }
        for position in first..self.schedule.tasks.len() {
            if self.schedule.cut_short.get() {
                self.schedule.next_task = position;
                return true;
            }
            let task = &mut self.schedule.tasks[position];
            task.credit += task.income;
            // An idle task costs the others little, and skipping it would hide new work.
            if task.credit >= TURN || !task.was_busy {
                task.credit %= TURN;
                let element = task.element;
                self.schedule.tasks[position].was_busy = self.run_task(element);
            }
            busy |= self.schedule.tasks[position].was_busy;
        }
        busy
    }

    #[inline]
    fn run_task(&mut self, element: usize) -> bool {
        // A task gets nothing when an element on the way drops what was pulled, but more may wait.
        self.has_pulled = false;
        self.activate(element, |element, batch, cx| element.run_task(batch, cx)).unwrap_or(false)
            || self.has_pulled
    }

    /// Runs the tasks that move packets on, but none that makes or receives them.
    pub(crate) fn round_without_sources(&mut self) -> bool {
        self.forget_time();
        let mut busy = self.take_handovers();
        for position in 0..self.schedule.tasks.len() {
            let element = self.schedule.tasks[position].element;
            busy |= !self.plan.vertices[element].inputs.is_empty() && self.run_task(element);
        }
        busy
    }

    #[inline]
    fn run_timers(&mut self) -> bool {
        !self.schedule.timers.is_empty() && {
            let now = self.now();
            self.run_timers_until(now)
        }
    }

    /// Timers that are set meanwhile wait for the next round, so that they cannot starve tasks.
    fn run_timers_until(&mut self, now: Time) -> bool {
        let newest = self.schedule.timers_set;
        let mut busy = false;
        while self.next_timer() <= now && !(busy && self.schedule.cut_short.get()) {
            busy = true;
            let Some(&Reverse((_, _, element))) =
                self.schedule.timers.peek().filter(|entry| entry.0.1 <= newest)
            else {
                break;
            };
            self.schedule.timers.pop();
            self.nodes[element].deadline = Time::NEVER;
            self.activate(element, |element, batch, cx| element.on_timer(batch, cx));
        }
        busy
    }
}
