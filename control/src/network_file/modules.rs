//! Loads a network file's modules, and numbers them.

use rules::file::MAX_RULES;
use rules::space::ether_type;
use rules::{Action, Field, FieldMatch, Match, Module, ModuleId, Priority, Rule};
use rustc_hash::FxHashSet;
use text::{Diagnostic, Source};

use super::access::Directory;
use super::meters::Meters;
use super::schema::{self, File, Otherwise, at};
use crate::network::{Network, check_module, flooding};

type Result<T> = std::result::Result<T, Diagnostic>;

pub(super) fn load(
    source: &Source,
    file: &File,
    read: &dyn Fn(&str) -> Result<Source>,
    network: &mut Network,
    meters: &mut Meters,
) -> Result<()> {
    let directory = Directory::new(source, file, &network.hosts)?;
    directory.check_size(file.module.iter().flat_map(|entry| &entry.access).flatten())?;
    let mut next = 0;
    let mut names = FxHashSet::default();
    for entry in &file.module {
        let name = entry.name.get_ref();
        if !names.insert(name) {
            let error = at(source, &entry.name).error(format!("two modules are named `{name}`"));
            return Err(error.help("rename one, so that reports and events can tell them apart"));
        }
        let (mut modules, origin) = match (&entry.rules, &entry.access) {
            (Some(path), None) => {
                let rules = read(path.get_ref()).map_err(|error| {
                    error.at(at(source, path)).help("paths are relative to the network file")
                })?;
                (from_file(source, entry, &rules, &mut network.warnings)?, rules)
            }
            (None, Some(sentences)) => {
                if let Some(list) = &entry.list {
                    let error = at(source, list).error("`list` chooses a list of a `rules` file");
                    return Err(error.help("remove this line"));
                }
                let mut rules = directory.expand(sentences, &mut network.warnings)?;
                if matches!(entry.otherwise, Some(Otherwise::Deny)) {
                    // No sentence can allow ARP, and without it the hosts that may talk could not.
                    let arp =
                        Match::any().with(Field::DlType, FieldMatch::exact(ether_type::ARP.into()));
                    rules.push(Rule::new(arp, Priority(1), Action::Next));
                }
                (vec![Module::new(ModuleId(0), "", rules)], source.clone())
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
            network.files.insert(module.id, origin.clone());
            if let Some(otherwise) =
                entry.otherwise.or(entry.access.as_ref().map(|_| Otherwise::Allow))
            {
                let action =
                    if matches!(otherwise, Otherwise::Allow) { Action::Next } else { Action::Drop };
                // Sentences cannot speak of these, and no host can reach another without them.
                if entry.access.is_some() && action == Action::Drop {
                    let finding = [flooding::arp(), flooding::neighbour_discovery()];
                    module.rules.extend(finding.map(|it| Rule::new(it, Priority(0), Action::Next)));
                }
                module.rules.push(Rule::new(Match::any(), Priority(0), action));
            }
        }
        let rules = modules.iter().flat_map(|module| &module.rules);
        let named = rules.flat_map(|rule| rule.action.program().meters()).copied();
        meters.add(named, origin.name()).map_err(|error| error.at(at(source, &entry.name)))?;
        network.policy.modules.append(&mut modules);
        if network.policy.rule_count() > MAX_RULES {
            let message = format!("the modules come to more than the limit of {MAX_RULES} rules");
            return Err(at(source, &entry.name).error(message).help("merge or shorten them"));
        }
    }
    Ok(())
}

fn from_file(
    source: &Source,
    entry: &schema::Module,
    rules: &Source,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Vec<Module>> {
    let file = rules::file::read(rules)?;
    let file = super::interfaces::apply(source, entry, file)?;
    warnings.extend_from_slice(file.warnings());
    let selected =
        file.select(entry.list.as_ref().map(|list| list.get_ref().as_str())).map_err(|error| {
            match error.span() {
                Some(_) => error,
                None => error
                    .at(at(source, entry.list.as_ref().unwrap_or(&entry.name)))
                    .help("in a network file, that is `list = \"NAME\"`"),
            }
        })?;
    Ok(selected.0.modules)
}
