//! Which changes of a network need a restart.

use text::Diagnostic;

use super::model::{Attachment, Link, Network};
use crate::settings::{ControllerSettings, Settings};

impl Settings {
    /// Takes from `other` those that a process reads only as it starts.
    pub fn take_fixed(&mut self, other: &Self) {
        (self.tunnel, self.mtu, self.bfd) = (other.tunnel, other.mtu, other.bfd);
        self.controller.clone_from(&other.controller);
    }
}

/// The name at which two lists first differ.
fn first_difference<T: PartialEq>(old: Vec<(String, T)>, new: Vec<(String, T)>) -> Option<String> {
    let at = (0..old.len().max(new.len())).find(|&at| old.get(at) != new.get(at))?;
    let is_removed = old.get(at).filter(|(name, _)| new.iter().all(|(other, _)| other != name));
    is_removed.or(new.get(at)).or(old.get(at)).map(|(name, _)| name.clone())
}

/// What `new` changes of the wiring. `homes` is where `old` put its hosts.
fn rewiring(old: &Network, homes: &[Attachment], new: &Network) -> Option<String> {
    let switches = |network: &Network| {
        let all = network.switches.iter();
        all.map(|switch| (format!("the switch `{}`", switch.name), switch.address)).collect()
    };
    let hosts = |network: &Network, homes: &[Attachment]| {
        let all = network.hosts.iter().zip(homes);
        all.map(|(host, &at)| (format!("the port of the host `{}`", host.name), at)).collect()
    };
    let links = |network: &Network| {
        let entry = |link: &Link| {
            let [a, b] = link.ends.map(|end| &network.switch(end.switch).name);
            (format!("the link between `{a}` and `{b}`"), (link.ends, link.cost))
        };
        network.links.iter().map(entry).collect()
    };
    let new_homes: Vec<_> = new.hosts.iter().map(|host| host.at).collect();
    first_difference(switches(old), switches(new))
        .or_else(|| first_difference(hosts(old, homes), hosts(new, &new_homes)))
        .or_else(|| first_difference(links(old), links(new)))
        .or_else(|| {
            let mut ports = old.devices.keys().chain(new.devices.keys());
            let at = ports.find(|at| old.devices.get(at) != new.devices.get(at))?;
            Some(format!("the device of port {} of `{}`", at.port, old.switch(at.switch).name))
        })
}

fn refusal(what: &str) -> Result<(), Diagnostic> {
    Err(Diagnostic::new(format!("a change to {what} needs a restart"))
        .note("nothing was applied")
        .help("undo that change, or restart the controller and the switches"))
}

/// Refuses a change of the settings that processes read only as they start.
pub(crate) fn check_settings(old: &Network, new: &Network) -> Result<(), Diagnostic> {
    let (before, after) = (&old.settings, &new.settings);
    let settings = [
        (before.tunnel != after.tunnel, "`tunnel`"),
        (before.mtu != after.mtu, "`mtu`"),
        (before.bfd != after.bfd, "`bfd_interval` or `bfd_multiplier`"),
        (
            before.controller
                != ControllerSettings { mode: before.controller.mode, ..after.controller.clone() },
            "`[controller]`",
        ),
    ];
    settings.into_iter().find(|it| it.0).map_or(Ok(()), |(_, what)| refusal(what))
}

/// Refuses a change of the wiring too, for switches that cannot follow one.
pub(crate) fn check_wiring(
    old: &Network,
    homes: &[Attachment],
    new: &Network,
) -> Result<(), Diagnostic> {
    rewiring(old, homes, new).map_or_else(|| check_settings(old, new), |what| refusal(&what))
}
