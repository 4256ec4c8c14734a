//! `detent run` and `detent ctl`, as processes.

mod control_socket;
mod flags;
mod process;
mod reload;
