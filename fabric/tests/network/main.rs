//! The in-process network against the linear scan.

mod action_lists;
mod bindings;
mod caching;
mod capacity;
mod delivery;
mod dynamic_rules;
mod dynamics;
mod edits;
mod flooding;
mod invariant;
mod merging;
mod periodic;
mod reach;
mod reactive;
mod reloads;
mod replacing;
mod restarts;
mod rewiring;
mod scene;
mod sealing;
mod sentences;
mod state;
mod transfer;
mod trust;
mod updates;
mod workers;
