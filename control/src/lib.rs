//! The DIFANE control plane, as state machines without I/O.
