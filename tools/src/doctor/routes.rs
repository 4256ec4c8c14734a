//! Which interfaces the machine's default routes depend on.

use std::collections::BTreeSet;

use super::Machine;

/// Those that a default route names, and all that lie under them: the members of a bond or
/// bridge, and the parent of a VLAN.
pub(super) fn default_interfaces(machine: &Machine) -> BTreeSet<String> {
    let tables = ["/proc/net/route", "/proc/net/ipv6_route"].map(|table| machine.text(table));
    let name = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [name, "00000000", _, _, _, _, _, "00000000", _, _, _] => Some(name.to_owned()),
        [_, "00", _, _, _, _, _, _, _, name] => Some(name.to_owned()),
        _ => None,
    };
    let mut waiting: Vec<String> =
        tables.iter().flat_map(|table| table.lines()).filter_map(name).collect();
    let mut found = BTreeSet::new();
    while let Some(name) = waiting.pop() {
        let entries = machine.list(&format!("/sys/class/net/{name}"));
        if found.insert(name) {
            waiting.extend(
                entries.iter().filter_map(|entry| entry.strip_prefix("lower_")).map(String::from),
            );
        }
    }
    found
}
