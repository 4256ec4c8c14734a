//! Loads a network file's modules, and numbers them.

use rules::access::{Relays, Sentences};
use rules::action::Meter;
use rules::file::MAX_RULES;
use rules::{Module, ModuleId};
use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source};

use super::access::{self, Directory};
use super::bindings::{self, Places};
use super::meters::Meters;
use super::rule_files::{self, RuleFiles};
use super::schema::{File, Otherwise, Text, at};
use super::sentence_warnings;
use super::shared_pass::SharedPass;
use crate::network::{Network, check_module, dropped_family, essentials};

type Result<T> = std::result::Result<T, Diagnostic>;

pub(super) fn load(
    source: &Source,
    file: &File,
    read: &dyn Fn(&str) -> Result<Source>,
    network: &mut Network,
    meters: &mut Meters,
) -> Result<()> {
    let mut directory = Directory::new(source, file, network)?;
    // The entry of each module, and the sentences of those that have them, by position.
    let (mut entries, mut worded) = (FxHashMap::default(), Vec::new());
    let (mut next, mut files) = (0, RuleFiles::new(source, read));
    let mut names = FxHashSet::default();
    let is_any_bound = file.module.iter().any(|it| it.r#in.is_some() || it.out.is_some());
    let places = is_any_bound.then(|| Places::of(network));
    // Bound modules get their rules last, but the limit is met before those are made.
    let (mut passes, mut bound_rules) = (Vec::<SharedPass>::new(), 0);
    for entry in &file.module {
        let name = entry.name.get_ref();
        if !names.insert(name) {
            let error = at(source, &entry.name).error(format!("two modules are named `{name}`"));
            return Err(error.help("rename one, so that reports and events can tell them apart"));
        }
        let mut binding =
            places.as_ref().map_or(Ok(None), |it| it.binding(source, entry, network))?;
        let (family, mut format) = (bindings::family(source, entry)?, None);
        let (mut modules, origin) = match (&entry.rules, &entry.access) {
            (Some(path), None) => {
                let (modules, found, rules) = files.load(entry, path, &mut network.warnings)?;
                format = Some(found);
                (modules, rules)
            }
            (None, Some(sentences)) => {
                if let Some(list) = &entry.list {
                    let error = at(source, list).error("`list` chooses a list of a `rules` file");
                    return Err(error.help("remove this line"));
                }
                let mut resolved = directory.resolve(sentences, entry, &mut network.warnings)?;
                // Sentences are compiled anew when a host moves, so they keep their places themselves.
                let elsewhere = binding.take().map(|it| it.elsewhere(network, &resolved.hosts));
                let others = elsewhere.into_iter().chain(family.map(bindings::other_than));
                resolved.elsewhere = others.flatten().collect();
                worded.push((network.policy.modules.len(), resolved, &sentences[..]));
                (vec![Module::default()], source.clone())
            }
            _ => {
                let error = at(source, &entry.name)
                    .error(format!("the module `{name}` needs either `rules` or `access`"));
                return Err(
                    error.help("write `rules = \"FILE\"`, or `access = [\"A may not reach B\"]`")
                );
            }
        };
        let is_single = modules.len() == 1;
        let is_last = |pass: &&SharedPass| pass.position + 1 == network.policy.modules.len();
        let shares_pass = matches!(modules[..], [Module { id: ModuleId(0), .. }])
            && passes
                .last()
                .filter(is_last)
                .zip(binding.as_ref())
                .is_some_and(|(pass, it)| pass.admits(it));
        next -= u8::from(shares_pass);
        // A pass whose rules are from several files can cite none.
        let is_citable = !shares_pass
            || network.files.get(&ModuleId(next)).is_some_and(|it| it.name() == origin.name());
        for module in &mut modules {
            // A file with one table takes the next free ID, or its own if that is later.
            let id = if is_single { next.max(module.id.0) } else { module.id.0 };
            if next == Network::HOSTS_MODULE.0 {
                let error = at(source, &entry.name)
                    .error(format!("no module ID is left for `{name}`: the last is {}", next - 1));
                return Err(error.help("merge modules, or give the earlier tables lower numbers"));
            }
            if id < next || id == Network::HOSTS_MODULE.0 {
                let error = at(source, &entry.name).error(format!("the module ID {id} is taken"));
                return Err(error.help(format!(
                    "number the tables of `{name}` from {next} to {}",
                    Network::HOSTS_MODULE.0 - 1
                )));
            }
            module.name = if is_single { name.clone() } else { format!("{name}/{id}") };
            (module.id, next) = (ModuleId(id), id + 1);
            check_module(module, &origin, network)?;
            match is_citable {
                true => network.files.insert(module.id, origin.clone()),
                false => network.files.remove(&module.id),
            };
            entries.insert(module.id, entry);
            if let Some(format) = format {
                if !matches!(entry.otherwise, Some(Otherwise::Allow)) {
                    let only = family.or_else(|| binding.as_ref()?.only_family(network));
                    let place = at(source, entry.rules.as_ref().unwrap_or(&entry.name));
                    network
                        .warnings
                        .extend(dropped_family(module, format, only).map(|it| it.at(place)));
                }
                rule_files::complete(module, format, entry, family, binding.is_some());
            }
        }
        let rules = modules.iter().flat_map(|module| &module.rules);
        let named = rules.flat_map(|rule| rule.action.program().meters()).copied();
        meters.add(named, origin.name()).map_err(|error| error.at(at(source, &entry.name)))?;
        for module in modules {
            let Some(binding) = &binding else {
                network.policy.modules.push(module);
                continue;
            };
            if !shares_pass {
                passes.push(SharedPass::new(network.policy.modules.len(), binding, is_single));
                network.policy.modules.push(Module::default());
            }
            bound_rules += passes.last_mut().map_or(0, |pass| pass.add(module, binding));
        }
        if network.policy.rule_count() + bound_rules > MAX_RULES {
            let message = format!("the modules come to more than the limit of {MAX_RULES} rules");
            return Err(at(source, &entry.name).error(message).help("merge or shorten them"));
        }
    }
    for pass in passes {
        let position = pass.position;
        network.policy.modules[position] = pass.finish(network);
    }
    for (_, sentences, texts) in &worded {
        for (sentence, text) in sentences.list.iter().zip(*texts) {
            let own = sentence.program.meters().flat_map(|&it| [it, Meter { id: it.id + 1, ..it }]);
            meters.add(own, source.name()).map_err(|error| error.at(at(source, text)))?;
        }
    }
    compile(source, worded, network)?;
    for (module, warning) in essentials::check(network) {
        network.warnings.push(warning.at(at(source, &entries[&module].name)));
    }
    Ok(())
}

/// Gives the modules of sentences their rules, which depend on where the others forward floods.
fn compile(
    source: &Source,
    worded: Vec<(usize, Sentences, &[Text])>,
    network: &mut Network,
) -> Result<()> {
    let modules = &mut network.policy.modules;
    let mut room =
        access::MAX_RULES.min(MAX_RULES - modules.iter().map(|it| it.rules.len()).sum::<usize>());
    let mut all = Vec::new();
    // The limit is met before any rule is made.
    for (position, mut sentences, texts) in worded {
        sentences.relays = Relays::of(modules[position].id, modules, &sentences.hosts);
        let size = sentences.size();
        if let Some(text) = texts.get(size.largest).filter(|_| size.rules > room) {
            return Err(access::too_many(source, text));
        }
        room = room.saturating_sub(size.rules);
        all.push((position, sentences, texts));
    }
    for (position, sentences, texts) in all {
        network.warnings.extend(sentence_warnings::unused(source, texts, &sentences));
        network.warnings.extend(sentence_warnings::one_way(source, texts, &sentences));
        modules[position].rules = sentences.compile();
        modules[position].sentences = Some(sentences.into());
    }
    Ok(())
}
