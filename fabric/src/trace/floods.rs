//! Which sentence lets each host have a copy of a flood. Switches know only the verdicts, so the network file is asked.

use control::Network;
use rules::access::{Port, Sentence};
use rules::{ConnectionState, Field, Key};

use super::PacketTrace;

/// The most hosts that one note names.
const SHOWN: usize = 8;

/// The port by which sentences know the sender of a frame, and the others of its subnet with their names.
fn ports<'a>(network: &'a Network, sender: usize, key: &Key) -> (Port, Vec<(Port, &'a str)>) {
    let parts = |position: usize| {
        let host = &network.hosts[position];
        let learning = host.learning.as_ref();
        let untagged = learning.map_or(Some(network.subnet_of(host)), |it| it.untagged.map(Some));
        let tagged = learning.into_iter().flat_map(|it| &it.tagged);
        let tagged = tagged.map(|&(id, alias)| (Some(id), Port(host.at.switch, alias)));
        untagged.map(|subnet| (subnet, Port::from(host.at))).into_iter().chain(tagged)
    };
    let (tag, at) = (key.get(Field::Vlan) as u16 & 0xfff, network.hosts[sender].at.into());
    let tagged =
        parts(sender).find(|it| it.0.is_some_and(|id| network.subnet(id).vlan == Some(tag)));
    let (subnet, from) = tagged.or(parts(sender).next()).unwrap_or((None, at));
    let others = (0..network.hosts.len()).filter(|&it| it != sender).filter_map(|position| {
        Some((parts(position).find(|it| it.0 == subnet)?.1, &*network.hosts[position].name))
    });
    (from, others.collect())
}

fn notes(network: &Network, sender: usize, key: Key) -> Vec<String> {
    let (from, others) = ports(network, sender, &key);
    let key = key.with(Field::InPort, from.1.0.into());
    let (ports, mut notes) = (Vec::from_iter(others.iter().map(|it| it.0)), Vec::new());
    for module in &network.policy.modules {
        let Some(sentences) = &module.sentences else { continue };
        let Some(judges) = sentences.flood_judges(&key, &ports) else { continue };
        let mut verdicts = Vec::<(Option<&Sentence>, Vec<&str>)>::new();
        for (judge, (_, name)) in judges.into_iter().zip(&others) {
            match verdicts.iter_mut().find(|it| it.0 == judge) {
                Some(known) => known.1.push(name),
                None => verdicts.push((judge, vec![name])),
            }
        }
        for (judge, names) in verdicts {
            let allows = judge.map_or(sentences.allows_otherwise, |it| it.allows);
            let more = names.len().checked_sub(SHOWN).filter(|&more| more > 0);
            notes.push(format!(
                "module {} ({}): {} {}{}",
                module.id,
                module.name,
                if allows { "passes it for" } else { "keeps it from" },
                names[..names.len().min(SHOWN)].join(", "),
                more.map_or(String::new(), |more| format!(" and {more} more")),
            ));
            notes.push(match (judge, network.files.get(&module.id)) {
                (Some(it), Some(file)) => format!("  {}:{}: \"{}\"", file.name(), it.line, it.text),
                (Some(it), None) => format!("  \"{}\"", it.text),
                (None, _) => "  no sentence applies".into(),
            });
        }
    }
    notes
}

/// Adds to the trace of a frame that was flooded as its sender wrote it.
pub(super) fn explain(trace: &mut PacketTrace, network: &Network, sender: usize, frame: &[u8]) {
    let at = network.hosts[sender].at;
    let Ok(mut key) = Key::parse(frame, at.switch, at.port) else { return };
    let mut state = None;
    for stay in trace.hops.iter_mut().flat_map(|hop| &mut hop.elements) {
        let is_noted = |it: &ConnectionState| stay.notes.contains(&it.to_string());
        state = state.or(ConnectionState::ALL.into_iter().find(is_noted));
        if stay.class == "Flood" {
            key.add_state(state.unwrap_or_default());
            return stay.notes.extend(notes(network, sender, key));
        } else if !stay.changes.is_empty() {
            return;
        }
    }
}
