//! The in-process network against the linear scan.

mod caching;
mod dynamics;
mod invariant;
mod scene;
mod trust;
