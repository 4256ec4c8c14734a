//! The classifier against the linear scan, with every kernel that the processor has.

mod lookups;
mod oracle;
mod simple_lists;
mod updates;
mod workload;
