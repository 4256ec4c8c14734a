//! What a flow does: instructions, and the actions in them.

use super::{Oxm, PortNumber};

tagged! {
    /// One thing done to a packet. Those for MPLS, PBB and copying TTLs are [`Action::Other`].
    Action: u16 {
        /// Sends a copy to a port. The number is how many bytes of it a controller gets.
        0 Output(port: PortNumber, max_length: u16 => 6),
        /// Adds an outer tag with this EtherType.
        17 PushVlan(ether_type: u16 => 2),
        /// Removes the outer tag.
        18 PopVlan => 4,
        /// Chooses an output queue.
        21 SetQueue(queue: u32),
        /// Hands the packet to a group.
        22 Group(group: u32),
        /// Sets the TTL or hop limit.
        23 SetTtl(ttl: u8 => 3),
        /// Decrements the TTL or hop limit.
        24 DecrementTtl => 4,
        /// Sets a header field.
        25 SetField(field: Oxm),
        /// An experimenter's ID and bytes, which zeros bring to a multiple of eight.
        0xffff Experimenter(experimenter: u32, bytes: Vec<u8>),
    }
}

tagged! {
    /// One step of a flow.
    Instruction: u16 {
        /// Goes on to a later table.
        1 GotoTable(table: u8 => 3),
        /// Sets the metadata, from a value and a mask.
        2 WriteMetadata => 4 (value: u64, mask: u64),
        /// Merges actions into the set that runs when the last table is done.
        3 WriteActions => 4 (actions: Vec<Action>),
        /// Runs actions at once.
        4 ApplyActions => 4 (actions: Vec<Action>),
        /// Empties the action set.
        5 ClearActions => 4,
        /// Passes the packet through a meter.
        6 Meter(meter: u32),
        /// An experimenter's ID and bytes, which zeros bring to a multiple of eight.
        0xffff Experimenter(experimenter: u32, bytes: Vec<u8>),
    }
}

framed!(Action, BAD_ACTION_LENGTH);
framed!(Instruction, BAD_INSTRUCTION_LENGTH);

impl Action {
    /// Sends the whole packet to a port.
    pub fn output(port: PortNumber) -> Self {
        Self::Output(port, super::WHOLE_PACKET)
    }
}
