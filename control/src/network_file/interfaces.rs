//! Which packets use each interface that a module's iptables file names.

use rules::file::{Format, Interfaces, RuleFile};
use text::{Diagnostic, Source};

use super::schema::{Module, at};

pub(super) fn apply(
    source: &Source,
    entry: &Module,
    file: RuleFile,
) -> Result<RuleFile, Diagnostic> {
    let first = entry.in_interfaces.first().or(entry.out_interfaces.first());
    if let Some(text) = first.filter(|_| file.format() != Format::Iptables) {
        let error = at(source, text).error("only an iptables file has interfaces");
        return Err(error.help("remove this line"));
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
