//! Graphs that are built and run, from the few classes of `parts`.

mod discards;
mod dispatch;
mod extensions;
mod flows;
mod parts;
mod reload;
mod schedule;
mod unpaused;
mod watching;
mod wiring;
mod workers;

use detent_engine::Options;
use detent_engine::testing::Rig;

#[track_caller]
fn rig(graph: &str) -> Rig {
    Rig::new(&parts::registry(), graph)
}

fn rig_on(workers: usize, graph: &str) -> detent_engine::Result<Rig> {
    Rig::with_options(&parts::registry(), graph, Options { workers, ..Options::default() })
}

/// What `Log` and `Alarm` printed, on one line.
fn trace(rig: &Rig) -> String {
    rig.printed().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_mentions(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "expected {parts:?} in {text}");
}
