//! Which packets use each interface that a module's iptables file names.

use rules::file::{Format, Interfaces, RuleFile};
use text::{Diagnostic, Source};

use super::schema::{File, Module, at};

pub(super) fn refuse(source: &Source, entry: &Module) -> Result<(), Diagnostic> {
    entry.in_interfaces.first().or(entry.out_interfaces.first()).map_or(Ok(()), |text| {
        Err(at(source, text).error("only an iptables file has interfaces").help("remove this line"))
    })
}

/// Refuses them in the modules that have no file.
pub(super) fn check(source: &Source, file: &File) -> Result<(), Diagnostic> {
    file.module.iter().filter(|entry| entry.rules.is_none()).try_for_each(|it| refuse(source, it))
}

pub(super) fn apply(
    source: &Source,
    entry: &Module,
    file: RuleFile,
) -> Result<RuleFile, Diagnostic> {
    if file.format() != Format::Iptables {
        refuse(source, entry)?;
    }
    let mut interfaces = Interfaces::default();
    for text in &entry.in_interfaces {
        interfaces.add_incoming(text.get_ref()).map_err(|error| error.at(at(source, text)))?;
    }
    for text in &entry.out_interfaces {
        interfaces.add_outgoing(text.get_ref()).map_err(|error| error.at(at(source, text)))?;
    }
    Ok(file.with_interfaces(&interfaces))
}
