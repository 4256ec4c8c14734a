//! Raw bindings to the parts of DPDK that Detent uses.
//!
//! `build.rs` holds the allowlist. `shim.h` wraps DPDK's inline functions, and it and `port.h` hide
//! the structures whose layout changes between releases. Safety is the business of the `dpdk`
//! crate.

#![allow(missing_docs, non_camel_case_types, non_snake_case, non_upper_case_globals)]
#![allow(clippy::all, clippy::undocumented_unsafe_blocks, reason = "bindgen wrote all of it")]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
