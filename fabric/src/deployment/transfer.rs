//! A whole configuration as a series of messages, and back.
//!
//! The switch gathers it aside, and takes it only if its digest is the controller's. So a
//! connection that breaks half way changes nothing. A range that the switch holds is only named,
//! and one of which it holds a recent form goes as the difference from that.

use std::sync::Arc;

use control::message::{Generation, ToSwitch};
use control::{
    Amendment, Digest, Outcome, PartitionRule, Range, RangeModule, SwitchConfig, Version,
};
use rules::cover::Shape;
use rules::list::{Difference, Run};
use rules::{Match, ModuleId};
use wire::openflow::{ErrorCode, Message};

use super::extension::{AmendHeader, Extension, PROFILE_CHUNK, RangeHeader};
use super::flows::Flow;

const MAX_PROFILE: usize = 64 << 20;
const OUT_OF_TURN: ErrorCode = ErrorCode::NOT_PERMITTED;

type Messages = Box<dyn Iterator<Item = Message>>;

/// How one range goes.
enum Form {
    Held,
    Whole,
    /// As the difference from the range with this digest.
    Amended(Digest),
}

impl Form {
    fn of(range: &Range, held: &[Digest], amends: bool) -> Self {
        if held.contains(&range.digest()) {
            return Self::Held;
        }
        let messages = |all: &[Difference]| -> usize {
            all.iter().map(|it| it.runs().len() + it.lengths().1 - it.kept()).sum()
        };
        let costs = held.iter().filter_map(|&it| Some((messages(range.differences_from(it)?), it)));
        match costs.min_by_key(|(cost, _)| *cost) {
            Some((cost, base)) if amends && cost < range.rule_count() => Self::Amended(base),
            _ => Self::Whole,
        }
    }

    /// For each module, the rules that the switch has.
    fn differences(&self, range: &Range) -> Vec<Difference> {
        let known = match self {
            Self::Held => return Vec::new(),
            Self::Whole => None,
            Self::Amended(base) => range.differences_from(*base),
        };
        let whole = |module: &RangeModule| Difference::unpaired(0, module.rule_count());
        known.map_or_else(|| range.modules.iter().map(whole).collect(), Vec::from)
    }

    fn messages(self, range: Arc<Range>) -> Messages {
        let (digest, version, mut region) = (range.digest(), range.version, Vec::new());
        range.region.encode(&mut region);
        let modules = range.modules.iter().map(|module| module.id.0).collect();
        let header =
            RangeHeader { version, region, modules, prefixes: range.shape == Shape::Prefixes };
        let opening = match self {
            Self::Held => vec![Extension::Keep(digest, version)],
            Self::Whole => vec![Extension::Range(header)],
            Self::Amended(base) => {
                let proof = range.proof(base, digest).expect("the base is an ancestor");
                vec![
                    Extension::Range(header),
                    Extension::Amend(AmendHeader { base, digest, proof }),
                ]
            }
        };
        let mut steps = Vec::new();
        for (module, difference) in self.differences(&range).iter().enumerate() {
            let runs = difference.runs().iter().copied().map(Some).chain([None]);
            steps.extend(difference.gaps().zip(runs).map(|((_, added), run)| (module, added, run)));
        }
        let rules = steps.into_iter().flat_map(move |(module, added, run)| {
            let (range, id) = (range.clone(), range.modules[module].id);
            let added = added.map(move |at| {
                let (pattern, outcome) = range.modules[module].entry(at);
                Flow::Authority(id, pattern.clone(), outcome.clone()).into()
            });
            added.chain(run.map(|it| Extension::Reuse(id, it.old as u32, it.length as u32).into()))
        });
        Box::new(opening.into_iter().map(Message::from).chain(rules))
    }
}

/// A configuration, and how each of its ranges is to go.
pub struct Transfer<'a> {
    config: &'a SwitchConfig,
    forms: Vec<Form>,
}

impl<'a> Transfer<'a> {
    /// For a switch that has the ranges in `held`, and that reads differences if it `amends`.
    pub fn new(config: &'a SwitchConfig, held: &[Digest], amends: bool) -> Self {
        Self { config, forms: config.ranges.iter().map(|it| Form::of(it, held, amends)).collect() }
    }

    /// How many authority and partition rules go.
    pub fn rule_count(&self) -> usize {
        let all = self.forms.iter().zip(&self.config.ranges);
        let differences = all.flat_map(|(form, range)| form.differences(range));
        differences.map(|it| it.lengths().1 - it.kept()).sum::<usize>()
            + self.config.partition.len()
    }

    /// Those of authority rules are made only as they are taken, so a large policy needs no large
    /// buffer.
    pub fn messages(self, generation: Generation) -> Messages {
        let (config, mut opening) = (self.config, vec![Extension::Begin(generation)]);
        let profile = config.profile();
        opening.extend(profile.chunks(PROFILE_CHUNK).map(|it| Extension::Profile(it.into())));
        let ranges = self.forms.into_iter().zip(config.ranges.clone());
        let ranges = ranges.flat_map(|(form, range)| form.messages(range));
        let partition = config.partition.clone().into_iter().map(|it| Flow::Partition(it).into());
        let closing = [Extension::Commit(config.digest()).into(), Message::BarrierRequest];
        let opening = opening.into_iter().map(Message::from);
        Box::new(opening.chain(ranges).chain(partition).chain(closing))
    }
}

/// The messages that give a configuration to a switch that has the ranges in `held`.
pub fn messages(generation: Generation, config: &SwitchConfig, held: &[Digest]) -> Messages {
    Transfer::new(config, held, true).messages(generation)
}

/// A module whose rules are still coming.
#[derive(Default)]
struct OpenModule {
    id: ModuleId,
    added: Vec<(Match, Outcome)>,
    reused: Vec<Run>,
    /// How many rules it has so far, of both kinds.
    count: usize,
}

/// A range whose rules are still coming.
struct OpenRange {
    region: Match,
    version: Version,
    shape: Shape,
    modules: Vec<OpenModule>,
    base: Option<(Arc<Range>, AmendHeader)>,
}

impl OpenRange {
    fn module(&mut self, id: ModuleId) -> Result<&mut OpenModule, ErrorCode> {
        self.modules.iter_mut().find(|module| module.id == id).ok_or(ErrorCode::BAD_VALUE)
    }

    fn close(self) -> Option<Range> {
        let Self { region, version, shape, modules, base } = self;
        let Some((base, header)) = base else {
            let modules = modules.into_iter().map(|it| RangeModule::new(it.id, it.added));
            return Some(Range::of_modules(region, version, shape, modules.collect()));
        };
        let amendment = |OpenModule { id, added, reused, count }| {
            let before = base.module(id).map_or(0, RangeModule::rule_count);
            let difference = Difference::checked(before, count, &reused)?;
            Some(Amendment { module: id, difference, added })
        };
        let range = base.amended(modules.into_iter().map(amendment).collect::<Option<_>>()?)?;
        range.at_version(version).proven(header.base, header.digest, header.proof)
    }
}

struct Draft {
    generation: Generation,
    profile: Vec<u8>,
    ranges: Vec<Arc<Range>>,
    open: Option<OpenRange>,
    partition: Vec<PartitionRule>,
}

impl Draft {
    fn close_range(&mut self) -> Result<(), ErrorCode> {
        if let Some(open) = self.open.take() {
            self.ranges.push(open.close().ok_or(ErrorCode::BAD_VALUE)?.into());
        }
        Ok(())
    }

    fn open_range(&mut self, header: RangeHeader) -> Result<(), ErrorCode> {
        self.close_range()?;
        if !header.modules.is_sorted_by(|a, b| a < b) {
            return Err(ErrorCode::BAD_VALUE);
        }
        let module = |id| OpenModule { id: ModuleId(id), ..OpenModule::default() };
        self.open = Some(OpenRange {
            region: Match::decode(&header.region).map_err(|_| ErrorCode::BAD_VALUE)?,
            version: header.version,
            shape: if header.prefixes { Shape::Prefixes } else { Shape::Ranges },
            modules: header.modules.into_iter().map(module).collect(),
            base: None,
        });
        Ok(())
    }

    fn keep(&mut self, range: Arc<Range>, version: Version) -> Result<(), ErrorCode> {
        self.close_range()?;
        let is_same = range.version == version;
        self.ranges.push(if is_same { range } else { range.at_version(version).into() });
        Ok(())
    }

    fn finish(mut self, digest: Digest) -> Result<ToSwitch, ErrorCode> {
        self.close_range()?;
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
                let module = range.module(id)?;
                module.added.push((pattern, outcome));
                module.count += 1;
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
        let held = |digest| {
            held().into_iter().find(|range| range.digest() == digest).ok_or(ErrorCode::BAD_VALUE)
        };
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
                draft.keep(held(digest)?, version)?
            }
            (Extension::Amend(header), Some(Draft { open: Some(range), .. })) => {
                range.base = Some((held(header.base)?, header));
            }
            (Extension::Reuse(id, first, count), Some(Draft { open: Some(range), .. }))
                if range.base.is_some() =>
            {
                let (module, length) = (range.module(id)?, count as usize);
                module.reused.push(Run { old: first as usize, new: module.count, length });
                module.count = module.count.saturating_add(length);
            }
            (Extension::Commit(digest), draft) => {
                return draft.take().ok_or(OUT_OF_TURN)?.finish(digest).map(Some);
            }
            _ => return Err(OUT_OF_TURN),
        }
        Ok(None)
    }
}
