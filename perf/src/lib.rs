//! Workloads and benchmarks against peers.
