//! `detent run` on real ports: DPDK's virtual drivers, Linux interfaces in private namespaces, and a
//! strict model of NICs.

mod drivers;
mod linux;
mod strict;
mod testers;

const DETENT: &str = env!("CARGO_BIN_EXE_detent");
