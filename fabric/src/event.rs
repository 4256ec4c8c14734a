//! Changes to a running network, and the text that times them.
//!
//! A line is a number of seconds, then one of [`FORMS`]. `#` starts a comment.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use control::dynamic::{Decision, Overruling};
use control::network::check_module;
use control::update::Mode;
use control::{Network, Urgency};
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use rules::file::MAX_RULES;
use rules::{Module, Policy, SwitchId};
use text::Source;

/// What may follow an event's time.
pub const FORMS: [&str; 11] = [
    "fail SWITCH",
    "recover SWITCH",
    "join SWITCH",
    "move HOST SWITCH",
    "swap HOST HOST",
    "plug PORT ADDRESS",
    "overrule SWITCH RULE [VALUES|delete|lift]",
    "stop controller",
    "start controller",
    "rules MODULE FILE [MODE]",
    "policy NETWORK [MODE]",
];

const MAX_FILE_MEBIBYTES: usize = 16;

/// Something that happens to a network.
#[derive(Debug, Clone)]
pub enum Event {
    /// The user's modules are replaced.
    Policy(Policy, Urgency),
    /// The same, in any mode.
    Update(Policy, Mode),
    /// A switch fails.
    Fail(SwitchId),
    /// A switch comes back.
    Recover(SwitchId),
    /// A switch becomes an authority.
    Join(SwitchId),
    /// The host at this position is plugged into a switch.
    Move(usize, SwitchId),
    /// The hosts at these positions trade ports. The controller follows only one that is mobile.
    Swap([usize; 2]),
    /// A silent host with this address is plugged into the `[[port]]` at this position.
    Plug(usize, IpAddr),
    /// The controller overrules a dynamic rule of a switch.
    Overrule(SwitchId, Overruling),
    /// The controller stops, or starts again with the state that it had.
    Controller {
        /// Whether it runs from now on.
        is_running: bool,
    },
}

/// Reads events, and all the files that they name, and puts them in order of time. Each source
/// comes with the folder that its paths are relative to.
pub fn parse(sources: &[(Source, &Path)], network: &Network) -> Result<Vec<(Duration, Event)>> {
    let mut lines = Vec::new();
    for (source, folder) in sources {
        source.check_size("events", MAX_FILE_MEBIBYTES)?;
        for (_, line) in source.lines() {
            let words: Vec<&str> =
                line.split('#').next().unwrap_or_default().split_whitespace().collect();
            let Some((&time, _)) = words.split_first() else { continue };
            let seconds = time
                .trim_end_matches(['s', 'S'])
                .parse()
                .ok()
                .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
            let bad_time = || {
                source
                    .span_of(time)
                    .error("expected a time")
                    .help("start with the seconds since the first packet, as in `2.5 fail a1`")
            };
            lines.push((seconds.ok_or_else(bad_time)?, words, source, *folder));
        }
    }
    lines.sort_by_key(|line| line.0);
    // A change of one module builds on the changes before it.
    let mut policy = network.policy.clone();
    let (mut events, mut rules) = (Vec::new(), 0);
    for (time, words, source, folder) in lines {
        let event = parse_event(&words, source, folder, network, &mut policy);
        // Each change of policy holds all of the policy.
        let event = event.and_then(|event| {
            let is_change = ["rules", "policy"].iter().any(|it| words[1].eq_ignore_ascii_case(it));
            rules += if is_change { policy.rule_count() } else { 0 };
            let message =
                || format!("the changes come to more than the limit of {MAX_RULES} rules");
            if rules > MAX_RULES {
                Err(Diagnostic::new(message()).help("make fewer"))
            } else {
                Ok(event)
            }
        });
        events.push((
            time,
            event.map_err(|error| error.at(source.span_of(words[words.len().min(2) - 1])))?,
        ));
    }
    Ok(events)
}

fn parse_event(
    words: &[&str],
    source: &Source,
    folder: &Path,
    network: &Network,
    policy: &mut Policy,
) -> Result<Event> {
    let switch =
        |name: &str| network.find_switch(name).map_err(|error| error.at(source.span_of(name)));
    let verb = words.get(1).map(|verb| verb.to_ascii_lowercase()).unwrap_or_default();
    let (arguments, mode) = match (verb.as_str(), words.get(2..).unwrap_or_default()) {
        ("rules", all @ [_, _, last]) | ("policy", all @ [_, last]) => {
            let names = Mode::ALL.map(Mode::name);
            let unknown = || {
                let error = source.span_of(last).error(format!("`{last}` is not a mode of update"));
                error.suggest(last, names).help(format!("the modes are {}", names.join(", ")))
            };
            (&all[..all.len() - 1], Mode::named(last).ok_or_else(unknown)?)
        }
        (_, all) => (all, network.settings.update.mode),
    };
    match (verb.as_str(), arguments) {
        ("fail", [name]) => return Ok(Event::Fail(switch(name)?)),
        ("recover", [name]) => return Ok(Event::Recover(switch(name)?)),
        ("join", [name]) => return Ok(Event::Join(switch(name)?)),
        ("move", [host, to]) => {
            return Ok(Event::Move(
                network.find_host(host).map_err(|error| error.at(source.span_of(host)))?,
                switch(to)?,
            ));
        }
        ("swap", [first, second]) => {
            let host = |name| network.find_host(name).map_err(|it| it.at(source.span_of(name)));
            return Ok(Event::Swap([host(first)?, host(second)?]));
        }
        ("plug", [name, address]) => {
            let port = network.find_host(name).map_err(|error| error.at(source.span_of(name)))?;
            let subnets =
                network.subnets_of(port).filter(|_| network.hosts[port].learning.is_some());
            let holds = |&it: &IpAddr| {
                subnets.clone().any(|id| network.subnet(id).gateway_of(it).is_some())
            };
            return address.parse().ok().filter(holds).map(|it| Event::Plug(port, it)).ok_or_else(
                || {
                    let error = source
                        .span_of(address)
                        .error(format!("`{name}` cannot learn this address"));
                    error.help("name a [[port]], and an address in one of its subnets")
                },
            );
        }
        ("overrule", [name, rule, values @ ..]) => {
            let decision = match values {
                ["delete"] => Decision::Delete,
                ["lift"] => Decision::Lift,
                _ => Decision::Forbid(values.join(",")),
            };
            let (switch, overruling) =
                (switch(name)?, Overruling { rule: (*rule).into(), decision });
            network.check_overruling(switch, &overruling)?;
            return Ok(Event::Overrule(switch, overruling));
        }
        ("stop" | "start", ["controller"]) => {
            return Ok(Event::Controller { is_running: verb == "start" });
        }
        ("rules", [name, path]) => {
            let names: Vec<String> =
                policy.modules.iter().map(|module| module.name.clone()).collect();
            let missing = || {
                source
                    .span_of(name)
                    .error(format!("there is no module named `{name}`"))
                    .help(format!("the modules are {}", names.join(", ")))
            };
            let module = policy
                .modules
                .iter_mut()
                .find(|module| module.name == *name)
                .ok_or_else(missing)?;
            if Network::is_bound(module) {
                return Err(Diagnostic::new(format!(
                    "`{name}` is bound to some places, which no rule file says"
                ))
                .help("edit a copy of the network file, and give that as `policy NETWORK`"));
            }
            let file = Source::read(folder.join(path))?;
            let rules = rules::file::read(&file)?;
            *module = Module::new(module.id, *name, rules.list(None)?.rules);
            control::network::adapt_access_list(module, rules.format());
            check_module(module, &file, network)?;
        }
        ("policy", [path]) => {
            let other = read_network(&folder.join(path))?;
            let known = network.targets();
            if other.targets().keys().any(|target| {
                matches!(target, rules::Target::Name(_)) && !known.contains_key(target)
            }) {
                return Err(Diagnostic::new(format!(
                    "{path} has hosts or switches that the running network lacks"
                ))
                .help("only its modules are taken"));
            }
            *policy = other.policy;
        }
        _ => {
            let verbs = FORMS.iter().filter_map(|form| form.split(' ').next());
            let error = Diagnostic::new("this is not an event")
                .suggest(&verb, verbs.filter(|&known| known != verb));
            return Err(error.help(format!("after the time, write one of: {}", FORMS.join(", "))));
        }
    }
    Ok(Event::Update(policy.clone(), mode))
}
