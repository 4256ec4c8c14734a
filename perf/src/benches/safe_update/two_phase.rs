//! The two-phase update that the paper compares itself with, as ordinary changes of policy.
//!
//! Both versions are installed, under module IDs of their own. A first module stamps each packet by
//! sending it to one of them, and the tunnel's module ID carries the stamp to the authority.

use control::update::Mode;
use rules::{Action, Match, Module, ModuleId, Policy, Priority, Rule};

/// The modules of the nth version. Its last one must decide every packet.
fn bank(policy: &Policy, nth: usize) -> Vec<Module> {
    let first = 1 + nth % 2 * policy.modules.len();
    let moved = policy.modules.iter().zip(first as u8..);
    moved.map(|(module, id)| Module { id: ModuleId(id), ..module.clone() }).collect()
}

/// A policy of these banks, whose packets go to the first.
fn stamped(banks: &[&[Module]]) -> Policy {
    let stamp = Rule::new(Match::any(), Priority(0), Action::Goto(banks[0][0].id));
    let stamp = Module::new(ModuleId(0), "stamp", vec![stamp]);
    Policy::new(std::iter::once(stamp).chain(banks.concat()).collect())
}

/// The nth version alone.
pub fn at_rest(policy: &Policy, nth: usize) -> Policy {
    stamped(&[&bank(policy, nth)])
}

/// From the nth version to the next: install it, stamp packets for it, and remove the old. Only the
/// stamp's cache rules go stale.
pub fn steps(old: &Policy, new: &Policy, nth: usize) -> Vec<(Policy, Mode)> {
    let (old, new) = (bank(old, nth), bank(new, nth + 1));
    vec![
        (stamped(&[&old, &new]), Mode::Routine),
        (stamped(&[&new, &old]), Mode::Urgent),
        (stamped(&[&new]), Mode::Routine),
    ]
}
