//! A Click-style modular router on DPDK, with the DIFANE switch.
