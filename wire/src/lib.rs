//! Checked zero-copy views of packet headers.
