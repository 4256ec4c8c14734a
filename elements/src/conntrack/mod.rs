//! Connection tracking.
//!
//! Two elements hold `trackers`: a `tracker` for each version of IP, which finds a packet's `connection` and asks that,
//! or its `tcp` state, whether the packet fits. `fragments` gives later fragments their first one's fate.
//!
//! `conn_tracker` is a firewall, which sees every packet and decides. `conn_state` serves a DIFANE switch, where rules
//! decide and hosts move: it uses its trackers as `edge` says, and exchanges `messages` with `other_switches`.

mod conn_state;
mod conn_tracker;
mod connection;
mod edge;
mod fragments;
mod messages;
mod other_switches;
mod row;
mod tcp;
mod tracker;
mod trackers;

use engine::{Reason, Registry};

const NOT_OPENED: Reason = Reason("may not open a connection");
const UNKNOWN: Reason = Reason("of no connection");
const WRONG_STATE: Reason = Reason("wrong for the connection's state");
const OUT_OF_WINDOW: Reason = Reason("outside the window");
const MALFORMED: Reason = Reason("malformed");
pub(crate) const ORPHAN: Reason = Reason("fragment without its first");

pub(crate) fn register(registry: &mut Registry) {
    registry.add::<conn_tracker::ConnTracker>();
    registry.add::<conn_state::ConnState>();
}
