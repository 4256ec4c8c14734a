//! Lines on their way to a stream that may be slow. The lock is never held during a write.

use std::collections::VecDeque;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// With this many bytes waiting, further lines are lost, and counted.
const CAPACITY: usize = 4 << 20;
/// How long a flush waits for a stream that takes nothing.
const PATIENCE: Duration = Duration::from_secs(1);

struct State {
    lines: VecDeque<Vec<u8>>,
    /// Those of `lines`, and of the one being written.
    bytes: usize,
    lost: u64,
}

pub struct Queue {
    state: Mutex<State>,
    added: Condvar,
    written: Condvar,
}

impl Queue {
    pub const fn new() -> Self {
        let state = Mutex::new(State { lines: VecDeque::new(), bytes: 0, lost: 0 });
        Self { state, added: Condvar::new(), written: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for a line and gives it to `write`. If that was the last, `mourn` hears of any lost.
    pub fn pass_on(&self, write: impl FnOnce(&[u8]), mourn: impl FnOnce(u64)) {
        let state = self.added.wait_while(self.lock(), |state| state.lines.is_empty());
        let line = state.unwrap_or_else(PoisonError::into_inner).lines.pop_front();
        let line = line.unwrap_or_default();
        write(&line);
        let mut state = self.lock();
        state.bytes -= line.len();
        if state.lost > 0 && state.lines.is_empty() {
            let lost = state.lost;
            drop(state);
            mourn(lost);
            self.lock().lost -= lost;
        }
        self.written.notify_all();
    }

    /// Waits until all is written, or nothing has been for a while.
    pub fn flush(&self) {
        let mut state = self.lock();
        while state.bytes > 0 || state.lost > 0 {
            match self.written.wait_timeout(state, PATIENCE) {
                Ok((next, wait)) if !wait.timed_out() => state = next,
                _ => return,
            }
        }
    }
}

/// Each write is one whole line.
impl io::Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let (copy, mut state) = (line.to_vec(), self.lock());
        if state.bytes < CAPACITY {
            state.bytes += copy.len();
            state.lines.push_back(copy);
        } else {
            state.lost += 1;
        }
        drop(state);
        self.added.notify_one();
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
