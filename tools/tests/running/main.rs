//! `detent run` and `detent ctl`, as processes.

mod control_socket;
mod flags;
mod log;
mod openflow;
mod output;
mod process;
mod reload;
mod watching;
mod web;

/// Whether a program is installed. A test that lacks one is skipped, which is a failure in CI.
fn has(program: &str) -> bool {
    let is_there = std::process::Command::new(program).arg("--version").output().is_ok();
    if !is_there {
        assert!(std::env::var_os("CI").is_none(), "this test needs {program}");
        eprintln!("skipped: this test needs {program}");
    }
    is_there
}
