//! The instructions of a flow, checked and ready to run.

use std::collections::BTreeSet;
use std::ops::Range;

use rules::Match;
use rules::action::{Operation, Program};
use wire::openflow::{ErrorCode, Instruction, PortNumber};

use super::actions::{self, Holder};
use super::error::Result;

/// What a flow does, in the order of these fields.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Instructions {
    /// The meter that polices it.
    pub meter: Option<u32>,
    /// What is done at once.
    pub apply: Program,
    /// Whether the action set is emptied.
    pub clear: bool,
    /// What is merged into the action set.
    pub write: Program,
    /// A value and a mask for the metadata.
    pub metadata: Option<(u64, u64)>,
    /// The next table. Without one, the action set runs.
    pub goto: Option<u8>,
}

impl Instructions {
    /// Checks the instructions of a flow that may go on to the tables in `later`.
    pub(super) fn new(
        instructions: &[Instruction],
        pattern: &Match,
        later: Range<u8>,
        has_group: impl Fn(u32) -> bool,
        find_meter: impl Fn(u32) -> Result<u32>,
    ) -> Result<Self> {
        let (mut all, mut seen) = (Self::default(), 0u8);
        let list = |list| actions::check(list, Holder::Flow(pattern), &has_group);
        for instruction in instructions {
            match instruction {
                Instruction::GotoTable(table) if later.contains(table) => all.goto = Some(*table),
                Instruction::GotoTable(_) => return Err(ErrorCode::BAD_GOTO),
                Instruction::WriteMetadata(value, mask) => all.metadata = Some((*value, *mask)),
                Instruction::WriteActions(actions) => all.write = list(actions)?,
                Instruction::ApplyActions(actions) => all.apply = list(actions)?,
                Instruction::ClearActions => all.clear = true,
                Instruction::Meter(meter) => all.meter = Some(find_meter(*meter)?),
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
        Ok(all)
    }

    /// As a controller writes them.
    pub(super) fn describe(&self) -> Vec<Instruction> {
        let actions = |list: &Program| {
            (!list.is_empty()).then(|| list.iter().filter_map(actions::action_of).collect())
        };
        let all = [
            self.meter.map(Instruction::Meter),
            actions(&self.apply).map(Instruction::ApplyActions),
            self.clear.then_some(Instruction::ClearActions),
            actions(&self.write).map(Instruction::WriteActions),
            self.metadata.map(|(value, mask)| Instruction::WriteMetadata(value, mask)),
            self.goto.map(Instruction::GotoTable),
        ];
        all.into_iter().flatten().collect()
    }

    pub(super) fn sends_to(&self, port: PortNumber) -> bool {
        let mut all = self.apply.iter().chain(self.write.iter());
        all.any(|operation| matches!(operation, Operation::Output(to, _) if *to == port))
    }

    /// The groups that it names.
    pub(super) fn groups(&self) -> BTreeSet<u32> {
        actions::groups(&self.apply).chain(actions::groups(&self.write)).collect()
    }
}
