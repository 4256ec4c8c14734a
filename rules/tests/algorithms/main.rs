//! Covers, partitions, shadows and differences, each against the linear scan.

mod covers;
mod decisions;
mod differences;
mod differences_in_actions;
mod disjoint;
mod dynamic;
mod lists;
mod partitions;
mod replacements;
mod scans;
mod shadows;
mod small_space;
