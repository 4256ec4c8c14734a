//! The numbers of a file's switches and ports, where a running network has given some already.

use rules::{PortId, SwitchId};
use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;
use wire::tag_stack::MAX_ID;

use super::schema::{File, Link};
use crate::Network;
use crate::network::{Attachment, Plug, Wiring};

/// For each switch of the file. A new one takes its position in the file if that is free, and else
/// comes last. So no number passes from one switch to another in a single change, while there are others.
pub(super) fn switches(file: &File, kept: &Wiring) -> Vec<SwitchId> {
    let known = FxHashMap::from_iter(kept.numbers());
    let mut ids =
        Vec::from_iter(file.switch.iter().map(|it| known.get(&**it.name.get_ref()).copied()));
    let mut taken = FxHashSet::from_iter(known.values().copied());
    for (id, position) in ids.iter_mut().zip((1..).map(SwitchId)) {
        *id = id.or_else(|| taken.insert(position).then_some(position));
    }
    let staying = FxHashSet::from_iter(ids.iter().flatten().copied());
    let last = taken.iter().map(|id| id.0).max().unwrap_or(0);
    let mut free =
        (last + 1..=MAX_ID).chain(1..=last).map(SwitchId).filter(|it| !staying.contains(it));
    ids.into_iter()
        .map(|id| id.or_else(|| free.next()).expect("the switches were counted"))
        .collect()
}

/// The ports that hosts and links have had.
#[derive(Default)]
pub(super) struct KeptPorts<'a> {
    hosts: FxHashMap<&'a str, Attachment>,
    /// For each link of the file, in the order of `between`.
    links: Vec<Option<[PortId; 2]>>,
    /// All of them, also of those that are being removed: packets for them may be under way.
    pub taken: FxHashSet<Attachment>,
}

impl<'a> KeptPorts<'a> {
    pub fn new(file: &File, kept: &'a Wiring) -> Self {
        let mut unmatched = FxHashMap::<[&str; 2], Vec<(usize, [&Plug; 2])>>::default();
        for (index, ([a, b], _)) in kept.links.iter().enumerate() {
            for ends in [[a, b], [b, a]] {
                let names = ends.map(|end| kept.name(end.switch).unwrap_or_default());
                unmatched.entry(names).or_default().push((index, ends));
            }
        }
        let has_same_devices = |link: &Link, ends: &[&Plug; 2]| {
            let written = link.devices.iter().flat_map(|it| it.get_ref());
            written.map(|it| it.get_ref().parse().ok()).eq(ends.map(|end| end.device.clone()))
        };
        let (mut links, mut used) = (vec![None; file.link.len()], FxHashSet::default());
        // Only devices tell parallel links apart.
        for by_devices in [true, false] {
            for (link, found) in file.link.iter().zip(&mut links).filter(|it| it.1.is_none()) {
                let [a, b] = link.between.get_ref().as_slice() else { continue };
                let candidates = unmatched.get(&[a, b].map(|it| it.get_ref().as_str()));
                let mut fit = candidates.into_iter().flatten();
                let first = fit.find(|(index, ends)| {
                    (!by_devices || has_same_devices(link, ends)) && used.insert(*index)
                });
                *found = first.map(|(_, ends)| ends.map(|end| PortId(end.port)));
            }
        }
        let hosts = kept.hosts.iter().map(|(name, plug)| (name.as_str(), plug.at()));
        let ends = kept.links.iter().flat_map(|(ends, _)| ends).map(Plug::at);
        let taken = hosts.clone().map(|(_, at)| at).chain(ends).collect();
        Self { hosts: hosts.collect(), links, taken }
    }

    pub fn of_host(&self, name: &str, switch: SwitchId) -> Option<PortId> {
        self.hosts.get(name).filter(|at| at.switch == switch).map(|at| at.port)
    }

    pub fn of_link(&self, index: usize) -> [Option<PortId>; 2] {
        self.links[index].map_or([None; 2], |ports| ports.map(Some))
    }
}

/// Warns if a rule file has numbers, and those of `network` are not those of its file `alone`.
pub(super) fn warning(
    network: &Network,
    alone: impl FnOnce() -> Option<Network>,
) -> Option<Diagnostic> {
    let has_numbers = |module: &&rules::Module| {
        let text = network.files.get(&module.id).filter(|_| module.sentences.is_none());
        text.is_some_and(|it| {
            ["in_switch", "in_port", "output"].iter().any(|word| it.text().contains(word))
        })
    };
    let module = network.policy.modules.iter().find(has_numbers)?;
    let alone = alone()?;
    let switch = alone.switches.iter().find_map(|it| {
        let own = network.find_switch(&it.name).ok().filter(|&own| own != it.id)?;
        Some(format!("`{}` is switch {}, not {}", it.name, own.0, it.id.0))
    });
    let host = network.hosts.iter().zip(&alone.hosts).find(|(own, it)| own.at.port != it.at.port);
    let host = host
        .map(|(own, it)| format!("`{}` is at port {}, not {}", own.name, own.at.port, it.at.port));
    let warning = format!("the numbers in `{}` are not those of the file's order", module.name);
    Some(
        Diagnostic::warning(warning)
            .note(format!("a running network keeps its numbers, so {}", switch.or(host)?))
            .help("`detent ctl status` shows them"),
    )
}
