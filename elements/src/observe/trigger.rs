//! A handler call that is made when a count, summed over all workers, reaches a number.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::{FromArg, Scope};

/// `N HANDLER [VALUE]`
#[derive(Clone, Default)]
pub struct Call {
    pub at: u64,
    /// Empty for none.
    text: String,
}

impl FromArg for Call {
    const TYPE: &'static str = "number, handler and value";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (at, text) = shift_word(text);
        Ok(Self { at: scope.parse(at)?, text: text.to_owned() })
    }
}

impl Call {
    pub fn check(&self, cx: &Context) -> Result<()> {
        if self.text.is_empty() { Ok(()) } else { cx.check_write(&self.text) }
    }
}

/// Clones share the sum, and touch it only while there is a call to make.
#[derive(Clone)]
pub struct Trigger {
    pub call: Call,
    sum: Arc<AtomicU64>,
    /// This worker's part of the sum.
    share: u64,
}

impl Trigger {
    pub fn new(call: Option<Call>) -> Self {
        Self { call: call.unwrap_or_default(), sum: Arc::default(), share: 0 }
    }

    /// Makes `count` this worker's part, with no call. Returns the sum before and after.
    pub fn set(&mut self, count: u64) -> (u64, u64) {
        let change = count.wrapping_sub(std::mem::replace(&mut self.share, count));
        let before = self.sum.fetch_add(change, Ordering::Relaxed);
        (before, before.wrapping_add(change))
    }

    /// Takes another call. Without a handler, only the number changes.
    pub fn replace(&mut self, call: Call, count: u64, cx: &Context) -> Result<()> {
        call.check(cx)?;
        self.call.at = call.at;
        if !call.text.is_empty() {
            self.call.text = call.text;
        }
        self.set(count);
        Ok(())
    }

    #[inline]
    pub fn advance(&mut self, count: u64, cx: &mut Context) {
        if !self.call.text.is_empty() {
            let (before, after) = self.set(count);
            if before < self.call.at && self.call.at <= after {
                cx.write_later(&self.call.text);
            }
        }
    }
}
