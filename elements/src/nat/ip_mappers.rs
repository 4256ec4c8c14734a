//! Lists of patterns that a rewriter's input can name. They keep their text, for the rewriter to read once
//! every address and pattern has its name.

use engine::prelude::*;
use engine::value::Raw;
use text::Span;

use super::flow::Protocols;
use super::input::{Input, InputSpec, NamedPatterns};
use super::mapper::{Mapper, Policy};

arguments! {
    pub struct RoundRobinArgs {
        /// What follows `pattern` in an input of `IPRewriter`.
        rest patterns: Vec<Raw>,
    }
}

arguments! {
    pub struct SourceHashArgs {
        /// `NODES SEED`. Only the seed matters here.
        positional hashing: Raw,
        /// What follows `pattern` in an input of `IPRewriter`, and then a number that stands for the pattern.
        rest patterns: Vec<Raw>,
    }
}

#[derive(Clone)]
struct List {
    patterns: Vec<(String, Span)>,
    policy: Policy,
}

impl List {
    fn new(patterns: Vec<Raw>, policy: Policy, setup: &Setup) -> Result<Self> {
        if patterns.is_empty() {
            return Err(Diagnostic::new("there is no pattern")
                .help("write `SADDR SPORT DADDR DPORT OUT REPLY`"));
        }
        let located = |(nth, Raw(text))| (text, setup.at_nth("PATTERNS", nth));
        Ok(Self { patterns: patterns.into_iter().enumerate().map(located).collect(), policy })
    }
}

pub struct RoundRobinIpMapper(List);

pub struct SourceIpHashMapper(List);

/// Puts the mapper that `spec` names in its place, if it names one.
pub fn look_up(
    spec: InputSpec,
    named: &NamedPatterns,
    protocols: Protocols,
    setup: &mut Setup,
) -> Result<InputSpec> {
    let InputSpec::Mapper(name) = &spec else { return Ok(spec) };
    let in_turn = setup.earlier::<RoundRobinIpMapper>(name).map(|mapper| &mapper.0);
    let list =
        in_turn.or_else(|_| setup.earlier::<SourceIpHashMapper>(name).map(|mapper| &mapper.0));
    let Ok(List { patterns, policy }) = list else { return Ok(spec) };
    let mut targets = Vec::new();
    for (text, span) in patterns {
        let mut words = Vec::from_iter(text.split_whitespace());
        let id = if matches!(policy, Policy::SourceHash(_)) { words.pop() } else { None };
        let read = || {
            let id = id.map_or(Ok(0), |id| setup.scope().parse(id))?;
            let spec = InputSpec::pattern(&words, &setup.scope())?;
            Ok((spec.resolve(named, protocols, setup.outputs())?, id))
        };
        if let (Input::Map(mut only), id) =
            read().map_err(|error: Diagnostic| error.at(span.clone()))?
        {
            only.targets[0].id = id;
            targets.append(&mut only.targets);
        }
    }
    Ok(InputSpec::Whole(Input::Map(Mapper { targets, policy: policy.clone(), service: None })))
}

impl Element for RoundRobinIpMapper {
    type Args = RoundRobinArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("RoundRobinIPMapper", "Gives a rewriter's new flows its patterns in turn.")
            .manual("Write its name as an input of a rewriter. A pattern with no free port is passed over.")
            .ports("0/0", "a/a")
            .early()
    }

    fn new(args: RoundRobinArgs, setup: &mut Setup) -> Result<Self> {
        List::new(args.patterns, Policy::RoundRobin(Default::default()), setup).map(Self)
    }
}

impl Element for SourceIpHashMapper {
    type Args = SourceHashArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("SourceIPHashMapper", "Gives a rewriter's new flows a pattern by their source address.")
            .manual("Write its name as an input of a rewriter. The hash is consistent: adding or removing a pattern moves only the sources that it takes or had. It is not Click's, so a source may get another pattern than there.")
            .ports("0/0", "a/a")
            .early()
    }

    fn new(args: SourceHashArgs, setup: &mut Setup) -> Result<Self> {
        let numbers =
            args.hashing.0.split_whitespace().map(|word| setup.scope().parse::<i64>(word).ok());
        let [Some(1..), Some(seed)] = Vec::from_iter(numbers)[..] else {
            return Err(setup
                .at("HASHING")
                .error("expected two numbers")
                .help("write `NODES SEED`, such as `129 0xbadbeef`"));
        };
        List::new(args.patterns, Policy::SourceHash(seed as u64), setup).map(Self)
    }
}
