//! The experimenter action that sets the paint annotation.

use wire::openflow::Action;

/// Detent's experimenter ID: the locally administered prefix 02:de:00.
pub const EXPERIMENTER: u32 = 0x0002_de00;
const SUBTYPE: u8 = 1;

/// The action that paints a packet: a subtype of two bytes, the colour, and padding.
pub fn paint_action(color: u8) -> Action {
    Action::Experimenter(EXPERIMENTER, vec![0, SUBTYPE, color, 0, 0, 0, 0, 0])
}

/// The colour, if these are the ID and bytes of that action.
pub(super) fn color_of(experimenter: u32, bytes: &[u8]) -> Option<u8> {
    match (experimenter, bytes) {
        (EXPERIMENTER, &[0, SUBTYPE, color, 0, 0, 0, 0, 0]) => Some(color),
        _ => None,
    }
}
