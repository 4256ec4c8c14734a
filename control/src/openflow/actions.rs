//! OpenFlow's actions, checked and turned into the operations that every rule runs.

use rules::Match;
use rules::action::{MAX_ACTIONS, Operation, Program, SetField};
use wire::ethernet::{QINQ, VLAN};
use wire::openflow::{Action, ErrorCode, Oxm, OxmField, PortNumber};

use super::error::Result;
use super::fields::{self, Needs};
use super::paint::{color_of, paint_action};

/// What a list of actions belongs to.
#[derive(Clone, Copy)]
pub(super) enum Holder<'a> {
    /// A flow with this pattern.
    Flow(&'a Match),
    Bucket,
    PacketOut,
}

pub(super) fn is_settable(field: OxmField) -> bool {
    use OxmField::*;
    fields::place(field).is_some()
        && !matches!(field, InPort | Metadata | EthType | IpProto | SctpSrc | SctpDst)
}

pub(super) fn is_real_port(port: PortNumber) -> bool {
    (PortNumber(1)..=PortNumber::MAX).contains(&port)
}

/// The type numbers of the actions that the switch supports.
pub(super) fn kinds() -> [u16; 7] {
    let actions = [
        Action::output(PortNumber::ANY),
        Action::PushVlan(0),
        Action::PopVlan,
        Action::Group(0),
        Action::SetTtl(0),
        Action::DecrementTtl,
        Action::SetField(Oxm::new(OxmField::EthDst, 0u8)),
    ];
    actions.map(|action| action.kind())
}

pub(super) fn check(
    actions: &[Action],
    holder: Holder,
    has_group: &impl Fn(u32) -> bool,
) -> Result<Program> {
    if actions.len() > MAX_ACTIONS {
        return Err(ErrorCode::TOO_MANY_ACTIONS);
    }
    actions.iter().map(|action| operation(action, holder, has_group)).collect()
}

fn operation(
    action: &Action,
    holder: Holder,
    has_group: &impl Fn(u32) -> bool,
) -> Result<Operation> {
    let (operation, needs) = match *action {
        Action::Output(port, length) => {
            let is_valid = match port {
                PortNumber::TABLE => matches!(holder, Holder::PacketOut),
                PortNumber::IN_PORT | PortNumber::CONTROLLER => true,
                PortNumber::FLOOD | PortNumber::ALL => true,
                _ => is_real_port(port),
            };
            is_valid.then_some(()).ok_or(ErrorCode::BAD_OUT_PORT)?;
            (Operation::Output(port, length), Needs::Nothing)
        }
        Action::Group(group) if has_group(group) => (Operation::Group(group), Needs::Nothing),
        Action::Group(_) => return Err(ErrorCode::BAD_OUT_GROUP),
        Action::PushVlan(kind @ (VLAN | QINQ)) => (Operation::PushVlan(kind), Needs::Nothing),
        Action::PushVlan(_) => return Err(ErrorCode::BAD_ARGUMENT),
        Action::PopVlan => (Operation::PopVlan, Needs::Nothing),
        Action::SetTtl(ttl) => (Operation::SetTtl(ttl), fields::IP),
        Action::DecrementTtl => (Operation::DecrementTtl, fields::IP),
        Action::SetField(ref oxm) => set_field(oxm)?,
        Action::SetQueue(_) => return Err(ErrorCode::BAD_QUEUE),
        Action::Experimenter(experimenter, ref bytes) => {
            let color = color_of(experimenter, bytes).ok_or(ErrorCode::BAD_ACTION_EXPERIMENTER)?;
            (Operation::Paint(color), Needs::Nothing)
        }
        Action::Other(..) => return Err(ErrorCode::BAD_ACTION_TYPE),
    };
    match holder {
        // An earlier action or table may add a tag, so the match cannot tell whether there is one.
        Holder::Flow(pattern)
            if !matches!(needs, Needs::Tag) && !needs.is_met(|field| pattern.get(field)) =>
        {
            Err(ErrorCode::MATCH_INCONSISTENT)
        }
        _ => Ok(operation),
    }
}

fn set_field(oxm: &Oxm) -> Result<(Operation, Needs)> {
    let (field, value, mask) = oxm.basic().map_err(|code| match code {
        ErrorCode::BAD_FIELD => ErrorCode::BAD_SET_TYPE,
        _ => ErrorCode::BAD_SET_LENGTH,
    })?;
    let place = fields::place(field).filter(|_| is_settable(field));
    let (_, needs) = place.ok_or(ErrorCode::BAD_SET_TYPE)?;
    if mask.is_some() || value > field.max() {
        return Err(ErrorCode::BAD_SET_ARGUMENT);
    }
    Ok((Operation::Set(SetField::new(field, value)), needs))
}

/// The action that does what an operation does, if the switch has one.
pub fn action_of<T>(operation: &Operation<T>) -> Option<Action> {
    Some(match *operation {
        Operation::PopVlan => Action::PopVlan,
        Operation::PushVlan(kind) => Action::PushVlan(kind),
        Operation::DecrementTtl => Action::DecrementTtl,
        Operation::SetTtl(ttl) => Action::SetTtl(ttl),
        Operation::Set(set) if set.mask() == set.field().max() && is_settable(set.field()) => {
            Action::SetField(Oxm::new(set.field(), set.value()))
        }
        Operation::Output(port, length) => Action::Output(port, length),
        Operation::Group(group) => Action::Group(group),
        Operation::Paint(color) => paint_action(color),
        _ => return None,
    })
}

/// The groups that a list sends to.
pub(super) fn groups(list: &[Operation]) -> impl Iterator<Item = u32> {
    list.iter().filter_map(|operation| match *operation {
        Operation::Group(group) => Some(group),
        _ => None,
    })
}

/// An action set: at most one operation of each kind, and one for each field.
#[derive(Debug, Clone)]
pub struct ActionSet(Vec<Operation>);

impl ActionSet {
    /// Empties it.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds a list that was written before all that it has. It allocates nothing.
    pub fn add_earlier(&mut self, list: &[Operation]) {
        for operation in list.iter().rev() {
            if let Err(at) = self.0.binary_search_by_key(&operation.rank(), Operation::rank) {
                self.0.insert(at, operation.clone());
            }
        }
    }

    /// What runs, in order. A group displaces an output.
    pub fn operations(&self) -> &[Operation] {
        match self.0[..] {
            [.., Operation::Group(_), Operation::Output(..)] => &self.0[..self.0.len() - 1],
            _ => &self.0,
        }
    }
}

impl Default for ActionSet {
    fn default() -> Self {
        Self(Vec::with_capacity(OxmField::ALL.len() + kinds().len() + 1))
    }
}

/// A list, as it runs when it is taken for a set.
pub(super) fn as_set(list: &[Operation]) -> Program {
    let mut set = ActionSet::default();
    set.add_earlier(list);
    set.operations().iter().cloned().collect()
}
