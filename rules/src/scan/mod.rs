//! The linear scan, which defines what a policy means.
//!
//! - [`Policy::scan`] takes a key. It follows rewrites and metadata by a [`KeyPacket`].
//! - [`Policy::scan_frame`] takes real bytes, and gives every effect on a [`FramePacket`]. Its
//!   [`Hooks`] stand for the graph around the policy, and for the meters.

mod frame;
mod key;

use std::ops::ControlFlow;

pub use frame::{FramePacket, Hooks, Loss};
pub use key::KeyPacket;

#[cfg(doc)]
use crate::Policy;
use crate::{Action, Fate, ModuleId, RuleId};

/// The fate that a rule's action gives, or the least module that may come next.
fn ending(action: &Action, rule: RuleId) -> ControlFlow<Fate, ModuleId> {
    ControlFlow::Break(match action.end() {
        Action::Next | Action::List(_) => return ControlFlow::Continue(rule.module),
        Action::Goto(module) => return ControlFlow::Continue(*module),
        Action::Drop => Fate::Dropped(rule),
        Action::Reject => Fate::Rejected(rule),
        Action::Output(port) => Fate::Output(*port),
        Action::Forward(target) => Fate::Forward(target.clone()),
    })
}
