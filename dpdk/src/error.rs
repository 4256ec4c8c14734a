//! Failures of DPDK calls.

use std::ffi::{CStr, c_char, c_int};

/// What was tried, and why DPDK refused.
#[derive(Debug, Clone, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: String,
    cause: String,
}

impl Error {
    pub(crate) fn new(action: impl Into<String>, cause: impl Into<String>) -> Self {
        Self { action: action.into(), cause: cause.into() }
    }

    /// The failure that `rte_errno` holds.
    pub(crate) fn last(action: impl Into<String>) -> Self {
        // SAFETY: reads a thread-local integer.
        Self::from_errno(action, unsafe { dpdk_sys::detent_errno() })
    }

    fn from_errno(action: impl Into<String>, errno: c_int) -> Self {
        // SAFETY: `rte_strerror` returns a string for any number, valid until this thread's next call.
        Self::new(action, unsafe { string(dpdk_sys::rte_strerror(errno)) })
    }

    /// The same failure, with advice after its cause.
    pub(crate) fn advise(self, advice: &str) -> Self {
        Self { cause: format!("{}; {advice}", self.cause), ..self }
    }

    /// Turns the negative errno that most DPDK calls return into an error.
    pub(crate) fn check(status: c_int, action: impl FnOnce() -> String) -> Result<(), Self> {
        if status < 0 { Err(Self::from_errno(action(), -status)) } else { Ok(()) }
    }
}

/// Copies a C string; null is the empty string.
///
/// # Safety
/// `pointer` is null or points to a terminated string.
pub(crate) unsafe fn string(pointer: *const c_char) -> String {
    if pointer.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned()
}
