//! Covers, partitions, shadows and differences, each against the linear scan.

mod covers;
mod differences;
mod partitions;
mod shadows;
mod small_space;
