//! Work that is done on a thread of its own, so that a channel is served meanwhile.

use std::sync::mpsc::{self, Receiver, TryRecvError};

use crate::channel::Waker;

/// A result that is on its way.
pub(super) struct Task<T>(Receiver<T>);

impl<T: Send + 'static> Task<T> {
    /// Starts the work, whose end wakes the channel.
    pub fn start(name: &str, waker: Waker, work: impl FnOnce() -> T + Send + 'static) -> Self {
        let (sender, result) = mpsc::channel();
        let run = move || {
            // Whoever has gone needs no result.
            let _ = sender.send(work());
            waker.wake();
        };
        std::thread::Builder::new().name(name.into()).spawn(run).expect("a thread can be started");
        Self(result)
    }

    /// The result, if it is ready. A panic of the work goes on here.
    pub fn poll(&self) -> Option<T> {
        match self.0.try_recv() {
            Err(TryRecvError::Disconnected) => panic!("work on another thread has failed"),
            result => result.ok(),
        }
    }

    /// The result of the task in `place`, which it then leaves, if it is ready.
    pub fn take(place: &mut Option<Self>) -> Option<T> {
        let result = place.as_ref()?.poll()?;
        *place = None;
        Some(result)
    }

    /// Waits for the end.
    pub fn wait(self) -> Option<T> {
        self.0.recv().ok()
    }
}
