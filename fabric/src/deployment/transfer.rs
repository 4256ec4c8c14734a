//! A whole configuration as a series of messages, and back.
//!
//! The switch gathers it aside, and takes it only if its digest is the controller's. So a
//! connection that breaks half way changes nothing.

use std::sync::Arc;

use control::message::{Generation, ToSwitch};
use control::{Digest, Outcome, PartitionRule, Range, RangeModule, SwitchConfig, Version};
use rules::cover::Shape;
use rules::{Match, ModuleId};
use wire::openflow::{ErrorCode, Message};

use super::extension::{Extension, PROFILE_CHUNK, RangeHeader};
use super::flows::Flow;

const MAX_PROFILE: usize = 64 << 20;
const OUT_OF_TURN: ErrorCode = ErrorCode::NOT_PERMITTED;

type Messages = Box<dyn Iterator<Item = Message>>;

fn range_messages(range: Arc<Range>) -> Messages {
    let mut region = Vec::new();
    range.region.encode(&mut region);
    let header = Extension::Range(RangeHeader {
        version: range.version,
        region,
        modules: range.modules.iter().map(|module| module.id.0).collect(),
        prefixes: range.shape == Shape::Prefixes,
    });
    let rules = (0..range.modules.len()).flat_map(move |position| {
        let range = range.clone();
        (0..).map_while(move |index| {
            let module = &range.modules[position];
            let (pattern, outcome) = module.rule(index)?;
            Some(Flow::Authority(module.id, pattern.clone(), outcome).into())
        })
    });
    Box::new(std::iter::once(header.into()).chain(rules))
}

/// The messages that give a configuration to a switch that has the ranges in `held`. Those of
/// authority rules are made only as they are taken, so a large policy needs no large buffer.
pub fn messages(generation: Generation, config: &SwitchConfig, held: &[Digest]) -> Messages {
    let mut opening = vec![Extension::Begin(generation)];
    opening.extend(config.profile().chunks(PROFILE_CHUNK).map(|it| Extension::Profile(it.into())));
    let ranges = Vec::from_iter(config.ranges.iter().map(|range| -> Messages {
        if held.contains(&range.digest()) {
            Box::new(std::iter::once(Extension::Keep(range.digest(), range.version).into()))
        } else {
            range_messages(range.clone())
        }
    }));
    let partition = config.partition.clone().into_iter().map(|rule| Flow::Partition(rule).into());
    let closing = [Extension::Commit(config.digest()).into(), Message::BarrierRequest];
    let opening = opening.into_iter().map(Message::from);
    Box::new(opening.chain(ranges.into_iter().flatten()).chain(partition).chain(closing))
}

/// A range whose rules are still coming.
struct OpenRange {
    region: Match,
    version: Version,
    shape: Shape,
    modules: Vec<(ModuleId, Vec<(Match, Outcome)>)>,
}

struct Draft {
    generation: Generation,
    profile: Vec<u8>,
    ranges: Vec<Arc<Range>>,
    open: Option<OpenRange>,
    partition: Vec<PartitionRule>,
}

impl Draft {
    fn close_range(&mut self) {
        if let Some(OpenRange { region, version, shape, modules }) = self.open.take() {
            let modules = modules.into_iter().map(|(id, rules)| RangeModule::new(id, rules));
            self.ranges.push(Range::of_modules(region, version, shape, modules.collect()).into());
        }
    }

    fn open_range(&mut self, header: RangeHeader) -> Result<(), ErrorCode> {
        self.close_range();
        if !header.modules.is_sorted_by(|a, b| a < b) {
            return Err(ErrorCode::BAD_VALUE);
        }
        self.open = Some(OpenRange {
            region: Match::decode(&header.region).map_err(|_| ErrorCode::BAD_VALUE)?,
            version: header.version,
            shape: if header.prefixes { Shape::Prefixes } else { Shape::Ranges },
            modules: header.modules.into_iter().map(|id| (ModuleId(id), Vec::new())).collect(),
        });
        Ok(())
    }

    fn keep(&mut self, range: &Arc<Range>, version: Version) {
        self.close_range();
        if range.version == version {
            return self.ranges.push(range.clone());
        }
        let rules = |module: &RangeModule| {
            (
                module.id,
                module.rules().map(|(pattern, outcome)| (pattern.clone(), outcome)).collect(),
            )
        };
        let modules = range.modules.iter().map(rules).collect();
        self.open =
            Some(OpenRange { region: range.region.clone(), version, shape: range.shape, modules });
        self.close_range();
    }

    fn finish(mut self, digest: Digest) -> Result<ToSwitch, ErrorCode> {
        self.close_range();
        let bare = SwitchConfig::from_profile(&self.profile).map_err(|_| ErrorCode::BAD_VALUE)?;
        let config = SwitchConfig { ranges: self.ranges, partition: self.partition, ..bare };
        let is_whole = config.digest() == digest;
        is_whole
            .then(|| ToSwitch::Configure(self.generation, config.into()))
            .ok_or(ErrorCode::BAD_VALUE)
    }
}

/// Gathers what a controller sends on one connection.
#[derive(Default)]
pub struct Assembly(Option<Draft>);

impl Assembly {
    /// Takes a flow-mod or an extension, and gives whatever that completes. `held` gives the
    /// switch's ranges. After an error, the configuration under way is forgotten.
    pub fn take(
        &mut self,
        message: Message,
        held: impl FnOnce() -> Vec<Arc<Range>>,
    ) -> Result<Option<ToSwitch>, ErrorCode> {
        let result = match message {
            Message::FlowMod(change) => change.try_into().and_then(|flow| self.take_flow(flow)),
            Message::Experimenter(body) => {
                body.try_into().and_then(|it| self.take_extension(it, held))
            }
            _ => Err(ErrorCode::BAD_TYPE),
        };
        result.inspect_err(|_| self.0 = None)
    }

    fn take_flow(&mut self, flow: Flow) -> Result<Option<ToSwitch>, ErrorCode> {
        match (flow, &mut self.0) {
            (Flow::Cache(rule), _) => return Ok(Some(ToSwitch::Install(vec![rule]))),
            (Flow::Partition(rule), Some(draft)) => draft.partition.push(rule),
            (Flow::Authority(id, pattern, outcome), Some(Draft { open: Some(range), .. })) => {
                let module = range.modules.iter_mut().find(|(own, _)| *own == id);
                module.ok_or(ErrorCode::BAD_VALUE)?.1.push((pattern, outcome));
            }
            _ => return Err(OUT_OF_TURN),
        }
        Ok(None)
    }

    fn take_extension(
        &mut self,
        extension: Extension,
        held: impl FnOnce() -> Vec<Arc<Range>>,
    ) -> Result<Option<ToSwitch>, ErrorCode> {
        match (extension, &mut self.0) {
            (Extension::Begin(generation), draft) => {
                let (profile, ranges, partition) = Default::default();
                *draft = Some(Draft { generation, profile, ranges, open: None, partition });
            }
            (Extension::Profile(bytes), Some(draft)) if draft.profile.len() < MAX_PROFILE => {
                draft.profile.extend(bytes);
            }
            (Extension::Range(header), Some(draft)) => draft.open_range(header)?,
            (Extension::Keep(digest, version), Some(draft)) => {
                let range = held().into_iter().find(|range| range.digest() == digest);
                draft.keep(&range.ok_or(ErrorCode::BAD_VALUE)?, version);
            }
            (Extension::Commit(digest), draft) => {
                return draft.take().ok_or(OUT_OF_TURN)?.finish(digest).map(Some);
            }
            _ => return Err(OUT_OF_TURN),
        }
        Ok(None)
    }
}
