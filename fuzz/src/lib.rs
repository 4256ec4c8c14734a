//! What the fuzz targets ask of every reader, beyond not panicking, hanging or exhausting memory.

#![forbid(unsafe_code)]

use std::path::PathBuf;
use std::sync::LazyLock;

use engine::Registry;
use text::{Diagnostic, Source};

/// Every element class.
pub static REGISTRY: LazyLock<Registry> = LazyLock::new(elements::registry);

/// The most bytes of a printed diagnostic, whatever it quotes.
const LONGEST_REPORT: usize = 1 << 18;

/// What a reader gave. If that is a refusal, it must say something, and print in bounded space.
pub fn accepted<T>(result: Result<T, Diagnostic>) -> Option<T> {
    let check = |error: &Diagnostic| {
        assert!(!error.message().is_empty() && error.to_string().len() < LONGEST_REPORT);
    };
    result.inspect_err(check).ok()
}

/// As [`accepted`], and a refusal must also name its place.
pub fn located<T>(result: Result<T, Diagnostic>) -> Option<T> {
    accepted(result.inspect_err(|error| assert!(error.span().is_some(), "no place: {error}")))
}

/// The input as a text file, in any encoding.
pub fn source(data: &[u8]) -> Option<Source> {
    accepted(Source::from_bytes("input", data))
}

/// A path that is this process's alone.
pub fn scratch_path() -> PathBuf {
    std::env::temp_dir().join(format!("detent-fuzz-{}", std::process::id()))
}
