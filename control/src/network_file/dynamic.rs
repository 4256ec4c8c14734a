//! Loads a network file's dynamic rules.

use std::net::IpAddr;

use rules::dynamic::{Definition, Wording};
use rules::file::read_dynamic;
use rules::{Action, Field};
use rustc_hash::FxHashSet;
use text::{Diagnostic, Source};

use super::meters::Meters;
use super::schema::{File, at};
use crate::dynamic::Grant;
use crate::network::{Network, Targets};

pub(super) fn load(
    source: &Source,
    file: &File,
    read: &dyn Fn(&str) -> Result<Source, Diagnostic>,
    network: &mut Network,
    meters: &mut Meters,
) -> Result<(), Diagnostic> {
    for entry in &file.dynamic {
        let located = |text| move |error: Diagnostic| error.at(at(source, text));
        let switch = network.find_switch(entry.switch.get_ref()).map_err(located(&entry.switch))?;
        let realisation = entry.realisation.as_ref();
        let realisation = realisation.map(|it| it.get_ref().parse().map_err(located(it)));
        let rules = read(entry.rules.get_ref()).map_err(|error| {
            error.at(at(source, &entry.rules)).help("paths are relative to the network file")
        })?;
        let grant = Grant::new(read_dynamic(&rules)?, realisation.transpose()?.unwrap_or_default());
        let targets = Targets::new(network);
        for rule in grant.program.definitions() {
            let line = || {
                let start = rules.text().find(&*rule.text).unwrap_or(0);
                rules.span(start..start + rule.text.len())
            };
            for (program, wording) in rule.programs.iter().zip(&rule.actions) {
                let end = if let Wording::Plain(end) = wording { end } else { &Action::Next };
                targets.check(program, end).map_err(|error| error.at(line()))?;
            }
        }
        meters.add(grant.program.meters(), rules.name()).map_err(located(&entry.rules))?;
        if network.dynamic.insert(switch, grant).is_some() {
            let error = at(source, &entry.switch).error("this switch has dynamic rules already");
            return Err(error.help("put all its rules in one file"));
        }
    }
    Ok(())
}

impl Network {
    /// Refuses a network with dynamic rules, which plain OpenFlow switches cannot hold.
    pub(crate) fn check_static(&self) -> Result<(), Diagnostic> {
        if self.dynamic.is_empty() {
            return Ok(());
        }
        Err(Diagnostic::new("a reactive network cannot have dynamic rules")
            .help("remove `[[dynamic]]`, or use DIFANE"))
    }

    /// The source addresses that a dynamic rule follows from port to port, or from switch to switch.
    pub(crate) fn followed_addresses(&self) -> FxHashSet<IpAddr> {
        let source = |rule: &Definition| {
            rule.fields().find(|field| matches!(field, Field::InPort | Field::InSwitch))?;
            let [v4, v6] = [Field::NwSrc, Field::Ipv6Src].map(|it| rule.fixed.get(it).as_exact());
            v4.map(|bits| IpAddr::V4((bits as u32).into())).or(v6.map(|it| IpAddr::V6(it.into())))
        };
        let rules = self.dynamic.values().flat_map(|grant| grant.program.definitions());
        rules.filter_map(source).collect()
    }
}
