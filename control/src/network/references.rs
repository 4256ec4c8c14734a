//! Checks that the modules, hosts and switches that actions name are in the network.

use rules::action::{Operation, Program};
use rules::{Action, Module, Target};
use rustc_hash::FxHashSet;
use text::{Diagnostic, Source};

use super::model::Network;
use super::names::unknown;

type Result<T> = std::result::Result<T, Diagnostic>;

fn check_jumps(module: &Module, origin: &Source) -> Result<()> {
    let Some(rule) = module
        .rules
        .iter()
        .find(|rule| matches!(rule.action.end(), Action::Goto(next) if *next <= module.id))
    else {
        return Ok(());
    };
    let error = origin
        .line_span(rule.line as usize)
        .error(format!("goto_table must lead past this module, whose ID is {}", module.id));
    Err(error
        .help("modules are numbered from 0 in the network file's order; `next` needs no number"))
}

/// Checks that `module` jumps only forwards, and names only hosts and switches of the network.
/// `origin` is its file.
pub fn check_module(module: &Module, origin: &Source, network: &Network) -> Result<()> {
    check_jumps(module, origin)?;
    let targets = Targets::new(network);
    module.rules.iter().try_for_each(|rule| {
        let checked = targets.check(rule.action.program(), rule.action.end());
        checked.map_err(|error| error.at(origin.line_span(rule.line as usize)))
    })
}

fn wrong_kind(wanted: &str, name: &Target, found: &str) -> Diagnostic {
    Diagnostic::new(format!("there is no {wanted} named `{name}`; that is a {found}"))
        .help("`mirror:` takes a host, and `via:` a switch")
}

/// A network's hosts and switches, each by its name and by its IPv4 address.
pub(crate) struct Targets<'a> {
    network: &'a Network,
    hosts: FxHashSet<Target>,
    switches: FxHashSet<Target>,
}

impl<'a> Targets<'a> {
    pub fn new(network: &'a Network) -> Self {
        let both = |name: &str, address: Option<_>| {
            address.map(Target::Address).into_iter().chain([Target::Name(name.into())])
        };
        let hosts = network.hosts.iter().flat_map(|it| both(&it.name, it.ipv4())).collect();
        let switches = network.switches.iter().flat_map(|it| both(&it.name, Some(it.address)));
        Self { network, hosts, switches: switches.collect() }
    }

    /// Checks a list of actions. The error has no location.
    pub fn check(&self, program: &Program, end: &Action) -> Result<()> {
        let hosts = self.network.hosts.iter().map(|host| host.name.as_str());
        let switches = self.network.switches.iter().map(|switch| switch.name.as_str());
        for operation in program.iter() {
            let error = match operation {
                Operation::Mirror(to) if self.switches.contains(to) && !self.hosts.contains(to) => {
                    wrong_kind("host", to, "switch")
                }
                Operation::Via(to) if self.hosts.contains(to) && !self.switches.contains(to) => {
                    wrong_kind("switch", to, "host")
                }
                Operation::Mirror(to) if !self.hosts.contains(to) => {
                    unknown("host", &to.to_string(), hosts)
                }
                Operation::Via(to) if !self.switches.contains(to) => {
                    unknown("switch", &to.to_string(), switches)
                }
                _ => continue,
            };
            return Err(error.context(operation));
        }
        match end {
            // An address may be that of a switch outside the file.
            Action::Forward(to @ Target::Name(name))
                if !self.hosts.contains(to) && !self.switches.contains(to) =>
            {
                Err(unknown("host or switch", name, hosts.chain(switches)))
            }
            _ => Ok(()),
        }
    }
}
