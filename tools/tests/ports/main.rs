//! `detent run` on real ports: DPDK's virtual drivers, and Linux interfaces in private namespaces.

mod drivers;
mod linux;

const DETENT: &str = env!("CARGO_BIN_EXE_detent");
