//! DIFANE's three kinds of rule as flow-mods, each kind in a table of its own.
//!
//! Every field is an experimenter's, since a basic one has no ranges, and has prerequisites that a
//! region of the flow space need not meet. A rule outranks those sent after it: 16 bits of priority
//! would not go round.

use std::net::Ipv4Addr;

use control::message::CacheRule;
use control::{CounterId, Outcome, PartitionRule, Program, Verdict, Version};
use rules::{Field, FieldMatch, Match, ModuleId};
use wire::openflow::{self, Action, ErrorCode, FlowMod, Instruction, Message};

use super::extension::DIFANE;

const CACHE_TABLE: u8 = 0;
const AUTHORITY_TABLE: u8 = 1;
const PARTITION_TABLE: u8 = 2;
/// The field that holds the module ID. Those before it are numbered as [`Field::ALL`] is.
const MODULE_FIELD: u8 = 64;
/// The action of a partition rule, after those of [`wire::cache_message`].
const REDIRECT: u8 = 6;
/// The action before a rule's verdict that holds its program: a zero byte, the program's length in
/// two, and then itself, padded.
const RUN: u8 = 8;

type Result<T> = std::result::Result<T, ErrorCode>;
/// An action, its operand and its address.
type WireVerdict = (u8, u16, Ipv4Addr);

/// A rule of any kind.
pub(super) enum Flow {
    Cache(CacheRule),
    Authority(ModuleId, Match, Outcome),
    Partition(PartitionRule),
}

fn width(field: Field) -> usize {
    field.bits().div_ceil(8) as usize
}

fn write_fields(module: Option<ModuleId>, pattern: &Match) -> openflow::Match {
    let (mut fields, mut bytes) = (openflow::Match::default(), Vec::new());
    let mut push = |number: u8, bytes: &[u8]| {
        fields.push_experimenter(DIFANE, number, bytes).expect("a side has at most 48 bytes")
    };
    for (field, side) in pattern.iter() {
        bytes.clear();
        for number in [side.low, side.high, side.mask] {
            bytes.extend_from_slice(&(number & field.max()).to_be_bytes()[16 - width(field)..]);
        }
        push(field as u8, &bytes);
    }
    module.into_iter().for_each(|module| push(MODULE_FIELD, &[module.0]));
    fields
}

fn read_side(field: Field, bytes: &[u8]) -> Result<FieldMatch> {
    if bytes.len() != 3 * width(field) {
        return Err(ErrorCode::BAD_MATCH_LENGTH);
    }
    let [low, high, mask] = std::array::from_fn(|at| {
        let bytes = &bytes[at * width(field)..][..width(field)];
        bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte))
    });
    let fits = (low | high | mask) <= field.max();
    fits.then(|| FieldMatch::new(low, high, low, mask)).flatten().ok_or(ErrorCode::BAD_VALUE)
}

fn read_fields(fields: &openflow::Match) -> Result<(Option<ModuleId>, Match)> {
    let (mut module, mut sides, mut seen) = (None, Field::ALL.map(FieldMatch::any), 0u128);
    for oxm in fields.iter() {
        let Some((DIFANE, bytes)) = oxm.experimenter() else { return Err(ErrorCode::BAD_FIELD) };
        if seen >> oxm.number() & 1 == 1 {
            return Err(ErrorCode::DUPLICATE_FIELD);
        }
        seen |= 1 << oxm.number();
        match (Field::ALL.get(usize::from(oxm.number())), oxm.number(), bytes) {
            (Some(&field), ..) => sides[field.index()] = read_side(field, bytes)?,
            (None, MODULE_FIELD, &[id]) => module = Some(ModuleId(id)),
            _ => return Err(ErrorCode::BAD_FIELD),
        }
    }
    Ok((module, Match::from_sides(&sides)))
}

fn write_verdict((action, operand, address): WireVerdict) -> Action {
    let bytes = [&[action, 0][..], &operand.to_be_bytes(), &address.octets()].concat();
    Action::Experimenter(DIFANE, bytes)
}

fn read_verdict(action: &Action) -> Result<WireVerdict> {
    let Action::Experimenter(DIFANE, bytes) = action else {
        return Err(ErrorCode::BAD_ACTION_TYPE);
    };
    let &[action, _, high, low, a, b, c, d] = &bytes[..] else {
        return Err(ErrorCode::BAD_ACTION_LENGTH);
    };
    Ok((action, u16::from_be_bytes([high, low]), Ipv4Addr::new(a, b, c, d)))
}

fn write_program(program: &Program) -> Action {
    let mut bytes = vec![RUN, 0, 0, 0];
    program.encode(&mut bytes);
    let length = (bytes.len() - 4) as u16;
    bytes[2..4].copy_from_slice(&length.to_be_bytes());
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    Action::Experimenter(DIFANE, bytes)
}

/// The program with which `actions` may begin, and the others.
fn read_program(actions: &[Action]) -> Result<(Program, &[Action])> {
    if let [Action::Experimenter(DIFANE, bytes), rest @ ..] = actions
        && let &[RUN, _, high, low, ref body @ ..] = &bytes[..]
    {
        let body = body.get(..usize::from(u16::from_be_bytes([high, low])));
        let program = Program::decode(body.ok_or(ErrorCode::BAD_ACTION_LENGTH)?);
        return Ok((program.ok_or(ErrorCode::BAD_ARGUMENT)?, rest));
    }
    Ok((Program::EMPTY, actions))
}

impl From<Flow> for Message {
    fn from(flow: Flow) -> Self {
        let decided = |table, module, pattern, version, outcome: Outcome| {
            let program = (!outcome.program.is_empty()).then(|| write_program(&outcome.program));
            let actions = program.into_iter().chain([write_verdict(outcome.verdict.to_wire())]);
            (table, Some(module), pattern, version, outcome.counter, actions.collect())
        };
        let (table, module, pattern, version, counter, actions) = match flow {
            Flow::Cache(rule) => {
                decided(CACHE_TABLE, rule.module, rule.pattern, rule.version, rule.outcome)
            }
            Flow::Authority(module, pattern, outcome) => {
                decided(AUTHORITY_TABLE, module, pattern, Version::default(), outcome)
            }
            Flow::Partition(rule) => {
                let steps = rule.authorities.into_iter().map(|to| write_verdict((REDIRECT, 0, to)));
                (PARTITION_TABLE, None, rule.region, rule.floor, CounterId::NONE, steps.collect())
            }
        };
        let actions = Instruction::ApplyActions(actions);
        Self::FlowMod(FlowMod {
            cookie: u64::from(version.0) << 32 | u64::from(counter.0),
            ..FlowMod::add(table, 0, write_fields(module, &pattern), vec![actions])
        })
    }
}

impl TryFrom<FlowMod> for Flow {
    type Error = ErrorCode;

    fn try_from(change: FlowMod) -> Result<Self> {
        if change.command != FlowMod::ADD {
            return Err(ErrorCode::BAD_COMMAND);
        }
        let (module, pattern) = read_fields(&change.fields)?;
        let [Instruction::ApplyActions(actions)] = &change.instructions[..] else {
            return Err(ErrorCode::UNSUPPORTED_INSTRUCTION);
        };
        let (program, actions) = read_program(actions)?;
        let steps = actions.iter().map(read_verdict).collect::<Result<Vec<_>>>()?;
        let (version, counter) =
            (Version((change.cookie >> 32) as u32), CounterId(change.cookie as u32));
        let outcome = |module| {
            let &[step] = &steps[..] else { return Err(ErrorCode::TOO_MANY_ACTIONS) };
            let verdict = Verdict::from_wire(step, module).ok_or(ErrorCode::BAD_ARGUMENT)?;
            Ok(Outcome { program: program.clone(), verdict, counter })
        };
        match (change.table, module) {
            (CACHE_TABLE, Some(module)) => {
                Ok(Self::Cache(CacheRule { module, version, pattern, outcome: outcome(module)? }))
            }
            (AUTHORITY_TABLE, Some(module)) => {
                Ok(Self::Authority(module, pattern, outcome(module)?))
            }
            (PARTITION_TABLE, None)
                if program.is_empty() && steps.iter().all(|step| step.0 == REDIRECT) =>
            {
                let authorities = steps.iter().map(|step| step.2).collect();
                Ok(Self::Partition(PartitionRule { region: pattern, authorities, floor: version }))
            }
            (PARTITION_TABLE, None) => Err(ErrorCode::BAD_ARGUMENT),
            (..=PARTITION_TABLE, _) => Err(ErrorCode::BAD_PREREQUISITE),
            _ => Err(ErrorCode::BAD_FLOW_TABLE),
        }
    }
}
