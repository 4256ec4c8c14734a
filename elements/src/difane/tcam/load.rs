//! Configuring a switch from files, with no controller to talk to.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use control::dynamic::Grant;
use control::routing::Paths;
use control::{
    CacheLimits, Controller, CounterId, Network, Outcome, Range, Signing, SwitchConfig, Version,
};
use engine::prelude::*;
use rules::cover::Shape;
use rules::partition::Part;
use rules::{Action, Match, ModuleId, Policy, Rule, RuleId, Target};
use text::Source;

use super::Agent;

const NO_NAMES: &str =
    "without a network, every name after `forward:` means the default tunnel peer";

/// Where the rules were written.
#[derive(Default)]
pub(super) struct Labels {
    /// Each rule's counter, module and line, in the policy's order, which is also that of the counters.
    pub rules: Vec<(CounterId, ModuleId, u32)>,
    /// Each module's name and file.
    pub modules: BTreeMap<ModuleId, (String, Option<Source>)>,
}

fn labels(
    policy: &Policy,
    file: impl Fn(ModuleId) -> Option<Source>,
    counter: impl Fn(RuleId) -> CounterId,
) -> Labels {
    let rules = policy.modules.iter().flat_map(|module| {
        module
            .rules
            .iter()
            .zip(0..)
            .map(|(rule, index)| (RuleId { module: module.id, index }, rule))
    });
    Labels {
        rules: rules.map(|(id, rule)| (counter(id), id.module, rule.line)).collect(),
        modules: policy.modules.iter().map(|it| (it.id, (it.name.clone(), file(it.id)))).collect(),
    }
}

/// Reads a network file and the rule files that it names. `seen` is shown each.
fn read_watched(path: &Path, seen: &dyn Fn(&Source)) -> Result<Network> {
    let read = |path: &Path| Source::read(path).inspect(seen);
    Network::parse(&read(path)?, &|name| read(&path.parent().unwrap_or(Path::new("")).join(name)))
}

/// Reads a network file, and the rule files that it names.
pub fn read_network(path: &Path) -> Result<Network> {
    read_watched(path, &|_| {})
}

/// Makes the switch what the controller of that network would first make it.
pub(super) fn from_network(
    path: &Path,
    name: &str,
    agent: &Agent,
    setup: &mut Setup,
) -> Result<Labels> {
    let sources = RefCell::new(Vec::new());
    let network = read_watched(path, &|source| sources.borrow_mut().push(source.clone()))
        .map_err(|error| error.at(setup.at("NETWORK")))?;
    sources.into_inner().iter().for_each(|source| setup.depends_on(source.text()));
    network.warnings.iter().for_each(|warning| setup.warn(warning.clone()));
    let switch = network.find_switch(name).map_err(|error| error.at(setup.at("SWITCH")))?;
    agent.set_routes(Paths::new(&network, &BTreeSet::new()).routes(switch));
    if network.settings.signing == Signing::Signed && network.settings.cache.capacity > 0 {
        let warning = setup
            .at("NETWORK")
            .error("with no controller there are no keys, so nothing will be cached");
        setup.warn(warning.help("run `detent controller` and `detent switch`, or put `cache_messages = \"unsigned\"` under `[network]`"));
    }
    let controller = Controller::new(network);
    // There is nobody to report hosts to.
    agent.configure(Arc::new(SwitchConfig {
        watched: Arc::default(),
        ..SwitchConfig::clone(&controller.config(switch))
    }));
    let file = |module| controller.network().files.get(&module).cloned();
    Ok(labels(controller.policy(), file, |rule| controller.counter(rule)))
}

/// Adds dynamic rules to a switch that is in no network.
pub(super) fn dynamic(
    path: &Path,
    realisation: &str,
    agent: &Agent,
    setup: &mut Setup,
) -> Result<()> {
    let config = agent.config();
    if !config.switches.is_empty() {
        let error = setup.at("DYNAMIC").error("DYNAMIC and NETWORK exclude each other");
        return Err(error.help("name the file in the network file, under `[[dynamic]]`"));
    }
    let realisation =
        realisation.parse().map_err(|error: Diagnostic| error.at(setup.at("REALISATION")))?;
    let source = Source::read(path).map_err(|error| error.at(setup.at("DYNAMIC")))?;
    setup.depends_on(source.text());
    let grant = Grant::new(rules::file::read_dynamic(&source)?, realisation);
    if grant.named_targets().any(|(target, _)| matches!(target, Target::Name(_))) {
        let warning = setup.at("DYNAMIC").error(NO_NAMES);
        setup.warn(warning.help("write a tunnel address, as in forward:198.18.0.2"));
    }
    let dynamic = Some(Arc::new(grant));
    agent.configure(Arc::new(SwitchConfig { dynamic, ..SwitchConfig::clone(&config) }));
    Ok(())
}

/// Makes the switch the authority for the whole of a rule file.
pub(super) fn from_rules(
    path: &Path,
    list: Option<&str>,
    agent: &Agent,
    setup: &mut Setup,
) -> Result<Labels> {
    if let Some(variable) =
        path.to_str().and_then(|path| path.strip_prefix('$')).filter(|_| !path.exists())
    {
        return Err(setup
            .at("RULES")
            .error(format!("${variable} has no value"))
            .help(format!("add {variable}=FILE to the command line")));
    }
    let source = Source::read(path).map_err(|error| error.at(setup.at("RULES")))?;
    setup.depends_on(source.text());
    let file = rules::file::read(&source)?;
    file.warnings().iter().for_each(|warning| setup.warn(warning.clone()));
    let (policy, _) = file.select(list).map_err(|error| {
        if error.span().is_some() { error } else { error.help("here that is `LIST NAME`") }
    })?;

    let all = || policy.modules.iter().flat_map(|module| &module.rules);
    if let Some(rule) = all().find(|rule| matches!(rule.action, Action::Forward(Target::Name(_)))) {
        let warning = source.line_span(rule.line as usize).error(NO_NAMES);
        setup.warn(warning.help("write a tunnel address, as in forward:198.18.0.2"));
    }
    let mut firsts = [0; 256];
    policy.modules.iter().fold(0, |first, module| {
        firsts[usize::from(module.id.0)] = first;
        first + module.rules.len() as u32
    });
    let counter = |id: RuleId| CounterId(firsts[usize::from(id.module.0)] + id.index);
    let outcome =
        |id: RuleId, rule: &Rule| Outcome::of(&rule.action, id.module, counter(id), |_| None);
    let range = Range::new(
        &policy,
        &Part::new(&policy, Match::any()),
        Version(1),
        Shape::default(),
        outcome,
    );
    agent.configure(Arc::new(SwitchConfig {
        modules: policy.modules.iter().map(|module| module.id).collect(),
        ranges: vec![Arc::new(range)],
        cache: CacheLimits { capacity: 0, ..CacheLimits::default() },
        ..SwitchConfig::default()
    }));
    Ok(labels(&policy, |_| Some(source.clone()), counter))
}
