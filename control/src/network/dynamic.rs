//! Loads a network file's dynamic rules.

use std::net::IpAddr;

use rules::dynamic::Definition;
use rules::file::read_dynamic;
use rules::{Field, Match, Target};
use text::{Diagnostic, Source};

use super::schema::{File, at};
use super::{Attachment, Network, prefix_side, unknown};
use crate::dynamic::Grant;

pub(super) fn load(
    source: &Source,
    file: &File,
    read: &dyn Fn(&str) -> Result<Source, Diagnostic>,
    network: &mut Network,
) -> Result<(), Diagnostic> {
    let targets = network.targets();
    for entry in &file.dynamic {
        let located = |text| move |error: Diagnostic| error.at(at(source, text));
        let switch = network.find_switch(entry.switch.get_ref()).map_err(located(&entry.switch))?;
        let realisation = entry.realisation.as_ref();
        let realisation = realisation.map(|it| it.get_ref().parse().map_err(located(it)));
        let rules = read(entry.rules.get_ref()).map_err(|error| {
            error.at(at(source, &entry.rules)).help("paths are relative to the network file")
        })?;
        let grant = Grant::new(read_dynamic(&rules)?, realisation.transpose()?.unwrap_or_default());
        for (target, line) in grant.named_targets() {
            if let (Target::Name(name), None) = (target, targets.get(target)) {
                let hosts = network.hosts.iter().map(|host| host.name.as_str());
                let names = hosts.chain(network.switches.iter().map(|it| it.name.as_str()));
                let start = rules.text().find(line).unwrap_or(0);
                let line = rules.span(start..start + line.len());
                return Err(unknown("host or switch", name, names).at(line));
            }
        }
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

    /// Whether a dynamic rule is there to follow this source address to this port.
    pub(crate) fn is_followed(&self, address: IpAddr, at: Attachment) -> bool {
        let length = if address.is_ipv4() { 32 } else { 128 };
        let (source, side) = prefix_side(address, length, [Field::NwSrc, Field::Ipv6Src]);
        let admits = |area: &Match| {
            area.get(Field::InPort).contains(at.port.0.into())
                && area.get(Field::InSwitch).contains(at.switch.0.into())
        };
        self.dynamic.iter().any(|(&switch, grant)| {
            let moving = if switch == at.switch { Field::InPort } else { Field::InSwitch };
            let follows = |rule: &Definition| {
                rule.fields().any(|field| field == moving)
                    && rule.fixed.constrains(source)
                    && side.is_subset(&rule.fixed.get(source))
                    && rule.allowed.iter().any(admits)
            };
            grant.program.definitions().iter().any(follows)
        })
    }
}
