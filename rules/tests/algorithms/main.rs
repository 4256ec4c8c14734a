//! Covers, partitions, shadows and differences, each against the linear scan.

mod covers;
mod decisions;
mod differences;
mod dynamic;
mod partitions;
mod shadows;
mod small_space;
