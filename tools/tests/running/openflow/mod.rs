//! The OpenFlow switch, as its controllers see it. The tests with other programs as controllers
//! are among the scenes of `ports`.

mod actions;
mod channel;
mod controller;
mod flows;
mod groups;
mod meters;
mod protocol;
mod service;
