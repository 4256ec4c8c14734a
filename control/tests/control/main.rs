//! The control plane's files and algorithms, each against an oracle.

mod access;
mod actions;
mod cache_messages;
mod congestion;
mod copies;
mod imports;
mod liveness;
mod mistakes;
mod modules;
mod paths;
mod placement;
mod rewiring;
mod sample;
mod subnets;
mod topology_files;
mod update;
