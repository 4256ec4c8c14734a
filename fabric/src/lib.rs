//! Runs a network of DIFANE switches.
