//! Where a stage sends a packet, as a byte that a table can give in place of a branch.

use engine::prelude::*;
use rules::action::Stop;
use switch::{Decision, Kind};

use crate::difane::actions;
use crate::difane::reason::{MALFORMED, NO_HOST, NO_MATCH, RULE};

const NO_AUTHORITY: Reason = Reason("no authority");
const OUTLIVED: Reason = Reason("its rule has gone");

pub const REASONS: [Reason; 10] = {
    let [rejected, expired, over_rate, vias] = actions::REASONS;
    [RULE, NO_MATCH, NO_HOST, MALFORMED, NO_AUTHORITY, OUTLIVED, rejected, expired, over_rate, vias]
};

/// Those of them that do not depend on the load.
pub const DELIBERATE: [Reason; 7] = {
    let [rejected, expired, _, vias] = actions::REASONS;
    [RULE, NO_MATCH, NO_HOST, MALFORMED, rejected, expired, vias]
};

/// The ways that [`Context::sort_as`] takes: two outputs, the [`REASONS`], and no buffer.
pub const USUAL: [Next; REASONS.len() + 3] = {
    let mut ways = [Next::Drop(Reason::NO_BUFFER); REASONS.len() + 3];
    (ways[0], ways[1]) = (Next::Output(0), Next::Output(1));
    let mut reason = 0;
    while reason < REASONS.len() {
        ways[2 + reason] = Next::Drop(REASONS[reason]);
        reason += 1;
    }
    ways
};

/// A position in [`USUAL`], or one of the ways from [`Way::REDIRECT`] on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Way(u8);

impl Way {
    /// To another pass.
    pub const PASS: Self = Self(0);
    pub const MALFORMED: Self = Self(5);
    /// Its program is no longer known.
    pub const OUTLIVED: Self = Self(7);
    /// Out of the lookup's output 2.
    pub const REDIRECT: Self = Self(32);
    /// Straight to the lookup.
    pub const RESUME: Self = Self(33);
    const FIRST_VISIT: u8 = 64;

    /// That of a final decision.
    #[inline(always)]
    pub fn of(decision: Decision) -> Self {
        const BY_KIND: [Way; 16] = {
            let mut ways = [Way::MALFORMED; 16];
            ways[Kind::Stranded as usize] = Way(6);
            ways[Kind::Deliver as usize] = Way(1);
            ways[Kind::Output as usize] = Way(1);
            ways[Kind::Drop as usize] = Way(2);
            ways[Kind::NoMatch as usize] = Way(3);
            ways[Kind::NoHost as usize] = Way(4);
            ways[Kind::Reject as usize] = Way(8);
            ways[Kind::Redirect as usize] = Way::REDIRECT;
            ways
        };
        BY_KIND[decision.kind_number()]
    }

    pub fn stopped(stop: Stop) -> Self {
        let way = USUAL.iter().position(|&way| way == Next::Drop(Reason(stop.reason())));
        Self(way.unwrap_or(USUAL.len() - 1) as u8)
    }

    pub fn visit(branch: u8) -> Self {
        Self(Self::FIRST_VISIT + branch)
    }

    /// The output of a visit.
    pub fn visited(self) -> Option<usize> {
        self.0.checked_sub(Self::FIRST_VISIT).map(|branch| 2 + usize::from(branch))
    }

    /// Whether all of these are among the [`USUAL`].
    #[inline(always)]
    pub fn are_usual(ways: &[Self]) -> bool {
        ways.iter().fold(0, |all, way| all | way.0) < Self::REDIRECT.0
    }
}
