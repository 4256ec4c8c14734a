//! How the driver reaches another worker: it leaves a question, or pauses the worker.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::Thread;

use super::Context;

/// A short job that a worker does between two rounds.
pub(super) type Question = Box<dyn FnOnce(&mut Context) + Send>;

struct Inbox {
    thread: Thread,
    questions: Vec<Question>,
}

/// A worker holds its context's lock all the while that it runs, and so takes no lock for a
/// packet. Between rounds it looks whether the driver wants anything.
pub(crate) struct WorkerHandle {
    context: Mutex<Context>,
    /// `None` while no thread runs the worker.
    inbox: Mutex<Option<Inbox>>,
    has_questions: AtomicBool,
    wanted: AtomicUsize,
    pauses: AtomicU64,
}

/// A thread's time as a worker.
pub(crate) struct Running<'a>(&'a WorkerHandle);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn answer(question: Question, cx: &mut Context) {
    cx.forget_time();
    question(cx);
    cx.settle();
}

impl WorkerHandle {
    pub fn new(context: Context) -> Self {
        Self {
            context: Mutex::new(context),
            inbox: Mutex::default(),
            has_questions: AtomicBool::new(false),
            wanted: AtomicUsize::new(0),
            pauses: AtomicU64::new(0),
        }
    }

    /// Has the worker do `question` after its round, and waits for nothing. If no thread runs the
    /// worker, the caller does it now.
    pub(super) fn ask(&self, question: Question) {
        if let Some(inbox) = &mut *lock(&self.inbox) {
            inbox.questions.push(question);
            self.has_questions.store(true, Ordering::Relaxed);
            return inbox.thread.unpark();
        }
        answer(question, &mut self.pause());
    }

    /// Stops the worker at the end of its round, until the guard is dropped. Open questions are
    /// answered first, so that none outlives the graph that it was asked of.
    pub fn pause(&self) -> MutexGuard<'_, Context> {
        self.wanted.fetch_add(1, Ordering::SeqCst);
        if self.wake() {
            self.pauses.fetch_add(1, Ordering::Relaxed);
        }
        let mut guard = lock(&self.context);
        self.wanted.fetch_sub(1, Ordering::SeqCst);
        self.answer_all(&mut guard);
        guard
    }

    /// How often its thread has been paused.
    pub fn pauses(&self) -> u64 {
        self.pauses.load(Ordering::Relaxed)
    }

    /// Ends the worker's sleep, and says whether a thread runs it.
    pub fn wake(&self) -> bool {
        lock(&self.inbox).as_ref().map(|inbox| inbox.thread.unpark()).is_some()
    }

    /// Makes the calling thread the one that runs the worker.
    pub fn run_here(&self) -> Running<'_> {
        *lock(&self.inbox) = Some(Inbox { thread: std::thread::current(), questions: Vec::new() });
        Running(self)
    }

    #[inline]
    pub fn answer_all(&self, cx: &mut Context) {
        if self.has_questions.load(Ordering::Relaxed) {
            self.answer_waiting(cx);
        }
    }

    #[cold]
    fn answer_waiting(&self, cx: &mut Context) {
        let mut inbox = lock(&self.inbox);
        self.has_questions.store(false, Ordering::Relaxed);
        let questions = inbox.as_mut().map(|inbox| std::mem::take(&mut inbox.questions));
        drop(inbox);
        questions.into_iter().flatten().for_each(|question| answer(question, cx));
    }

    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.wanted.load(Ordering::Relaxed) != 0
    }
}

impl Running<'_> {
    /// Takes the context, once nobody else wants it.
    pub fn resume(&self) -> MutexGuard<'_, Context> {
        while self.0.is_wanted() {
            std::thread::yield_now();
        }
        lock(&self.0.context)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let mut cx = lock(&self.0.context);
        let left = lock(&self.0.inbox).take().map(|inbox| inbox.questions);
        // A question that is dropped tells its asker so.
        if !std::thread::panicking() {
            left.into_iter().flatten().for_each(|question| answer(question, &mut cx));
        }
    }
}
