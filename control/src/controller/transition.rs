//! The steps by which one layout replaces another.

use std::time::Duration;

use rules::SwitchId;

use super::layout::Layout;

/// A reason to change the layout. One change is under way at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Replan {
    Rebalance,
    Join(SwitchId),
    Repair,
}

pub(super) enum Transition {
    None,
    /// The authorities are getting this next layout.
    Preparing(Layout),
    /// The switches are getting partition rules that no longer lead to this old layout.
    Switching(Layout),
    /// This old layout goes at this time.
    Draining(Layout, Duration),
}

impl Transition {
    pub fn layout(&self) -> Option<&Layout> {
        match self {
            Self::None => None,
            Self::Preparing(layout) | Self::Switching(layout) | Self::Draining(layout, _) => {
                Some(layout)
            }
        }
    }

    pub fn layout_mut(&mut self) -> Option<&mut Layout> {
        match self {
            Self::None => None,
            Self::Preparing(layout) | Self::Switching(layout) | Self::Draining(layout, _) => {
                Some(layout)
            }
        }
    }
}
