//! Raw bindings to the parts of DPDK that Detent uses.
