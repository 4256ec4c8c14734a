//! Configuring a switch from files, with no controller to talk to.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use control::dynamic::Grant;
use control::routing::{Paths, Route};
use control::{
    CacheLimits, Controller, CounterId, Network, Outcome, Range, Signing, SwitchConfig, Version,
};
use engine::prelude::*;
use rules::action::Operation;
use rules::cover::Shape;
use rules::partition::Part;
use rules::{Match, ModuleId, Policy, Rule, RuleId, Target};
use switch::Agent;
use text::Source;

use super::{Args, Labels};
use crate::difane::pass_loop;
use crate::difane::stage::ModuleIdStage;

const NO_NAMES: &str = "without a network, every name after `forward:`, `mirror:` or `via:` means the default tunnel peer";

/// What the files have given so far.
#[derive(Default)]
struct Loaded {
    config: SwitchConfig,
    routes: Vec<Route>,
    labels: Labels,
    /// Of all that was read.
    hash: DefaultHasher,
}

/// Configures a new agent from the files that the arguments name. `None` if they name none.
pub(super) fn fill(agent: &Agent, args: &Args, setup: &mut Setup) -> Result<Option<Labels>> {
    let mut loaded = Loaded::default();
    let list = Some(args.list.as_str()).filter(|list| !list.is_empty());
    match (args.rules.as_str(), args.network.as_str()) {
        ("", "") if args.dynamic.is_empty() => {
            agent.configure(Arc::default());
            return Ok(None);
        }
        ("", "") => {}
        (rules, "") => from_rules(Path::new(rules), list, &mut loaded, setup)?,
        ("", network) => from_network(Path::new(network), &args.switch, &mut loaded, setup)?,
        _ => {
            let error = setup.at("NETWORK").error("RULES and NETWORK exclude each other");
            return Err(error.help("name the rule file in the network file"));
        }
    }
    if !args.dynamic.is_empty() {
        dynamic(Path::new(&args.dynamic), &args.realisation, &mut loaded, setup)?;
    }
    setup.depends_on(loaded.hash.finish());
    agent.configure(Arc::new(loaded.config));
    agent.loaded(loaded.hash.finish(), loaded.routes);
    Ok(Some(loaded.labels))
}

/// Refuses a rule whose `visit` no stage of the graph has an output for.
fn check_visits(
    policy: &Policy,
    file: impl Fn(ModuleId) -> Option<Source>,
    setup: &Setup,
) -> Result<()> {
    let plan = setup.plan();
    let stages =
        pass_loop::all::<ModuleIdStage>(plan).map(|stage| plan.vertices[stage].outputs.len());
    let Some(outputs) = stages.max() else { return Ok(()) };
    for (module, rule) in
        policy.modules.iter().flat_map(|it| it.rules.iter().map(|rule| (it.id, rule)))
    {
        for operation in rule.action.program().iter() {
            if let Operation::Visit(branch) = *operation
                && let output = 2 + usize::from(branch)
                && output >= outputs
            {
                let at = file(module)
                    .map_or(setup.at("RULES"), |file| file.line_span(rule.line as usize));
                let error = at.error(format!("`visit:{branch}` needs output {output} of `ModuleIdStage`, which is not connected"));
                return Err(
                    error.help(format!("add `stage[{output}] -> ... -> stage` to the graph"))
                );
            }
        }
    }
    Ok(())
}

pub(super) const ADD_TRACKER: &str =
    "copy the four lines that name `conn` from graphs/difane.click";

pub(super) fn has_tracker(plan: &engine::Plan) -> bool {
    plan.flat.elements.iter().any(|element| element.class == "ConnState")
}

/// Refuses a policy that matches on the state of connections, if the graph tracks none.
pub fn check_tracking(
    policy: &Policy,
    file: impl Fn(ModuleId) -> Option<Source>,
    plan: &engine::Plan,
) -> Result<()> {
    let Some((module, rule)) = policy.stateful_rule().filter(|_| !has_tracker(plan)) else {
        return Ok(());
    };
    let graph = plan.source.name();
    let error = Diagnostic::new(format!(
        "the policy needs the state of connections, but {graph} has no `ConnState`"
    ));
    let error = match file(module.id).filter(|_| rule.line > 0) {
        Some(file) => error.at(file.line_span(rule.line as usize)),
        None => error.note(format!("module `{}` needs it", module.name)),
    };
    Err(error.help(ADD_TRACKER))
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
fn from_network(path: &Path, name: &str, loaded: &mut Loaded, setup: &mut Setup) -> Result<()> {
    let sources = RefCell::new(Vec::new());
    let network = read_watched(path, &|source| sources.borrow_mut().push(source.clone()))
        .map_err(|error| error.at(setup.at("NETWORK")))?;
    sources.into_inner().iter().for_each(|source| (source.text(), name).hash(&mut loaded.hash));
    network.warnings.iter().for_each(|warning| setup.warn(warning.clone()));
    let switch = network.find_switch(name).map_err(|error| error.at(setup.at("SWITCH")))?;
    loaded.routes = Paths::new(&network, &BTreeSet::new()).routes(switch);
    if network.settings.signing == Signing::Signed && network.settings.cache.capacity > 0 {
        let warning = setup
            .at("NETWORK")
            .error("with no controller there are no keys, so nothing will be cached");
        setup.warn(warning.help("run `detent controller` and `detent switch`, or put `cache_messages = \"unsigned\"` under `[network]`"));
    }
    let controller = Controller::fitting(network)?;
    // There is nobody to report hosts to.
    loaded.config =
        SwitchConfig { watched: Arc::default(), ..SwitchConfig::clone(&controller.config(switch)) };
    let file = |module| controller.network().files.get(&module).cloned();
    loaded.labels = Labels::new(controller.policy(), file, |rule| controller.counter(rule));
    check_tracking(controller.policy(), file, setup.plan())?;
    check_visits(controller.policy(), file, setup)
}

/// Adds dynamic rules to a switch that is in no network.
fn dynamic(path: &Path, layout: &str, loaded: &mut Loaded, setup: &mut Setup) -> Result<()> {
    if !loaded.config.switches.is_empty() {
        let error = setup.at("DYNAMIC").error("DYNAMIC and NETWORK exclude each other");
        return Err(error.help("name the file in the network file, under `[[dynamic]]`"));
    }
    let realisation =
        layout.parse().map_err(|error: Diagnostic| error.at(setup.at("REALISATION")))?;
    let source = Source::read(path).map_err(|error| error.at(setup.at("DYNAMIC")))?;
    (source.text(), layout).hash(&mut loaded.hash);
    let grant = Grant::new(rules::file::read_dynamic(&source)?, realisation);
    if grant.named_targets().any(|(target, _)| matches!(target, Target::Name(_))) {
        let warning = setup.at("DYNAMIC").error(NO_NAMES);
        setup.warn(warning.help("write a tunnel address, as in forward:198.18.0.2"));
    }
    loaded.config.dynamic = Some(Arc::new(grant));
    Ok(())
}

/// Makes the switch the authority for the whole of a rule file.
fn from_rules(
    path: &Path,
    list: Option<&str>,
    loaded: &mut Loaded,
    setup: &mut Setup,
) -> Result<()> {
    if let Some(variable) =
        path.to_str().and_then(|path| path.strip_prefix('$')).filter(|_| !path.exists())
    {
        return Err(setup
            .at("RULES")
            .error(format!("${variable} has no value"))
            .help(format!("add {variable}=FILE to the command line")));
    }
    let source = Source::read(path).map_err(|error| error.at(setup.at("RULES")))?;
    (source.text(), list).hash(&mut loaded.hash);
    let file = rules::file::read(&source)?;
    file.warnings().iter().for_each(|warning| setup.warn(warning.clone()));
    let (policy, _) = file.select(list).map_err(|error| {
        if error.span().is_some() { error } else { error.help("here that is `LIST NAME`") }
    })?;

    let all = || policy.modules.iter().flat_map(|module| &module.rules);
    if let Some(rule) =
        all().find(|rule| rule.action.targets().any(|it| matches!(it, Target::Name(_))))
    {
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
    loaded.config = SwitchConfig {
        modules: policy.modules.iter().map(|module| module.id).collect(),
        ranges: vec![Arc::new(range)],
        is_stateful: policy.is_stateful(),
        cache: CacheLimits { capacity: 0, ..CacheLimits::default() },
        ..SwitchConfig::default()
    };
    loaded.labels = Labels::new(&policy, |_| Some(source.clone()), counter);
    check_tracking(&policy, |_| Some(source.clone()), setup.plan())?;
    check_visits(&policy, |_| Some(source.clone()), setup)
}
