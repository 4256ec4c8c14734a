//! Covers, partitions, shadows and differences, each against the linear scan.

mod covers;
mod decisions;
mod differences;
mod disjoint;
mod dynamic;
mod partitions;
mod replacements;
mod shadows;
mod small_space;
