//! Instructions and actions, checked and ready to run.

use rules::Match;
use wire::ethernet::{QINQ, VLAN};
use wire::openflow::{Action, ErrorCode, Instruction, Oxm, OxmField, PortNumber};

use super::Result;
use super::fields::{self, Needs};

/// The most actions in one list, so that the description of any flow fits in a message.
pub const MAX_ACTIONS: usize = 512;

/// An action that the switch supports. In an action set they run in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    /// Removes the outer tag, if there is one.
    PopVlan,
    /// Adds an outer tag with this EtherType.
    PushVlan(u16),
    /// Decrements the TTL or hop limit, or drops the packet if that would leave zero.
    DecrementTtl,
    /// Sets the TTL or hop limit.
    SetTtl(u8),
    /// Sets a field, if the packet has it.
    Set(OxmField, u128),
    /// Sends the packet as it now is. A controller gets at most this many bytes.
    Output(PortNumber, u16),
}

pub(super) fn is_settable(field: OxmField) -> bool {
    use OxmField::*;
    fields::place(field).is_some()
        && !matches!(field, InPort | Metadata | EthType | IpProto | SctpSrc | SctpDst)
}

impl Operation {
    /// Its place in an action set, which holds one action for each place.
    pub fn rank(self) -> u8 {
        match self {
            Self::PopVlan => 0,
            Self::PushVlan(_) => 1,
            Self::DecrementTtl => 2,
            Self::SetTtl(_) => 3,
            Self::Set(field, _) => 4 + field as u8,
            Self::Output(..) => u8::MAX,
        }
    }

    /// Checks the actions of a flow that has this pattern, or else of a packet-out.
    pub(super) fn list(actions: &[Action], pattern: Option<&Match>) -> Result<Vec<Self>> {
        if actions.len() > MAX_ACTIONS {
            return Err(ErrorCode::TOO_MANY_ACTIONS);
        }
        actions.iter().map(|action| Self::new(action, pattern)).collect()
    }

    fn new(action: &Action, pattern: Option<&Match>) -> Result<Self> {
        let (operation, needs) = match *action {
            Action::Output(port, length) => {
                let is_valid = match port {
                    PortNumber::TABLE => pattern.is_none(),
                    PortNumber::IN_PORT | PortNumber::CONTROLLER => true,
                    PortNumber::FLOOD | PortNumber::ALL => true,
                    _ => (PortNumber(1)..=PortNumber::MAX).contains(&port),
                };
                is_valid.then_some(()).ok_or(ErrorCode::BAD_OUT_PORT)?;
                (Self::Output(port, length), Needs::Nothing)
            }
            Action::PushVlan(kind @ (VLAN | QINQ)) => (Self::PushVlan(kind), Needs::Nothing),
            Action::PushVlan(_) => return Err(ErrorCode::BAD_ARGUMENT),
            Action::PopVlan => (Self::PopVlan, Needs::Nothing),
            Action::SetTtl(ttl) => (Self::SetTtl(ttl), fields::IP),
            Action::DecrementTtl => (Self::DecrementTtl, fields::IP),
            Action::SetField(ref oxm) => Self::set_field(oxm)?,
            Action::SetQueue(_) => return Err(ErrorCode::BAD_QUEUE),
            Action::Group(_) => return Err(ErrorCode::BAD_OUT_GROUP),
            Action::Experimenter(..) => return Err(ErrorCode::BAD_ACTION_EXPERIMENTER),
            Action::Other(..) => return Err(ErrorCode::BAD_ACTION_TYPE),
        };
        // An earlier action or table may add a tag, so the match cannot tell whether there is one.
        let is_consistent = matches!(needs, Needs::Tag)
            || pattern.is_none_or(|pattern| needs.is_met(|field| pattern.get(field)));
        if is_consistent { Ok(operation) } else { Err(ErrorCode::MATCH_INCONSISTENT) }
    }

    fn set_field(oxm: &Oxm) -> Result<(Self, Needs)> {
        let (field, value, mask) = oxm.basic().map_err(|code| match code {
            ErrorCode::BAD_FIELD => ErrorCode::BAD_SET_TYPE,
            _ => ErrorCode::BAD_SET_LENGTH,
        })?;
        let place = fields::place(field).filter(|_| is_settable(field));
        let (_, needs) = place.ok_or(ErrorCode::BAD_SET_TYPE)?;
        if mask.is_some() || value > field.max() {
            return Err(ErrorCode::BAD_SET_ARGUMENT);
        }
        Ok((Self::Set(field, value), needs))
    }

    fn action(&self) -> Action {
        match *self {
            Self::PopVlan => Action::PopVlan,
            Self::PushVlan(kind) => Action::PushVlan(kind),
            Self::DecrementTtl => Action::DecrementTtl,
            Self::SetTtl(ttl) => Action::SetTtl(ttl),
            Self::Set(field, value) => Action::SetField(Oxm::new(field, value)),
            Self::Output(port, length) => Action::Output(port, length),
        }
    }
}

/// What a flow does, in the order of these fields.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Program {
    /// What is done at once.
    pub apply: Vec<Operation>,
    /// Whether the action set is emptied.
    pub clear: bool,
    /// What is merged into the action set.
    pub write: Vec<Operation>,
    /// A value and a mask for the metadata.
    pub metadata: Option<(u64, u64)>,
    /// The next table. Without one, the action set runs.
    pub goto: Option<u8>,
}

impl Program {
    /// Checks the instructions of a flow that may go on to the tables in `later`.
    pub(super) fn new(
        instructions: &[Instruction],
        pattern: &Match,
        later: std::ops::Range<u8>,
    ) -> Result<Self> {
        let (mut program, mut seen) = (Self::default(), 0u8);
        let list = |actions| Operation::list(actions, Some(pattern));
        for instruction in instructions {
            match instruction {
                Instruction::GotoTable(table) if later.contains(table) => {
                    program.goto = Some(*table)
                }
                Instruction::GotoTable(_) => return Err(ErrorCode::BAD_GOTO),
                Instruction::WriteMetadata(value, mask) => {
                    program.metadata = Some((*value, *mask));
                }
                Instruction::WriteActions(actions) => program.write = list(actions)?,
                Instruction::ApplyActions(actions) => program.apply = list(actions)?,
                Instruction::ClearActions => program.clear = true,
                Instruction::Meter(_) => return Err(ErrorCode::UNSUPPORTED_INSTRUCTION),
                Instruction::Experimenter(..) => {
                    return Err(ErrorCode::BAD_INSTRUCTION_EXPERIMENTER);
                }
                Instruction::Other(..) => return Err(ErrorCode::UNKNOWN_INSTRUCTION),
            }
            if seen >> instruction.kind() & 1 == 1 {
                return Err(ErrorCode::UNSUPPORTED_INSTRUCTION);
            }
            seen |= 1 << instruction.kind();
        }
        Ok(program)
    }

    pub(super) fn instructions(&self) -> Vec<Instruction> {
        let actions = |list: &[Operation]| {
            (!list.is_empty()).then(|| list.iter().map(Operation::action).collect())
        };
        let all = [
            actions(&self.apply).map(Instruction::ApplyActions),
            self.clear.then_some(Instruction::ClearActions),
            actions(&self.write).map(Instruction::WriteActions),
            self.metadata.map(|(value, mask)| Instruction::WriteMetadata(value, mask)),
            self.goto.map(Instruction::GotoTable),
        ];
        all.into_iter().flatten().collect()
    }

    pub(super) fn sends_to(&self, port: PortNumber) -> bool {
        let mut all = self.apply.iter().chain(&self.write);
        all.any(|operation| matches!(operation, Operation::Output(to, _) if *to == port))
    }
}
